"""`connectivity` against mne-connectivity's numbers, SciPy and noise."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from support.messy import marks, open_file, recording
from support.recordings import in_memory

import ephyslake
from ephyslake.analyses import connectivity
from ephyslake.analyses.signal import epochs
from ephyslake.analyses.toolbox.connectivity import envelope, spectral
from ephyslake.analyses.toolbox.connectivity.finding import summary
from ephyslake.store.model.source import Channel

SPECTRAL = ["wpli2_debiased", "coh", "imcoh", "plv", "wpli"]
ALPHA, SFREQ = {"alpha": (8, 13)}, 100


def noise(width, seconds):
    return np.random.default_rng(0).normal(1e-3, 1e-5, (width, seconds * SFREQ))


def run(values, events=None, **options):
    names = [f"E{number}" for number in range(len(values))]
    return connectivity(recording(values, names, SFREQ, types=["eeg"] * len(names), events=events), **options)


@pytest.mark.parametrize("file", ["S001R01", "S001R02"])
def test_every_measure_equals_mne_connectivity(file, data_dir, reference_dir):
    table = pd.read_csv(reference_dir / "toolbox/connectivity.tsv", sep="\t").query("file == @file")
    signal = open_file(data_dir / f"studies/eyes_open_closed/{file}.edf").signal()
    ours = connectivity(signal, measures=[*SPECTRAL, "envelope"], bands=ALPHA).sel(band="alpha")
    for measure in [*SPECTRAL, "envelope"]:
        mode, column = ("envelope", "aec_orthogonal") if measure == "envelope" else ("fourier", measure)
        rows = table[table["mode"] == mode].to_xarray()
        values = ours[measure].sel(channel=rows["row"], other_channel=rows["column"])
        np.testing.assert_allclose(values, rows[column], atol=1e-5)


def test_coherence_equals_scipy_and_the_sign_says_who_leads():
    values = noise(3, 60)
    values[1, 2:] += values[0, :-2]
    result = run(values, measures="coh,imcoh", bands=ALPHA)
    window = scipy.signal.get_window("hann", 200, fftbins=False)
    frequencies, squared = scipy.signal.coherence(values[0], values[1], SFREQ, window, noverlap=0)
    expected = np.sqrt(squared[(frequencies >= 8) & (frequencies <= 13)]).mean()
    assert result["coh"][0, 0, 1] == result["coh"][0, 1, 0] == pytest.approx(expected, abs=1e-6)
    assert result["imcoh"][0, 0, 1] == -result["imcoh"][0, 1, 0] > 0.5
    assert "3 pairs" in summary(result) and "between E0 and E1 in alpha" in summary(result)


def test_stored_counts_give_the_same_whatever_their_gain_and_no_window_crosses_a_gap():
    counts = np.random.default_rng(0).integers(-999, 999, (2, 6100), np.int16)
    channels = [Channel(label="C3", unit="uV", gain=-0.1), Channel(label="C4", unit="uV", gain=5, offset=7)]
    stored = connectivity(in_memory(channels, [(SFREQ, counts, (3100, 3000))], (0, 50)), measures=SPECTRAL)
    tiny = run(np.delete(counts, np.s_[3000:3100], axis=1) * [[-1e-15], [1e-13]], measures=SPECTRAL)
    for measure in SPECTRAL:
        np.testing.assert_allclose(stored[measure], tiny[measure], atol=1e-5)


@pytest.mark.filterwarnings("ignore:only . windows")
@pytest.mark.parametrize("seconds", [6, 10, 60, 240])
def test_the_default_measure_is_zero_on_noise_of_any_length(seconds):
    means = run(noise(24, seconds))["wpli2_debiased"].mean(["channel", "other_channel"])
    assert (abs(means) < 0.02).all()


def test_a_bad_window_is_left_out_of_its_own_pairs_only():
    values, options = noise(4, 60), {"measures": SPECTRAL, "bands": ALPHA}
    spoilt = values.copy()
    spoilt[0, 50], spoilt[0, 250], spoilt[0, 400:600], spoilt[3] = 1, np.nan, 0, 1e-4
    with pytest.warns(ephyslake.EphyslakeWarning, match="E3: under 3 windows"):
        result = run(spoilt, marks((0.4, 0.2, "BAD_pop", "E0")), **options)
    assert result["n_windows"][1].values.tolist() == [27, 0, 30, 0]
    later, whole = run(values[:, 600:], **options), run(values, **options)
    for measure in SPECTRAL:
        expected = [later[measure][0, 1, 0], np.nan, whole[measure][0, 1, 2], np.nan]
        np.testing.assert_allclose(result[measure][0, 1], expected, atol=1e-6)


def test_envelopes_leave_out_marks_flat_windows_and_copies():
    values = noise(4, 60)
    values[1], values[2, :1000], values[3, 2500] = 3 * values[0], 0, 1
    result = run(values, marks((25, 0.1, "BAD_pop", "E3")), measures="envelope", bands=ALPHA)
    assert result["n_envelope_windows"][0, 0].values.tolist() == [0, 6, 5, 5]
    assert result["envelope"][0, 0, 1] == 0


def test_tiles_and_blocks_change_no_number(monkeypatch):
    values, options = noise(11, 40), {"measures": [*SPECTRAL, "envelope"], "bands": ALPHA}
    values[9, 700] = np.nan
    whole = run(values, **options)
    for name, size in {"_TILE_VALUES": 1, "_SPECTRA_VALUES": 500, "_READ_VALUES": 4000}.items():
        monkeypatch.setattr(spectral, name, size)
    monkeypatch.setattr(envelope, "_TILE_CHANNELS", 4)
    for name in ("_READ_VALUES", "_BATCH_VALUES", "_TASK_VALUES"):
        monkeypatch.setattr(epochs, name, 4000)
    for name, tiled in run(values, **options).data_vars.items():
        np.testing.assert_allclose(tiled, whole[name], atol=1e-5)


@pytest.mark.parametrize(
    "width, seconds, options, message",
    [
        (1, 60, {}, "1 channel to pair"),
        (2, 5, {}, "too few windows.*shorten --window-s"),
        (2, 60, {"bands": "high=40-70"}, "up to 50 Hz, too low for high"),
        (2, 60, {"bands": "thin=8.1-8.2"}, "raise --window-s"),
        (2, 60, {"measures": "pli"}, "wpli2_debiased"),
        (2, 60, {"events": marks((0, 57, "BAD_all"))}, "bad_spans=ignore"),
    ],
)
def test_bad_requests_get_a_way_out(width, seconds, options, message):
    with pytest.raises(ephyslake.EphyslakeError, match=message):
        run(noise(width, seconds), **options)
