"""No public recording here has bad channels marked by people, so faults are planted in real EEG."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.messy import marks, open_file, plant, plant_movement, recording

from ephyslake.analyses import quality
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg
from ephyslake.analyses.toolbox.quality import measures

KINDS = ("flat", "noisy", "gain", "unconnected", "hum")


def spans_of(result):
    columns = ("onset", "duration", "label", "channel")
    return pd.DataFrame({name: result[f"span_{name}"].values for name in columns})


def covered(result, times):
    """Whether each time lies in a span for all channels."""
    spans = spans_of(result).query("channel == ''")
    times = np.asarray(times)[:, None]
    return ((times >= spans.onset.values) & (times < (spans.onset + spans.duration).values)).any(axis=1)


@pytest.fixture(scope="module")
def resting(data_dir):
    return [open_file(path) for path in sorted((data_dir / "studies/eyes_open_closed").glob("*.edf"))]


def test_untouched_recordings_have_few_bad_channels(resting):
    results = [quality(one) for one in resting]
    assert np.median([int(result.bad.sum()) for result in results]) <= 3
    assert {float(result.line_hz) for result in results if result.line_db > 5} == {60}


def test_planted_faults_are_found(resting, data_dir):
    rng, found, planted = np.random.default_rng(0), Counter(), Counter()
    sparse = [open_file(path) for path in sorted((data_dir / "studies/arithmetic").glob("*_1.edf"))[:6]]
    for one in [*resting, *sparse]:
        signal = one.signal()
        values, sfreq = signal.values, signal.sfreq
        rows = rng.choice(len(values), len(KINDS), replace=False)
        onsets = np.array([8, 23, 38]) + rng.uniform(0, 8, 3)
        for onset in onsets:
            plant_movement(values, onset, sfreq, rng)
        for kind, row in zip(KINDS, rows, strict=True):
            plant(kind, values, row, sfreq, rng)
        result = quality(recording(values, signal.channel.values, sfreq))
        found.update(kind for kind, row in zip(KINDS, rows, strict=True) if result.bad.values[row])
        found["movement"] += sum(covered(result, onset + np.linspace(0.2, 1.3, 5)).all() for onset in onsets)
        planted.update([*KINDS, *["movement"] * 3])
    print({kind: f"{found[kind]} of {count}" for kind, count in planted.items()})
    assert all(found[kind] >= 0.95 * count for kind, count in planted.items())


@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
@pytest.mark.parametrize("scored", [True, False])
def test_slow_wave_sleep_is_no_artefact(scored, data_dir, lake):
    folder = data_dir / "studies/sleep_cycle"
    (id,) = lake.ingest(
        folder / "segment_data.mat",
        sfreq=100,
        unit="uV",
        stages=folder / "segment_stages.csv",
        stage_codes="1=N3,2=N2,3=N1,4=REM,5=W",
    )
    night = lake.recording(id)
    result = quality(night if scored else night.signal())
    deep = night.stages.query("stage == 'N3'")
    times = np.concatenate([np.arange(onset, onset + length, 0.1) for onset, length in deep.values[:, :2]])
    print(f"{covered(result, times).mean():.1%} of N3 and {1 - float(result.usable_share):.1%} of all")
    assert covered(result, times).mean() < 0.05 and result.usable_share < 1


@pytest.fixture
def messy():
    signal = resting_eeg(60)
    values, rng = signal.values, np.random.default_rng(1)
    plant_movement(values, 20, 256, rng, 2)
    values[:, 256 * 20 : 256 * 22] *= 3
    values += 2e-6 * np.sin(2 * np.pi * 50 * np.arange(values.shape[1]) / 256)
    values[3] *= 10
    values[5, 256 * 40 : 256 * 43] = 0
    values[7, 256 * 50] = np.nan
    return signal


def test_each_fault_gets_its_reason(messy):
    result = quality(messy)
    assert result.reason.to_series()[lambda reasons: reasons != ""].to_dict() == {"F3": "large"}
    assert spans_of(result).values.tolist() == [
        [19.75, 2.5, "BAD_amplitude", ""],
        [39.75, 3.5, "BAD_flat", "F4"],
        [49.75, 1.5, "BAD_missing", "T7"],
    ]
    assert result.line_hz == 50
    assert float(result.usable_share) == pytest.approx(1 - (2.5 + 5 / 18) / 60)


def test_clipping_and_an_ecg():
    signal = resting_eeg(30, channels=["Fz", "Cz", "Pz", "Oz", "ECG"])
    signal[1] = signal[1].clip(-5e-6, 5e-6)
    signal[4] *= 100
    assert quality(signal).reason.to_series().to_dict() == {"Fz": "", "Cz": "clipped", "Pz": "", "Oz": ""}


def test_a_persons_marks_win(messy, lake, tmp_path):
    (id,) = lake.ingest(messy)
    assert "large" in lake.run("quality", recording=id).reason
    marks((19, 4, "GOOD_stretch"), (5, 6, "bad")).to_csv(tmp_path / "marks.csv", index=False)
    lake.annotate(id, good="F3", bad="O1", events=tmp_path / "marks.csv")
    result = lake.run("quality", recording=id)
    assert result.reason.to_series()[lambda reasons: reasons != ""].to_dict() == {"O1": "marked"}
    assert not covered(result, [21]).any() and result.usable_share == pytest.approx(0.9, abs=0.01)


def test_the_block_size_changes_nothing(messy, monkeypatch):
    whole = quality(messy.isel(time=slice(0, 256 * 45)))
    monkeypatch.setattr(measures, "_BLOCK_VALUES", 1)
    xr.testing.assert_allclose(quality(messy.isel(time=slice(0, 256 * 45))), whole, rtol=1e-4, atol=1e-5)


def test_no_span_crosses_a_gap(messy):
    times = np.arange(messy.sizes["time"]) / 256
    gapped = messy.assign_coords(time=times + 100 * (times >= 21))
    spans = spans_of(quality(gapped)).query("channel == ''")
    assert spans[["onset", "duration"]].values.tolist() == [[19.75, 1.25], [121, 1.25]]
