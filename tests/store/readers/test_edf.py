import subprocess
import sys

import edfio
import numpy as np
import pytest
from support.files import check_contract, opened, values_of, write_edf

from ephyslake.store.errors import InputError, Skip
from ephyslake.store.model.recording import Recording

COUNTS = np.random.default_rng(0).integers(-30000, 30000, (3, 400))
SIGNALS = dict(zip(["Fz", "Cz", "Pz"], COUNTS, strict=True))


def stamps(*onsets):
    return [f"+{onset}\x14\x14\0".encode() for onset in onsets]


@pytest.mark.parametrize("bdf", [False, True])
def test_values_equal_edfio_for_an_inverted_offset_range(tmp_path, bdf):
    signals = {label: counts * (256 if bdf else 1) for label, counts in SIGNALS.items()}
    path = write_edf(tmp_path / "a.rec", signals, n_records=4, bdf=bdf, physical=(700, -300.5))
    source, warned = opened(path)
    expected = [signal.data for signal in (edfio.read_bdf if bdf else edfio.read_edf)(path).signals]
    np.testing.assert_allclose(values_of(source) * 1e6, expected, atol=1e-9)
    assert (source.attrs, warned) == ({"start_time": "2021-03-02T22:30:05"}, "")
    check_contract(source)


def test_interleaved_rates_and_long_records(tmp_path):
    random = np.random.default_rng(1)
    signals = {f"E{n}": random.integers(-99, 99, 60 * (9000 if n % 2 else 7)) for n in range(6)}
    source, _ = opened(write_edf(tmp_path / "a.edf", signals, n_records=60, record_s=0.1))
    assert [stream.sfreq for stream in source.streams] == [70, 90000]
    np.testing.assert_array_equal(
        source.read(1, [2, 0], 5, 500_000), [signals[n][5:500_000] for n in ("E5", "E1")]
    )
    np.testing.assert_array_equal(source.read(0, [1], 0, 420), [signals["E2"]])
    check_contract(source)


def test_gaps_and_events_count_from_a_sub_second_start(tmp_path):
    notes = stamps(0.25, 1.25, 10.25, 11.25)
    notes[2] += "+10.5\x151.5\x14first\x14zweiß\x14\0".encode() + b"+11\x14\xb5V\x14\0"
    source, _ = opened(write_edf(tmp_path / "a.edf", SIGNALS, annotations=notes, kind="EDF+D"))
    recording = Recording("a", source)
    assert recording.segments.to_numpy().tolist() == [[0, 2], [10, 2]]
    assert recording.events.to_numpy().tolist() == [
        [10.25, 1.5, "first"],
        [10.25, 1.5, "zweiß"],
        [10.75, 0, "µV"],
    ]
    assert source.attrs["start_time"] == "2021-03-02T22:30:05.250000"


def test_rounded_record_stamps_are_no_gaps(tmp_path):
    notes = stamps(*(round(n * 0.0333, 3) for n in range(4)))
    source, _ = opened(
        write_edf(tmp_path / "a.edf", SIGNALS, record_s=0.0333, annotations=notes, kind="EDF+D")
    )
    assert source.segment_onsets == (0,)


@pytest.mark.parametrize(
    ("onsets", "segments", "warning"),
    [((0, 1, 5, 6), (0, 5), "marked continuous"), ((0, 0, 0, 0), (0,), "overlap")],
)
def test_stamps_that_contradict_a_continuous_header_warn(tmp_path, onsets, segments, warning):
    source, warned = opened(write_edf(tmp_path / "a.edf", SIGNALS, annotations=stamps(*onsets)))
    assert source.segment_onsets == segments
    assert warning in warned


@pytest.mark.parametrize(
    ("notes", "cause"),
    [(stamps(0, 1, 1.5, 3), "record 3 starts before"), ([*stamps(0, 1, 2), b""], "no time stamp")],
)
def test_a_discontinuous_file_needs_sound_stamps(tmp_path, notes, cause):
    with pytest.raises(InputError, match=cause):
        opened(write_edf(tmp_path / "a.edf", SIGNALS, annotations=notes, kind="EDF+D"))


@pytest.mark.parametrize(("stated", "warning"), [(-1, ""), (99999999, "truncated"), (2, "holds 4")])
def test_the_file_decides_the_number_of_records(tmp_path, stated, warning):
    path = write_edf(
        tmp_path / "a.edf", SIGNALS, n_records=4, fields={"n_records": stated}, physical=(-200, 200)
    )
    source, warned = opened(path)
    assert source.streams[0].n_samples == 400
    assert warning in warned
    assert bool(warned) == bool(warning)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"n_signals": 9999, "header_bytes": 2560000}, "ends inside its EDF header"),
        ({"n_signals": 2}, "states 2 signals"),
        ({"record_s": "nan"}, "record duration is no number"),
        ({"record_s": 0}, "no rate"),
    ],
)
def test_a_malformed_header_is_refused(tmp_path, fields, cause):
    with pytest.raises(InputError, match=cause):
        opened(write_edf(tmp_path / "a.edf", SIGNALS, fields=fields))


def test_status_flags_are_no_events_and_codes_may_step_down(tmp_path):
    status = np.full(400, -(1 << 23) + (1 << 20))
    status[50:60] += 200
    status[60:65] += 3
    status[300:] += 1 << 22
    source, _ = opened(write_edf(tmp_path / "a.bdf", SIGNALS | {"Status": status}, n_records=4, bdf=True))
    assert Recording("a", source).events.to_numpy().tolist() == [[0.5, 0.1, "200"], [0.6, 0.05, "3"]]
    assert (source.channels[3].type, source.channels[3].unit) == ("stim", "code")


def test_trigger_codes_are_no_microvolts(tmp_path):
    source, _ = opened(write_edf(tmp_path / "a.edf", {"Trigger": np.repeat([0, 7, 0, 0], 100)}))
    assert (source.channels[0].unit, values_of(source).max()) == ("code", 7)


def test_a_clinical_prefix_hides_no_type(tmp_path):
    labels = ["EEG FP1-REF", "EEG EKG1-REF", "EEG ROC-REF", "POL EMG1", "E1-M2", "E17"]
    source, _ = opened(write_edf(tmp_path / "a.edf", dict.fromkeys(labels, COUNTS[0])))
    assert [channel.type for channel in source.channels] == ["eeg", "ecg", "eog", "emg", "eog", "unknown"]


@pytest.mark.parametrize(
    ("date", "recording", "start"),
    [
        ("02.03.84", "", "2084-03-02"),
        ("02.03.85", "Startdate X X X X", "1985-03-02"),
        ("02.03.yy", "Startdate 02-MAR-2091 X X X", "2091-03-02"),
        ("01.01.85", "Startdate 02-MAR-1925 X X X", "1925-03-02"),
    ],
)
def test_the_start_date(tmp_path, date, recording, start):
    source, _ = opened(write_edf(tmp_path / "a.edf", SIGNALS, fields={"date": date, "recording": recording}))
    assert source.attrs["start_time"] == f"{start}T22:30:05"


def test_an_analogue_trigger_channel_gives_no_events(tmp_path):
    source, warned = opened(write_edf(tmp_path / "a.edf", {"Trigger": COUNTS[0]}))
    assert "events" not in source.attachments
    assert "changes too often" in warned


def test_units_are_kept_filled_in_or_warned_of(tmp_path):
    path = write_edf(tmp_path / "a.edf", SIGNALS, units=[b"\xb5V", "degC", ""])
    source, warned = opened(path)
    assert Recording("a", source).channels["unit"].tolist() == ["V", "degC", "unknown"]
    assert "Pz is unknown" in warned
    source, warned = opened(path, unit="mV", sfreq=7, gain=3)
    assert [channel.unit for channel in source.channels] == ["µV", "degC", "mV"]
    assert "--sfreq was not used" in warned
    assert "--gain was not used" in warned


def test_a_channel_without_a_range_is_not_called_volts(tmp_path):
    source, warned = opened(write_edf(tmp_path / "a.edf", SIGNALS, physical=(5, 5)))
    assert {channel.unit for channel in source.channels} == {"count"}
    assert "no valid range" in warned


@pytest.mark.parametrize(
    ("notes", "stages"),
    [
        (
            [(0, 60, "Sleep stage W"), (60, 60, "Sleep stage 2"), (70, 5, "Arousal")],
            [[0, 60, "W"], [60, 60, "N2"]],
        ),
        ([(0, 30, "W"), (30, 30, "REM")], [[0, 30, "W"], [30, 30, "REM"]]),
        ([(0, 0, "Stage - W"), (90, 0, "Stage - N3")], [[0, 90, "W"], [90, 30, "N3"]]),
        ([(1, 0, "N1"), (2, 0, "N2"), (3, 0, "R"), (4, 0, "S  1")], []),
        ([(0, 30, "1"), (30, 30, "2"), (60, 30, "Stage 3")], []),
    ],
)
def test_sleep_stages_among_the_annotations(tmp_path, notes, stages):
    records = stamps(0, 30, 60, 90)
    records[0] += b"".join(f"+{at}\x15{length}\x14{text}\x14\0".encode() for at, length, text in notes)
    source, _ = opened(write_edf(tmp_path / "a.edf", SIGNALS, record_s=30, annotations=records))
    assert Recording("a", source).stages.to_numpy().tolist() == stages


def test_annotations_alone_are_a_side_file(tmp_path):
    with pytest.raises(Skip, match="--stages"):
        opened(write_edf(tmp_path / "a.edf", {}, annotations=stamps(0)))


def test_nothing_of_the_patient_is_read(tmp_path):
    source, warned = opened(write_edf(tmp_path / "a.edf", SIGNALS, patient="H77 F 02-MAY-1951 Haagse_Harry"))
    assert not any(word in repr(source) + warned for word in ("H77", "1951", "Harry"))


def test_a_file_without_events_loads_no_heavy_library(tmp_path):
    path = write_edf(tmp_path / "a.edf", SIGNALS, annotations=stamps(0, 1, 2, 3))
    program = (
        "import sys; from ephyslake.store.readers import *; assert 'numpy' not in sys.modules;"
        "open_sources(discover([sys.argv[1]])[0].path, ReadOptions());"
        "assert not {'pandas', 'h5py', 'scipy', 'mne', 'xarray'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, path], check=True)
