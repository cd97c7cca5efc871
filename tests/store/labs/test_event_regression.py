import numpy as np
import pytest
from scipy.io import savemat

from ephyslake.analyses.workflows.event_regression.simulate import cap, simulate_touches
from ephyslake.demo.event_regression import participant, write_participant

SMALL = {"n_presses": 2, "n_taps": 5}


def cell(*arrays):
    cells = np.empty((1, len(arrays)), object)
    for number, array in enumerate(arrays):
        cells[0, number] = np.array(array, float)
    return cells


def test_the_labs_folder_is_read_as_it_is(lake, tmp_path):
    eeg, (names, points) = participant(0, **SMALL), cap()
    eeg["chanlocs"]["labels"][-3:] = ["x_dir", "y_dir", "z_dir"]
    write_participant(tmp_path / "raw" / "DS07", "13_09_01_03_19", eeg, (1, 1, 0))
    saved = {"expected_chanlocs": eeg["Orignalchanlocs"], "channeighbstructmat": np.eye(21, k=1)}
    savemat(tmp_path / "raw" / "expected_chanlocs.mat", saved)
    lake.ingest(tmp_path / "raw")
    assert lake.catalog()[["subject", "has_sensor", "has_phone"]].values.tolist() == [["DS07", 1, 0]]
    recording, touches = lake.recording("13_09_01_03_19"), simulate_touches(0, **SMALL)
    np.testing.assert_array_equal(recording.attachment("sensors").force, touches.force)
    np.testing.assert_array_equal(recording.attachment("taps")["sample"], np.rint(touches.phone_s * 100))
    full = recording.attachment("cap")
    np.testing.assert_allclose(full[["x", "y", "z"]], points)
    assert list(full["name"]) == names and list(full["type"][-3:]) == ["eeg", "eog", "eog"]
    assert list(recording.channels["type"][-4:]) == ["eeg", "misc", "misc", "misc"]
    assert recording.attachment("neighbours")["E1"] == ["E2"]


@pytest.mark.parametrize(
    ("blind", "rows"),
    [
        (cell([[9e11, 11]]), [[0, 10]]),
        (cell([[9e11, 11], [9e11, 21]]), [[0, 10], [0, 20]]),
        (cell([], [[9e11, 11]], [[9e11, np.nan], [9e11, 31]]), [[1, 10], [2, 30]]),
    ],
)
def test_phone_segments_of_any_size(lake, tmp_path, blind, rows):
    eeg = participant(0, **SMALL)
    eeg["Aligned"]["Phone"]["Blind"] = blind
    write_participant(tmp_path / "DS01", "one", eeg)
    lake.ingest(tmp_path / "DS01")
    assert lake.recording("one").attachment("taps").values.tolist() == rows
