import json

import numpy as np
import pytest
from support.files import opened, write_brainvision

from ephyslake.store.model.recording import Recording
from ephyslake.store.readers import discover

STEM = "sub-007/ieeg/sub-007_task-go_run-02"
FILES = {
    "dataset_description.json": "{}",
    "participants.tsv": "participant_id\tage\tlast_name\thand\nsub-006\t9\tA\tL\nsub-007\t31\tHaagse\tn/a\n",
    "task-go_events.tsv": "onset\tduration\ttrial_type\tword\n1\tn/a\tgo\t007\n3\t0.5\tstop\t008\n",
    "task-other_events.tsv": "onset\tduration\n2\t0\n",
    f"{STEM}_channels.tsv": "name\ttype\tunits\tstatus\nE1\tECOG\tuV\tgood\nE2\tSEEG\tuV\tbad\n",
    f"{STEM}_ieeg.json": json.dumps({"SamplingFrequency": 250}),
    "sub-007/ieeg/sub-007_space-ACPC_electrodes.tsv": "name\tx\ty\tz\nE1\t10\t20\t30\nE2\tn/a\tn/a\tn/a\n",
    "sub-007/ieeg/sub-007_space-ACPC_coordsystem.json": json.dumps({"iEEGCoordinateUnits": "mm"}),
    "sub-007/anat/sub-007_T1w.nii.gz": "x",
    "derivatives/sub-007_clean.edf": "x",
    "sourcedata/original.edf": "x",
}


@pytest.fixture
def header(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    markers = ["New Segment,,1,1,0,20210302223005000000", "New Segment,,501,1,0,20210302223015000000"]
    return write_brainvision(tmp_path / f"{STEM}_ieeg.vhdr", np.ones((2, 1000)), markers=markers)


def test_the_tree_describes_its_recording(tmp_path, header):
    assert [found.path for found in discover([tmp_path])] == [header]
    source, warned = opened(header)
    recording = Recording("a", source)
    assert source.metadata == {"subject": "007", "task": "go", "run": "02", "age": "31"}
    assert "left out last_name" in warned
    assert (recording.channels["type"].tolist(), recording.bad_channels) == (["ecog", "seeg"], ["E2"])
    events = recording.events[["onset", "duration", "label", "word"]]
    assert events.to_numpy().tolist() == [[1, 0, "go", "007"], [11, 0.5, "stop", "008"]]
    np.testing.assert_allclose(recording.electrodes[["x", "y", "z"]], [[0.01, 0.02, 0.03], [np.nan] * 3])
    assert {tmp_path / "participants.tsv", tmp_path / "task-go_events.tsv", header} <= set(source.files)


def test_a_nearer_table_wins_and_a_contradicting_rate_warns(tmp_path, header):
    (tmp_path / f"{STEM}_events.tsv").write_text("onset\tduration\tvalue\n0.5\t0\t9\n")
    (tmp_path / f"{STEM}_ieeg.json").write_text(json.dumps({"SamplingFrequency": 500}))
    source, warned = opened(header)
    assert Recording("a", source).events["label"].tolist() == ["9"]
    assert "states 500 Hz" in warned


def test_a_real_tree(data_dir):
    (found,) = discover([data_dir / "formats/bids/tiny_bids"])
    recording = Recording("a", opened(found.path)[0])
    assert (
        recording.metadata.items() >= {"subject": "01", "session": "eeg", "task": "rest", "sex": "F"}.items()
    )
    assert recording.electrodes.loc["Fp1", ["x", "frame"]].tolist() == [-0.03741270038437644, "head"]
