"""Recordings grouped by a metadata column, and curves with their spread."""

from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.dashboards.parts.text import plain, value_text
from ephyslake.store.columns import BUILT_IN

MOST_GROUPS = 24


def grouping_columns(result: xr.Dataset) -> list[str]:
    """The metadata columns that split the recordings, those that make the fewest groups first."""
    counts = {
        str(name): len(set(map(value_text, values.values.tolist())))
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
    for value, members in values.groupby(values, dropna=False):
        name = value_text(value) if column == "recording" else f"{column} {value_text(value) or 'not given'}"
        found[name if column == "recording" else f"{name} (n = {len(members)})"] = members.index.to_numpy()
    if len(found) > MOST_GROUPS:
        names = list(found)[MOST_GROUPS - 1 :]
        rest = np.concatenate([found.pop(name) for name in names])
        found[f"{len(names)} other groups (n = {len(rest)})"] = rest
    return found


def curves_with_spread(
    rows: Mapping[str, xr.DataArray], x: str, colours: Mapping[str, str], most_points: int = 2000
) -> list[Any]:
    """For each label, the mean of its rows (any dimension, x) within a band of one standard deviation."""
    bands, curves = [], []
    for label, values in rows.items():
        table = pd.DataFrame(
            values.transpose(..., x).values.reshape(-1, values.sizes[x]), columns=values[x].values
        )
        # Recordings of different rates have different frequencies, so the joined axis has holes.
        table = table.dropna(axis="columns", how="all").interpolate(
            "index", axis="columns", limit_area="inside"
        )
        summary = pd.DataFrame({"x": table.columns.to_numpy(float), "mean": table.mean(), "sd": table.std()})
        summary = summary.groupby(
            np.arange(len(summary)) * most_points // max(len(summary), most_points)
        ).mean()
        curve = hv.Curve((summary["x"], summary["mean"]), x, "value", label=plain(label))
        curves.append(curve.opts(color=colours[label], line_width=2, tools=["hover"]))
        if len(spread := summary.dropna()):
            edges = (spread["x"], spread["mean"] - spread["sd"], spread["mean"] + spread["sd"])
            band = hv.Area(edges, x, ["value", "upper"])
            bands.append(band.opts(color=colours[label], fill_alpha=0.16, line_alpha=0, show_legend=False))
    return bands + curves
