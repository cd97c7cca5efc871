"""Where a table lies in its file: delimiter, title lines and header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ephyslake.store.errors import InputError
from ephyslake.store.files.tables.cells import find_column, is_missing, is_number

MAX_COLUMNS = 65_536
SAMPLE_ROWS = 200
SPACES = " "
ONE_COLUMN = "\0"


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True, kw_only=True)
class Layout:
    """`delimiter` is a space for any run of blanks. Data begin at line `first_line`, counted from 1.

    `columns` are the header's names, or "1", "2", ... without one; `positions` are their places in a row.
    `notes` are the titles and comments above.
    """

    encoding: str
    delimiter: str
    decimal: str | None
    has_header: bool
    columns: tuple[str, ...]
    positions: tuple[int, ...]
    first_line: int
    notes: tuple[str, ...]


def split_rows(lines: Iterable[str], delimiter: str, name: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that hold anything, with trimmed cells."""
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    exhausted = False

    def watched() -> Iterator[str]:
        nonlocal exhausted
        yield from lines
        exhausted = True

    reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for raw in reader:
            if exhausted:
                raise csv.Error("a quote is never closed")
            if len(raw) > MAX_COLUMNS:
                raise csv.Error(f"more than {MAX_COLUMNS} columns")
            cells = [cell.strip() for cell in raw]
            if any(cells):
                yield Row(line, [_unwrapped(cell) for cell in cells])
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: is not a table row ({error}); correct it") from error


def _unwrapped(cell: str) -> str:
    """Spreadsheets keep leading zeros as `="001"`."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') and len(cell) > 2 else cell


def is_comment(row: Row) -> bool:
    first = row.cells[0]
    return (
        first.startswith(("#", "//", "% ", "```"))
        and not is_missing(first)
        and not re.fullmatch(r"#\d+|#[A-Z/0]+[!?]", first)  # a number, or a spreadsheet's #DIV/0!
    )


def find_delimiter(text: str) -> str:
    if stated := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return stated[1] if stated[1] in ",;|\t" else ","
    filled = (line for line in io.StringIO(text) if line.strip() and not line.lstrip().startswith("#"))
    lines = list(islice(filled, SAMPLE_ROWS))

    def widths(delimiter: str) -> list[int]:
        found: list[int] = []
        try:
            for row in split_rows(lines, delimiter, ""):
                found.append(len(row.cells))
        except InputError:
            pass  # The sample may end inside a quoted cell; a real fault is reported on reading.
        return found

    def score(delimiter: str) -> float:
        found = widths(delimiter)
        split = [width for width in found if width > 1]
        if not split or 3 * len(split) < len(found) or (found[-1] == 1 and 2 * len(split) < len(found)):
            return 0
        return (len(split) + max(Counter(split).values())) / len(found)

    best = max("\t;|,", key=score)
    words = [word for line in lines for word in line.split()]
    only_decimals = all(re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+)?", w, re.I) for w in words if "," in w)
    if score(best) and not (best == "," and only_decimals and (score(SPACES) > 1 or "," not in lines[0])):
        return best
    starts = {line.split()[0].casefold() for line in lines[1:]}
    is_phrase = len(lines) > 2 and len(starts) == 1 and not is_number(next(iter(starts)))
    return SPACES if score(SPACES) > 1 and not is_phrase else ONE_COLUMN


def extent(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is filled."""
    return next((place for place in range(len(cells), 0, -1) if cells[place - 1]), 0)


def find_start(
    rows: list[Row], name: str, header: bool | None, expect: Collection[str]
) -> tuple[list[str] | None, int]:
    """The header's cells, if any, and the position in `rows` of the first row of data."""
    sample = rows[:SAMPLE_ROWS]
    body = [row for row in sample if not is_comment(row)] or sample
    counts = Counter(sum(map(bool, row.cells)) for row in body)
    usual = max(counts, key=lambda count: (counts[count], count))
    least = max(min(2, max(counts)), usual // 2 + 1) if usual > 1 or header else 1

    def named(row: Row) -> list[str]:
        return [re.sub(r"^(#|//|% )\s*", "", row.cells[0]), *row.cells[1:]]

    def has_numbers(row: Row) -> bool:
        return any(map(is_number, row.cells))

    if header is not False and expect:
        hits = [
            sum(find_column([cell], *expect) is not None for cell in named(row)[:64]) for row in sample[:30]
        ]
        fit = [p for p, hit in enumerate(hits) if hit and sum(map(bool, rows[p].cells)) >= least]
        fit = [p for p in fit if not (is_comment(rows[p]) and extent(rows[p].cells) > max(counts) + 1)]
        # In or below the first row of data, a cell that reads like a column name is a value.
        fit = [p for p in fit if not has_numbers(rows[p]) or find_column(named(rows[p])[:1], *expect)]
        if fit and not any(has_numbers(r) and extent(r.cells) >= max(counts) > 2 for r in rows[1 : fit[0]]):
            place = max((p for p in fit if p <= fit[0] + 5), key=lambda p: (hits[p], -p))
            cells = named(rows[place])
            return (cells[1:] if rows[place].cells[0] == "#" and len(cells) > usual else cells), place + 1

    widths = Counter(extent(row.cells) for row in body)
    width = max(widths, key=lambda count: (widths[count], count))
    full = (row for row in body if extent(row.cells) >= width and sum(map(bool, row.cells)) >= least)
    first = next(full, body[0])
    place = rows.index(first)
    above = rows[place - 1] if place else None
    if above and header is not False and has_numbers(first) and not has_numbers(above):
        cells = named(above)[1:] if above.cells[0] == "#" and len(above.cells) > width else named(above)
        if is_comment(above) and extent(cells) == width > 1:
            return cells, place
        if not is_comment(above) and sum(map(bool, cells)) >= least and above.line == first.line - 1:
            return cells, place  # Too short for its rows, which `check_width` will say.
    if header is None:
        below = [row for row in body if row.line > first.line]
        header = not has_numbers(first) and any(map(has_numbers, below))
    if not header and (short := [r for r in rows[:place] if not is_comment(r) and is_number(r.cells[0])]):
        place = rows.index(short[0])
    return (first.cells, place + 1) if header else (None, place)


def name_columns(header: list[str] | None, body: list[Row]) -> dict[int, str]:
    """Names by position. Empty columns are left out, and a repeated name gets `-2`."""
    filled = {place for row in body for place, cell in enumerate(row.cells) if cell}
    if header is None:
        return {place: str(number) for number, place in enumerate(sorted(filled), 1)}
    names: dict[int, str] = {}
    copies: Counter[str] = Counter()
    taken: set[str] = set()
    for place, cell in enumerate(header):
        if cell or place in filled:
            base = name = " ".join(cell.split()) or f"column_{place + 1}"
            while name in taken:
                copies[base] += 1
                name = f"{base}-{copies[base] + 1}"
            taken.add(name)
            names[place] = name
    return names


def check_width(row: Row, width: int, name: str) -> None:
    if extent(row.cells) > width:
        raise InputError(
            f"{name}, line {row.line}: has {extent(row.cells)} cells for {width} columns; "
            "name every column, and quote cells that hold the delimiter"
        )
