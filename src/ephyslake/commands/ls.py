"""`ephyslake ls`."""

import argparse
import json
import sys

from ephyslake.commands import _flags
from ephyslake.store.errors import counted

HELP = "List the recordings of a lake."
_NOT_SHOWN = ("source", "version", "n_segments", "derived_from")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_lake(parser)
    _flags.add_where(parser)
    parser.add_argument("--json", action="store_true", help="print a list of objects, with every column")


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._console import printable
    from ephyslake.store.catalog.lake import LakeStore, catalog_row, select

    current = LakeStore.open(arguments.lake).current()
    entries = select(current, arguments.where)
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
        print(counted(len(rows), "recording"))
    return 0


def _cell(value: object) -> str:
    if value is None:
        return ""
    return f"{value:.7g}" if isinstance(value, float) else str(value)
