import mne
import numpy as np
import pandas as pd
import pytest

from ephyslake.store.model.positions import AXES, electrode_table, standard_positions
from ephyslake.store.model.stages import standard_stage


def test_standard_positions_equal_mnes_in_head_coordinates():
    montage = mne.channels.make_standard_montage("colin27_1005")
    info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    expected = [channel["loc"][:3] for channel in info["chs"]]
    np.testing.assert_allclose(standard_positions(montage.ch_names)[AXES], expected, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["t7", "T3", "EEG T7", "EEG T3-REF", "T7:M2", "T3-A2", "T7..", "T3A2", "eeg_t7"]
)
def test_spellings(name):
    np.testing.assert_array_equal(standard_positions([name])[AXES], standard_positions(["T7"])[AXES])


def test_numbered_contacts_are_not_taken_for_scalp_sites():
    table = standard_positions([*(f"C{number}" for number in range(1, 9)), "Fz", "ECG"])
    assert list(table.dropna().index) == ["Fz"]


def test_measured_positions_are_not_mixed_with_standard_ones():
    attached = pd.DataFrame({"name": ["Cz", "other"], "x": 1.0, "y": 2.0, "z": 3.0, "frame": "mesh"})
    table = electrode_table(["Fz", "Cz"], attached)
    assert list(table.loc["Cz"]) == [1, 2, 3, "mesh", ""]
    assert table.loc["Fz", AXES].isna().all()


def test_stage_names():
    labels = [
        "Sleep stage W",
        "Sleep stage 4",
        "n2",
        "Stage_R",
        "Movement time",
        "Sleep stage ?",
        "nr2",
        "0",
        "T1",
    ]
    assert list(map(standard_stage, labels)) == [
        "W",
        "N4",
        "N2",
        "REM",
        "MT",
        "?",
        "NREM-artifact",
        None,
        None,
    ]
