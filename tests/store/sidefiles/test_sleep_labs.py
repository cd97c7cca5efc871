"""Scorings as the programs of sleep labs export them."""

import mne
import numpy as np
import pytest
from support.files import opened
from support.recordings import silent

from ephyslake.store.errors import InputError, Skip, collect_warnings
from ephyslake.store.model.recording import Recording
from ephyslake.store.sidefiles import SideFiles, load_side_files

DOMINO = (
    "Signal ID: SchlafProfil\\profil\nStart Time: 3/4/2021 11:59:00 PM\nUnit: \nSignal Type: Discret\n"
    "Events list: N3,N2,N1,Rem,Wake,Artifact\nRate: 30 s\n\n"
)
REMLOGIC = (
    "RemLogic Event Export\nPatient:\tA B\nRecording Date:\t04/03/2021\n\nEvents Included:\nMCAP-A1\n"
    "SLEEP-S0\n\nSleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\n"
    "W\tUnknown Position\t23:59:00\tSLEEP-S0\t30\nS2\tLeft\t23:59:30\tSLEEP-S2\t30\n"
    "S2\tLeft\t23:59:57\tMCAP-A1\t9\nR\tLeft\t00:00:00\tSLEEP-REM\t30\n"
)


@pytest.fixture
def read(tmp_path):
    def write_and_load(text, kind="stages", start="2021-03-04T23:59:00"):
        (tmp_path / "a.txt").write_text(text)
        recording = silent(attrs={"start_time": start} if start else {})
        with collect_warnings() as messages:
            table = load_side_files(SideFiles(**{kind: tmp_path / "a.txt"}), recording)[kind]
        return table.iloc[:, :3].to_numpy().tolist(), " ".join(messages)

    return write_and_load


@pytest.mark.parametrize(
    "text",
    [
        REMLOGIC,
        REMLOGIC.replace("23:59:", "23.59.").replace("00:00:", "00.00."),
        DOMINO + "23:59:00,000; Wake\n23:59:30,000; N2\n00:00:00,000; Rem\n",
        DOMINO + "04.03.2021 23:59:00,000; Wake\n04.03.2021 23:59:30,000; N2\n05.03.2021 00:00:00,000; Rem",
        "Time, Recording onset, Duration, Annotation\n23.59.00, 0, 30, W\n23.59.30, 30, 30, N2\n-, 60, 30, R",
    ],
    ids=["remlogic", "dots", "domino", "dated", "edfbrowser"],
)
def test_the_same_stages(read, text):
    rows, warned = read(text)
    assert rows == [[0, 30, "W"], [30, 30, "N2"], [60, 30, "REM"]]
    assert ("left out MCAP-A1" in warned) == text.startswith("RemLogic")


def test_domino_times_are_never_elapsed_ones(read):
    text = DOMINO + "00:00:00,000; A\n00:00:30,000; N2\n"
    assert read(text, start="2021-03-04T00:00:10")[0] == [[-10, 30, "?"], [20, 30, "N2"]]
    with pytest.raises(InputError, match="time of day"):
        read(text, start=None)


@pytest.mark.parametrize("date", [None, 1e9])
def test_annotations_that_mne_saved_from_a_cropped_recording(tmp_path, date):
    raw = mne.io.RawArray(np.zeros((1, 1000)), mne.create_info(["Cz"], 10, "eeg"), verbose="error")
    raw.set_meas_date(date).set_annotations(mne.Annotations([10, 40], 30, ["W", "N2"])).crop(10)
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    raw.annotations.save(tmp_path / "a-annot.fif", verbose="error")
    recording = Recording("a", opened(tmp_path / "a_raw.fif")[0])
    for kind in ("stages", "events"):
        table = load_side_files(SideFiles(**{kind: tmp_path / "a-annot.fif"}), recording)[kind]
        assert table.to_numpy().tolist() == [[0, 30, "W"], [30, 30, "N2"]]


def test_domino_events(read, tmp_path):
    assert read(DOMINO + "23:59:58,500-00:00:10,500; 12;Hypopnea\n", "events")[0] == [[58.5, 12, "Hypopnea"]]
    with pytest.raises(Skip, match="--events"):
        opened(tmp_path / "a.txt")


def test_times_in_another_unit_do_not_pass_silently(read):
    assert "1 of its 2 stages start after" in read("onset,duration,stage\n0,30000,W\n30000,30000,N1")[1]
    with pytest.raises(InputError, match="duration_s or duration_samples"):
        read("sample,duration,label\n100,200,go", "events")
    with pytest.raises(InputError, match="not a number"):
        read("time,label\n00:01.45,go", "events")
