"""A result as tables: one for each set of dimensions that its variables have."""

import math

import pandas as pd
import xarray as xr

from ephyslake.store.exporters.table import result_tables


def table_parts(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each table's variables, unread, by the name of the first."""
    names: dict[frozenset[object], list[str]] = {}
    for name, values in result.data_vars.items():
        names.setdefault(frozenset(values.dims), []).append(str(name))
    return {held[0]: result[held] for held in names.values()}


def n_rows(part: xr.Dataset) -> int:
    return int(next(iter(part.data_vars.values())).size)


def whole_table(part: xr.Dataset) -> pd.DataFrame:
    """As `ephyslake export` writes it."""
    return next(iter(result_tables(part).values()))


def first_rows(part: xr.Dataset, most: int) -> pd.DataFrame:
    """With units in the headings. It reads little more than these rows."""
    room = most
    for dim in reversed(next(iter(part.data_vars.values())).dims):
        part = part.isel({dim: slice(0, room)})
        room = math.ceil(room / max(part.sizes[dim], 1))
    units = {name: values.attrs.get("units") for name, values in part.variables.items()}
    headings = {name: f"{name} ({unit})" for name, unit in units.items() if unit not in (None, "", "1")}
    return whole_table(part).iloc[:most].rename(columns=headings)
