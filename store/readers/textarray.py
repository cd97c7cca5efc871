"""The numbers of a text table as an array (row, column), of which any block can be parsed again."""

import bisect
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.ondisk import Box, bounds
from ephyslake.store.files.tables import TableLayout, is_comment, number_lines, split_rows
from ephyslake.store.files.tables.decoding import open_unzipped

_BLOCK_CELLS = 1 << 16
_BLOCK_CHARACTERS = 1 << 23


class LineBlock(NamedTuple):
    """Some lines, their number in the file, and what `tell` gave before them."""

    position: int
    first: int
    texts: list[str]


def line_blocks(path: Path, layout: TableLayout) -> Iterator[LineBlock]:
    with _open(path, layout) as file:
        for _ in range(layout.first_line - 1):
            file.readline()
        yield from _from_here(file, layout, layout.first_line)


def row_cells(path: Path, layout: TableLayout) -> Iterator[list[str]]:
    """Each row of data as text, with a cell for every column of the layout."""
    for lines in line_blocks(path, layout):
        for row in split_rows(lines.texts, layout.delimiter, path.name, lines.first):
            if not is_comment(row):
                yield [row.cells[place] if place < len(row.cells) else "" for place in layout.positions]


def _open(path: Path, layout: TableLayout) -> TextIO:
    return io.TextIOWrapper(open_unzipped(path), encoding=layout.encoding, errors="replace")


def _from_here(file: TextIO, layout: TableLayout, line: int) -> Iterator[LineBlock]:
    count = max(1, _BLOCK_CELLS // len(layout.columns))
    while True:
        position, size = file.tell(), 0
        texts: list[str] = []
        while len(texts) < count and size < _BLOCK_CHARACTERS and (text := file.readline(_BLOCK_CHARACTERS)):
            if len(text) == _BLOCK_CHARACTERS:
                raise InputError(f"line {line + len(texts)} is too long to be a table row; correct it")
            texts.append(text)
            size += len(text)
        if not texts:
            return
        yield LineBlock(position, line, texts)
        line += len(texts)


def _parse(lines: LineBlock, path: Path, layout: TableLayout, columns: list[int]) -> NDArray[np.float64]:
    return number_lines(lines.texts, layout, columns, path.name, lines.first).reshape(-1, len(columns))


@dataclass(frozen=True)
class TextArray:
    """Columns of a text table, read from the file as an array (row, column).

    Each block of lines has its first row in `first_rows`, and its position and line in `places`.
    """

    path: Path
    layout: TableLayout
    columns: tuple[int, ...]
    first_rows: tuple[int, ...]
    places: tuple[tuple[int, int], ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.first_rows[-1], len(self.columns)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float64)

    def __getitem__(self, box: Box, /) -> NDArray[Any]:
        (start, stop), (low, high) = bounds(box, self.shape)
        if start == stop or low == high:
            return np.empty((stop - start, high - low))
        first, end = (
            bisect.bisect_right(self.first_rows, start) - 1,
            bisect.bisect_left(self.first_rows, stop),
        )
        position, line = self.places[first]
        with _open(self.path, self.layout) as file:
            file.seek(position)
            blocks = islice(_from_here(file, self.layout, line), end - first)
            parts = [_parse(lines, self.path, self.layout, list(self.columns[low:high])) for lines in blocks]
        if sum(map(len, parts)) != self.first_rows[end] - self.first_rows[first]:
            raise InputError("changed while it was read; ingest it again")
        return np.concatenate(parts)[start - self.first_rows[first] : stop - self.first_rows[first]]


def scan(
    path: Path, layout: TableLayout, columns: list[int], kept: list[int]
) -> tuple[TextArray, NDArray[np.float64], list[int]]:
    """Parse the whole table once, to check and index it.

    Also gives the columns in `kept`, in memory, and those of `columns` that hold no number.
    """
    is_empty = np.ones(len(columns), bool)
    first_rows, places, kept_values = [0], [], [np.empty((0, len(kept)))]
    for lines in line_blocks(path, layout):
        values = _parse(lines, path, layout, columns + kept)
        first_rows.append(first_rows[-1] + len(values))
        places.append((lines.position, lines.first))
        is_empty &= np.isnan(values[:, : len(columns)]).all(axis=0)
        kept_values.append(values[:, len(columns) :].copy())
    if first_rows[-1] == 0:
        raise InputError("holds no samples; check that it was saved whole")
    if not lines.texts[-1].endswith("\n") and len(values) > 1:
        before, last = np.isnan(values[-2:, len(columns) - 1])
        if last and not before:
            warn("its last line is cut short, and its last number may be; check that it was saved whole")
    array = TextArray(path, layout, tuple(columns), tuple(first_rows), tuple(places))
    return array, np.concatenate(kept_values), np.compress(is_empty, columns).tolist()
