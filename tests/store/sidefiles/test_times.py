"""Times of day, dates, ends and repeats in tables of stages and events."""

import pandas as pd
import pytest
from support.recordings import silent

from ephyslake.store.errors import InputError, UsageError, collect_warnings
from ephyslake.store.sidefiles import SideFiles, load_side_files

NIGHT_S = 8 * 3600


@pytest.fixture
def read(tmp_path):
    def write_and_load(text, start=None, kind="events", own=None, seconds=NIGHT_S, **flags):
        (tmp_path / "a.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        attachments = {} if own is None else {"events": own}
        recording = silent(seconds, attrs={"start_time": start} if start else {}, **attachments)
        with collect_warnings() as messages:
            table = load_side_files(SideFiles(**{kind: tmp_path / "a.csv"}, **flags), recording)[kind]
        return table, " ".join(messages)

    return write_and_load


def timed(*times):
    return "time,label\n" + "".join(f"{time},N2\n" for time in times)


def test_a_scoring_that_begins_with_the_recording_is_by_the_clock(read):
    text, start = timed("00:20:00", "00:50:00", "05:50:00"), "2021-03-14T00:20:10"
    table, warned = read(text, start, "stages")
    assert (list(table.onset), "--times elapsed" in warned) == ([-10, 1790, 19790], True)
    table, warned = read(text, start, "stages", times="elapsed")
    assert (list(table.onset), warned) == ([1200, 3000, 21000], "")


def test_lights_off_after_midnight(read):
    start = "2021-03-14T23:30:00"
    assert list(read(timed("12:10:00 AM", "1:30:00 a.m."), start)[0].onset) == [2400, 7200]
    with pytest.raises(InputError, match="--times elapsed or --times clock"):
        read(timed("00:10:00", "01:30:00"), start)
    assert list(read(timed("00:10:00", "01:30:00"), start, times="clock")[0].onset) == [2400, 7200]


def test_rows_in_any_order_and_ends_after_midnight(read):
    text = "start,end,label\n01:00:00,01:00:10,a\n23:59:50,00:00:20,b\n02:00:00,,b"
    table, _ = read(text, "2021-03-14T23:00:00")
    assert table[["onset", "duration"]].to_numpy().tolist() == [[3590, 30], [7200, 10], [10800, 0]]


@pytest.mark.parametrize(
    ("start", "times", "onsets"),
    [
        ("2021-03-28T00:30:00", ["2021-03-28T01:00:00+01:00", "2021-03-28T03:30:00+02:00"], [1800, 7200]),
        ("2021-10-31T02:00:00", ["2021-10-31T02:30:00+02:00", "2021-10-31T02:30:00+01:00"], [1800, 5400]),
        ("2021-01-14T22:00:00+00:00", ["2021-01-14T23:00:00+01:00", "2021-01-14T23:30:00+01:00"], [0, 1800]),
        ("2021-03-04T23:00:00", ["04/03/2021 23:30:00", "04/03/2021 23:45:00"], [1800, 2700]),
        ("2021-03-04T23:00:00", ["3/4/21 11:30 PM", "3/5/21 12:30 AM"], [1800, 5400]),
        ("2021-03-04T23:00:00", ["04.03.2021 23:30:00.5", "5-Mar-2021 00:30:00"], [1800.5, 5400]),
    ],
    ids=["spring", "autumn", "two zones", "day first", "month first", "other forms"],
)
def test_dates(read, start, times, onsets):
    table, warned = read(timed(*times), start)
    assert (list(table.onset), warned) == (onsets, "")


def test_a_local_start_that_mne_called_utc(read):
    text = "time,stage\n2021-01-14T23:00:00+01:00,W\n2021-01-14T23:30:00+01:00,N2"
    start = "2021-01-14T23:00:00+00:00"
    table, warned = read(text, start, "stages")
    assert (list(table.onset), "--shift-s -3600" in warned) == ([0, 1800], True)
    table, warned = read(text, start, "stages", shift_s=-3600)
    assert (list(table.onset), "start before" in warned) == ([-3600, -1800], True)


def test_dates_beside_a_recording_without_its_true_date(read):
    text = timed("2021-01-14 23:30:00", "2021-01-15 00:30:00")
    assert list(read(text, "1985-01-01T23:00:00")[0].onset) == [1800, 5400]
    assert list(read(text, "2000-06-06T23:00:00", times="clock")[0].onset) == [1800, 5400]
    assert list(read(text, times="elapsed")[0].onset) == [0, 3600]
    with pytest.raises(InputError, match="--overrule start="):
        read(text)


@pytest.mark.parametrize("text", ["W\nN2\n", "time,stage\n0,W\n30,N2"])
def test_a_scoring_can_be_shifted(read, text):
    table, _ = read(text, kind="stages", seconds=72, shift_s=12)
    assert table.to_numpy().tolist() == [[12, 30, "W"], [42, 30, "N2"]]


@pytest.mark.parametrize(
    ("text", "durations", "warns"),
    [
        ("0\t300\topen\n300\t300\tclosed", [300, 300], True),
        ("0\t100\topen\n100\t100\tclosed\n200\t400\topen", [100, 100, 400], True),
        ("0\t300\topen\n300\t600\tclosed", [300, 300], True),
        ("10\t20\ta\n20\t30\tb", [10, 10], False),
        ("onset_ms,end,label\n1500,1700,a", [0.2], False),
        ("sample,stop,label\n150,170,a", [0.2], False),
        ("onset_ms,end_s,label\n1500,1.7,a", [0.2], False),
    ],
)
def test_durations_and_ends(read, text, durations, warns):
    table, warned = read(text)
    assert (list(table.duration), "add the header" in warned) == (pytest.approx(durations), warns)


def test_events_near_the_recordings_own_are_copies_or_are_said(read):
    own = pd.DataFrame({"onset": [2.123, 3.2226, 4.324], "duration": 0.0, "label": "go"})
    table, warned = read("onset,label\n2.12,go\n3.22,go\n3.23,go\n4.32,stop", own=own)
    assert (list(table.onset), warned) == ([2.123, 3.2226, 3.23, 4.32], "")
    late = "onset,label\n2.163,go\n3.263,go\n4.364,go"
    assert "count twice" in read(late, own=own)[1] and "--shift-s -0.040" in read(late, own=own)[1]
    assert list(read(late, own=own, shift_s=-0.04)[0].onset) == list(own.onset)


@pytest.mark.parametrize("cell", ["#DIV/0!", "#WERT!", "#NAME?", "Err:502", "?"])
def test_one_cell_that_is_no_number_is_named(read, cell):
    table, warned = read("onset,label,x\n" + "".join(f"{n},go,{cell if n == 2 else n}\n" for n in range(8)))
    assert f"line 4: column 'x' holds {cell!r}" in warned
    if cell != "?":
        assert list(table.x.fillna(-1)) == [0, 1, -1, 3, 4, 5, 6, 7]


def test_a_told_encoding_replaces_the_guess(read):
    table, warned = read("onset,label\n1,otwórz oczy ś".encode("cp1250"), encoding="cp1250")
    assert (list(table.label), warned) == (["otwórz oczy ś"], "")


@pytest.mark.parametrize("flags", [{"times": "local"}, {"shift_s": float("nan")}, {"encoding": "klingon"}])
def test_bad_flags_are_refused(flags):
    with pytest.raises(UsageError):
        SideFiles(**flags)
