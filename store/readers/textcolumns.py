"""What the columns of a text table hold: samples, times, markers, or no recording at all."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ephyslake.store.errors import InputError, Skip, listing, unknown_name, warn
from ephyslake.store.files.tables import TableLayout, find_column, fold, is_missing, is_number
from ephyslake.store.model.stages import standard_stage
from ephyslake.store.readers.blocks import CHANNEL
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.variables import seconds_in, time_unit

SAMPLE_ROWS = 200
FEWEST_SAMPLES = 100
STAMP = re.compile(r"(\d{4}-\d\d-\d\d[ T]|\d+ days? )\d\d:\d\d:\d\d")

_MOST_STAGE_CODES = 10
_COUNTERS = {"", "index", "idx", "sample", "samples", "sampleindex", "samplenumber", "n", "row", "unnamed0"}
_COUNTERS |= {"timesamples", "counter", "eegcounter"}
_MARKER = re.compile(r"(event|marker|annotation|label|comment|element)s?(channel|code|id|value|valueint)?\d*")
_CHANNEL_COLUMNS = {"channel", "chan", "channelname", "chname", "electrode", "sensor", "variable"}
_EVENTS = "a table of events; attach it with --events"
_METADATA = "a table of metadata; give it with --metadata, or name its signals with --variable"
_SIDE_COLUMNS = {
    _EVENTS: "onset onset_s latency trial_type duration",
    "a hypnogram; attach it with --stages": "stage sleep_stage hypnogram",
    _METADATA: "participant_id file filename recording",
}


@dataclass(frozen=True)
class Column:
    """One column. `name` is its `header` without the unit, and `cells` are its first filled ones."""

    number: int
    header: str
    name: str
    unit: str
    cells: list[str]

    @cached_property
    def is_numeric(self) -> bool:
        if self.names_markers:  # words among zeros are text
            return bool(self.cells) and all(map(is_number, self.cells))
        return 2 * sum(map(is_number, self.cells)) > len(self.cells)

    @property
    def is_text(self) -> bool:
        return bool(self.cells) and not self.is_numeric

    @property
    def names_time(self) -> bool:
        return time_unit(self.header) is not None or fold(self.header) in ("datetime", "date")

    @property
    def names_markers(self) -> bool:
        return _MARKER.fullmatch(fold(self.name)) is not None


def describe_columns(
    layout: TableLayout, names: Sequence[str], units: Sequence[str], rows: Sequence[Sequence[str]]
) -> list[Column]:
    return [
        Column(number, *texts, [row[number] for row in rows if not is_missing(row[number])])
        for number, texts in enumerate(zip(layout.columns, names, units, strict=True))
    ]


def refuse_other_text(layout: TableLayout, columns: list[Column]) -> None:
    """Raise `Skip` for a table that describes a recording, and `InputError` for text without samples."""
    n_rows = max((len(column.cells) for column in columns), default=0)
    n_numeric = sum(column.is_numeric for column in columns)
    is_prose = layout.delimiter in " \0" and len(columns) > 2 * n_numeric
    headers = layout.columns if layout.has_header else ()
    what = _side_table_by_header(headers) or _side_table_by_cells(headers, columns, is_prose)
    if what:
        raise Skip("side_file", f"is no recording but {what}")
    if is_prose or not n_numeric or (n_rows < 2 and n_numeric < FEWEST_SAMPLES):
        raise InputError("is in no known format: text without samples; export the recording as EDF or CSV")


def _side_table_by_header(headers: Sequence[str]) -> str | None:
    for what, names in _SIDE_COLUMNS.items():
        if find_column(headers, *names.split()):
            return what
    return None


def _side_table_by_cells(headers: Sequence[str], columns: list[Column], is_prose: bool) -> str | None:
    if 0 < len(columns) <= 2 and _holds_stages(columns[-1]):
        return "what looks like a hypnogram; attach it with --stages, or name its signal with --variable"
    others = [column for column in columns if not column.names_time]
    has_text = any(column.is_text for column in others)
    has_numbers = any(column.is_numeric for column in others)
    if has_text and all(find_column(headers, axis) for axis in "xyz"):
        return "electrode positions; attach them with --electrodes"
    if len(others) < len(columns):
        return _EVENTS if has_text and not has_numbers else None
    is_short = 1 < max((len(column.cells) for column in columns), default=0) < SAMPLE_ROWS
    is_list = has_text and not is_prose and len(columns) > 1 and (is_short or not has_numbers)
    return _METADATA if is_list or find_column(headers, "subject", "id") else None


def _holds_stages(column: Column) -> bool:
    distinct = set(column.cells)
    are_digits = all(re.fullmatch(r"-?\d(\.0*(e\+00)?)?", cell) for cell in distinct)
    are_codes = are_digits and len(distinct) < _MOST_STAGE_CODES
    return bool(distinct) and (are_codes or all(map(standard_stage, distinct)))


def refuse_long_form(columns: list[Column]) -> None:
    """Refuse a table in long form.

    With a row for each sample of each channel, the values would pass for one channel at a higher rate.
    """
    for column in columns:
        cells, count = column.cells, len(set(column.cells))
        if fold(column.name) in _CHANNEL_COLUMNS and len(columns) > 1 and count > 1:
            take_turns = len(cells) >= 2 * count and cells[count:] == cells[:-count]
            if take_turns or not any(map(is_number, cells)):
                raise InputError(
                    f"has several channels in one column, told by {column.name!r}; give each its own"
                )


def named_time_column(columns: list[Column]) -> Column | None:
    """The column whose header names a time. Among several, numbers are preferred."""
    named = [column for column in columns if column.names_time]
    return min(named, key=lambda column: not column.is_numeric, default=None)


def unnamed_time_column(layout: TableLayout, columns: list[Column], options: ReadOptions) -> Column | None:
    """The first column, if its values show it to hold times."""
    if not columns:
        return None
    first = columns[0]
    if _holds_dates(first.cells):
        return first
    if len(columns) < 2 or options.axes[:1] == (CHANNEL,) or len(options.channel_names) == len(columns):
        return None
    if layout.has_header and not seconds_in(first.header) and all(map(str.isdigit, first.cells)):
        return None  # a count, unless it is headed `ms`
    if not _rises_evenly(first.cells, options.sfreq):
        return None
    warn("took its first column, which rises evenly, as time")
    return first


def _holds_dates(cells: list[str]) -> bool:
    """Whether cells are an index of dates or durations as pandas writes it, which often has no name."""
    return bool(cells) and all(STAMP.match(cell) for cell in cells) and len(set(cells)) > len(cells) / 2


def _rises_evenly(cells: list[str], sfreq: float | None) -> bool:
    """Whether cells could be times in seconds or milliseconds, at the rate `sfreq` if one is given."""
    if len(cells) < 8:
        return False
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    usual = steps[steps <= np.quantile(steps, 0.95)]  # without any gaps
    if not (steps.min() >= 0 and usual.max() < 2 * usual.mean()):
        return False
    return sfreq is None or any(abs(usual.mean() * sfreq / per_s - 1) < 0.02 for per_s in (1, 1e3))


def asked_columns(columns: list[Column], words: Sequence[str]) -> list[Column]:
    """The columns that `--variable` names."""
    known = {name: column for column in columns for name in (column.name, column.header)}
    for word in words:
        if word not in known:
            raise InputError(f"--variable: {unknown_name('column', word, [c.name for c in columns])}")
    return list({known[word].number: known[word] for word in words}.values())


def signal_columns(layout: TableLayout, columns: list[Column], time: Column | None) -> list[Column]:
    """Every column of numbers that is no time and no counter."""
    chosen, left_out = [], []
    for column in columns:
        if column is time or column.names_time or (column.names_markers and not column.is_numeric):
            continue
        if column.is_text:
            left_out.append(column.name)
        elif not (layout.has_header and _counts_rows(column)):
            chosen.append(column)  # also an empty one: a channel may begin with missing values
    if left_out:
        warn(f"left out the text in {listing(left_out)}")
    if not chosen:
        names = listing(column.name for column in columns)
        raise InputError(f"has no column of samples, only {names}; check that it is a recording")
    return chosen


def _counts_rows(column: Column) -> bool:
    if fold(column.name) not in _COUNTERS and column.name != f"column_{column.number + 1}":
        return False
    if not column.cells or not all(re.fullmatch(r"\d+(\.0)?", cell) for cell in column.cells):
        return False
    steps = np.diff(np.array(column.cells, float))
    return bool(np.count_nonzero(steps != 1) <= len(steps) / 50)  # an amplifier's counter wraps around
