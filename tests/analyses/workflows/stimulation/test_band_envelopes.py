from dataclasses import replace

import mne
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support.envelopes import CENTRES, at_100_hz, band_outputs, labelled, original_notch

from ephyslake.analyses import band_envelopes
from ephyslake.analyses.signal.frames import Frames
from ephyslake.analyses.workflows.stimulation.band_envelopes.bank import sigma
from ephyslake.analyses.workflows.stimulation.band_envelopes.step import BANDS, centres
from ephyslake.analyses.workflows.stimulation.simulate import Stimulator, simulate
from ephyslake.store.errors import EphyslakeWarning, InputError, UsageError
from ephyslake.store.model.arrays import array_source
from ephyslake.store.model.recording import Recording

INNER = slice(600, -600)


def noise(sfreq=1024, seconds=110):
    return (
        simulate(["null"], Stimulator(n_cycles=1, first_s=0, period_s=seconds), sfreq=sfreq).values[0] * 1.0
    )


def error_in_sd(ours, expected):
    return (ours - expected)[INNER].std() / expected[INNER].std()


def test_the_centres_are_the_methods():
    found = [centres(edges) for edges in BANDS.values()]
    assert [len(band) for band in found] == [6, 7, 5, 5, 8]
    assert_allclose([band[0] for band in found], [4.0749, 8.1499, 19.8696, 35.9927, 71.9854], atol=1e-4)
    assert centres((340, 480)) == []


@pytest.mark.parametrize("sfreq", [1024, 1000])
def test_envelope_and_phase_match_one_fft_of_the_whole(sfreq):
    values = noise(sfreq).astype(float)
    result = band_envelopes(labelled(values + 500, sfreq), mains_hz=None, phase=True).isel(channel=0)
    assert result.sizes["time"] == 11_000
    for band, edges in BANDS.items():
        outputs, own = band_outputs(values, sfreq, edges), result.sel(band=band)
        assert error_in_sd(own.envelope.values, at_100_hz(np.abs(outputs).mean(axis=0), sfreq)) < 3e-3
        turns = np.exp(1j * own.phase.values[::25]) / outputs.mean(axis=0)[:: sfreq // 4]
        assert np.median(np.abs(np.angle(turns))) < 1e-3
        assert own.envelope_sd.item() == pytest.approx(own.envelope.std(ddof=1).item(), rel=1e-4)


def test_compat_has_the_originals_notches_and_phase():
    values = notched = noise(seconds=60).astype(float)
    for lines in (range(25, 201, 25), [60], [120], [180]):
        notched = original_notch(notched, 1024, lines)
    result = band_envelopes(labelled(values, 1024), pulse_hz=10, phase=True, compat=True).isel(channel=0)
    for band, edges in BANDS.items():
        outputs, own = band_outputs(notched, 1024, edges), result.sel(band=band)
        assert error_in_sd(own.envelope.values, at_100_hz(np.abs(outputs).mean(axis=0), 1024)) < 3e-3
        vectors = at_100_hz(np.sign(outputs.mean(axis=0)), 1024)
        assert np.median(np.abs(np.angle(np.exp(1j * own.phase.values) / vectors))) < 0.01


@pytest.mark.parametrize("sfreq", [1024, 512, 1017.2526, 499.907])
def test_a_unit_cosine_at_a_centre_gives_one_at_the_true_times(sfreq):
    chosen, times = CENTRES[[0, 10, 18, 36]], np.arange(round(120 * sfreq)) / sfreq
    bands = {str(n): (centre - 0.01, centre + 0.01) for n, centre in enumerate(chosen)}
    result = band_envelopes(
        labelled(np.cos(2 * np.pi * np.outer(chosen, times)), sfreq), bands=bands, phase=True, mains_hz=None
    )
    inner = result.isel(time=INNER)
    assert result.attrs["sfreq"] == pytest.approx(100, abs=0.05)
    assert_allclose(np.diagonal(inner.envelope.values), 1, atol=1e-3)
    expected = 2 * np.pi * np.outer(inner.time, chosen)
    assert np.abs(np.exp(1j * np.diagonal(inner.phase.values)) - np.exp(1j * expected)).max() < 1e-2


def test_a_gamma_filter_is_a_morlet_wavelet():
    values, centre = noise(1000, 30).astype(float), CENTRES[32]
    ours = band_envelopes(labelled(values, 1000), bands={"one": (centre - 1, centre + 1)}, mains_hz=None)
    wavelet = mne.time_frequency.tfr_array_morlet(values[None, None], 1000, [centre], centre / sigma(centre))
    assert np.corrcoef(ours.envelope.values[0, 0, INNER], np.abs(wavelet).ravel()[::10][INNER])[0, 1] > 0.99


@pytest.mark.parametrize("line", [50.0, 70.4, 100.0, 129.6])
@pytest.mark.filterwarnings("ignore:a mains line at 50 Hz")  # the comparison leaves it in on purpose
def test_the_notches_take_off_40_db_at_the_given_rates(line):
    cosine = labelled(np.cos(2 * np.pi * line * np.arange(30_000) / 1000), 1000)
    left, whole = (
        band_envelopes(cosine, **notches).envelope.values[..., INNER].max()
        for notches in ({"pulse_hz": 10, "mains_hz": 50}, {"mains_hz": None})
    )
    assert left < whole / 100


def test_blocks_do_not_change_a_value(monkeypatch):
    signal = labelled(np.random.default_rng(0).normal(size=(5, 400 * 250)), 400)
    whole = band_envelopes(signal, phase=True)
    monkeypatch.setattr(Frames, "blocks", {"channel": 3, "time": 7001})
    xr.testing.assert_allclose(band_envelopes(signal, phase=True), whole, atol=1e-4, rtol=1e-4)


def test_nothing_crosses_a_gap():
    values = noise(400, 60)
    values[12_000:] *= 1000
    times = np.arange(24_000) / 400 + 5 * (np.arange(24_000) >= 12_000)
    both = band_envelopes(labelled(values, 400).assign_coords(time=times))
    assert_array_equal(both.envelope[..., :3000], band_envelopes(labelled(values[:12_000], 400)).envelope)
    assert both.time[3000] == 35
    assert (both.envelope_mean[1] > 500 * both.envelope_mean[0]).all()


def test_missing_samples_blank_only_their_neighbourhood():
    values = noise(400, 60)
    whole = band_envelopes(labelled(values, 400)).envelope
    values[8000:8400] = np.nan
    holed = band_envelopes(labelled(values, 400)).envelope
    assert_allclose(holed.time[holed[0, 0].isnull()][[0, -1]], [19, 22], atol=0.02)
    assert_allclose(holed[..., 2600:], whole[..., 2600:], rtol=2e-3)


def test_a_band_above_nyquist_is_left_out():
    with pytest.warns(EphyslakeWarning, match="left out high_gamma"):
        assert band_envelopes(labelled(noise(160, 10), 160)).band.values.tolist() == list(BANDS)[:4]
    with pytest.raises(InputError, match="every band"):
        band_envelopes(labelled(np.zeros(100), 10))


@pytest.fixture
def four_files():
    """Of 20 s each, though they claim to start an hour apart from 22:30 UTC."""
    starts = ["01T22:30", "01T23:30", "02T00:30", "02T01:30"]
    files = [{"onset": 20.0 * n, "start_time": f"2017-01-{start}:00+00:00"} for n, start in enumerate(starts)]
    return Recording("night", replace(array_source(labelled(noise(400, 80), 400)), attrs={"files": files}))


@pytest.mark.parametrize(
    ("options", "onsets", "runs"),
    [
        ({}, [0], [0]),
        ({"compat": True}, [0, 20, 40, 60], [0, 0, 0, 0]),
        ({"files": "1,3-4"}, [0, 40], [0, 1]),
        ({"time_of_day": "23:30-00:30"}, [20], [0]),
        ({"time_of_day": "01:00-03:00", "time_zone": "Europe/Paris"}, [40], [0]),
        ({"time_of_day": "17:00-19:00", "compat": True}, [40, 60], [0, 0]),
    ],
)
def test_files_are_chosen_by_position_or_time(four_files, options, onsets, runs):
    result = band_envelopes(four_files, bands="alpha=8-15", **options)
    assert (result.stretch_onset_s.values.tolist(), result.stretch_run.values.tolist()) == (onsets, runs)
    whole = band_envelopes(four_files, bands="alpha=8-15")
    middle = {"time": slice(onsets[-1] + 4.995, onsets[-1] + 15.005)}
    assert_allclose(result.envelope.sel(middle), whole.envelope.sel(middle), rtol=0.01)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"files": "9"}, InputError, "there are 4"),
        ({"files": "x"}, UsageError, "positions from 1"),
        ({"time_of_day": "10:00-11:00"}, InputError, "from 22:30 to 01:30"),
        ({"time_of_day": "25:00-26:00"}, UsageError, "time_of_day"),
        ({"time_zone": "../Mars"}, UsageError, "Europe/Paris"),
        ({"bands": "thin=4.2-4.3"}, UsageError, "no filter is centred in thin"),
        ({"channels": "1-3"}, InputError, "unknown channel '1-3'"),
    ],
)
def test_bad_requests_are_explained(four_files, options, error, words):
    with pytest.raises(error, match=words):
        band_envelopes(four_files, **options)
