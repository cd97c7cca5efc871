import numpy as np
import pytest
from scipy.io import savemat

from ephyslake.store.errors import EphyslakeWarning, InputError, UsageError


@pytest.fixture
def raw(tmp_path):
    (tmp_path / "raw").mkdir()
    for number in (1, 2):
        samples = np.random.default_rng(number).normal(size=(2, 6000))
        savemat(tmp_path / f"raw/S00{number}.mat", {"data": samples, "Fs": 100})
    return tmp_path / "raw"


@pytest.fixture
def filled(lake, raw):
    lake.ingest(raw, unit="uV", channel_names=["C3", "C4"], pattern="S{subject}.mat")
    return lake


def test_side_files_are_found_at_ingest(lake, raw):
    (raw / "S001_hypnogram.txt").write_text("W\nN2\n")
    (raw / "S001_events.csv").write_text("onset;label\n1,5;go\n")
    assert lake.ingest(raw, unit="uV") == ["S001", "S002"]
    assert list(lake.recording("S001").stages.stage) == ["W", "N2"]
    assert list(lake.recording("S001").events.onset) == [1.5]
    assert lake.recording("S002").stages.empty


def test_the_command_says_what_changed_and_is_idempotent(filled, cli, tmp_path):
    (tmp_path / "scored.txt").write_text("5\n2\n")
    words = (
        "annotate",
        filled.location,
        "S001",
        "--stages",
        tmp_path / "scored.txt",
        "--bad",
        "c4",
        "--set",
        "a=1",
    )
    status, _, error = cli(*words)
    assert status == 1 and "--stage-codes" in error
    assert filled.recording("S001").bad_channels == []
    said = "S001: a = 1; stages (N2 0.5 min, W 0.5 min); bad channels (C4)\n"
    assert cli(*words, "--stage-codes", "5=W,2=N2") == (0, said, "")
    assert cli(*words, "--stage-codes", "5=W,2=N2") == (0, "Nothing changed.\n", "")


def test_a_table_is_joined_and_what_has_no_partner_is_said(filled, tmp_path):
    (tmp_path / "people.csv").write_text("Subject;Age\n1;31,5\n9;40\n", "utf-16")
    with pytest.warns(EphyslakeWarning) as said:
        assert filled.annotate(metadata=tmp_path / "people.csv") == ["S001: age = 31.5"]
    assert [str(w.message).split(": ")[-1] for w in said] == [
        "has no row for S002",
        "no recording fits the rows for 9",
    ]
    assert filled.catalog("age > 31").subject.tolist() == ["001"]


def test_only_results_that_read_an_annotation_go_stale(filled, cli, tmp_path):
    (tmp_path / "count.py").write_text(
        "import ephyslake, xarray\n"
        "@ephyslake.analysis('count-events', reads=['events'])\n"
        "def count(recording):\n"
        "    return xarray.Dataset({'n': ((), len(recording.events), {'units': '1'})})\n"
    )
    (tmp_path / "marks.csv").write_text("onset\n1\n")
    analyze = ("analyze", filled.location, "count-events", "--plugin", tmp_path / "count.py")
    assert "2 computed" in cli(*analyze)[1]
    filled.annotate("S001", bad=["C3"], set={"age": 3})
    assert "0 computed, 2 reused" in cli(*analyze)[1]
    filled.annotate("S001", events=tmp_path / "marks.csv")
    assert "1 computed, 1 reused" in cli(*analyze)[1]


def test_one_recording_that_fails_does_not_stop_the_rest(filled, cli, raw):
    filled.ingest(raw / "S001.mat", unit="uV", channel_names=["O1", "O2"])
    status, said, error = cli("annotate", filled.location, "--where", "sfreq > 1", "--bad", "C3")
    assert (status, said) == (1, "S002: bad channels (C3)\n")
    assert "S001: --bad: unknown channel 'C3'" in error
    with pytest.raises(InputError, match="unknown channel"):
        filled.annotate("S001", bad="C3")


@pytest.mark.parametrize(
    ("recording", "flags", "cause"),
    [
        (None, {"bad": "C3"}, "say which of the 2 recordings"),
        ("S001", {}, "nothing to annotate with"),
        ("S001", {"epoch_s": 4}, "give it with --stages"),
        ("S01", {"bad": "C3"}, "unknown recording"),
        ("S001", {"stage": "x"}, "did you mean 'stages'"),
    ],
)
def test_bad_usage(filled, recording, flags, cause):
    with pytest.raises(UsageError, match=cause):
        filled.annotate(recording, **flags)


def test_each_recording_takes_the_channel_edits_that_fit_it(filled, cli, raw):
    filled.ingest(raw / "S001.mat", unit="uV", channel_names=["[CZ-A1]", "O2"])
    command = ("annotate", filled.location, "--where", "sfreq > 1", "--rename-channels")
    status, said, error = cli(*command, "[CZ-A1]=central,C3=central,Pz=back")
    assert (status, said) == (1, "Nothing changed.\n") and "unknown channel 'Pz'" in error
    for _ in range(2):
        assert cli(*command, "[CZ-A1]=central,C3=central", "--channel-types", "O2=eog,central=eeg")[0] == 0
    first, second = (filled.recording(id).channels for id in ("S001", "S002"))
    assert (list(first.index), list(second.index)) == (["central", "O2"], ["central", "C4"])
    assert list(first["type"]) == ["eeg", "eog"]
