import numpy as np
import pytest
from support.lab import noise
from support.messy import open_file

from ephyslake.analyses import sleep_spectra
from ephyslake.analyses.core.plain import recording_of
from ephyslake.store.model.channel_types import channel_types
from ephyslake.store.model.positions import standard_positions


@pytest.mark.parametrize(
    ("kind", "labels"),
    [
        ("emg", "Leg/L,LLeg,Left Leg,LAT,RAT,Tib R,Submental"),
        ("resp", "Airflow,Flow,Nasal Pressure,THOR RES,Chest,ABD,Abdomen,Therm"),
        ("misc", "Snore,SpO2,SaO2,Pleth,Pulse,Position,Light"),
        ("unknown", "LAT1,RAT2,Legend,Lateral,Rat 3"),
    ],
)
def test_the_labels_of_a_polysomnogram(kind, labels):
    assert set(channel_types(labels.split(","))) == {kind}


@pytest.mark.parametrize(
    ("labels", "types"),
    [
        ("F4-M1,C4-M1,O2-M1,E1-M2,E2", "eeg,eeg,eeg,eog,eog"),
        ("C3A2,C3 Impedance", "eeg,misc"),
        ("TP9,AF7,AF8,TP10,Right AUX", "eeg,eeg,eeg,eeg,unknown"),
        ("C1,C2,C3,C4,C5,C6", "unknown,unknown,unknown,unknown,unknown,unknown"),
        ("Cz,FCC3h,C3,C12", "eeg,eeg,unknown,unknown"),
        ("EEG CZ-REF,PHOTIC-REF,EEG EKG1-REF", "eeg,misc,ecg"),
    ],
)
def test_a_site_is_eeg_only_on_the_scalp(labels, types):
    assert channel_types(labels.split(",")) == types.split(",")


GRID = [f"G{n}" for n in range(1, 9)]


@pytest.mark.parametrize(
    ("brain", "others"),
    [
        (["Fz", "Cz"], ["EXG1", "EXG2", "Trace", "ECG"]),
        ([*GRID, "AST1", "Cz"], ["DC01", "Events", "EKG"]),
        (["left", "right"], ["AUX", "EMG"]),
        (["1", "2"], []),
    ],
)
def test_beside_a_cap_or_grid_an_unknown_channel_is_not_brain(brain, others):
    assert recording_of(noise(width=len(brain + others), names=brain + others)).brain_channels() == brain


def test_a_bipolar_channel_lies_midway():
    places = standard_positions(["Fp1", "F7", "Fp1-F7", "F7-M2"])[["x", "y", "z"]].to_numpy()
    np.testing.assert_allclose(places[2:], [places[:2].mean(axis=0), places[1]])


@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
def test_a_real_aasm_montage(data_dir):
    night = open_file(data_dir / "devices/nox_psg_types/subject1.edf")
    eeg = "F3 F4 C3 C4 O1 O2 F3-M2 F4-M1 C3-M2 C4-M1 O1-M2 O2-M1"
    assert set(night.channels.query("type == 'eeg'").index) == set(eeg.split())
    assert set(sleep_spectra(night).channel.values) == set(eeg.split())
