"""Numbers and column names as people type them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ephyslake.store.errors import InputError, listing

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray

_MISSING = {"", "n/a", "na", "nan", "#n/a", "null", "none", "-", "–", "—"}
_SIGNS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_marks(cell))


def _marks(cell: str) -> str:
    """The decimal marks under which a cell is a number."""
    cell = cell.strip().translate(_SIGNS)
    return "".join(mark for mark, form in _NUMBER.items() if form.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves. `1,234` proves none."""
    return {marks for cell in cells if len(marks := _marks(cell)) == 1}


def numbers(cells: Iterable[str], *, missing: bool = True) -> NDArray[np.float64]:
    """A column as numbers; empty cells and `n/a` are NaN, or an error with `missing=False`.

    A column of `read_table` knows its file, lines and decimal mark, for messages and for cells like `1,234`.
    """
    import numpy as np

    attrs: dict[str, Any] = getattr(cells, "attrs", {})
    texts = [cell.strip().translate(_SIGNS) for cell in cells]
    proven = decimal_marks(texts)
    usual = next(iter(proven)) if len(proven) == 1 else attrs.get("decimal")

    def refuse(row: int, cause: str) -> InputError:
        index: Any = getattr(cells, "index", None)
        place = f"{attrs['path']}, line {attrs['lines'][index[row]]}: " if "lines" in attrs else ""
        column = f" in column {name!r}" if (name := getattr(cells, "name", None)) else ""
        return InputError(f"{place}{texts[row][:40]!r}{column} {cause}")

    values = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        if missing and is_missing(text):
            continue
        marks = _marks(text)
        if not marks:
            raise refuse(row, "is not a number; correct it or remove the row")
        if len(marks) == 2 and ("," in text or "." in text):
            if ("," in text and usual is None) or ("." in text and usual == "," and not proven):
                raise refuse(row, "could be a decimal or thousands; write it with neither or more decimals")
            marks = usual or "."
        plain = re.sub("[ '.]" if marks == "," else "[ ',]", "", text).replace(",", ".")
        values[row] = float(plain)
        if math.isinf(values[row]):
            raise refuse(row, "is too large; correct it")
    return values


def typed(column: pd.Series[str]) -> NDArray[np.float64] | list[str]:
    """Numbers where every filled cell is one, else text. `001` is text."""
    filled = [cell for cell in column if not is_missing(cell)]
    if filled and all(is_number(cell) and not re.match(r"0\d", cell) for cell in filled):
        return numbers(column)
    return ["" if cell.casefold() == "n/a" else cell for cell in column]


def fold(name: str) -> str:
    """A name without letter case, spaces and punctuation: `File Name` and `file_name` are the same."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def without_unit(name: str) -> str:
    """`Onset (s)` as `Onset`."""
    return re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", name).strip()


def find_column(table: pd.DataFrame | Iterable[str], *names: str) -> str | None:
    """The column with the first of `names` that is there, in any letter case, with or without a unit."""
    columns = [str(column) for column in table]
    for name in map(fold, names):
        for column in columns:
            if name in (fold(column), fold(without_unit(column))):
                return column
    return None


def require_column(table: pd.DataFrame, *names: str) -> str:
    """Like `find_column`, with an error that lists the columns."""
    column = find_column(table, *names)
    if column is None:
        raise InputError(
            f"{table.attrs.get('path', 'the table')}: has no column {names[0]!r}; "
            f"name one so (it has {listing(table.columns)})"
        )
    return column
