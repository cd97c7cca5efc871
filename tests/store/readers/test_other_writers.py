"""Files as pandas, SciPy, h5py and MNE write them."""

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from support.files import opened, values_of, write_brainvision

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


def test_nicolet_through_mne(tmp_path):
    counts = VALUES.astype("<i2")
    counts.T.tofile(tmp_path / "a.data")
    (tmp_path / "a.head").write_text(
        "elec_names=[Fz,Cz,Pz]\nnum_channels=3\nsample_freq=250\nconversion_factor=0.5\nnum_samples=500\n"
        "start_ts=2020-01-02 10:00:00.000\nrec_id=1\nadm_id=1\npat_id=1\nduration_in_sec=2\nsample_bytes=2\n"
    )
    np.testing.assert_allclose(values_of(opened(tmp_path / "a.data")[0]), counts * 0.5e-6)
