"""A result as tables: one for each set of dimensions that its variables have."""

import pandas as pd
import xarray as xr

from ephyslake.store.exporters import table


def table_parts(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each table's variables, unread, by the name of the first."""
    names: dict[frozenset[object], list[str]] = {}
    for name, values in result.data_vars.items():
        names.setdefault(frozenset(values.dims), []).append(str(name))
    return {group[0]: result[group] for group in names.values()}


def whole_table(part: xr.Dataset) -> pd.DataFrame:
    """As `ephyslake export` writes it."""
    return next(iter(table.result_tables(part).values()))


def first_rows(part: xr.Dataset, most: int) -> pd.DataFrame:
    """With units in the headings. It reads little more than these rows."""
    units = {name: values.attrs.get("units") for name, values in part.variables.items()}
    headings = {name: f"{name} ({unit})" for name, unit in units.items() if unit not in (None, "", "1")}
    return table.first_rows(part, most).rename(columns=headings)
