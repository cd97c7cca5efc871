"""FIF files, formats that go through MNE, and objects from a notebook."""

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.files import check_contract, opened, values_of

from ephyslake.store.errors import InputError, Skip, UsageError
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers import ReadOptions, discover, from_object

VOLTS = np.random.default_rng(0).normal(size=(2, 1000)) * 1e-5


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture
def raw():
    trigger = np.zeros(1000)
    trigger[200:205], trigger[700:705] = 5, 6
    info = mne.create_info(["Cz", "Fz", "STI 014"], 100, ["eeg", "eeg", "stim"])
    made = mne.io.RawArray(np.vstack([VOLTS, trigger]), info, first_samp=300).set_montage("easycap-M1")
    made.info["bads"] = ["Fz"]
    made.info["subject_info"] = {"last_name": "Haagse"}
    return made.set_annotations(mne.Annotations([1.5], [0.25], ["blink"]))


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("saved", [None, "a_raw.fif", "a.fif.gz"])
def test_raw_keeps_events_bads_and_positions(tmp_path, raw, dated, saved):
    if dated:
        raw.set_meas_date(1_614_724_205)
    if saved:
        raw.save(tmp_path / saved)
        raw = mne.io.read_raw_fif(tmp_path / saved)
    source = opened(tmp_path / saved)[0] if saved else from_object(raw, ReadOptions())
    recording = Recording("a", source)
    np.testing.assert_array_equal(values_of(source), raw.get_data())
    assert source.streams[0].dtype == ("float32" if saved else "float64")
    assert recording.events.to_numpy().tolist() == [[1.5, 0.25, "blink"], [2, 0.05, "5"], [7, 0.05, "6"]]
    np.testing.assert_allclose(
        recording.electrodes.loc["Fz", ["x", "y", "z"]].tolist(), raw.info["chs"][1]["loc"][:3]
    )
    assert recording.bad_channels == ["Fz"]
    assert source.attrs.get("start_time") == ("2021-03-02T22:30:08+00:00" if dated else None)
    assert "Haagse" not in repr((source.attrs, source.metadata, source.attachments))
    check_contract(source)


def test_a_trigger_that_is_also_an_annotation_counts_once(raw):
    raw.set_annotations(mne.Annotations([2, 2], 0, ["5", "other"]))
    assert Recording("a", from_object(raw, ReadOptions())).events["label"].tolist() == ["5", "other", "6"]


def test_a_skip_is_a_gap_and_a_join_is_a_cut(raw):
    joined = mne.concatenate_raws([raw.copy(), raw])
    joined.annotations.append(joined.first_time + 3, 2, "BAD_ACQ_SKIP")
    source = from_object(joined, ReadOptions())
    assert Recording("a", source).segments.to_numpy().tolist() == [[0, 3], [5, 5], [10, 10]]
    np.testing.assert_array_equal(values_of(source), np.delete(joined.get_data(), np.s_[300:500], axis=1))
    check_contract(source)


@pytest.mark.parametrize("saved", [False, True])
def test_epochs_become_segments_with_their_conditions(tmp_path, raw, saved):
    metadata = pd.DataFrame({"rt": [0.4, 0.6]})
    epochs = mne.Epochs(
        raw, mne.find_events(raw), {"go": 5, "stop": 6}, -0.2, 0.79, baseline=None, metadata=metadata
    )
    epochs.copy().save(tmp_path / "a-epo.fif", fmt="double")
    if saved:
        source, warned = opened(tmp_path / "a-epo.fif")
        assert "left out 1 annotation of" in warned
    else:
        with pytest.warns(UserWarning, match="left out 1 annotation of"):
            source = from_object(epochs, ReadOptions())
    np.testing.assert_array_equal(values_of(source)[:2], VOLTS[:, np.r_[180:280, 680:780]])
    assert Recording("a", source).events.to_numpy().tolist() == [[0.2, 0, "go", 0.4], [1.2, 0, "stop", 0.6]]
    assert source.segment_onsets == (0, 1)
    check_contract(source)


def test_an_evoked_object():
    evoked = mne.EvokedArray(VOLTS, mne.create_info(2, 100, "eeg"), tmin=-1, comment="odd", nave=40)
    source = from_object(evoked, ReadOptions())
    np.testing.assert_array_equal(values_of(source), VOLTS)
    assert Recording("a", source).events.to_numpy().tolist() == [[1, 0, "odd", 40]]


def test_a_split_file_is_one_recording_and_needs_all_its_parts(tmp_path):
    raw = mne.io.RawArray(np.tile(VOLTS, 300), mne.create_info(2, 1000, "eeg"))
    raw.save(tmp_path / "a_raw.fif", split_size="2MB")
    (found,) = discover([tmp_path])
    source, _ = opened(found.path)
    assert (source.streams[0].segment_lengths, len(source.files) > 1) == ((300_000,), True)
    (tmp_path / "a_raw-1.fif").unlink()
    with pytest.raises(InputError, match=r"a_raw-1.fif', which is missing"):
        opened(found.path)


def test_a_truncated_fif_is_not_silent(tmp_path, raw):
    (path,) = raw.save(tmp_path / "a_raw.fif")
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(InputError, match="cut short"):
        opened(path)


def test_a_fif_without_samples_is_a_side_file(tmp_path):
    mne.write_events(tmp_path / "a-eve.fif", np.array([[1, 0, 1]]))
    with pytest.raises(Skip):
        opened(tmp_path / "a-eve.fif")


def test_another_format_goes_through_mne(tmp_path):
    (tmp_path / "a.nxe").write_bytes(
        np.random.default_rng(0).integers(-99, 99, (500, 64), np.int16).tobytes()
    )
    source, _ = opened(tmp_path / "a.nxe")
    expected = mne.io.read_raw_eximia(tmp_path / "a.nxe").get_data()
    expected[3:] *= 1e-6  # MNE leaves all but the trigger channels in µV
    np.testing.assert_array_equal(values_of(source), expected)
    check_contract(source)
    (tmp_path / "b.cnt").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="no known format"):
        opened(tmp_path / "b.cnt")


def test_a_labelled_array():
    times = 10 + np.r_[0:500, 700:1200] / 100
    array = xr.DataArray(VOLTS.T * 1e6, {"time": times, "channel": ["Cz", "ECG"]}, ("time", "channel"))
    source = from_object(array, ReadOptions(unit="uV"))
    np.testing.assert_allclose(values_of(source), VOLTS)
    assert (source.segment_onsets, source.attrs) == ((0, 7), {"first_time_s": 10})
    check_contract(source)
    bare = from_object(
        xr.DataArray(VOLTS, dims=("channel", "time")), ReadOptions(sfreq=50, unit="V", channel_names="a,b")
    )
    assert (bare.names(), bare.streams[0].sfreq) == (["a", "b"], 50)
    with pytest.raises(UsageError, match="cannot ingest a ndarray"):
        from_object(VOLTS, ReadOptions())
