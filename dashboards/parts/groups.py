"""The recordings of a result: one at a time, or in groups by a metadata column."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.store.catalog.columns import BUILT_IN

_MOST_GROUPS = 24


def n_members(result: xr.Dataset) -> int:
    dim = _stacked_over(result)
    return result.sizes[dim] if dim else 1


def members(result: xr.Dataset, most: int) -> Iterator[tuple[str, xr.Dataset]]:
    """The first recordings of a stack, each with an ending for its titles; or the one result as it is."""
    dim = _stacked_over(result)
    if dim is None:
        yield "", result
        return
    count = result.sizes[dim]
    for number, name in enumerate(result[dim].values[:most].tolist()):
        rows: dict[Any, Any] = {
            column.dims[0]: np.flatnonzero(column.values == name)
            for key, column in result.coords.items()
            if column.dims not in ((), (dim,)) and key in ("recording", f"{column.dims[0]}_recording")
        }
        ending = f": {name}" + f" ({number + 1} of {count})" * (count > most)
        yield ending * (count > 1), result.isel(rows | {dim: number}).assign_attrs(recording=name)


def _stacked_over(result: xr.Dataset) -> str | None:
    return next((dim for dim in ("per_recording", "recording") if dim in result.dims), None)


def grouping_columns(result: xr.Dataset) -> list[str]:
    """The metadata columns that split the recordings, those that make the fewest groups first."""
    counts = {
        str(name): len(pd.unique(values.values))
        for name, values in result.coords.items()
        if values.dims == ("recording",)
    }
    return sorted(
        (name for name, count in counts.items() if count > 1),
        key=lambda name: (counts[name], name == "subject"),
    )


def groups(result: xr.Dataset) -> dict[str, NDArray[np.intp]]:
    """The positions along `recording` of each group, by its label. `attrs["group_by"]` names the column."""
    size = result.sizes["recording"]
    column = result.attrs.get("group_by")
    if not column:
        stated = [name for name in grouping_columns(result) if name not in (*BUILT_IN, "recording")]
        column = stated[0] if stated else "recording" if size <= 4 else None
        if column is None or len(pd.unique(result[column].values)) > 8:
            return {f"all (n = {size})": np.arange(size)}
    values = pd.Series(np.broadcast_to(result[column].values, size)).replace("", None)
    found = {}
    for value, rows in values.groupby(values, dropna=False):
        # Every digit, or two groups could get one label.
        name = "not given" if pd.isna(value) else f"{value:.15g}" if isinstance(value, float) else str(value)
        found[name if column == "recording" else f"{column} {name} (n = {len(rows)})"] = rows.index.to_numpy()
    if len(found) > _MOST_GROUPS:
        names = list(found)[_MOST_GROUPS - 1 :]
        rest = np.concatenate([found.pop(name) for name in names])
        found[f"{len(names)} other groups (n = {len(rest)})"] = rest
    return found
