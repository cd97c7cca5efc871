"""Files as pandas, SciPy, h5py and MNE write them."""

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from support.files import opened, values_of, write_brainvision, write_hdf5

from ephyslake.store.errors import InputError

NAMES = ["Fz", "Cz", "Pz"]
VALUES = np.random.default_rng(0).normal(0, 20, (3, 500)).round(2)
TIMES = np.arange(500) / 250
TABLE = pd.DataFrame(VALUES.T, columns=NAMES)


@pytest.mark.parametrize("origin", [pd.Timestamp("2024-01-01", tz="UTC"), pd.Timedelta(0)])
def test_an_unnamed_index_of_times_gives_the_rate_and_the_gaps(tmp_path, origin):
    TABLE.set_index(origin + pd.to_timedelta(TIMES + 5 * (TIMES >= 1), "s")).to_csv(tmp_path / "a.csv")
    source, _ = opened(tmp_path / "a.csv")
    assert (source.streams[0].sfreq, source.segment_onsets) == (250, (0, 6))
    np.testing.assert_allclose(values_of(source), VALUES)


def test_a_transposed_table(tmp_path):
    TABLE.T.to_csv(tmp_path / "a.csv")
    source, _ = opened(tmp_path / "a.csv", sfreq=250)
    assert list(source.names()) == NAMES
    np.testing.assert_allclose(values_of(source), VALUES)


def test_a_trigger_column_gives_events_and_a_counter_is_no_channel(tmp_path):
    TABLE.assign(sample=range(500), trigger=3 * (TIMES == 1)).to_csv(tmp_path / "a.csv", index=False)
    source, _ = opened(tmp_path / "a.csv", sfreq=250)
    assert list(source.names()) == [*NAMES, "trigger"]
    assert source.attachments["events"].to_numpy().tolist() == [[1, 0.004, "3"]]


@pytest.mark.parametrize("per_second", [10**3, 10**6, 10**9])
def test_times_since_1970_show_their_unit(tmp_path, per_second):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(data=VALUES, timestamps=1_700_000_000 * per_second + np.arange(500) * per_second // 250)
    assert opened(tmp_path / "a.h5")[0].streams[0].sfreq == 250


def test_a_row_of_times_in_a_matrix_is_pointed_out(tmp_path):
    savemat(tmp_path / "a.mat", {"y": np.vstack([TIMES, VALUES]), "fs": 250.0})
    assert "looks like times" in opened(tmp_path / "a.mat")[1]


def test_a_marker_whose_comma_was_not_escaped(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", VALUES.astype(int), markers=["Comment,go, now,11,1,0"])
    assert opened(path)[0].attachments["events"]["label"].tolist() == ["Comment/go, now"]


def test_fif_annotations_beyond_latin_1(tmp_path):
    raw = mne.io.RawArray(VALUES, mne.create_info(NAMES, 250, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([1], [0], ["闭眼"])).save(tmp_path / "a_raw.fif", verbose="error")
    assert opened(tmp_path / "a_raw.fif")[0].attachments["events"]["label"].tolist() == ["闭眼"]


def test_fif_triggers_count_once_beside_their_rounded_annotations(tmp_path):
    codes = np.zeros((1, 300_000))
    codes[0, 299_123] = 5
    raw = mne.io.RawArray(codes, mne.create_info(["STI 014"], 500, "stim"), verbose="error")
    raw.set_annotations(mne.Annotations([598.246], 0, "5")).save(tmp_path / "a_raw.fif", verbose="error")
    assert opened(tmp_path / "a_raw.fif")[0].attachments["events"]["label"].tolist() == ["5"]


def test_times_in_samples_are_not_seconds(tmp_path):
    write_hdf5(tmp_path / "a.h5", {"data": VALUES, "time": np.arange(500)}, {"time": {"units": "samples"}})
    with pytest.raises(InputError, match="--sfreq"):
        opened(tmp_path / "a.h5")
    assert opened(tmp_path / "a.h5", sfreq=250)[0].streams[0].sfreq == 250


@pytest.mark.parametrize("rate", ["1,000", "1 000", "1.000"])
def test_a_noted_rate_with_a_thousands_mark_is_not_1_hz(tmp_path, rate):
    (tmp_path / "a.csv").write_text(f"# Sample rate: {rate} Hz\n{TABLE.to_csv(index=False)}")
    with pytest.raises(InputError, match="--sfreq"):
        opened(tmp_path / "a.csv")


@pytest.mark.parametrize("corner", ["Time", ""])
def test_eeglabs_text_export_begins_with_a_row_of_times(tmp_path, corner):
    TABLE.set_index(TIMES * 1000).T.to_csv(tmp_path / "a.txt", sep="\t", index_label=corner)
    source, _ = opened(tmp_path / "a.txt", sfreq=250)
    assert source.names() == NAMES
    np.testing.assert_allclose(values_of(source), VALUES)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("ms", 4 * np.arange(500)),
        ("Time (samples)", np.arange(500)),
        ("Sample Index", np.arange(500.0) % 128),
    ],
)
def test_a_column_that_keeps_time_is_no_channel(tmp_path, name, column):
    TABLE.set_index(column).to_csv(tmp_path / "a.csv", index_label=name)
    assert opened(tmp_path / "a.csv", sfreq=250)[0].names() == NAMES


def test_physionets_csv(tmp_path):
    head = "'Elapsed time','Fz','Cz','Pz'\n'seconds','mV','mV','mV'\n"
    (tmp_path / "a.csv").write_text(head + TABLE.set_index(TIMES).to_csv(header=False, lineterminator="\n"))
    source, _ = opened(tmp_path / "a.csv")
    assert (source.names(), source.streams[0].sfreq) == (NAMES, 250)
    np.testing.assert_allclose(values_of(source), VALUES * 1e-3)


def test_a_spreadsheet_error_is_no_comment(tmp_path):
    TABLE.astype({"Fz": object}).replace({"Fz": {VALUES[0, 9]: "#DIV/0!"}}).to_csv(
        tmp_path / "a.csv", index=False
    )
    with pytest.raises(InputError, match=r"line 11: '#DIV/0!'"):
        opened(tmp_path / "a.csv", sfreq=250)
