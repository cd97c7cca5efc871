import numpy as np
import pytest
import xarray as xr
from scipy.signal import welch
from scipy.signal.windows import hamming

from ephyslake.analyses import resting_spectrum
from ephyslake.analyses.signal import welch as blocks
from ephyslake.analyses.workflows.compare_spectra.bands import band_bins, nearest_bins, original_between_bands
from ephyslake.analyses.workflows.compare_spectra.simulate import simulate_rest
from ephyslake.store.errors import EphyslakeWarning, InputError
from ephyslake.store.labs.compare_spectra.model import BANDS
from ephyslake.store.model.arrays import as_recording


def signal(samples, sfreq=250.0, units="uV", **attrs):
    coords = {"channel": [f"E{i}" for i in range(len(samples))], "time": np.arange(samples.shape[1]) / sfreq}
    return xr.DataArray(samples, coords, attrs={"units": units, **attrs})


def density(samples, **options):
    return 10 ** (resting_spectrum(signal(samples, **options)).power_db / 10)


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(0, 10, (4, 5100))


def test_white_noise_has_its_known_level():
    samples = np.random.default_rng(0).normal(0, 10, (64, 30_000))
    power = resting_spectrum(signal(samples)).power_db
    assert power.sizes == {"channel": 64, "frequency": 126}
    assert power.sel(frequency=slice(2, 45)).mean() == pytest.approx(-0.97, abs=0.1)


def test_a_sine_has_its_known_power():
    power = density(10 * np.sin(2 * np.pi * 10 * np.arange(30_000)[None] / 250))
    assert power.sum() == pytest.approx(50, abs=0.1)
    assert power.max() == power.sel(frequency=10) == pytest.approx(36.6, abs=0.1)


def test_doubling_adds_6_db_and_volts_are_converted(noise):
    gain = (
        resting_spectrum(signal(2e-6 * noise, units="V")).power_db - resting_spectrum(signal(noise)).power_db
    )
    np.testing.assert_allclose(gain, 6.0206, atol=1e-5)


@pytest.mark.parametrize("sfreq", [250, 125])
def test_agrees_with_scipy_and_mne(noise, sfreq):
    from mne.time_frequency import psd_array_welch

    noise += 40
    window = hamming(sfreq, sym=True)
    ours = density(noise, sfreq=sfreq)
    frequencies, expected = welch(noise, sfreq, window, noverlap=0, detrend=False)
    np.testing.assert_allclose(ours, expected, rtol=1e-10)
    np.testing.assert_allclose(ours.frequency, frequencies)
    by_mne, _ = psd_array_welch(noise, sfreq, n_fft=sfreq, window=window, remove_dc=False, verbose="error")
    np.testing.assert_allclose(ours, by_mne, rtol=1e-10)


def test_no_window_crosses_a_cut_whatever_the_reads(noise, monkeypatch):
    epochs = noise.reshape(4, 17, 300)
    expected = welch(epochs, 250, hamming(250), noverlap=0, detrend=False)[1].mean(axis=1)
    monkeypatch.setattr(blocks, "_BLOCK_SAMPLES", 3000)
    np.testing.assert_allclose(density(noise, segment_onsets=np.arange(17) * 1.2), expected, rtol=1e-10)


def test_the_simulator_has_the_stated_density():
    power = resting_spectrum(simulate_rest(np.random.default_rng(0), n_epochs=20)).power_db
    shown = power.sel(frequency=slice(5, 45)).mean("channel")
    np.testing.assert_allclose(shown, 10 * np.log10(10 / shown.frequency), atol=0.4)


def test_flat_bad_and_holed_channels_are_named(noise):
    whole = resting_spectrum(signal(noise[:, 250:]))
    noise[0], noise[1, 3] = 7.0, np.nan
    with pytest.warns(EphyslakeWarning) as caught:
        result = resting_spectrum(as_recording(signal(noise), bad_channels=["E2"]))
    assert "E0 is flat" in str(caught[0].message) and "windows of E1" in str(caught[1].message)
    assert result.status.values.tolist() == ["flat", "ok", "bad", "ok"]
    assert result.power_db[[0, 2]].isnull().all()
    np.testing.assert_allclose(result.power_db[1], whole.power_db[1])


def test_only_brain_channels_are_used_unless_named(noise):
    typed = signal(noise).assign_coords(type=("channel", ["eeg", "eog", "unknown", "stim"]))
    assert resting_spectrum(typed).channel.values.tolist() == ["E0", "E2"]
    assert resting_spectrum(typed, channels=["E1"]).channel.values.tolist() == ["E1"]


def test_unusable_recordings_are_refused(noise):
    with pytest.raises(InputError, match="--window-s"):
        resting_spectrum(signal(noise[:, :200]))
    with pytest.raises(InputError, match="--unit"):
        resting_spectrum(signal(noise, units="unknown"))
    with pytest.raises(InputError, match="every channel is flat"):
        resting_spectrum(signal(0 * noise))


def test_bins_of_the_bands():
    grid = np.arange(126.0)

    def counts(bins):
        return [band.stop - band.start for band in bins]

    assert counts(band_bins(grid, BANDS, shared_edges=True)) == [3, 5, 5, 5, 8, 8, 16]
    assert counts(nearest_bins(grid, original_between_bands(BANDS))) == [3, 5, 5, 5, 8, 8, 11]
    assert np.concatenate([grid[band] for band in band_bins(grid, BANDS)]).tolist() == list(range(2, 46))
    assert nearest_bins(grid * 250 / 256, BANDS)[0] == slice(2, 5)
    with pytest.raises(InputError, match=r"gamma.*--bands"):
        band_bins(grid[:33], BANDS)
    with pytest.raises(InputError, match="no bin"):
        band_bins(grid, {"thin": (8.2, 8.7)})


def test_padding_and_an_offset_that_distort_the_spectrum_are_warned_of():
    samples = np.random.default_rng(0).normal(0, 10, (2, 250 * 40))
    clean = density(samples)
    assert (density(samples + 50) / clean)[:, 2:].max() < 1.1
    with pytest.warns(EphyslakeWarning, match="offset of channel E1 leaks into the lowest bands"):
        assert density(samples + np.array([[0], [2000]]))[1, 2] > 2 * clean[1, 2]
    samples[0, 250 * 30 :] = 0
    with pytest.warns(EphyslakeWarning, match="channel E0 is flat for up to 25% of the time"):
        density(samples)
