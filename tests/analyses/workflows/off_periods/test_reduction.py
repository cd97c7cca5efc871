import numpy as np
import pytest
from support.multiunit import labelled

from ephyslake.analyses import multiunit_activity
from ephyslake.analyses.signal.fir import windowed_sinc
from ephyslake.analyses.workflows.off_periods import reduction
from ephyslake.store.errors import InputError

RATE = 24414.0625


@pytest.fixture(scope="module")
def raw():
    return np.random.default_rng(0).normal(0, 20, (2, 49 * 1000 + 7))


@pytest.mark.parametrize("bins", [2**14, 37])
def test_each_bin_is_the_signed_extreme_of_the_spike_band(raw, monkeypatch, bins):
    monkeypatch.setattr(reduction, "_BINS_AT_ONCE", bins)
    reduced = multiunit_activity(labelled(raw, RATE))
    assert reduced.attrs["sfreq"] == pytest.approx(498.2462, abs=1e-4) and reduced.shape == (2, 1001)
    filtered = np.convolve(raw[1], windowed_sinc(RATE, 300, 5000), "same")[:49_000].reshape(-1, 49)
    expected = np.where(filtered.max(1) > -filtered.min(1), filtered.max(1), filtered.min(1))
    np.testing.assert_allclose(reduced.values[1, 15:985] * 1e6, expected[15:985], rtol=1e-6)


def test_slow_waves_go_and_dropouts_become_missing(raw):
    values = raw + 1000 * np.sin(2 * np.pi * 2 * np.arange(raw.shape[1]) / RATE)
    values[0, 49 * 400 : 49 * 500] = 0
    reduced = multiunit_activity(labelled(values, RATE)).values * 1e6
    assert np.isnan(reduced[0, 400:500]).all() and np.isfinite(reduced[0, :385]).all()
    assert np.abs(reduced[1]).max() < 80


def test_a_gap_stays_a_gap(raw):
    times = np.arange(raw.shape[1]) / RATE + 5.0 * (np.arange(raw.shape[1]) >= 10_000)
    reduced = multiunit_activity(labelled(raw, RATE).assign_coords(time=times))
    after = multiunit_activity(labelled(raw[:, 10_000:], RATE))
    np.testing.assert_array_equal(reduced.sel(time=slice(5, None)).values, after.values)


def test_a_rate_below_the_band_is_refused(raw):
    with pytest.raises(InputError, match="--spike-band"):
        multiunit_activity(labelled(raw, 498.0))
