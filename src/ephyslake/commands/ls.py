"""`ephyslake ls`."""

from __future__ import annotations

import argparse
import json
import sys
from typing import TYPE_CHECKING

from ephyslake.commands import _flags
from ephyslake.store.errors import counted, listing

if TYPE_CHECKING:
    from ephyslake.store.model.recording import Recording

HELP = "List the recordings of a lake, or the channels and event labels of one."
_NOT_SHOWN = ("source", "version", "n_segments", "derived_from")
_MOST_NAMES = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_lake(parser)
    parser.add_argument(
        "id", nargs="?", metavar="ID", help="show this recording's channels, events and stages"
    )
    _flags.add_where(parser)
    parser.add_argument("--json", action="store_true", help="print a list of objects, with every column")


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._console import printable
    from ephyslake.store.catalog.lake import LakeStore, catalog_row, select

    store = LakeStore.open(arguments.lake)
    current = store.current()
    entries = select(current, arguments.where, [arguments.id] if arguments.id else None)
    rows = [catalog_row(entry) for entry in entries]
    if arguments.json:
        print(json.dumps(rows, indent=1))
    if not rows:
        matched = f"No recording matches {arguments.where!r}; the lake has {len(select(current))}."
        empty = "The lake has no recordings; add some with `ephyslake ingest LAKE FILES`."
        print(matched if current else empty, file=sys.stderr if arguments.json else sys.stdout)
    elif not arguments.json:
        named = dict.fromkeys(["id", *(column for entry in entries for column in entry.metadata)])
        columns = list(named | dict.fromkeys(c for row in rows for c in row if c not in _NOT_SHOWN))
        cells = [columns, *([_cell(row.get(column)) for column in columns] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for line in cells:
            text = "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
            print(text if text.isprintable() else printable(text).replace("\n", "\\n"))
        if arguments.id:
            print(printable("\n".join(_contents(store.open_entry(entries[0])))))
        else:
            print(counted(len(rows), "recording"))
    return 0


def _contents(recording: Recording) -> list[str]:
    """Lines on a recording's channels by kind, its bad channels, its event labels and its sleep stages."""
    from ephyslake.store.model.units import UNKNOWN

    lines = [""]
    for (kind, sfreq, unit), channels in recording.channels.groupby(["type", "sfreq", "unit"], sort=False):
        what = f"{counted(len(channels), 'channel')} of type {kind}, at {_cell(sfreq)} Hz"
        measured = {UNKNOWN: "in an unknown unit", "V": "converted to volts"}.get(unit, f"in {unit}")
        lines.append(f"{what}, {measured}: {listing(channels.index, _MOST_NAMES)}")
    if recording.bad_channels:
        lines.append(f"Marked bad: {listing(recording.bad_channels, _MOST_NAMES)}")
    labels = [f'{count} of "{label}"' for label, count in recording.events["label"].value_counts().items()]
    lines.append(f"Events: {listing(labels, _MOST_NAMES) if labels else 'none'}")
    if len(recording.stages):
        minutes = recording.stages.groupby("stage")["duration"].sum() / 60
        lines.append(f"Stages: {', '.join(f'{stage} {total:.1f} min' for stage, total in minutes.items())}")
    return lines


def _cell(value: object) -> str:
    if value is None:
        return ""
    return f"{value:.7g}" if isinstance(value, float) else str(value)
