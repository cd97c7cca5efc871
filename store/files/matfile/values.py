"""MATLAB's values as Python's, alike for every version of the format."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.files.ondisk import is_array, whole

MAX_DEPTH = 64
_LEAST_LAZY_BYTES = 1 << 14


@dataclass(frozen=True)
class ValueForm:
    squeeze: bool
    lazy: bool
    without_fields: Collection[str] = ()
    follow_links: bool = False

    def leaves_in_file(self, n_bytes: int) -> bool:
        return self.lazy and n_bytes >= _LEAST_LAZY_BYTES

    def numbers(self, array: NDArray[Any]) -> Any:
        if array.size == 1:
            return array.item()
        if not self.squeeze:
            return array
        return array.squeeze() if array.size else array.reshape(0)


def text(codes: NDArray[Any]) -> str | list[str]:
    """The text of a char array, whose UTF-16 code units come in MATLAB's shape."""
    if codes.size == 0:
        return ""
    rows = [
        row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in codes.reshape(len(codes), -1)
    ]
    return rows[0] if len(rows) == 1 else [row.rstrip(" \0") for row in rows]


def cell(items: list[Any], shape: tuple[int, ...]) -> list[Any]:
    """A cell array as lists. Its elements come in MATLAB's order, down the columns."""
    if not items or max(shape) == math.prod(shape):
        return items
    n_rows = next(length for length in shape if length > 1)
    return [items[row::n_rows] for row in range(n_rows)]


def struct(elements: list[dict[str, Any]]) -> Any:
    return elements[0] if len(elements) == 1 else elements


def sparse(values: Any, rows: Any, starts: Any, shape: tuple[int, ...]) -> Any:
    from scipy.sparse import csc_array

    count = int(starts[-1])
    matrix = csc_array((values[:count], rows[:count].astype(np.int64), starts.astype(np.int64)), shape=shape)
    matrix.check_format()  # compiled code trusts these indices
    return matrix


def records(value: Any) -> list[dict[str, Any]]:
    """A struct array's elements, whether it has none, one or many."""
    if isinstance(value, dict):
        return [value]
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def rows(value: Any, key: str) -> list[dict[str, Any]]:
    """Like `records`, also for one struct of columns as long as `key`, as Python programs write."""
    found = records(value)
    first = found[0].get(key) if len(found) == 1 else None
    if not (isinstance(first, list) or (is_array(first) and 0 not in first.shape)):
        return found
    columns = {name: whole(v).ravel().tolist() if is_array(v) else v for name, v in found[0].items()}
    count = len(columns[key])
    filled = {
        name: cells for name, cells in columns.items() if isinstance(cells, list) and len(cells) == count
    }
    return [dict(zip(filled, row, strict=True)) for row in zip(*filled.values(), strict=True)]


def as_text(value: Any) -> str:
    """Text, a number, or a cell of them, as one text. Anything else, such as `[]`, is empty."""
    if isinstance(value, list):
        return " ".join(map(as_text, value))
    if isinstance(value, int | float):
        return f"{value:.15g}"
    return value if isinstance(value, str) else ""


def as_texts(value: Any) -> list[str]:
    return [as_text(item) for item in (value if isinstance(value, list) else [value])]
