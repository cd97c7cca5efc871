"""`clean` in a lake: keys, provenance, a lab's own analysis, study files, exports and derived recordings."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
from support.messy import marks

import ephyslake
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg
from ephyslake.flows.analysis import lookup

PLUGIN = """
import ephyslake, xarray

class Size(ephyslake.Parameters):
    masked: bool = False

@ephyslake.analysis("size")
def size(recording, parameters: Size):
    assert type(parameters) is Size and "clean" not in parameters.model_dump()
    sd = recording.signal(mask_bad=parameters.masked).std("time").compute()
    return xarray.Dataset({"sd": sd.assign_attrs(units="V")})
"""


@pytest.fixture
def filled(lake, monkeypatch, tmp_path):
    monkeypatch.setattr(lookup, "_own", {})
    signal = resting_eeg(30, sfreq=128)
    signal[3] *= 10
    marks(*((onset, 0, "go") for onset in range(2, 28))).to_csv(tmp_path / "events.csv", index=False)
    lake.ingest(signal.rename("a"), events=tmp_path / "events.csv")
    return lake


def test_cleaned_and_raw_results_stand_side_by_side_with_no_copy(filled, cli, tmp_path):
    raw, cleaned = (filled.run("band-power", recording="a", clean=clean) for clean in (None, "rest"))
    assert list(filled.catalog().index) == ["a"] and len(list(tmp_path.glob("lake/recordings/*"))) == 1
    assert raw.band_power[3, 0] > 50 * cleaned.band_power[3, 0]
    record = json.loads(filled.results("band-power", recording="a", clean="rest").attrs["provenance"])
    assert record["cleaning"].startswith("highpass=1,") and record["left_out"]["a"]["interpolated"] == ["F3"]
    assert (
        json.loads(filled.results("band-power", recording="a", clean=None).attrs["provenance"])["cleaning"]
        == "none"
    )
    assert "0 computed" in cli("analyze", filled.location, "band-power", "--clean", record["cleaning"])[1]
    assert (
        cli("export", filled.location, tmp_path / "t.csv", "--result", "band-power", "--clean", "rest")[0]
        == 0
    )
    assert set(pd.read_csv(tmp_path / "t.csv").cleaning) == {record["cleaning"]}


def test_a_recipe_that_cannot_work_is_refused_before_any_work(filled, cli):
    status, said, error = cli("analyze", filled.location, "band-power", "--clean", "rest,lowpass=70")
    assert status == 1 and "0 computed" in said and "lower it, or use lowpass=none" in error
    status, _, error = cli("analyze", filled.location, "band-power", "--clean", "rets")
    assert status == 2 and "did you mean 'rest'" in error


def test_a_labs_own_analysis_takes_clean_and_is_told_of_marks(filled, cli, tmp_path):
    (tmp_path / "size.py").write_text(PLUGIN)
    command = ("analyze", filled.location, "size", "--plugin", tmp_path / "size.py")
    assert "Cleaning: lowpass=5." in cli(*command, "--clean", "lowpass=5")[1]
    expected = filled.recording("a").signal(clean={"lowpass": 5}).std("time")
    np.testing.assert_allclose(filled.results("size", recording="a").sd, expected)
    marks((1, 3, "BAD")).to_csv(tmp_path / "marks.csv", index=False)
    filled.annotate("a", events=tmp_path / "marks.csv")
    assert "mask_bad=True" in cli(*command)[2]
    _, said, error = cli(*command, "--masked")
    assert "warning" not in error and "Left out as bad: 3 of 30 s" in said


def test_a_study_file_names_its_cleanings(filled, cli, tmp_path):
    text = (
        'lake = "lake"\n[clean.mine]\npreset = "rest"\nreference = ["T7", "T8"]\n'
        '[[analysis]]\nname = "band-power"\nclean = "mine,highpass=0.5"\n'
    )
    (tmp_path / "study.toml").write_text(text)
    assert "Cleaning: highpass=0.5, notch=auto, reference=T7+T8," in cli("run", tmp_path / "study.toml")[1]
    (tmp_path / "study.toml").write_text(text.replace("reference =", "referense ="))
    status, _, error = cli("run", tmp_path / "study.toml")
    assert status == 2 and "line 4, [clean.mine]" in error and "did you mean 'reference'" in error


@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
@pytest.mark.parametrize("suffix", ["_raw.fif", ".edf"])
def test_a_recording_is_exported_cleaned(filled, cli, tmp_path, suffix):
    recipe, out = "rest,resample_hz=100,reference=bipolar", tmp_path / f"a{suffix}"
    assert cli("export", filled.location, out, "--recording", "a", "--clean", recipe)[0] == 0
    written, ours = mne.io.read_raw(out, verbose="error"), filled.recording("a").to_mne(clean=recipe)
    assert written.ch_names == ours.ch_names and written.info["sfreq"] == 100
    np.testing.assert_allclose(written.get_data(), ours.get_data(), atol=1e-8)
    np.testing.assert_allclose(
        written.annotations.onset[written.annotations.description == "go"], range(2, 28)
    )


@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
def test_a_chain_does_not_move_an_id_that_a_person_asked_for(filled, tmp_path):
    filled.run("preprocess", lowpass=45)
    before = filled.run("band-power", recording="a@preprocess")
    filled.run("event-regression", events="go", predictors="none", tmin=-0.2)
    after = filled.results("band-power", recording="a@preprocess")
    assert after.attrs["provenance"] == before.attrs["provenance"]
    assert json.loads(after.attrs["provenance"])["parameters"]["preprocess.lowpass"] == 45
    filled.run("band-power")
    filled.export(tmp_path / "t.csv", result="band-power")
    assert set(pd.read_csv(tmp_path / "t.csv").recording) == {"a", "a@preprocess"}
    filled.report(tmp_path / "report.html")
    assert "on a@preprocess" in (tmp_path / "report.html").read_text("utf-8")
    filled.run("preprocess", lowpass=20)
    assert "0.1–20 Hz" in filled.recording("a@preprocess").attrs["processing"]


def test_channels_can_be_renamed_and_given_types(filled, cli):
    filled.annotate("a", bad="C3")
    before = filled.run("band-power", recording="a")
    command = ("annotate", filled.location, "a", "--rename-channels", "C3=C4,C4=C3,O1=EKG")
    assert "C3 is called C4" in cli(*command, "--channel-types", "Fp*=eog")[1]
    assert cli(*command)[0] == 0  # again, which must not swap them back
    recording = filled.recording("a")
    assert recording.bad_channels == ["C4"] and len(recording.brain_channels()) == 16
    assert recording.channels.type[["Fp1", "EKG", "C3"]].tolist() == ["eog", "ecg", "eeg"]
    with pytest.raises(ephyslake.UsageError, match="has changed"):
        filled.results("band-power")
    after = filled.run("band-power", recording="a")
    np.testing.assert_array_equal(after.psd.sel(channel="C4"), before.psd.sel(channel="C3"))
    with pytest.raises(ephyslake.InputError, match="two channels would be called Cz"):
        filled.annotate("a", rename_channels={"Pz": "Cz"})
    with pytest.raises(ephyslake.UsageError, match="unknown type 'eyes'"):
        filled.annotate("a", channel_types={"Pz": "eyes"})
