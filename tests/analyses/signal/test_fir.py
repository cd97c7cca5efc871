import itertools

import mne
import numpy as np
import pytest
from scipy.signal import fftconvolve

from ephyslake.analyses.signal.fir import convolve_valid, filter_array, filter_block, windowed_sinc
from ephyslake.store.errors import InputError


def test_the_band_pass_is_mnes_with_the_same_transitions():
    ours = windowed_sinc(1000, 0.1, 30)
    theirs = mne.filter.create_filter(
        None, 1000, 0.1, 30, l_trans_bandwidth=0.1, h_trans_bandwidth=0.1, verbose="error"
    )
    assert len(ours) == 33001
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("fmin", "fmax", "passed", "stopped"), [(1, None, 5, 0), (None, 10, 5, 14)])
def test_one_sided_filters(fmin, fmax, passed, stopped):
    gain = np.abs(np.fft.rfft(windowed_sinc(100, fmin, fmax), 1000))
    assert gain[passed * 10] == pytest.approx(1, abs=0.01)
    assert gain[stopped * 10] < 0.01


def test_blocks_give_the_samples_of_each_whole_segment():
    values = np.random.default_rng(0).normal(size=(2, 260_000))
    coefficients, segments = windowed_sinc(1000, 0.1, 30), [(0, 250_000), (250_000, 260_000)]
    padded = (np.pad(values[:, a:b], ((0, 0), (16500, 16500)), "edge") for a, b in segments)
    whole = np.hstack([fftconvolve(part, coefficients[None], "valid") for part in padded])
    cuts = [0, 7, 40_000, 255_000, 260_000]
    blocks = [
        filter_block(lambda a, b: values[:, a:b], segments, coefficients, start, stop)
        for start, stop in itertools.pairwise(cuts)
    ]
    np.testing.assert_allclose(np.hstack(blocks), whole, rtol=0, atol=1e-13)


def test_a_missing_sample_spoils_only_what_it_reaches():
    values = np.ones(100)
    values[50] = np.nan
    assert np.flatnonzero(np.isnan(filter_array(values, np.ones(5) / 5))).tolist() == [48, 49, 50, 51, 52]


@pytest.mark.parametrize("seed", range(12))
def test_convolution_equals_numpys_on_odd_shapes_with_holes(seed):
    rng = np.random.default_rng(seed)
    taps, height = rng.choice([1, 3, 101, 1501]), rng.integers(1, 20)
    values, coefficients = (
        rng.normal(size=(height, taps + rng.choice([0, 77, 20_011]))),
        rng.normal(size=taps),
    )
    values[rng.integers(height, size=3), rng.integers(values.shape[1], size=3)] = [np.nan, np.inf, -np.inf]
    with np.errstate(invalid="ignore"):
        expected = np.array([np.convolve(row, coefficients, "valid") for row in values])
    found, known = convolve_valid(values, coefficients), np.isfinite(expected)
    np.testing.assert_array_equal(np.isfinite(found), known)
    np.testing.assert_allclose(found[known], expected[known], atol=1e-11)


def test_an_edge_beyond_half_the_rate_is_refused():
    with pytest.raises(InputError, match="half the rate, 25 Hz"):
        windowed_sinc(50, 0.1, 30)
