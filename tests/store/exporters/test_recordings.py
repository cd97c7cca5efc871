import edfio
import mne
import numpy as np
import pandas as pd
import pytest
from pymatreader import read_mat
from scipy.io import loadmat
from support.recordings import in_memory, silent

from ephyslake.store.errors import EphyslakeWarning, collect_warnings
from ephyslake.store.exporters import contents, edf, mat
from ephyslake.store.exporters.edf import write_edf
from ephyslake.store.exporters.edf.header import annotation_lists
from ephyslake.store.exporters.mne_objects import _warn_of_losses, to_mne, write_fif
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.source import Channel
from ephyslake.store.readers import ReadOptions, open_sources

EVENTS = pd.DataFrame({"onset": [0.5, 10.25], "duration": [0.0, 0.5], "label": ["=go", "Augen zu ü"]})
FAST = ["Cz", "EOG left"]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for module in (contents, edf):
        monkeypatch.setattr(module, "BLOCK_VALUES", 4096)


def night(onsets=(0.0, 10.0)):
    """Two rates, and two segments of 3 s and 27 s."""
    rng = np.random.default_rng(0)
    channels = [
        Channel(label="Cz", unit="uV", gain=400 / 4095, offset=200 / 4095, type="eeg"),
        Channel(label="Temp", unit="degC", gain=0.01, offset=30, type="temperature", stream=1),
        Channel(label="EOG left", unit="mV", gain=-0.001, type="eog"),
    ]
    fast, slow = (rng.integers(-2048, 2048, shape).astype(np.int16) for shape in ((2, 3000), (1, 60)))
    streams = [(100.0, fast, (300, 2700)), (2.0, slow, (6, 54))]
    attrs = {"start_time": "2021-03-04T22:30:00.250000"}
    return in_memory(channels, streams, onsets, attrs, events=EVENTS, bad_channels=["Cz"])


def single(counts, sfreq=100.0):
    return in_memory([Channel(label="Cz", unit="uV")], [(sfreq, counts[None], None)])


def reopened(path):
    with collect_warnings():
        return Recording(path.stem, open_sources(path, ReadOptions())[0])


def values(recording, channels=None):
    signal = recording.select(channels)
    return signal.read(0, signal.n_samples)


def marks(raw):
    return [(a["onset"], a["duration"], a["description"]) for a in raw.annotations]


@pytest.mark.parametrize(("suffix", "read"), [("edf", edfio.read_edf), ("bdf", edfio.read_bdf)])
def test_edf_keeps_counts_rates_gaps_and_events(tmp_path, suffix, read):
    recording, path = night(), tmp_path / f"out.{suffix}"
    with pytest.warns(EphyslakeWarning, match="which MNE reads as unbroken"):
        write_edf(recording, path)
    other = read(path)
    assert (other.labels, other.reserved) == (("Cz", "Temp", "EOG left"), f"{suffix.upper()}+D")
    for signal in other.signals:
        factor = {"uV": 1e-6, "mV": 1e-3, "degC": 1}[signal.physical_dimension]
        np.testing.assert_allclose(
            signal.data * factor, values(recording, signal.label)[0], rtol=1e-9, atol=1e-15
        )
    assert [(a.onset, a.duration or 0, a.text) for a in other.annotations] == list(
        map(tuple, EVENTS.to_numpy())
    )
    again = reopened(path)
    assert again.segments.equals(recording.segments)
    assert again.attrs["start_time"] == recording.attrs["start_time"]


def test_edf_rounds_floats_to_half_a_step_and_marks_nan(tmp_path):
    counts = np.random.default_rng(0).normal(5000, 20, 1003)
    counts[100:110] = np.nan
    with collect_warnings() as said:
        write_edf(single(counts), tmp_path / "out.edf")
    raw = mne.io.read_raw_edf(tmp_path / "out.edf", verbose="error")
    assert (raw.n_times, raw.info["sfreq"], marks(raw)) == (1003, 100, [(1.0, 0.1, "BAD_NAN")])
    step = (np.nanmax(counts) - np.nanmin(counts)) / 65535
    assert np.nanmax(np.abs(raw.get_data()[0] * 1e6 - counts)) < 0.501 * step
    assert "no NaN" in said[0] and "rounded Cz to 16 bits" in said[1]


def test_edf_marks_the_padding_of_a_last_record(tmp_path):
    with pytest.warns(EphyslakeWarning, match="filled its last record"):
        write_edf(single(np.arange(1021, dtype=np.int16), 256.0), tmp_path / "out.edf")
    raw = mne.io.read_raw_edf(tmp_path / "out.edf", verbose="error")
    assert marks(raw) == [(pytest.approx(1021 / 256, abs=1e-6), pytest.approx(3 / 256), "BAD_ACQ_SKIP")]
    np.testing.assert_allclose(raw.get_data()[0, :1021] * 1e6, np.arange(1021))


def test_public_edf_files_come_out_as_they_went_in(data_dir, tmp_path):
    paths = [*data_dir.glob("formats/[eb]df/*df"), data_dir / "studies/ecog_clinical/sample_ecog.edf"]
    paths = [path for path in paths if "pullstand" not in path.name]  # which is malformed
    assert len(paths) > 10
    for path in paths:
        before, out = reopened(path), tmp_path / path.name
        with collect_warnings():
            write_edf(before, out)
        after = reopened(out)
        pd.testing.assert_frame_equal(after.segments, before.segments)
        np.testing.assert_allclose(after.channels.sfreq, before.channels.sfreq, rtol=1e-12)
        for old, new in zip(before.channels.index, after.channels.index, strict=True):
            step = abs(before.select(old).gains[0])
            np.testing.assert_allclose(values(after, new), values(before, old), rtol=0, atol=1e-6 * step)
        assert set(before.events.label) == set(after.events.label)


def test_to_mne_keeps_true_times_types_positions_and_bad_channels():
    recording = night()
    raw = to_mne(recording, FAST)
    assert marks(raw) == [(0.5, 0, "=go"), (3, 7, "BAD_ACQ_SKIP"), (10.25, 0.5, "Augen zu ü")]
    np.testing.assert_array_equal(
        raw.get_data(reject_by_annotation="omit", verbose="error"), values(recording, FAST)
    )
    assert (raw.get_channel_types(), raw.info["bads"]) == (["eeg", "eog"], ["Cz"])
    np.testing.assert_allclose(
        raw.info["chs"][0]["loc"][:3], recording.electrodes.loc["Cz"][:3].astype(float)
    )
    assert raw.info["meas_date"].isoformat() == "2021-03-04T22:30:00.250000+00:00"


def test_to_mne_marks_cuts_and_closes_a_gap_of_years():
    assert {(3, 0, "BAD boundary"), (3, 0, "EDGE boundary")} < set(marks(to_mne(night((0.0, 3.0)), FAST)))
    with pytest.warns(EphyslakeWarning, match="too long to fill"):
        assert to_mne(night((0.0, 1e8)), FAST).n_times == 3000


def test_stages_become_annotations():
    stages = pd.DataFrame({"onset": [0.0, 30.0], "duration": 30.0, "stage": ["N2", "REM"]})
    assert marks(to_mne(silent(stages=stages))) == [(0, 30, "Sleep stage N2"), (30, 30, "Sleep stage R")]


def test_fif_has_a_file_a_rate(tmp_path):
    recording = night()
    write_fif(recording, tmp_path / "out.fif")
    for name, channels in (("out.fif", FAST), ("out_2Hz.fif", ["Temp"])):
        raw, expected = mne.io.read_raw_fif(tmp_path / name, verbose="error"), to_mne(recording, channels)
        np.testing.assert_array_equal(raw.get_data(), expected.get_data())
        assert (raw.ch_names, marks(raw)) == (channels, marks(expected))


@pytest.mark.parametrize("limit", [mat.V5_BYTES, 100])
def test_mat(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(mat, "V5_BYTES", limit)
    recording, path = night(), tmp_path / "out.mat"
    mat.write_recording(recording, path)
    saved = loadmat(path, simplify_cells=True) if limit > 100 else read_mat(path)
    np.testing.assert_array_equal(saved["data"], values(recording, FAST))
    np.testing.assert_array_equal(saved["data2"], values(recording, "Temp")[0])
    assert list(saved["time"][299:301]) == [2.99, 10]
    assert (saved["Fs"], saved["Fs2"], list(saved["channel_names"])) == (100, 2, FAST)
    assert (list(saved["events"]["label"]), list(saved["segments"]["onset"])) == (list(EVENTS.label), [0, 10])


@pytest.mark.parametrize("onsets", [(0, 358 / 512, 716 / 512), (0, 2.25, 4.5), (0, 360 / 512, 3)])
def test_edf_epochs_that_fill_no_record_come_back_as_they_were(tmp_path, onsets):
    counts = np.random.default_rng(0).integers(-999, 999, (1, 3 * 358)).astype(np.int16)
    events = EVENTS.assign(onset=[0.5, 1.0])
    before = in_memory([Channel(label="Cz", unit="uV")], [(512.0, counts, (358,) * 3)], onsets, events=events)
    with collect_warnings() as said:
        write_edf(before, tmp_path / "out.edf")
    assert "filled its last record" in said[-1]
    after = reopened(tmp_path / "out.edf")
    pd.testing.assert_frame_equal(after.segments, before.segments, check_dtype=False)
    np.testing.assert_allclose(values(after), values(before), rtol=1e-12)
    assert list(after.events.label) == list(events.label)
    assert len(edfio.read_edf(tmp_path / "out.edf").signals[0].data) < 1.01 * counts.size


def test_edf_keeps_trigger_codes_that_lie_under_biosemi_flags(tmp_path):
    codes = np.repeat([0, 1, 0, 40_001, 0], 20)
    status = (codes + (np.arange(100) > 50) * 2**22).astype(np.int32)
    channel = Channel(label="Status", unit="code", type="stim")
    with pytest.warns(EphyslakeWarning, match="but not its flags"):
        write_edf(in_memory([channel], [(100.0, status[None], None)]), tmp_path / "out.edf")
    np.testing.assert_array_equal(edfio.read_edf(tmp_path / "out.edf").signals[0].data, codes)


def test_fif_gets_si_units_and_never_one_that_the_values_lack(tmp_path):
    kinds = [("µS", "gsr"), ("fT", "mag"), ("%", "misc"), (None, "mag")]
    channels = [Channel(label=f"X{n}", unit=unit, type=kind) for n, (unit, kind) in enumerate(kinds)]
    with collect_warnings() as said:
        write_fif(in_memory(channels, [(100.0, np.ones((4, 50)), None)]), tmp_path / "out.fif")
    assert "cannot state %;" in said[-1]
    after = reopened(tmp_path / "out.fif")
    assert list(after.channels.unit) == ["S", "T", "unknown", "unknown"]
    assert values(after)[:, 0].tolist() == [1e-6, 1e-15, 1, 1]


def test_fif_warns_where_single_precision_moves_an_event():
    with pytest.warns(EphyslakeWarning, match="rounds late events' times, by up to 0.95 ms"):
        _warn_of_losses("night", silent(sfreq=1000.0).select(), mne.Annotations([28_800.001], 0, "late"))


@pytest.mark.parametrize(("scale", "unit"), [(1e-13, "T"), (1e-13, None), (1e10, "T"), (1e15, "V"), (1, "V")])
def test_edf_holds_values_of_any_size(tmp_path, scale, unit):
    counts = scale * np.vstack([np.random.default_rng(0).normal(size=100), np.full(100, -1.2345)])
    channels = [Channel(label=name, unit=unit) for name in "ab"]
    with pytest.warns(EphyslakeWarning, match="rounded"):
        write_edf(in_memory(channels, [(100.0, counts, None)]), tmp_path / "out.edf")
    found = mne.io.read_raw_edf(tmp_path / "out.edf", verbose="error").get_data()
    np.testing.assert_allclose(found, counts, rtol=0, atol=0.51 * np.ptp(counts[0]) / 65535)


@pytest.mark.parametrize(("suffix", "n_samples"), [("edf", 113), ("bdf", 1000)])
def test_edf_records_keep_to_the_size_limit(tmp_path, suffix, n_samples):
    channels, path = [Channel(label=str(n), unit="uV") for n in range(400)], tmp_path / f"out.{suffix}"
    write_edf(in_memory(channels, [(1000.0, np.zeros((400, n_samples), np.int16), None)]), path)
    assert (path.stat().st_size - 256 * 402) / int(path.read_bytes()[236:244]) <= 61_440


def test_edf_annotations_lie_in_their_own_record_unless_it_is_full():
    events = pd.DataFrame({"onset": [-1, 2.0, 2.5, *[9.5] * 100], "duration": 0.0, "label": "a\tb"})
    records = annotation_lists(np.arange(10.0).tolist(), events[:3])
    assert [record.count(b"a\tb") for record in records] == [1, 0, 2, 0, 0, 0, 0, 0, 0, 0]
    records = annotation_lists(np.arange(10.0).tolist(), events)
    assert (b"".join(records).count(b"a\tb"), max(map(len, records)) < 300) == (103, True)


def test_edf_invents_no_start_time(tmp_path):
    with pytest.warns(EphyslakeWarning, match="left out its start time"):
        write_edf(silent(1, attrs={"start_time": "1925-01-01T10:00:00"}), tmp_path / "out.edf")
    assert "start_time" not in reopened(tmp_path / "out.edf").attrs
