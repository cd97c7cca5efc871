"""A table's times, as seconds from a recording's start."""

import re
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.store.errors import InputError
from ephyslake.store.files.tables import find_column, is_missing, is_number, numbers
from ephyslake.store.files.tables.cells import without_unit
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers.timing import clock_of

_SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hours"), 3600.0),
}
_SAMPLES = ("sample", "samples")
# Some write 23.58.30; but 12:30.45 is minutes and seconds.
_CLOCK = re.compile(r"(\d{1,3})(?=:..:|\...\.).([0-5]\d).([0-5]\d(?:[.,]\d+)?) ?([ap]m)?", re.IGNORECASE)
_DAY_S = 86_400.0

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
    """`onset`, `onset_s`, `onset_ms` and so on."""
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


def instants(column: pd.Series, recording: Recording) -> NDArray[np.float64]:
    """Numbers in the unit that the column's name states (else seconds), `hh:mm:ss`, or ISO dates."""
    path = column.attrs.get("path")
    if len(column) and all(map(_CLOCK.fullmatch, column)):
        return _clock_times(column, recording)
    if len(column) and re.match(r"\d{4}-\d\d-\d\d[T ]\d", column.iloc[0]):
        return _dates(column, recording)
    values, unit = numbers(column, missing=False), _unit_of(column)
    if np.abs(values).max(initial=0) > 1e15:
        raise InputError(f"{path}: column {column.name!r} is too large for times; correct it")
    if unit in _SAMPLES:
        return main_clock(recording, path).times(values)
    return values * _SECONDS_PER[unit or "s"]


def lengths(
    table: pd.DataFrame, onsets: NDArray[np.float64], recording: Recording
) -> NDArray[np.float64] | None:
    """Each row's duration, from a column of durations or of ends. An empty cell is NaN."""
    path = table.attrs.get("path")
    if name := time_column(table, DURATIONS):
        column = table[name]
        if len(column) and all(map(_CLOCK.fullmatch, column)):
            return _clock_seconds(column)
        onset = time_column(table, ONSETS[:-1])
        unit = _unit_of(column) or stated_unit(onset)
        if not (unit or onset) and time_column(table, ONSETS) and np.nansum(numbers(column)):
            raise InputError(
                f"{path}: {name!r} may be seconds or samples; name it duration_s or duration_samples"
            )
        factor = 1 / main_clock(recording, path).sfreq if unit in _SAMPLES else _SECONDS_PER[unit or "s"]
        durations = numbers(column) * factor
    elif name := time_column(table, ENDS) or _offset_column(table, recording, onsets):
        given = ~table[name].map(is_missing).to_numpy(bool)
        durations = np.full(len(table), np.nan)
        durations[given] = instants(table[name][given], recording) - onsets[given]
    else:
        return None
    if (durations < 0).any():
        raise InputError(f"{place(table, int(np.argmax(durations < 0)))}: ends before it starts; correct it")
    return durations


def _unit_of(column: pd.Series) -> str | None:
    unit = stated_unit(column.name)
    if unit is None and without_unit(str(column.name)) != column.name:
        raise InputError(
            f"{column.attrs.get('path')}: column {column.name!r} has an unknown unit; "
            "use s, ms, min, h or samples"
        )
    return unit


def _offset_column(table: pd.DataFrame, recording: Recording, onsets: NDArray[np.float64]) -> str | None:
    """`offset` is the end, unless its values show it to be something else."""
    name = time_column(table, ("offset",))
    is_end = name and all(map(is_number, table[name])) and (instants(table[name], recording) > onsets).all()
    return name if is_end else None


def place(table: pd.DataFrame | pd.Series, row: int) -> str:
    """The file and line of a row, by position, for a message."""
    return f"{table.attrs['path']}, line {table.attrs['lines'][table.index[row]]}"


def start_time(recording: Recording) -> datetime | None:
    start = recording.attrs.get("start_time")
    return datetime.fromisoformat(start) if start else None


def _clock_seconds(column: pd.Series) -> NDArray[np.float64]:
    seconds = []
    for match in filter(None, map(_CLOCK.fullmatch, column)):
        hours = int(match[1]) % 12 + 12 * (match[4].lower() == "pm") if match[4] else int(match[1])
        seconds.append(3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", ".")))
    return np.array(seconds)


def _clock_times(column: pd.Series, recording: Recording) -> NDArray[np.float64]:
    """`hh:mm:ss` is elapsed time or the time of day, whichever lies in the recording."""
    elapsed, start = _clock_seconds(column), start_time(recording)
    readings = [elapsed]
    if start is not None:
        midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
        wall = elapsed + _DAY_S * np.cumsum(np.diff(elapsed, prepend=elapsed[0]) < -_DAY_S / 2)
        wall -= (start - midnight).total_seconds()
        readings.append(wall + _DAY_S * (wall[0] < -3600))
    if column.attrs.get("times_of_day"):
        if start is None or abs(readings[1][0]) > recording.source.duration_s:
            raise InputError(
                f"{place(column, 0)}: the time of day {column.iloc[0]!r} is not within {recording.id}, which "
                f"starts at {start or 'an unknown time'}; give seconds from the start"
            )
        return readings[1]
    if elapsed[0] == 0 and (np.diff(elapsed) >= 0).all():
        return elapsed
    inside = [np.mean((times >= 0) & (times <= recording.source.duration_s)) for times in readings]
    tie = len(readings) == 2 and inside[0] == inside[1] and not np.allclose(readings[0], readings[1])
    if tie or max(inside) < 0.5:
        raise InputError(
            f"{place(column, 0)}: cannot tell whether {column.iloc[0]!r} is elapsed time or the time of day "
            f"({recording.id} starts at {start or 'an unknown time'}); give seconds from the start"
        )
    return readings[int(np.argmax(inside))]


def _dates(column: pd.Series, recording: Recording) -> NDArray[np.float64]:
    dates = []
    for row, cell in enumerate(column):
        try:
            dates.append(datetime.fromisoformat(cell))
        except ValueError:
            raise InputError(
                f"{place(column, row)}: {cell[:40]!r} is no ISO date and time; correct it"
            ) from None
    # MNE writes the annotations of a recording without a date as times since 1970.
    start = datetime(1970, 1, 1) if dates[0].year == 1970 else start_time(recording)
    if start is None:
        raise InputError(
            f"{place(column, 0)}: holds dates, but {recording.id} has no start time; give seconds"
        )
    return np.array([seconds_between(start, date) for date in dates])


def seconds_between(start: datetime, later: datetime) -> float:
    """Where only one has a time zone, both are taken to be on the same clock."""
    if start.tzinfo is None or later.tzinfo is None:
        start, later = start.replace(tzinfo=None), later.replace(tzinfo=None)
    return (later - start).total_seconds()
