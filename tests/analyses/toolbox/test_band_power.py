import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import butter, sosfilt, spectrogram, welch
from support.lab import labelled, noise
from support.messy import marks

import ephyslake
from ephyslake.analyses import band_power
from ephyslake.analyses.signal import welch as blocks
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg


def counts(kind, length):
    rng = np.random.default_rng(0)
    white = rng.normal(size=(2, length))
    return {
        "white": (white * 200).astype("i2"),
        "offset": (white * 3 + 30_000).astype("i2"),
        "steep": (sosfilt(butter(6, 0.1, output="sos"), white) * 12_000).astype("i2"),
        "sine": (30_000 * np.sin(np.arange(length) * 0.31) + white).astype("i2"),
        "wide offset": (white * 5 + 8_000_000).astype("i4"),
        "floats": (white * 1e-2 + 1e3).astype("f4"),
    }[kind]


@pytest.mark.parametrize("kind", ["white", "offset", "steep", "sine", "wide offset", "floats"])
@pytest.mark.parametrize("length", [9000, 200_000])
def test_psd_equals_scipy(kind, length):
    values = counts(kind, length)
    frequencies, expected = welch(values.astype(float) * 1e-6, 250, nperseg=500)
    result = band_power(labelled(values, 250.0, units="uV"))
    np.testing.assert_allclose(result.frequency, frequencies)
    np.testing.assert_allclose(result.psd, expected, rtol=2e-5)
    assert result.psd.units == "V²/Hz"


@pytest.mark.parametrize(("window", "window_s", "overlap"), [("hamming", 1.01, 0.75), ("blackman", 3, 0)])
def test_other_windows_equal_scipy(window, window_s, overlap):
    signal, length = noise(length=5000), round(window_s * 100)
    expected = welch(signal.values, 100, window, length, int(length * overlap))[1]
    np.testing.assert_allclose(
        band_power(signal, window=window, window_s=window_s, overlap=overlap).psd, expected
    )


def test_band_power_is_the_integral_of_the_density():
    signal = noise(length=6000) + 1e-3 * np.sin(2 * np.pi * 10 * np.arange(6000) / 100)
    result = band_power(signal.assign_attrs(sfreq=100, units="V"))
    np.testing.assert_allclose(result.band_power.sel(band="alpha"), 1e-6 / 2, rtol=0.01)
    np.testing.assert_allclose(
        result.band_power.sel(band="beta"), result.psd.sel(frequency=slice(13, 30)).integrate("frequency")
    )
    np.testing.assert_allclose(result.relative_power.sum("band"), 1)


def test_no_window_crosses_a_gap_or_holds_nan():
    values = noise(length=1750).values
    values[:, 1050:] += 1.0  # a step that any window across the gap would show
    values[1, 250] = np.nan
    result = band_power(labelled(values, times=np.r_[np.arange(1050), 5000 + np.arange(700)] / 100))
    starts = np.r_[0:851:100, 1050:1551:100]
    each = np.array([welch(values[:, start : start + 200], 100, nperseg=200)[1] for start in starts])
    np.testing.assert_allclose(result.psd, np.nanmean(each, axis=0), rtol=1e-8)
    assert list(result.n_dropped) == [0, 2, 0] and list(result.n_windows) == [15, 13, 15]


def test_the_time_course_equals_each_epoch_alone():
    signal = noise(length=3000)
    course = band_power(signal, epoch_s=10).band_power_course
    for start in (0, 10, 20):
        alone = band_power(signal.isel(time=slice(start * 100, start * 100 + 1000))).band_power
        np.testing.assert_allclose(course.sel(time=start), alone)


def test_chunking_and_workers_change_nothing(lake, tmp_path, monkeypatch):
    signal = noise(width=5, length=20_000)
    whole = band_power(signal, epoch_s=30)
    monkeypatch.setattr(blocks, "_BLOCK_SAMPLES", 1234)
    monkeypatch.setattr(blocks, "_BLOCK_VALUES", 3000)
    xr.testing.assert_allclose(band_power(signal.chunk(time=777), epoch_s=30), whole, rtol=1e-12, atol=0)
    results = []
    for workers in (1, 3):
        own = ephyslake.open_lake(tmp_path / str(workers), create=True)
        own.ingest(signal, id="x")
        results.append(own.run("band-power", recording="x", workers=workers, epoch_s=30).load())
    xr.testing.assert_equal(*results)
    xr.testing.assert_allclose(results[0], whole, rtol=1e-12, atol=0)


def test_what_cannot_be_measured_is_said():
    with pytest.warns(ephyslake.EphyslakeWarning, match="too low for gamma"):
        result = band_power(noise(sfreq=64.0))
    assert result.band_power.isnull().all("channel").values.tolist() == [False] * 4 + [True]
    with pytest.raises(ephyslake.InputError, match="--window-s"):
        band_power(noise(length=100))
    with pytest.raises(ephyslake.UsageError, match="did you mean 'window_s'"):
        band_power(noise(), windows_s=1)


def test_closing_the_eyes_gives_the_known_alpha_ratios(data_dir, tmp_path, cli):
    place, raw = tmp_path / "lake", data_dir / "studies/eyes_open_closed"
    assert cli("ingest", place, raw, "--pattern", "S{subject}R{run}.edf")[0] == 0
    assert "7 recordings" in cli("ls", place, "--where", "run == 2")[1]
    assert "14 computed" in cli("analyze", place, "band-power")[1]
    psd = ephyslake.open_lake(place).results("band-power").psd
    alpha = (
        psd.sel(channel=["O1", "Oz", "O2"], frequency=slice(8, 13)).mean(["channel", "frequency"]).compute()
    )
    known = json.loads((data_dir / "known_answers.json").read_text())["eyes_open_closed"]
    for subject, runs in alpha.groupby("subject"):
        ratio = float(runs[runs.run == 2][0] / runs[runs.run == 1][0])
        assert ratio == pytest.approx(known[f"S{subject}"]["ratio_closed_open"], rel=1e-3)
    stored, source = (
        sum(f.stat().st_size for f in folder.rglob("*") if f.is_file())
        for folder in (place / "recordings", raw)
    )
    assert stored < 0.6 * source


def welch_of(values, *stretches):
    """SciPy's mean over the windows of several stretches, given in seconds at 100 Hz."""
    parts = [spectrogram(values[:, 100 * a : 100 * b], 100, "hann", 200, 100)[2] for a, b in stretches]
    return np.concatenate(parts, axis=-1).mean(axis=-1)


def test_by_stage_gives_each_stage_its_own_windows():
    eeg = resting_eeg(150, channels=["C3", "C4"], sfreq=100)
    stages = pd.DataFrame(
        {"onset": 30.0 * np.arange(5), "duration": 30, "stage": ["N3", "N4", "W", "?", "N3"]}
    )
    result = band_power(eeg, by="stage", stages=stages, events=marks((130, 5, "bad")))
    assert result["condition"].values.tolist() == ["W", "N3"]
    np.testing.assert_allclose(result["psd"][0], welch_of(eeg.values, (60, 90)), rtol=1e-9)
    np.testing.assert_allclose(
        result["psd"][1], welch_of(eeg.values, (0, 60), (120, 130), (135, 150)), rtol=1e-9
    )
    assert result["n_dropped"].values.tolist() == [[0, 0], [6, 6]]
    with pytest.raises(ephyslake.InputError, match="annotate --stages"):
        band_power(eeg, by="stage")


def test_by_event_labels_takes_blocks_that_overlap_and_markers():
    eeg = resting_eeg(60, channels=["C3"], sfreq=100)
    events = marks((0, 20, "task"), (10, 20, "bad news"), (35, 0, "rest"), (45, 1, "tone"), (50, 0, "rest"))
    with pytest.warns(ephyslake.EphyslakeWarning) as caught:
        result = band_power(eeg, by="task,bad news,rest,tone", events=events)
    assert ["until the next event" in str(caught[0].message), "of tone" in str(caught[1].message)] == [
        True
    ] * 2
    expected = [welch_of(eeg.values, *own) for own in ([(0, 20)], [(10, 30)], [(35, 45), (50, 60)])]
    np.testing.assert_allclose(result["psd"][:3], expected, rtol=1e-9)
    assert result["psd"].sel(condition="tone").isnull().all()
    with pytest.raises(ephyslake.InputError, match="did you mean 'task'"):
        band_power(eeg, by="tsak", events=events)
