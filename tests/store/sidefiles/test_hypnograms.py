import json

import edfio
import numpy as np
import pytest
from scipy.io import savemat
from support.files import write_edf
from support.recordings import silent

from ephyslake.store.errors import EphyslakeWarning, InputError, UsageError
from ephyslake.store.sidefiles import SideFiles, load_side_files


def stages(path, recording=None, **options):
    return load_side_files(SideFiles(stages=path, **options), recording or silent())["stages"]


def written(tmp_path, text):
    (tmp_path / "scored.txt").write_text(text, "utf-8")
    return tmp_path / "scored.txt"


@pytest.mark.parametrize(
    "text",
    [
        "W\nN1\nN1\nREM\n",
        "w\n1\n1\nr",
        "Sleep stage W\nSleep stage 1\nSleep stage 1\nSleep stage R",
        "Scoring of night one\nWake\nStage 1\nStage 1\nREM",
        "Stage\nW\nN1\nN1\nR",
        "W,N1,N1,R",
        "Wake\nStage 1\nStage 1\nStage R",
        "Scores;\nW;\n1;\n1;\nR;",
        "# 0: Wake, 1: N1, 4: REM\n0.0\n1.0\n1.0\n4.0",
        "Epoch;Stage\n1;W\n2;N1\n3;N1\n4;R",
        "1 W\n2 N1\n3 N1\n4 R",
        "onset,duration,stage\n90,30,R\n0,30,W\n30,60,N1",
        "0\t30\tW\n30\t90\tN1\n90\t120\tR",
        "Time (min);Stage\n0;W\n0,5;N1\n1,5;R",
        "0,W\n30,N1\n90,R\n120,R",
        "stage,duration\nW,30\nN1,60\nR,30",
        "time,stage\n00:00:00,W\n00:00:30,N1\n00:01:30,R",
        "time,stage\n23:59:00,W\n23:59:30,N1\n00:00:30,R",
    ],
)
def test_every_form_gives_the_same_night(tmp_path, text):
    table = stages(written(tmp_path, text), silent(attrs={"start_time": "2020-01-01T23:59:00"}))
    assert list(np.repeat(table.stage, table.duration / 30)) == ["W", "N1", "N1", "REM"]
    assert list(table.onset) == [0, *np.cumsum(table.duration)[:-1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0\n1\n2\n4", "what the stages 0, 1, 2, 4 mean; say it with --stage-codes"),
        ("W\nN1\nX\nR", "stages X mean"),
        ("onset,duration,stage\n0,60,W\n30,30,N1", "overlap at 30 s"),
        ("epoch,stage\n1,W\n1,N1", r"epoch 1 is scored more than once \(W, N1\)"),
        ("time,stage\n23:00:00,W\n23:00:30,N1", "elapsed time or the time of day"),
        ("time,stage\n0,W\n30,drowsy", "stages drowsy mean"),
        ("stage\n", "holds no sleep stages"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"scored.txt.*{cause}"):
        stages(written(tmp_path, text))


def test_an_assumed_epoch_length_that_does_not_fit_is_said(tmp_path):
    path = written(tmp_path, "W\n" * 30)
    with pytest.warns(EphyslakeWarning, match="900 s in all, but night lasts 120 s"):
        stages(path)
    assert stages(path, epoch_s=4).onset.iloc[-1] == 116


@pytest.mark.parametrize("options", [{"stage_codes": "1=deep"}, {"stage_codes": "W"}, {"epoch_s": 0}])
def test_bad_options_are_refused_before_any_file_is_read(options):
    with pytest.raises(UsageError):
        SideFiles(**options)


def test_epoch_lists(tmp_path):
    lists = {"w": [[1], [2]], "nr": [[5, 4]], "r": np.zeros((0, 1)), "nr2": 6, "spectr": np.ones((3, 3))}
    savemat(tmp_path / "states.mat", lists)
    table = stages(tmp_path / "states.mat", silent(24))
    assert list(table.onset) == [0, 4, 12, 16, 20]
    assert list(table.stage) == ["W", "W", "NREM", "NREM", "NREM-artifact"]
    savemat(tmp_path / "states.mat", lists | {"w": [0, 1]})
    with pytest.raises(InputError, match="counted from 1"):
        stages(tmp_path / "states.mat")


def test_annotations_are_moved_to_the_recordings_clock(tmp_path):
    notes = [edfio.EdfAnnotation(0, 30, "Sleep stage 2"), edfio.EdfAnnotation(5, None, "Lights off")]
    edfio.Edf([], annotations=notes).write(tmp_path / "scored.edf")
    with pytest.warns(EphyslakeWarning, match="left out Lights off"):
        table = stages(tmp_path / "scored.edf", silent(attrs={"start_time": "1984-12-31T23:59:00"}))
    assert table.to_numpy().tolist() == [[60, 30, "N2"]]


@pytest.mark.parametrize(
    ("name", "seconds", "codes", "meaning"),
    [
        ("SC4001EC-Hypnogram.edf", 79500, None, ["W", "N1", "N2", "N3", "N4", "REM", "?"]),
        ("data_full_6hrs_100Hz_hypno_30s.txt", 21600, None, ["W", "N1", "N2", "N3", "REM"]),
        ("segment_stages.csv", 5025.99, "1=N3,2=N2,3=N1,4=REM,5=W", ["N3", "N2", "N1", "REM", "W"]),
    ],
)
def test_public_hypnograms(data_dir, name, seconds, codes, meaning):
    (entry,) = (e for e in json.loads((data_dir / "manifest.json").read_text()) if e["path"].endswith(name))
    totals = entry.get("seconds_by_label") or {code: 30 * n for code, n in entry["epochs_by_label"].items()}
    table = stages(data_dir / entry["path"], silent(seconds), stage_codes=codes)
    expected = dict(zip(meaning, totals.values(), strict=True))
    assert table.groupby("stage").duration.sum().to_dict() == pytest.approx(expected, abs=0.02)
    assert len(table) == entry["n_events"] - (name == "segment_stages.csv")  # whose last row marks the end


def test_a_hypnogram_that_is_an_ordinary_edf_signal(tmp_path):
    path = write_edf(tmp_path / "a.hyp", {"Hypnogram": [0, 0, 5, 9]}, record_s=60, n_records=2)
    with pytest.warns(EphyslakeWarning, match="took the codes that EDF"):
        assert stages(path).to_numpy().tolist() == [[0, 60, "W"], [60, 30, "REM"], [90, 30, "?"]]
    assert stages(path, stage_codes="0=N2,5=W,9=R")["stage"].tolist() == ["N2", "W", "REM"]
