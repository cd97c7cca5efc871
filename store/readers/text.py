"""CSV and other text: a column a channel, with or without a header and a time column."""

import re
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ephyslake.store.errors import InputError, Skip, listing, warn
from ephyslake.store.files.tables import TableLayout, fold, is_missing, is_number, table_layout
from ephyslake.store.files.xmlfile import is_xml
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers import textcolumns
from ephyslake.store.readers.annotations import event_attachments, events, with_triggers
from ephyslake.store.readers.blocks import CHANNEL, TIME
from ephyslake.store.readers.instruments import Export, instrument_export
from ephyslake.store.readers.matrices import matrix_source
from ephyslake.store.readers.openbci import is_openbci, openbci_source
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.textarray import row_cells, scan
from ephyslake.store.readers.textcolumns import FEWEST_SAMPLES, SAMPLE_ROWS, STAMP, Column
from ephyslake.store.readers.timing import clock_of
from ephyslake.store.readers.variables import RATES, Variables, seconds_in, time_unit
from ephyslake.store.sidefiles.conventions import is_side_file

_SAMPLE_CELLS = 20_000
_UNIT = re.compile(r"(?P<label>.*?)\s*(?:[(\[](?P<bracketed>[^()\[\]]+)[)\]]|[_ ](?P<bare>[uµμmn]V))")
_DASHES = re.compile(r"[(\[]?[-–—]+[)\]]?")  # a rule, or units that nobody stated
_RATE_NOTE = re.compile(r"([A-Za-z][A-Za-z _()\[\]]{0,40}?)\s*[:=,;\s]\s*(\d+(?:[.,]\d+)?)(?![\d.,]*\s*k)")
_THOUSANDS = re.compile(r"(?<![\d.,])\d{1,2}[.,' ]\d{3}(?![\d.,])")  # 1,000 Hz, or 1 Hz?


def sources(path: Path, options: ReadOptions) -> list[Source]:
    if is_side_file(path):
        raise Skip(
            "side_file", "is named like a side file; attach it with --stages, --events or --electrodes"
        )
    try:
        if is_xml(path):
            raise Skip("side_file", "is no recording but XML; attach a scoring with --stages and --events")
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
    layout, columns = _columns(path, layout, export)
    if is_openbci(layout) and not options.variable:
        return openbci_source(path, layout, columns, _noted_rate(layout).get("fs"), options)
    if not (options.variable or export):
        textcolumns.refuse_other_text(layout, columns)
    textcolumns.refuse_long_form(columns)
    time = textcolumns.named_time_column(columns)
    if not (time or export):
        time = textcolumns.unnamed_time_column(layout, columns, options)
    if options.variable:
        signals = textcolumns.asked_columns(columns, options.variable)
    else:
        signals = textcolumns.signal_columns(layout, columns, time)
    values, attrs = _scanned(path, layout, signals, time, options)
    values |= {"fs": export.sfreq} if export else _noted_rate(layout)
    options = _with_defaults(options, layout, time, values["data"].shape[1])
    source = matrix_source("text", Variables(values), ["data"], options)
    source = replace(source, attrs={**source.attrs, **attrs})
    return _with_text_markers(_with_numeric_markers(source, signals), path, layout, columns)


def _columns(path: Path, layout: TableLayout, export: Export | None) -> tuple[TableLayout, list[Column]]:
    """Describe the columns from their first rows. The layout moves past a row of units or dashes."""
    n_rows = max(SAMPLE_ROWS, _SAMPLE_CELLS // max(1, len(layout.columns)))
    rows = list(islice(row_cells(path, layout), n_rows))
    names = [re.sub(r"^'(.+)'$", r"\1", name) for name in layout.columns]  # as PhysioNet quotes them
    if export:
        return layout, textcolumns.describe_columns(layout, names, export.units, rows)
    first = rows[0] if rows and layout.has_header else []
    units = _units_row(first)
    is_rule = bool(first) and all(map(_DASHES.fullmatch, first))
    if is_rule:
        warn("left out the row of dashes under its header")
    if units or is_rule:
        layout, rows = replace(layout, first_line=layout.first_line + 1), rows[1:]
    if not units:
        names, units = _split_units(names)
    return layout, textcolumns.describe_columns(layout, names, units, rows)


def _scanned(
    path: Path, layout: TableLayout, signals: list[Column], time: Column | None, options: ReadOptions
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Parse the table once. Gives its samples, names and times as variables, and the recording's attrs."""
    kept = [time.number] if time and time.is_numeric else []
    array, kept_values, empty = scan(path, layout, [column.number for column in signals], kept)
    if empty and not options.variable and len(empty) < len(signals):
        warn(f"left out {listing(c.name for c in signals if c.number in empty)}, with no samples at all")
        signals = [column for column in signals if column.number not in empty]
        array = replace(array, columns=tuple(column.number for column in signals))
    values: dict[str, Any] = {"data": array}
    if layout.has_header:
        values["data@labels"] = [column.name for column in signals]
        values["data@units"] = [column.unit or options.unit or "" for column in signals]
    if time is None:
        return values, {}
    if not time.is_numeric:
        seconds, attrs = _clock_times([row[time.number] for row in row_cells(path, layout)], time.name)
        return values | {"time": seconds, "time@unit": "s"}, attrs
    if unit_s := seconds_in(time.unit or time.name) or time_unit(time.header):
        return values | {"time": kept_values[:, 0] * unit_s, "time@unit": "s"}, {}
    return values | {"time": kept_values[:, 0]}, {}


def _with_defaults(options: ReadOptions, layout: TableLayout, time: Column | None, width: int) -> ReadOptions:
    """Fill in the axes and the name that the table's own form settles."""
    if (layout.has_header or time) and not options.axes:
        options = replace(options, axes=(TIME, CHANNEL))
    if not layout.has_header and not options.channel_names and width == 1:
        options = replace(options, channel_names=("1",))
    return options


def _layout(path: Path) -> TableLayout:
    """The table's layout. Channels may be headed by their numbers, which look like a row of samples."""
    layout = table_layout(path)
    rows = [] if layout.has_header else list(islice(row_cells(path, layout), 3))
    if len(rows) < 3 or not all(map(is_number, rows[1])):
        return layout
    if all(is_number(cell) or is_missing(cell) for cell in rows[0]):
        numbers = [cell for cell in rows[0] if is_number(cell)]
        if not _counts_channels(numbers, rows[1]):
            return layout
        warn(f"took its first row ({listing(numbers, 4)}) as the channels' names")
    return table_layout(path, header=True)


def _counts_channels(first: list[str], second: list[str]) -> bool:
    """Whether the first row is 0, 1, 2, ... or 1, 2, 3, ..., and the second does not look like it."""
    if len(first) < 2 or not any(first == [str(start + n) for n in range(len(first))] for start in (0, 1)):
        return False
    if not all(cell.lstrip("-").isdigit() for cell in second):
        return True
    is_ramp = len(set(np.diff([int(cell) for cell in second]))) <= 1
    return len(first) > 2 and not is_ramp


def _from_named_rows(path: Path, layout: TableLayout, options: ReadOptions) -> Source | None:
    """Describe a table whose rows are channels and begin with their names. Gives None for any other table."""
    if layout.has_header or len(layout.columns) < FEWEST_SAMPLES:
        return None
    if next(row_cells(path, layout), []) == ["", *map(str, range(len(layout.columns) - 1))]:  # pandas' header
        layout = replace(layout, first_line=layout.first_line + 1)
    names = [row[0] for row in islice(row_cells(path, layout), len(layout.columns))]
    has_times = len(names) > 1 and (not names[0] or time_unit(names[0]) is not None)  # as EEGLAB exports
    if len(names) == len(layout.columns) or any(
        is_number(n) or is_missing(n) or STAMP.match(n) for n in names[has_times:]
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


def _units_row(cells: list[str]) -> list[str] | None:
    bare = [cell.strip("()[] '") for cell in cells]
    return bare if any(map(_is_unit, bare)) and not any(map(is_number, cells)) else None


def _is_unit(text: str) -> bool:
    return bool(volts_per_unit(text) or re.fullmatch(r"%|°C|degC|[uµμm]?S|mmHg|bpm|Hz|g|[fp]?T|m?s", text))


def _split_units(headers: list[str]) -> tuple[list[str], list[str]]:
    """The columns' names and units, from their headers.

    `Fz (uV)` gives `Fz` and `uV`. Other brackets, as in `EOG (left)`, are part of the name.
    """
    names, units = [], []
    for header in headers:
        found = _UNIT.fullmatch(header)
        unit = (found["bracketed"] or found["bare"]) if found and found["label"] else ""
        is_unit = _is_unit(unit)
        names.append(found["label"] if found and is_unit else header)
        units.append(unit if is_unit else "")
    return names, units


def _noted_rate(layout: TableLayout) -> dict[str, float]:
    """The rate that a line above the header states, such as `Sample Rate = 250 Hz`."""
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
        start = pd.to_datetime(texts[0], format="ISO8601")
        # With offsets from UTC, the times stay even when the clocks change.
        stamps = pd.to_datetime(texts, format="ISO8601", utc=start.tzinfo is not None)
    except ValueError as error:
        raise InputError(
            f"its column {name!r} holds neither numbers nor ISO times; write it in seconds"
        ) from error
    return (stamps - stamps[0]).total_seconds().to_numpy(), {"start_time": start.isoformat()}


def _with_numeric_markers(source: Source, signals: list[Column]) -> Source:
    """Treat each marker column of numbers as a trigger channel, and add its events."""
    names = {column.name for column in signals if column.names_markers}
    positions = [n for n, c in enumerate(source.channels) if c.label in names and c.type != "stim"]
    if not positions:
        return source
    channels = list(source.channels)
    for position in positions:
        # --unit, --gain and --offset describe the signals.
        channels[position] = Channel(label=channels[position].label, unit="code", type="stim")
    return with_triggers(replace(source, channels=tuple(channels)), *_own_events(source), positions=positions)


def _with_text_markers(source: Source, path: Path, layout: TableLayout, columns: list[Column]) -> Source:
    """Add an event for each run of rows with the same text in a marker column."""
    numbers = [column.number for column in columns if column.names_markers and not column.is_numeric]
    if not numbers:
        return source
    clock, found = clock_of(source), _own_events(source)
    cells = np.array(
        [[row[n].removeprefix("#* ") for n in numbers] for row in row_cells(path, layout)], object
    )
    for column in cells.T:
        starts = np.flatnonzero(np.concatenate([[True], column[1:] != column[:-1]]))
        lengths = np.diff(starts, append=len(column))
        filled = [cell != "0" and not is_missing(cell) for cell in column[starts]]
        starts, lengths = starts[filled], lengths[filled]
        found.append(events(clock.times(starts), lengths / clock.sfreq, column[starts].tolist()))
    return replace(source, attachments=event_attachments(*found))


def _own_events(source: Source) -> list[Any]:
    return [source.attachments["events"]] if "events" in source.attachments else []
