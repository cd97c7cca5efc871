"""A table's times, as seconds from a recording's start."""

import re
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.tables import find_column, is_missing, is_number, numbers
from ephyslake.store.files.tables.cells import without_unit
from ephyslake.store.files.tables.dates import clock_seconds, date_readings, looks_like_date
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers.timing import clock_of
from ephyslake.store.sidefiles.options import CLOCK, ELAPSED

_SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hours"), 3600.0),
}
_SAMPLES = ("sample", "samples")
DAY_S = 86_400.0
_EDF_NO_DATE = datetime(1985, 1, 1).date()
EPOCH_S = 30.0  # a scoring may begin with the epoch in which the recording starts

ONSETS = (
    "onset",
    "start",
    "start_time",
    "onset_time",
    "recording_onset",
    "begin",
    "time",
    "timestamp",
    "seconds",
    "t",
    "sample",
)
DURATIONS = ("duration", "dur", "length")
ENDS = ("end", "stop", "end_time", "stop_time")


def with_units(names: tuple[str, ...]) -> list[str]:
    """The names, bare and with each unit of time: `onset`, `onset_s`, `onset_ms` and so on."""
    return [name + unit for name in names for unit in ("", *_SECONDS_PER, *_SAMPLES)]


def time_column(table: pd.DataFrame, names: tuple[str, ...]) -> str | None:
    return find_column(table, *with_units(names))


def stated_unit(name: object) -> str | None:
    """The unit of time with which a column's name ends."""
    last = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())[-1:]
    return last[0] if last and last[0] in (*_SECONDS_PER, *_SAMPLES) else None


def main_clock(recording: Recording, path: object) -> Clock:
    source = recording.source
    if not source.streams:
        raise InputError(f"{path}: counts samples, but {recording.id} has none; give times in seconds")
    return clock_of(source, source.main_stream)


def instants(column: pd.Series, recording: Recording, kind: str | None = None) -> NDArray[np.float64]:
    """Seconds from the recording's start, for a column of numbers, `hh:mm:ss` or dates.

    Numbers are in the unit that the column's name states, else seconds. `kind` is the value of `--times`.
    """
    if (seconds := _clock_cells(column)) is not None:
        return _clock_times(column, seconds, recording, kind)
    if len(column) and looks_like_date(column.iloc[0]):
        return _dated_times(column, recording, kind)
    return _counted_times(column, _unit_of(column), recording)


def _counted_times(column: pd.Series, unit: str | None, recording: Recording) -> NDArray[np.float64]:
    path, values = column.attrs.get("path"), numbers(column, missing=False)
    if np.abs(values).max(initial=0) > 1e15:
        raise InputError(f"{path}: column {column.name!r} is too large for times; correct it")
    if unit in _SAMPLES:
        return main_clock(recording, path).times(values)
    return values * _SECONDS_PER[unit or "s"]


def lengths(
    table: pd.DataFrame, onsets: NDArray[np.float64], recording: Recording, kind: str | None = None
) -> NDArray[np.float64] | None:
    """Each row's duration, from a column of durations or of ends. An empty cell is NaN."""
    if name := time_column(table, DURATIONS):
        durations = _durations(table, name, recording)
    elif name := time_column(table, ENDS):
        durations = _until(table, name, onsets, recording, kind)
    elif (name := time_column(table, ("offset",))) and all(map(is_number, table[name])):
        durations = _until(table, name, onsets, recording, kind)
        if not (durations > 0).all():  # then `offset` is something other than the end
            return None
    else:
        return None
    if (durations < 0).any():
        raise InputError(f"{place(table, int(np.argmax(durations < 0)))}: ends before it starts; correct it")
    return durations


def _durations(table: pd.DataFrame, name: str, recording: Recording) -> NDArray[np.float64]:
    path, column = table.attrs.get("path"), table[name]
    if (seconds := _clock_cells(column)) is not None:
        return seconds
    onset = time_column(table, ONSETS[:-1])
    unit = _unit_of(column) or stated_unit(onset)
    if not (unit or onset) and time_column(table, ONSETS) and np.nansum(numbers(column)):
        raise InputError(
            f"{path}: {name!r} may be seconds or samples; name it duration_s or duration_samples"
        )
    factor = 1 / main_clock(recording, path).sfreq if unit in _SAMPLES else _SECONDS_PER[unit or "s"]
    return numbers(column) * factor


def _until(
    table: pd.DataFrame, name: str, onsets: NDArray[np.float64], recording: Recording, kind: str | None
) -> NDArray[np.float64]:
    """Durations from a column of ends, which is read as the onsets were: in their unit, on their clock."""
    has_end = ~table[name].map(is_missing).to_numpy(bool)
    ends, onset = table[name][has_end], time_column(table, (*ONSETS, "latency"))
    starts = table[onset][has_end] if onset else ends[:0]
    durations = np.full(len(table), np.nan)
    first, last = _clock_cells(starts), _clock_cells(ends)
    if first is not None and last is not None:
        crosses_midnight = last - first < -DAY_S / 2
        durations[has_end] = np.where(crosses_midnight, last - first + DAY_S, last - first)
    elif len(starts) and looks_like_date(starts.iloc[0]) and looks_like_date(ends.iloc[0]):
        both = pd.concat([starts, ends])
        both.attrs = ends.attrs
        first, last = np.split(_dated_times(both, recording, kind), 2)
        durations[has_end] = last - first
    elif len(ends) and is_number(ends.iloc[0]):
        durations[has_end] = (
            _counted_times(ends, _unit_of(ends) or stated_unit(onset), recording) - onsets[has_end]
        )
    else:
        durations[has_end] = instants(ends, recording, kind) - onsets[has_end]
    return durations


def _unit_of(column: pd.Series) -> str | None:
    unit = stated_unit(column.name)
    if unit is None and without_unit(str(column.name)) != column.name:
        raise InputError(
            f"{column.attrs.get('path')}: column {column.name!r} has an unknown unit; "
            "use s, ms, min, h or samples"
        )
    return unit


def place(table: pd.DataFrame | pd.Series, row: int) -> str:
    """The file and line of a row, by position, for a message."""
    return f"{table.attrs['path']}, line {table.attrs['lines'][table.index[row]]}"


def start_time(recording: Recording) -> datetime | None:
    start = recording.attrs.get("start_time")
    return datetime.fromisoformat(start) if start else None


def _clock_cells(column: pd.Series) -> NDArray[np.float64] | None:
    """The seconds in a column of `hh:mm:ss`; None for any other."""
    seconds = []
    for cell in column:
        if (value := clock_seconds(cell)) is None:
            return None
        seconds.append(value)
    return np.array(seconds) if seconds else None


def _share_inside(times: NDArray[np.float64], recording: Recording) -> float:
    return float(np.mean((times >= -EPOCH_S) & (times <= recording.source.duration_s)))


def _clock_times(
    column: pd.Series, seconds: NDArray[np.float64], recording: Recording, kind: str | None
) -> NDArray[np.float64]:
    """`hh:mm:ss` as elapsed time or as the time of day: as stated, or else as fits the recording."""
    kind = kind or column.attrs.get("times") or (CLOCK if column.str.contains("(?i)m").any() else None)
    if kind == CLOCK:
        return _times_of_day(column, seconds, recording)
    if kind == ELAPSED or seconds.max() >= DAY_S:
        return seconds
    start = start_time(recording)
    readings = {ELAPSED: seconds} | ({CLOCK: _since_start(seconds, start, recording)} if start else {})
    inside = {name: _share_inside(times, recording) for name, times in readings.items()}
    if seconds[0] == 0 and (np.diff(seconds) >= 0).all() and inside.get(CLOCK, 0) < 1:
        return seconds
    fitting = [name for name in readings if inside[name] >= 0.5]
    if len(fitting) == 1 or (fitting and np.allclose(readings[ELAPSED], readings[CLOCK])):
        return readings[fitting[0]]
    # Both lie in the recording. One is likelier if it begins with the recording, or clearly fits better.
    likelier = [name for name in fitting if abs(readings[name].min()) <= EPOCH_S]
    likelier = likelier or [name for name in fitting if inside[name] > min(inside.values()) + 0.05]
    about = f"{recording.id} starts at {start or 'an unknown time'}"
    if len(likelier) != 1:
        raise InputError(
            f"{place(column, 0)}: cannot tell whether {column.iloc[0]!r} is elapsed time or the time of day "
            f"({about}); give --times elapsed or --times clock"
        )
    taken, other = ("elapsed time", CLOCK) if likelier == [ELAPSED] else ("the time of day", ELAPSED)
    warn(f"{place(column, 0)}: took {column.iloc[0]!r} as {taken} ({about}); if not, give --times {other}")
    return readings[likelier[0]]


def _times_of_day(
    column: pd.Series, seconds: NDArray[np.float64], recording: Recording
) -> NDArray[np.float64]:
    start = start_time(recording)
    if start is None:
        raise _no_start(column, recording, "a time of day")
    return _since_start(seconds, start, recording)


def _no_start(column: pd.Series, recording: Recording, what: str) -> InputError:
    return InputError(
        f"{place(column, 0)}: {column.iloc[0]!r} is {what}, but {recording.id} has no start time; "
        "ingest it with one, as in --overrule start=2021-03-14T22:00:00, or give --times elapsed"
    )


def _since_start(seconds: NDArray[np.float64], start: datetime, recording: Recording) -> NDArray[np.float64]:
    """Times of day, each on the day that puts it nearest to the recording."""
    times = seconds - _since_midnight(start)
    spare_s = (DAY_S - recording.source.duration_s) / 2
    if spare_s > 3600:
        return np.asarray(times - DAY_S * np.floor((times + spare_s) / DAY_S))
    # In a recording of about a day or more, only the order of the rows tells the days apart.
    times += DAY_S * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY_S / 2)
    if times[0] < -3600:
        times += DAY_S
    return np.asarray(times)


def _since_midnight(time: datetime) -> float:
    return (time - time.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()


def _dated_times(column: pd.Series, recording: Recording, kind: str | None) -> NDArray[np.float64]:
    """Dates with times. `--times elapsed` counts them from the earliest, and `clock` ignores their days."""
    readings = date_readings(list(column))
    if not readings:
        row = next((row for row, cell in enumerate(column) if not looks_like_date(cell)), 0)
        raise InputError(
            f"{place(column, row)}: {column.iloc[row][:40]!r} is no date and time like the others; "
            "write them as 2021-03-14 22:00:00"
        )
    # MNE writes the annotations of a recording without a date as times since 1970.
    start = datetime(1970, 1, 1) if readings[0][0].year == 1970 else start_time(recording)
    if kind == ELAPSED:
        spans = [_exact_times(dates, dates[0]) for dates in readings]
        return np.asarray(min((times - times.min() for times in spans), key=np.max))
    if start is None:
        raise _no_start(column, recording, "a date")
    candidates = [_exact_times(dates, start) for dates in readings]
    best = int(np.argmin([np.abs(times).max() for times in candidates]))  # day or month first
    dates, times = readings[best], candidates[best]
    is_anonymous = start.date() == _EDF_NO_DATE and not _share_inside(times, recording)
    if is_anonymous and kind is None:
        warn(f"{column.attrs['path']}: took only its times of day, since {recording.id} has no true date")
    if is_anonymous or kind == CLOCK:
        return _since_start(np.array([_since_midnight(date) for date in dates]), start, recording)
    # MNE calls a local start time UTC. Then the scoring fits only if both are read off the same clock.
    if start.utcoffset() == timedelta(0):
        local = _exact_times(dates, start.replace(tzinfo=None))
        if _share_inside(local, recording) > _share_inside(times, recording):
            warn(
                f"{column.attrs['path']}: its times would lie before or after {recording.id}, whose start "
                f"is marked as UTC, so took that as local; if not, give --shift-s {times[0] - local[0]:g}"
            )
            return local
    return times


def _exact_times(dates: list[datetime], start: datetime) -> NDArray[np.float64]:
    """Seconds from `start` to each of some dates that have a time zone.

    A start without a zone is in that of the earliest date, so that a change of the clocks counts.
    """
    zoned = [date for date in dates if date.tzinfo]
    if zoned and start.tzinfo is None:
        start = start.replace(tzinfo=min(zoned).tzinfo)
    return np.array([seconds_between(start, date) for date in dates])


def seconds_between(start: datetime, later: datetime) -> float:
    """Seconds from `start` to `later`. Where only one has a time zone, both are taken to be on one clock."""
    if start.tzinfo is None or later.tzinfo is None:
        start, later = start.replace(tzinfo=None), later.replace(tzinfo=None)
    return (later - start).total_seconds()
