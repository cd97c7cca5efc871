"""Names for files and variables that any system takes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def beside(path: Path, name: str, others: Iterable[Path]) -> Path:
    """`out_<name>.csv` for `out.csv`, with a number added if one of `others` has that name."""
    safe = re.sub(r"[^\w@.+-]+", "_", name)[:80]
    other, copy = path.with_stem(f"{path.stem}_{safe}"), 1
    taken = {sibling.name.casefold() for sibling in others}
    while other.name.casefold() in taken:
        copy += 1
        other = path.with_stem(f"{path.stem}_{safe}-{copy}")
    return other


def flattened(result: xr.Dataset) -> xr.Dataset:
    """Complex variables as `_real` and `_imag`, for formats that have only real numbers."""
    for name, array in list(result.data_vars.items()):
        if array.dtype.kind == "c":
            result = result.drop_vars([name]).assign({f"{name}_real": array.real, f"{name}_imag": array.imag})
    return result
