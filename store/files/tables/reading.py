"""Tables whole as text, or some lines at a time as numbers."""

from __future__ import annotations

import codecs
import io
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.files.tables.cells import decimal_marks, find_column, numbers
from ephyslake.store.files.tables.decoding import decode, find_encoding, read_bytes
from ephyslake.store.files.tables.layout import (
    COMMENT_SIGNS,
    ONE_COLUMN,
    SAMPLE_ROWS,
    SPACES,
    Row,
    TableLayout,
    check_width,
    extent,
    find_delimiter,
    find_start,
    is_comment,
    name_columns,
    split_rows,
)
from ephyslake.store.files.tables.workbook import MAX_CELLS, workbook_sheets

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray

_HEAD_BYTES = 4 * 2**20


class LineNumbers(tuple[int, ...]):
    """Line numbers that pandas, which copies `attrs` deeply at every step, can share."""

    def __deepcopy__(self, memo: object) -> LineNumbers:
        return self


def read_table(
    path: Path | str, *, header: bool | None = True, expect: Collection[str] = (), split: bool = True
) -> pd.DataFrame:
    """A CSV, TSV, text or xlsx table as trimmed text; an empty cell is "".

    header
        None finds out whether there is one. Without one, the columns are "1", "2", ...
    expect
        Names that the header may hold, which tell it from titles above it and choose among sheets.
    split
        False takes each line of a text file as one cell.

    `attrs` has `path`, `has_header`, `notes` (titles and comments), `delimiter`, `decimal` and `lines`.
    """
    import pandas as pd

    name, data = str(path), read_bytes(Path(path))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        encoding, delimiter, rows = "", "", _choose_sheet(workbook_sheets(data, name), name, expect)
    else:
        encoding = find_encoding(data, name)
        text = decode(data, name, encoding)
        delimiter = find_delimiter(text) if split else ONE_COLUMN
        rows = list(split_rows(io.StringIO(text), delimiter, name))
    layout, body = _lay_out(rows, name, encoding, delimiter, header, expect)
    if len(body) * len(layout.columns) > MAX_CELLS:
        raise InputError(f"{name}: has more than {MAX_CELLS} cells, the limit for a table; split it")
    table = pd.DataFrame([_cells(row, layout) for row in body], columns=list(layout.columns), dtype=str)
    table.attrs = {key: getattr(layout, key) for key in ("has_header", "notes", "delimiter", "decimal")}
    table.attrs |= {"path": name, "lines": LineNumbers(row.line for row in body)}
    return table


def table_layout(
    path: Path | str, *, header: bool | None = None, expect: Collection[str] = ()
) -> TableLayout:
    """The layout of a text table of any size, from its first lines."""
    name, (encoding, text) = str(path), read_head(Path(path))
    delimiter = find_delimiter(text)
    rows = list(islice(split_rows(io.StringIO(text), delimiter, name), SAMPLE_ROWS))
    return _lay_out(rows, name, encoding, delimiter, header, expect)[0]


def read_head(path: Path, n_bytes: int = _HEAD_BYTES) -> tuple[str, str]:
    """A text file's encoding, and its first whole lines."""
    data = read_bytes(path, n_bytes)
    whole = len(data) < n_bytes
    encoding = find_encoding(data, str(path), whole=whole)
    text = codecs.getincrementaldecoder(encoding)("replace").decode(data)
    text = decode(text.encode(), str(path), "utf-8")
    return encoding, text if whole else text[: text.rfind("\n") + 1]


def number_lines(
    lines: list[str], layout: TableLayout, columns: list[int], name: str, first_line: int
) -> NDArray[np.float64]:
    """Some lines of data as numbers (row, column). `columns` are positions in `layout.columns`."""
    values = _plain_block(lines, layout, [layout.positions[column] for column in columns])
    return _careful_block(lines, layout, columns, name, first_line) if values is None else values


def _plain_block(lines: list[str], layout: TableLayout, places: list[int]) -> NDArray[np.float64] | None:
    """Parse a block with NumPy's fast parser. Gives None unless its cells at `places` are plain numbers."""
    import numpy as np

    delimiter = None if layout.delimiter == SPACES else layout.delimiter
    text = "".join(lines)
    if not text.strip():
        return None
    if layout.decimal == ",":
        if delimiter == ",":
            return None
        # A point may then mark thousands. Without its meaning it fails, unless its column is not read.
        text = text.replace(".", "?").replace(",", ".")
    with suppress(ValueError):
        values = np.loadtxt(io.StringIO(text), delimiter=delimiter, comments=None, ndmin=2)
        if max(places) < values.shape[1] <= max(layout.positions) + 1:
            return values[:, places]
    return _chosen_cells(text, layout, places)


def _chosen_cells(text: str, layout: TableLayout, places: list[int]) -> NDArray[np.float64] | None:
    """Like `_plain_block`, for rows that also hold text or empty cells. NumPy then checks less for us."""
    import numpy as np

    delimiter = None if layout.delimiter == SPACES else layout.delimiter
    rows = [row for row in text.split("\n") if row.strip(f" \t{layout.delimiter}")]
    if '"' in text or any(row.lstrip().startswith(COMMENT_SIGNS) for row in rows):
        return None
    if delimiter is None:
        widths = [len(row.split()) for row in rows]
    else:
        widths = [row.rstrip(f" {delimiter}").count(delimiter) + 1 for row in rows]
    if not rows or max(widths) > max(layout.positions) + 1:
        return None
    with suppress(ValueError):
        return np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2, usecols=places)
    if delimiter is not None:
        with suppress(ValueError):
            filled = (delimiter.join([cell or "nan" for cell in row.split(delimiter)]) for row in rows)
            return np.loadtxt(filled, delimiter=delimiter, comments=None, ndmin=2, usecols=places)
    return None


def _careful_block(
    lines: list[str], layout: TableLayout, chosen: list[int], name: str, first_line: int
) -> NDArray[np.float64]:
    import numpy as np
    import pandas as pd

    rows = [row for row in split_rows(lines, layout.delimiter, name, first_line) if not is_comment(row)]
    for row in rows:
        check_width(row, max(layout.positions) + 1, name)
    table = pd.DataFrame([_cells(row, layout) for row in rows], columns=list(layout.columns), dtype=str)
    table.attrs = {"path": name, "decimal": layout.decimal, "lines": LineNumbers(row.line for row in rows)}
    return np.array([numbers(table[layout.columns[n]]) for n in chosen]).T


def _cells(row: Row, layout: TableLayout) -> list[str]:
    return [row.cells[place] if place < len(row.cells) else "" for place in layout.positions]


def _choose_sheet(sheets: dict[str, list[Row]], name: str, expect: Collection[str]) -> list[Row]:
    fitting = [t for t, rows in sheets.items() if any(find_column(row.cells, *expect) for row in rows[:30])]
    titles = fitting or list(sheets)
    if len(titles) > 1:
        warn(
            f"{name}: read only the sheet {titles[0]!r}, not {listing(titles[1:])}; put the one to read first"
        )
    return sheets[titles[0]] if titles else []


def _lay_out(
    rows: list[Row], name: str, encoding: str, delimiter: str, header: bool | None, expect: Collection[str]
) -> tuple[TableLayout, list[Row]]:
    if rows and rows[0].cells[0].lower().startswith("sep="):
        rows = rows[1:]
    if not rows:
        raise InputError(f"{name}: is empty; check that it was saved")
    names, start = find_start(rows, header, expect)
    # In a table with names, `#3 left` may be a value; only a line with nothing beside it is a remark.
    keeps_hashes = names is not None and delimiter != SPACES
    body = [
        row
        for row in rows[start:]
        if row.cells != names and (not is_comment(row) or (keeps_hashes and extent(row.cells) > 1))
    ]
    if names:
        for row in body:
            check_width(row, len(names), name)
    columns = name_columns(names, body)
    marks = decimal_marks(cell for row in body[:SAMPLE_ROWS] for cell in row.cells[:64])
    if marks:
        decimal = next(iter(marks)) if len(marks) == 1 else None
    else:  # no cell shows it, so take the one that usually goes with the delimiter
        decimal = {";": ",", "": "."}.get(delimiter)
    above = rows[:start] if names is None else rows[: start - 1]
    joint = delimiter if delimiter in ",; " else " "
    return TableLayout(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        has_header=names is not None,
        columns=tuple(columns.values()),
        positions=tuple(columns),
        first_line=body[0].line if body else rows[-1].line + 1,
        notes=tuple((joint or " ").join(filter(None, row.cells)) for row in above),
    ), body
