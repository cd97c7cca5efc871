"""A table of metadata, joined to recordings on file name, id or subject."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ephyslake.store.errors import InputError, listing
from ephyslake.store.files.tables import (
    find_column,
    fold,
    is_missing,
    is_number,
    numbers,
    read_table,
    using_encoding,
)
from ephyslake.store.files.tables.cells import decimal_marks, without_errors

if TYPE_CHECKING:
    import pandas as pd

_FILE = ("file", "file_name", "path", "file_path")
_ID = ("id", "recording", "recording_id")
_SUBJECT = ("subject", "subject_id", "participant_id", "participant", "sub", "subj", "patient", "patient_id")
# With `subject`, these tell one person's recordings apart.
_WITHIN_SUBJECT = ("session", "run", "task", "block", "condition", "visit", "night")


class MetadataTable:
    """A table of metadata, whose rows are matched to recordings.

    Its cells are text. Column names are in lower case with underscores, so that queries can name them.
    """

    def __init__(self, path: Path, rows: list[dict[str, str]], lines: list[int], keys: list[str]) -> None:
        self.path, self._rows, self._lines, self._keys = path, rows, lines, keys
        self._used: set[int] = set()
        self._index: dict[tuple[str, str], list[int]] = defaultdict(list)
        for number, row in enumerate(rows):
            # A row that names a file or an id is about that recording, not about all of its subject's.
            kinds: list[str] = [kind for kind in ("file", "id") if kind in row]
            for kind in kinds or ["subject"]:
                if cell := row.get(kind):
                    key = _person(cell) if kind == "subject" else _parts(cell)[-1]
                    self._index[kind, key].append(number)

    @classmethod
    def read(cls, path: Path | str, encoding: str | None = None) -> MetadataTable:
        with using_encoding(encoding):
            table = read_table(path, expect=(*_FILE, *_ID, *_SUBJECT))
        keys = {
            kind: column
            for kind, names in (("file", _FILE), ("id", _ID), ("subject", _SUBJECT))
            if (column := find_column(table, *names))
        }
        if not keys:
            raise InputError(
                f"{path}: no column says which recording a row is about; "
                f"name one file, id or subject (it has {listing(table.columns)})"
            )
        names = {column: re.sub(r"\W+", "_", column.lower()).strip("_") or "column" for column in table}
        names |= {column: kind for kind, column in keys.items()}
        if len(set(names.values())) < len(names):
            raise InputError(f"{path}: two columns have the same name ({listing(table.columns)}); rename one")
        columns = {
            name: list(table[column]) if name in keys else _values(table[column])
            for column, name in names.items()
        }
        rows = [
            {name: cell for name, cell in zip(columns, cells, strict=True) if not _is_blank(cell)}
            for cells in zip(*columns.values(), strict=True)
        ]
        return cls(Path(path), rows, list(table.attrs["lines"]), list(keys))

    def match(
        self, *, id: str, file_name: str | Path = "", metadata: Mapping[str, Any] | None = None
    ) -> dict[str, str] | None:
        """The values for one recording, or None. `file_name` may be a whole path."""
        known = {key.lower(): str(value) for key, value in (metadata or {}).items() if value is not None}
        own = self._own_rows(id, _parts(str(file_name)))
        values = self._merge(own, id)
        subject = values.get("subject") or known.get("subject")
        shared = []
        if subject:
            shared = [n for n in self._index.get(("subject", _person(subject)), []) if self._fits(n, known)]
            # A table's `ID` column is often the subject's.
            if not own and "subject" not in self._keys:
                shared = self._index.get(("id", subject.casefold()), [])
        elif not own:
            shared = self._index.get(("subject", _person(id)), [])
        if not own and not shared:
            return None
        self._used.update(own, shared)
        values = self._merge(self._narrow(shared, known), id) | values
        if not own and "subject" in known:
            values.pop("subject", None)
        return {name: value for name, value in values.items() if name not in ("file", "id")}

    def unused(self) -> list[str]:
        """What the rows that matched no recording name."""
        return [
            next((row[kind] for kind in self._keys if kind in row), f"line {self._lines[number]}")
            for number, row in enumerate(self._rows)
            if number not in self._used
        ]

    def _own_rows(self, id: str, path: list[str]) -> list[int]:
        stem = path[-1].rsplit(".", 1)[0]
        by_id = self._index.get(("id", id.casefold()), [])
        named = [n for key in {path[-1], stem} for n in self._index.get(("file", key), [])]
        in_place = [n for n in named if _same_folders(_parts(self._rows[n]["file"]), path)]
        # A table made on another machine has other folders, which matter only where they tell rows apart.
        moved = len(named) == 1 and re.match(r"[/\\]|\w:", self._rows[named[0]]["file"])
        by_file = named if moved else in_place
        found = sorted({*by_id, *by_file})
        return found or self._index.get(("id", path[-1]), []) or self._index.get(("file", id.casefold()), [])

    def _fits(self, number: int, known: Mapping[str, str]) -> bool:
        row = self._rows[number]
        names = [name for name in ("session", "run") if name in row and name in known]
        return all(_person(row[name]) == _person(known[name]) for name in names)

    def _narrow(self, numbers: list[int], known: Mapping[str, str]) -> list[int]:
        for name in _WITHIN_SUBJECT:
            if len(numbers) > 1 and name in known:
                same = [n for n in numbers if _person(self._rows[n].get(name, "")) == _person(known[name])]
                numbers = same or numbers
        self._used.update(numbers)
        return numbers

    def _merge(self, numbers: list[int], id: str) -> dict[str, str]:
        values: dict[str, str] = {}
        for number in numbers:
            for name, value in self._rows[number].items():
                if values.setdefault(name, value) != value and name not in ("file", "id"):
                    lines = listing(self._lines[n] for n in numbers)
                    raise InputError(
                        f"{self.path}: lines {lines} all fit {id} but differ in {name!r}; "
                        "keep one, or add a file or id column"
                    )
        return values


def _is_blank(cell: str) -> bool:
    """Whether a cell has no value. `none` is a value, as the answer to a question such as "medication"."""
    return is_missing(cell) and cell.casefold() != "none"


def _parts(path: str) -> list[str]:
    return [part for part in re.split(r"[/\\]", path.casefold()) if part not in ("", ".", "..")] or [""]


def _same_folders(one: list[str], other: list[str]) -> bool:
    return all(a == b for a, b in zip(one[-2::-1], other[-2::-1], strict=False))


def _person(text: str) -> str:
    """A subject's name in the form in which names are compared.

    `sub-001`, `001` and `1` are one subject: spreadsheets drop the zeros.
    """
    bare = re.sub(r"^(sub|ses|run)-", "", text.strip().casefold())
    whole = re.fullmatch(r"0*(\d+)(\.0)?", bare)
    return whole[1] if whole else bare


def _values(column: pd.Series) -> list[str]:
    """A column's cells, with decimal commas as points. In a column of channels, `7,8` is two of them."""
    column = without_errors(column)
    cells = list(column)
    filled = [cell for cell in cells if not is_missing(cell)]
    is_list = re.search("e[ck]g|eog|emg|chan|bad|components|runs", fold(str(column.name)))
    has_commas = any("," in cell for cell in filled)
    if is_list or not has_commas or not decimal_marks(filled) or not all(map(is_number, filled)):
        return cells
    return [
        f"{value:.15g}" if not is_missing(cell) else cell
        for cell, value in zip(cells, numbers(column), strict=True)
    ]
