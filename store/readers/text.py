"""CSV and other text: a column a channel, with or without a header and a time column."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ephyslake.store.errors import InputError, Skip, listing, unknown_name, warn
from ephyslake.store.files.tables import (
    Layout,
    find_column,
    fold,
    is_comment,
    is_missing,
    is_number,
    split_rows,
    table_layout,
)
from ephyslake.store.model.source import Source
from ephyslake.store.model.stages import standard_stage
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.annotations import event_attachments, events
from ephyslake.store.readers.blocks import CHANNEL, TIME
from ephyslake.store.readers.instruments import instrument_export
from ephyslake.store.readers.matrices import matrix_source
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.textarray import line_blocks, scan
from ephyslake.store.readers.timing import clock_of
from ephyslake.store.readers.variables import RATES, Variables, seconds_in, time_unit
from ephyslake.store.sidefiles.conventions import is_side_file

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20_000
_FEWEST_SAMPLES = 100
_MOST_STAGE_CODES = 10
_COUNTERS = {"", "index", "idx", "sample", "samples", "sampleindex", "samplenumber", "n", "row", "unnamed0"}
_COUNTERS |= {"timesamples", "counter", "eegcounter"}
_MARKERS = {"event", "events", "marker", "markers", "annotation", "annotations", "label", "comment"}
_CHANNEL_COLUMNS = {"channel", "chan", "channelname", "chname", "electrode", "sensor", "variable"}
_EVENTS = "a table of events; attach it with --events"
_METADATA = "a table of metadata; give it with --metadata, or name its signals with --variable"
_SIDE_COLUMNS = {
    _EVENTS: "onset onset_s latency trial_type duration",
    "a hypnogram; attach it with --stages": "stage sleep_stage hypnogram",
    _METADATA: "participant_id file filename recording",
}
_UNIT = re.compile(r"(?P<label>.*?)\s*(?:[(\[](?P<bracketed>[^()\[\]]+)[)\]]|[_ ](?P<bare>[uµμmn]V))")
_DASHES = re.compile(r"[(\[]?[-–—]+[)\]]?")  # a rule, or units that nobody stated
_STAMP = re.compile(r"(\d{4}-\d\d-\d\d[ T]|\d+ days? )\d\d:\d\d:\d\d")
_RATE_NOTE = re.compile(r"([A-Za-z][A-Za-z _()\[\]]{0,40}?)\s*[:=,;\s]\s*(\d+(?:[.,]\d+)?)(?![\d.,]*\s*k)")
_THOUSANDS = re.compile(r"(?<![\d.,])\d{1,2}[.,' ]\d{3}(?![\d.,])")  # 1,000 Hz, or 1 Hz?


def sources(path: Path, options: ReadOptions) -> list[Source]:
    if is_side_file(path):
        raise Skip(
            "side_file", "is named like a side file; attach it with --stages, --events or --electrodes"
        )
    try:
        return [_source(path, options)]
    except Skip:
        raise
    except InputError as error:  # the table reader puts the path in front, and so will the caller
        message = re.sub(rf"^({re.escape(str(path))}|{re.escape(path.name)})[:,] ", "", str(error))
        raise InputError(message) from error


def _source(path: Path, options: ReadOptions) -> Source:
    export = instrument_export(path)
    layout = export.layout if export else _layout(path)
    if source := _from_named_rows(path, layout, options):
        return source
    sample = list(
        islice(_cells(path, layout), max(_SAMPLE_ROWS, _SAMPLE_CELLS // max(1, len(layout.columns))))
    )
    names = [re.sub(r"^'(.+)'$", r"\1", name) for name in layout.columns]  # as PhysioNet quotes them
    units = _units_row(sample[0]) if sample and layout.has_header else None
    if export:
        units = export.units
    elif units:
        layout, sample = replace(layout, first_line=layout.first_line + 1), sample[1:]
    else:
        names, units = _split_units(names)
        if layout.has_header and sample and all(map(_DASHES.fullmatch, sample[0])):
            warn("left out the row of dashes under its header")
            layout, sample = replace(layout, first_line=layout.first_line + 1), sample[1:]
    columns = [[row[number] for row in sample if not is_missing(row[number])] for number in range(len(names))]
    numeric = [n for n, cells in enumerate(columns) if cells and 2 * sum(map(is_number, cells)) > len(cells)]
    if not (options.variable or export):
        _refuse_other_text(layout, columns, numeric)
    _refuse_long_form(names, columns)
    time = _time_column(layout, columns, numeric, options, guess=export is None)
    markers = [n for n, name in enumerate(names) if fold(name) in _MARKERS and n not in numeric]
    clocks = [n for n, header in enumerate(layout.columns) if _names_time(header)]
    chosen = _signal_columns(layout, names, columns, numeric, [time, *clocks, *markers], options)
    array, held, empty = scan(path, layout, chosen, [time] if time is not None and time in numeric else [])
    if empty and not options.variable and len(empty) < len(chosen):
        warn(f"left out {listing(names[n] for n in empty)}, with no samples at all")
        chosen = [n for n in chosen if n not in empty]
        array = replace(array, columns=tuple(chosen))
    values: dict[str, Any] = {"data": array} | ({"fs": export.sfreq} if export else _noted_rate(layout))
    attrs: dict[str, Any] = {}
    if time is not None:
        if time in numeric:
            values["time"] = held[:, 0]
            stated_unit = seconds_in(units[time] or names[time]) or time_unit(layout.columns[time])
        else:
            values["time"], attrs = _clock_times([row[time] for row in _cells(path, layout)], names[time])
            stated_unit = 1.0
        if stated_unit:
            values |= {"time": values["time"] * stated_unit, "time@unit": "s"}
    if layout.has_header:
        values["data@labels"] = [names[n] for n in chosen]
        values["data@units"] = [units[n] or options.unit or "" for n in chosen]
    if (layout.has_header or time is not None) and not options.axes:
        options = replace(options, axes=(TIME, CHANNEL))
    if not layout.has_header and not options.channel_names and len(chosen) == 1:
        options = replace(options, channel_names=("1",))
    source = matrix_source("text", Variables(values), ["data"], options)
    return replace(
        source, attrs={**source.attrs, **attrs}, attachments=_markers(path, layout, markers, source)
    )


def _layout(path: Path) -> Layout:
    """Channels may be headed by their numbers, which look like a row of samples."""
    layout = table_layout(path)
    rows = [] if layout.has_header else list(islice(_cells(path, layout), 3))
    if len(rows) < 3 or not all(map(is_number, rows[1])):
        return layout
    first, second = ([cell for cell in row if is_number(cell)] for row in rows[:2])
    counts = any(first == [str(start + n) for n in range(len(first))] for start in (0, 1))
    has_words = not all(is_number(cell) or is_missing(cell) for cell in rows[0])
    are_whole = all(cell.lstrip("-").isdigit() for cell in second)
    goes_on = are_whole and len(set(np.diff([int(cell) for cell in second]))) <= 1  # a ramp, not a header
    if has_words or (counts and not goes_on and (len(first) > 2 or not are_whole) and len(first) > 1):
        if not has_words:
            warn(f"took its first row ({listing(first, 4)}) as the channels' names")
        return table_layout(path, header=True)
    return layout


def _from_named_rows(path: Path, layout: Layout, options: ReadOptions) -> Source | None:
    """A row a channel, each beginning with its name."""
    if layout.has_header or len(layout.columns) < _FEWEST_SAMPLES:
        return None
    if next(_cells(path, layout), []) == ["", *map(str, range(len(layout.columns) - 1))]:  # pandas' header
        layout = replace(layout, first_line=layout.first_line + 1)
    names = [row[0] for row in islice(_cells(path, layout), len(layout.columns))]
    has_times = len(names) > 1 and (not names[0] or time_unit(names[0]) is not None)  # as EEGLAB exports
    if len(names) == len(layout.columns) or any(
        is_number(n) or is_missing(n) or _STAMP.match(n) for n in names[has_times:]
    ):
        return None
    array = scan(path, layout, list(range(1, len(layout.columns))), [])[0]
    values: dict[str, Any] = {"data": array, "data@labels": names}
    if has_times:
        below = replace(layout, first_line=layout.first_line + 1)
        values = {"data": scan(path, below, list(array.columns), [])[0], "data@labels": names[1:]}
        values[names[0] or "time"] = array[:1, :][0]
    options = replace(options, axes=(CHANNEL, TIME), variable=())
    return matrix_source("text", Variables(values | _noted_rate(layout)), ["data"], options)


def _cells(path: Path, layout: Layout) -> Iterator[list[str]]:
    for lines in line_blocks(path, layout):
        for row in split_rows(lines.texts, layout.delimiter, path.name, lines.first):
            if not is_comment(row):
                yield [row.cells[place] if place < len(row.cells) else "" for place in layout.positions]


def _units_row(cells: list[str]) -> list[str] | None:
    bare = [cell.strip("()[] '") for cell in cells]
    return bare if any(map(_is_unit, bare)) and not any(map(is_number, cells)) else None


def _is_unit(text: str) -> bool:
    return bool(volts_per_unit(text) or re.fullmatch(r"%|°C|degC|[uµμm]?S|mmHg|bpm|Hz|g|[fp]?T|m?s", text))


def _split_units(headers: list[str]) -> tuple[list[str], list[str]]:
    """`Fz (uV)` as `Fz` and `uV`. Other brackets, as in `EOG (left)`, are part of the name."""
    names, units = [], []
    for header in headers:
        found = _UNIT.fullmatch(header)
        unit = (found["bracketed"] or found["bare"]) if found and found["label"] else ""
        is_unit = _is_unit(unit)
        names.append(found["label"] if found and is_unit else header)
        units.append(unit if is_unit else "")
    return names, units


def _refuse_other_text(layout: Layout, columns: list[list[str]], numeric: list[int]) -> None:
    n_rows, n_texts = max(map(len, columns), default=0), len(columns) - len(numeric)
    is_prose = layout.delimiter in " \0" and n_texts > len(numeric)
    if what := _side_table(layout, columns, numeric, is_prose):
        raise Skip("side_file", f"is no recording but {what}")
    if is_prose or not numeric or (n_rows < 2 and len(numeric) < _FEWEST_SAMPLES):
        raise InputError("is in no known format: text without samples; export the recording as EDF or CSV")


def _refuse_long_form(names: list[str], columns: list[list[str]]) -> None:
    """With a row for each sample of each channel, the values would pass for one channel at a higher rate."""
    for name, cells in zip(names, columns, strict=True):
        if fold(name) in _CHANNEL_COLUMNS and len(names) > 1 and (count := len(set(cells))) > 1:
            take_turns = len(cells) >= 2 * count and cells[count:] == cells[:-count]
            if take_turns or not any(map(is_number, cells)):
                raise InputError(f"has several channels in one column, told by {name!r}; give each its own")


def _side_table(layout: Layout, columns: list[list[str]], numeric: list[int], is_prose: bool) -> str | None:
    headers = layout.columns if layout.has_header else ()
    for what, names in _SIDE_COLUMNS.items():
        if find_column(headers, *names.split()):
            return what
    last = columns[-1] if 0 < len(columns) <= 2 else []
    distinct = set(last)
    are_codes = len(distinct) < _MOST_STAGE_CODES and all(
        re.fullmatch(r"-?\d(\.0*(e\+00)?)?", c) for c in distinct
    )
    if last and (are_codes or all(map(standard_stage, distinct))):
        return "what looks like a hypnogram; attach it with --stages, or name its signal with --variable"
    times = {number for number, header in enumerate(headers) if _names_time(header)}
    has_text = any(cells and n not in {*numeric, *times} for n, cells in enumerate(columns))
    if has_text and all(find_column(headers, axis) for axis in "xyz"):
        return "electrode positions; attach them with --electrodes"
    if has_text and times and times >= set(numeric):
        return _EVENTS
    is_short = 1 < max(map(len, columns), default=0) < _SAMPLE_ROWS
    is_list = has_text and not is_prose and len(columns) > 1 and (is_short or not numeric)
    return _METADATA if not times and (is_list or find_column(headers, "subject", "id")) else None


def _names_time(header: str) -> bool:
    return time_unit(header) is not None or fold(header) in ("datetime", "date")


def _holds_times(cells: list[str]) -> bool:
    """As pandas writes an index of dates or durations, which often has no name."""
    return bool(cells) and all(_STAMP.match(cell) for cell in cells) and len(set(cells)) > len(cells) / 2


def _time_column(
    layout: Layout, columns: list[list[str]], numeric: list[int], options: ReadOptions, guess: bool
) -> int | None:
    if named := [n for n, header in enumerate(layout.columns) if _names_time(header)]:
        return next((n for n in named if n in numeric), named[0])
    if not guess:
        return None
    if columns and _holds_times(columns[0]):
        return 0
    if len(columns) < 2 or 0 not in numeric or len(columns[0]) < 8 or options.axes[:1] == (CHANNEL,):
        return None
    is_count = layout.has_header and not seconds_in(layout.columns[0])  # unless it is headed `ms`
    if is_count and all(cell.isdigit() for cell in columns[0]):
        return None
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in columns[0]])
    except ValueError:
        return None
    usual = steps[steps <= np.quantile(steps, 0.95)]  # without any gaps
    is_even = steps.min() >= 0 and usual.max() < 2 * usual.mean()
    fits = options.sfreq is None or any(
        abs(usual.mean() * options.sfreq / per_s - 1) < 0.02 for per_s in (1, 1e3)
    )
    if not (is_even and fits) or len(options.channel_names) == len(columns):
        return None
    warn("took its first column, which rises evenly, as time")
    return 0


def _signal_columns(
    layout: Layout,
    names: list[str],
    columns: list[list[str]],
    numeric: list[int],
    used: list[int | None],
    options: ReadOptions,
) -> list[int]:
    if options.variable:
        known = {
            name: number
            for number, pair in enumerate(zip(names, layout.columns, strict=True))
            for name in pair
        }
        for word in options.variable:
            if word not in known:
                raise InputError(f"--variable: {unknown_name('column', word, names)}")
        return list(dict.fromkeys(known[word] for word in options.variable))
    counters = [n for n in numeric if layout.has_header and _counts_rows(names[n], n, columns[n])]
    # A channel may begin with a long run of missing values.
    chosen = [n for n in range(len(names)) if (n in numeric or not columns[n]) and n not in used + counters]
    if left_out := [name for n, name in enumerate(names) if n not in {*chosen, *used, *counters}]:
        warn(f"left out the text in {listing(left_out)}")
    if not chosen:
        raise InputError(f"has no column of samples, only {listing(names)}; check that it is a recording")
    return chosen


def _counts_rows(name: str, position: int, cells: list[str]) -> bool:
    is_unnamed = name == f"column_{position + 1}"
    if not (fold(name) in _COUNTERS or is_unnamed) or not all(re.fullmatch(r"\d+(\.0)?", c) for c in cells):
        return False
    steps = np.diff(np.array(cells, float))
    return bool(np.count_nonzero(steps != 1) <= len(steps) / 50)  # an amplifier's counter wraps around


def _noted_rate(layout: Layout) -> dict[str, float]:
    """From a line above the header such as `Sample Rate = 250 Hz`."""
    for note in layout.notes:
        for name, value in _RATE_NOTE.findall(_THOUSANDS.sub("?", note)):
            words = name.split()
            if any(fold("".join(words[first:])) in RATES - {"rate"} for first in range(len(words))):
                return {"fs": float(value.replace(",", "."))}
    return {}


def _clock_times(cells: list[str], name: str) -> tuple[Any, dict[str, Any]]:
    """Seconds from ISO dates and times, or from `hh:mm:ss.fff`."""
    import pandas as pd

    texts = [cell.replace(",", ".").strip("'[]") for cell in cells]
    try:
        if re.fullmatch(r"\d+:\d\d(:\d\d)?(\.\d+)?", texts[0]):
            hours = (text if text.count(":") == 2 else f"0:{text}" for text in texts)
            seconds = np.unwrap(pd.to_timedelta(list(hours)).total_seconds().to_numpy(), period=86400)
            return seconds, {}
        if re.match(r"\d+ days? ", texts[0]):
            return pd.to_timedelta(texts).total_seconds().to_numpy(), {}
        stamps = pd.to_datetime(texts, format="ISO8601")
    except ValueError as error:
        raise InputError(
            f"its column {name!r} holds neither numbers nor ISO times; write it in seconds"
        ) from error
    return (stamps - stamps[0]).total_seconds().to_numpy(), {"start_time": stamps[0].isoformat()}


def _markers(path: Path, layout: Layout, columns: list[int], source: Source) -> dict[str, Any]:
    if not columns:
        return dict(source.attachments)
    clock = clock_of(source)
    cells = np.array([[row[n].removeprefix("#* ") for n in columns] for row in _cells(path, layout)], object)
    found = [source.attachments["events"]] if "events" in source.attachments else []
    for column in cells.T:
        starts = np.flatnonzero(np.concatenate([[True], column[1:] != column[:-1]]))
        lengths, filled = (
            np.diff(starts, append=len(column)),
            [not is_missing(cell) for cell in column[starts]],
        )
        found.append(
            events(
                clock.times(starts[filled]), lengths[filled] / clock.sfreq, column[starts[filled]].tolist()
            )
        )
    return event_attachments(*found)
