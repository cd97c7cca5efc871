import mne
import numpy as np
import pytest
from support.recordings import silent

from ephyslake.store.errors import EphyslakeWarning, InputError
from ephyslake.store.sidefiles import SideFiles, load_side_files


def events(path, recording=None):
    return load_side_files(SideFiles(events=path), recording or silent())["events"]


def written(tmp_path, text):
    (tmp_path / "marks.csv").write_text(text, "utf-8")
    return tmp_path / "marks.csv"


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,label\n1.5,0.5,left\n20,0,007",
        "Session 1\n\nOnset (ms);Duration;Type\n20000;n/a;007\n1500;500;left",
        "sample\tduration_s\ttrial_type\tvalue\n150\t0,5\tleft\t1\n2000\t0\tn/a\t007",
        "start,end,description\n1.5,2,left\n20,,007",
        "# MNE-Annotations\n# onset, duration, description\n1.5,0.5,left\n20.0,0.0,007",
        "onset,duration,description\n2020-01-01 10:00:01.5,0.5,left\n2020-01-01 10:00:20,0,007",
        "1.5 0.5 left\n20 0 007",
        "1.5\t2\tleft\n20\t20\t007",
    ],
)
def test_every_form_gives_the_same_events(tmp_path, text):
    table = events(written(tmp_path, text), silent(attrs={"start_time": "2020-01-01T10:00:00"}))
    assert table[["onset", "duration", "label"]].to_numpy().tolist() == [[1.5, 0.5, "left"], [20, 0, "007"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("when,label\n1,a", "has no column `onset`"),
        ("latency,type\n100,a", "may be seconds or samples"),
        ("100 0 1\n200 0 2", "onset,duration,label or MNE's"),
        ("onset,duration\n1,-2", "line 2: ends before it starts"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"marks.csv.*{cause}"):
        events(written(tmp_path, text))


def test_events_outside_the_recording_are_kept_with_a_warning(tmp_path):
    with pytest.warns(EphyslakeWarning, match="1 of its 2 events lie outside"):
        assert len(events(written(tmp_path, "onset\n1\n1500"))) == 2


@pytest.mark.parametrize("name", ["run-eve.fif", "run.eve"])
def test_mne_events_count_from_the_start_of_acquisition(tmp_path, name):
    mne.write_events(tmp_path / name, np.array([[1150, 0, 2], [1400, 0, 32]]))
    table = events(tmp_path / name, silent(attrs={"first_time_s": 10.0}))
    assert table[["onset", "label"]].to_numpy().tolist() == [[1.5, "2"], [4, "32"]]


def test_public_event_tables(data_dir):
    table = events(data_dir / "formats/events/sub-05_task-matchingpennies_events.tsv", silent(3000))
    first = table.loc[0, ["onset", "duration", "trial", "hand_raised", "value", "sample", "label"]]
    assert (len(table), *first) == (300, 18.1556, 0, 1, "right", 2, 90778, "raised-right/match-true")
    table = events(data_dir / "formats/events/test-eve.eve", silent(600))
    assert (len(table), *table.loc[0, ["onset", "label"]]) == (31, 279.77, "2")


@pytest.mark.parametrize(("offset", "duration"), [(7.5, 2.5), (0.1, 0)])
def test_an_offset_after_the_onset_is_the_end(tmp_path, offset, duration):
    (tmp_path / "a.csv").write_text(f"onset,offset,label\n5,{offset},go\n")
    assert (
        load_side_files(SideFiles(events=tmp_path / "a.csv"), silent())["events"]["duration"][0] == duration
    )


def test_an_unknown_unit_is_not_seconds(tmp_path):
    (tmp_path / "a.csv").write_text("Onset (frames),label\n100,go\n")
    with pytest.raises(InputError, match="unknown unit"):
        load_side_files(SideFiles(events=tmp_path / "a.csv"), silent())


@pytest.mark.parametrize(
    ("text", "durations", "labels"),
    [
        ("[spindles]\n 2.25  0.75\n 11.5  1.00", [0.75, 1], ["event", "event"]),
        ("2.25 30\n31.5 32.5\n40 40", [27.75, 1, 0], ["event"] * 3),
        ("2.25 1\n11.5 2", [0, 0], ["1", "2"]),
    ],
)
def test_the_second_of_two_bare_columns_is_a_label_only_if_it_could_be_a_code(
    tmp_path, text, durations, labels
):
    found = events(written(tmp_path, text))
    assert list(found["duration"]) == durations and list(found["label"]) == labels
