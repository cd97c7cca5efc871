"""The recordings of a result: one at a time, or in groups by a metadata column."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.store.catalog.columns import BUILT_IN

_MOST_GROUPS = 24
_MOST_UNASKED, _MOST_PANELS = 8, 4  # groups that nobody asked for: as lines, and as panels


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
        ending = f": {name}" if count > 1 else ""
        if count > most:
            ending += f" ({number + 1} of {count})"
        yield ending, result.isel(rows | {dim: number}).assign_attrs(recording=name)


def _stacked_over(result: xr.Dataset) -> str | None:
    return next((dim for dim in ("per_recording", "recording") if dim in result.dims), None)


def metadata_of(result: xr.Dataset) -> dict[str, NDArray[Any]]:
    """Each column's values over a stack's recordings. Beside a main table, it is stored as `per_NAME`."""
    dim = _stacked_over(result)
    prefix = "per_" if dim == "per_recording" else ""
    columns = {str(name): values for name, values in result.coords.items() if values.dims == (dim,)}
    return {name.removeprefix(prefix): values.values for name, values in columns.items()}


def with_column(result: xr.Dataset, name: str, values: NDArray[Any]) -> xr.Dataset:
    """The stack with one more column of metadata."""
    dim = _stacked_over(result)
    return result.assign_coords({f"per_{name}" if dim == "per_recording" else name: (dim, values)})


def grouping_columns(result: xr.Dataset) -> list[str]:
    """The metadata columns that split the recordings, those that make the fewest groups first."""
    counts = {name: len(pd.unique(values)) for name, values in metadata_of(result).items()}
    return sorted(
        (name for name, count in counts.items() if count > 1),
        key=lambda name: (counts[name], name == "subject"),
    )


def _default_column(result: xr.Dataset) -> str | None:
    stated = [name for name in grouping_columns(result) if name not in (*BUILT_IN, "recording")]
    if not stated:
        return "recording" if result.sizes["recording"] <= _MOST_PANELS else None
    return stated[0] if len(pd.unique(result[stated[0]].values)) <= _MOST_UNASKED else None


def groups(result: xr.Dataset) -> dict[str, NDArray[np.intp]]:
    """The positions along `recording` of each group, by its label. `attrs["group_by"]` names the column."""
    size = result.sizes["recording"]
    column = result.attrs.get("group_by") or _default_column(result)
    if column is None:
        return {f"all (n = {size})": np.arange(size)}
    values = pd.Series(np.broadcast_to(result[column].values, size)).replace("", None)
    found = {}
    for value, rows in values.groupby(values, dropna=False):
        name = _level_text(value)
        found[name if column == "recording" else f"{column} {name} (n = {len(rows)})"] = rows.index.to_numpy()
    if len(found) > _MOST_GROUPS:
        names = list(found)[_MOST_GROUPS - 1 :]
        rest = np.concatenate([found.pop(name) for name in names])
        found[f"{len(names)} other groups (n = {len(rest)})"] = rest
    return found


def _level_text(value: Any) -> str:
    if pd.isna(value):
        return "missing"
    return f"{value:.15g}" if isinstance(value, float) else str(value)  # every digit, to keep groups apart


def compared_groups(result: xr.Dataset) -> dict[str, NDArray[np.intp]]:
    """The `groups` that a mean over people is split into; none where all are pooled.

    Unless a column was asked for, they must be a few groups of people, and the result has no conditions.
    """
    if "recording" not in result.dims:
        return {}
    found = groups(result)
    if not result.attrs.get("group_by"):
        single_people = _default_column(result) in ("subject", "recording")
        if single_people or "condition" in result.dims or len(found) > _MOST_PANELS:
            return {}
    return found if len(found) > 1 else {}


def by_group(values: xr.DataArray, found: Mapping[str, NDArray[np.intp]]) -> xr.DataArray:
    """The values with a dimension `group`, NaN for the recordings that are not in it."""
    inside = [np.isin(np.arange(values.sizes["recording"]), rows) for rows in found.values()]
    return values.where(xr.DataArray(inside, {"group": list(found)}, ("group", "recording")))


def groups_as_conditions(result: xr.Dataset) -> xr.Dataset:
    """Make each of the `compared_groups` a `condition`; where there are conditions, one for each of them.

    Every variable must run over recordings, and over the conditions if there are any.
    """
    found = compared_groups(result)
    if not found:
        return result
    split = result.assign({name: by_group(values, found) for name, values in result.data_vars.items()})
    if "condition" not in result.dims:
        return split.rename(group="condition")
    parts = [
        split.sel(group=name, drop=True).assign_coords(
            condition=[f"{condition}, {name}" for condition in result["condition"].values]
        )
        for name in found
    ]
    return xr.concat(parts, "condition", data_vars="all", coords="minimal", compat="override")
