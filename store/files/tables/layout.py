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
COMMENT_SIGNS = ("#", "//", "% ", "```")
ONE_COLUMN = "\0"


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True, kw_only=True)
class TableLayout:
    """How a text table is written, and where its data begin.

    `delimiter` is a space for any run of blanks. Data begin at line `first_line`, counted from 1.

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
    """A cell without the wrapping by which spreadsheets keep leading zeros: `="001"` gives `001`."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') and len(cell) > 2 else cell


def is_comment(row: Row) -> bool:
    first = row.cells[0]
    return (
        first.startswith(COMMENT_SIGNS)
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


class _Shape(NamedTuple):
    """What the first rows of a table look like, comments aside."""

    body: list[Row]
    usual_width: int  # up to the last filled cell
    usual_filled: int
    most_filled: int
    least_filled: int  # a row with fewer filled cells is a title


def find_start(rows: list[Row], header: bool | None, expect: Collection[str]) -> tuple[list[str] | None, int]:
    """The header's cells, if any, and the position in `rows` of the first row of data.

    `header` is None where it is not known whether there is one. `expect` are names that it may hold.
    """
    shape = _shape_of(rows[:SAMPLE_ROWS], header)
    if header is not False and (place := _row_with_expected_names(rows, shape, expect)) is not None:
        return _names_in(rows[place], shape.usual_filled), place + 1
    first = _first_full_row(shape)
    place = rows.index(first)
    if header is not False and place and (names := _names_above(rows[place - 1], first, shape)):
        return names, place
    if header is None:
        header = not _has_numbers(first) and any(_has_numbers(r) for r in shape.body if r.line > first.line)
    if header:
        return first.cells, place + 1
    # The first rows of data may be shorter than the rest.
    for earlier, row in enumerate(rows[:place]):
        if not is_comment(row) and is_number(row.cells[0]):
            return None, earlier
    return None, place


def _shape_of(sample: list[Row], header: bool | None) -> _Shape:
    body = [row for row in sample if not is_comment(row)] or sample
    filled = [_count_filled(row.cells) for row in body]
    usual, most = _commonest(filled), max(filled)
    least = max(min(2, most), usual // 2 + 1) if usual > 1 or header else 1
    return _Shape(body, _commonest(extent(row.cells) for row in body), usual, most, least)


def _commonest(numbers: Iterable[int]) -> int:
    """The commonest number; on a tie, the larger."""
    counts = Counter(numbers)
    return max(counts, key=lambda number: (counts[number], number))


def _count_filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _has_numbers(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _uncommented(row: Row) -> list[str]:
    return [re.sub(r"^(#|//|% )\s*", "", row.cells[0]), *row.cells[1:]]


def _names_in(row: Row, width: int) -> list[str]:
    """A header's names, without a comment sign, which may have a cell of its own."""
    cells = _uncommented(row)
    return cells[1:] if row.cells[0] == "#" and len(cells) > width else cells


def _row_with_expected_names(rows: list[Row], shape: _Shape, expect: Collection[str]) -> int | None:
    """The position of the row that holds most of the expected names, near the top."""
    if not expect:
        return None
    hits = {}
    for place, row in enumerate(rows[:30]):
        count = sum(find_column([cell], *expect) is not None for cell in _uncommented(row)[:64])
        if count and _could_be_header(row, shape, expect):
            hits[place] = count
    if not hits:
        return None
    # Below the first row of data, a cell that reads like a column name is a value.
    first = min(hits)
    if any(_has_numbers(row) and extent(row.cells) >= shape.most_filled > 2 for row in rows[1:first]):
        return None
    return max((place for place in hits if place <= first + 5), key=lambda place: (hits[place], -place))


def _could_be_header(row: Row, shape: _Shape, expect: Collection[str]) -> bool:
    is_title = _count_filled(row.cells) < shape.least_filled
    is_sentence = is_comment(row) and extent(row.cells) > shape.most_filled + 1
    is_data = _has_numbers(row) and not find_column(_uncommented(row)[:1], *expect)
    return not (is_title or is_sentence or is_data)


def _first_full_row(shape: _Shape) -> Row:
    for row in shape.body:
        if extent(row.cells) >= shape.usual_width and _count_filled(row.cells) >= shape.least_filled:
            return row
    return shape.body[0]


def _names_above(above: Row, first: Row, shape: _Shape) -> list[str] | None:
    """A header that is no full row: a comment, or a row too short for its data, which is refused later."""
    if not _has_numbers(first) or _has_numbers(above):
        return None
    names = _names_in(above, shape.usual_width)
    if is_comment(above):
        fits = extent(names) == shape.usual_width > 1
    else:
        fits = _count_filled(names) >= shape.least_filled and above.line == first.line - 1
    return names if fits else None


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
