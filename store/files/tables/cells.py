"""Numbers and column names as people type them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ephyslake.store.errors import InputError, listing, warn

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray

_MISSING = {"", "n/a", "na", "nan", "#n/a", "null", "none", "-", "–", "—"}
# #DIV/0!, #NAME?, #WERT!, a column that was too narrow, and LibreOffice's Err:502
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/.]*[!?]|#NV|#{3,}|Err:\d{3}")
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


def is_spreadsheet_error(cell: str) -> bool:
    return _SPREADSHEET_ERROR.fullmatch(cell.strip()) is not None


def without_errors(column: pd.Series[str]) -> pd.Series[str]:
    """A column of `read_table` with a spreadsheet's errors as empty cells, of which it warns."""
    is_error = column.map(is_spreadsheet_error).astype(bool)
    if is_error.any():
        warn(f"{_first_of(column[is_error])}; took all such cells ({is_error.sum()}) as missing")
    return column.mask(is_error, "")


def _first_of(cells: pd.Series[str]) -> str:
    line = cells.attrs["lines"][cells.index[0]]
    return f"{cells.attrs['path']}, line {line}: column {cells.name!r} holds {cells.iloc[0][:40]!r}"


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_marks(cell))


def _marks(cell: str) -> str:
    """The decimal marks under which a cell is a number."""
    cell = cell.strip().translate(_SIGNS)
    return "".join(mark for mark, form in _NUMBER.items() if form.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves. `1,234` proves none."""
    return {marks for marks in map(_marks, cells) if len(marks) == 1}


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
        name = getattr(cells, "name", None)
        column = f" in column {name!r}" if name else ""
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
    """A column as numbers if every filled cell is one, else as text. `001` is text."""
    column = without_errors(column)
    filled = [cell for cell in column if not is_missing(cell)]
    words = {cell for cell in set(filled) if not is_number(cell)}
    if filled and not any(re.match(r"0\d", cell) for cell in filled):
        if not words:
            return numbers(column)
        if sum(cell in words for cell in filled) <= len(filled) / 5:
            odd = _first_of(column[column.isin(words)])
            warn(f"{odd} among numbers, so the column is text; if a value is missing, leave its cell empty")
    return ["" if cell.casefold() == "n/a" else cell for cell in column]


def fold(name: str) -> str:
    """A name without letter case, spaces and punctuation: `File Name` and `file_name` are the same."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def without_unit(name: str) -> str:
    """A column's name without its unit: `Onset (s)` gives `Onset`."""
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
