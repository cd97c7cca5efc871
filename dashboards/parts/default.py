"""Figures for a result whose analysis brings none: a plot a variable, chosen by its dimensions."""

import math
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.groups import groups
from ephyslake.dashboards.parts.series import coarse, curves_with_spread
from ephyslake.dashboards.parts.text import axis_label, value_text
from ephyslake.store.errors import listing

_MOST_FIGURES = 8
_MOST_VALUES = 4_000_000
_MOST_POINTS = 5000


def default_figures(result: xr.Dataset) -> dict[str, Any]:
    figures = {}
    numeric = [
        str(n) for n, values in result.data_vars.items() if values.dtype.kind in "fiub" and values.size
    ]
    for name in numeric[:_MOST_FIGURES]:
        values, thinned = _affordable(result[name])
        label = axis_label(name, values.attrs.get("units"))
        axes = [str(dim) for dim in values.dims if dim != "recording"]
        axes.sort(key=lambda dim: (dim not in ("time", "frequency"), not _is_numeric(values[dim])))
        if not axes:
            across = (
                values if values.dims else values.expand_dims(recording=[result.attrs.get("recording", "")])
            )
            figure, averaged = _dots(across, "recording", label), []
        elif not _is_numeric(values[axes[0]]):
            averaged = [str(dim) for dim in values.dims if dim not in axes[:2]] if len(axes) > 1 else []
            shown = values.mean(averaged)
            figure = (
                charts.heat_map(shown, x=axes[0], y=axes[1], label=label)
                if len(axes) > 1
                else _dots(shown, axes[0], label)
            )
        elif axes[0] not in values.coords and len(axes) == 1:
            figure, averaged = _histogram(values, axes[0], label), []
        elif "recording" in values.dims:
            averaged = axes[1:]
            figure = _group_curves(result, values.mean(averaged), axes[0], label)
        elif len(axes) > 1 and values.sizes[axes[1]] > len(palette.CATEGORIES):
            averaged = axes[2:]
            figure = charts.heat_map(values.mean(averaged), x=axes[0], y=axes[1], label=label)
        else:
            averaged = axes[2:]
            figure = _curves(values.mean(averaged), axes[0], label)
        notes = [f"mean over {', '.join(averaged)}", *thinned] if averaged else thinned
        figures[", ".join([axis_label(name), *notes])] = figure
    if left_out := numeric[_MOST_FIGURES:]:
        figures["Not drawn"] = look.notice(f"The Table tab and the export hold {listing(left_out, 6)}.")
    return figures


def _is_numeric(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind in "fiu"


def _affordable(values: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
    """Load it, skipping along the longest dimension where it is large, and say so."""
    step, notes = math.ceil(values.size / _MOST_VALUES), []
    if step > 1:
        longest = max((dim for dim in values.dims if dim != "recording"), key=lambda dim: values.sizes[dim])
        values, notes = values.isel({longest: slice(None, None, step)}), [f"one {longest} in {step}"]
    values = values.compute().astype(np.float64)
    return values.where(np.isfinite(values)), notes


def _axis(values: xr.DataArray, dim: str) -> str:
    return axis_label(dim, values[dim].attrs.get("units"))


def _dots(values: xr.DataArray, x: str, label: str) -> Any:
    """A dot for each value of a named axis; where there are several recordings, each has a grey one."""
    table = values.transpose(..., x).values.reshape(-1, values.sizes[x])
    places, names = np.arange(values.sizes[x]), [value_text(name) for name in values[x].values.tolist()]
    layers = []
    if len(table) > 1:
        some = table[:: 1 + table.size // (4 * _MOST_POINTS)]
        each = hv.Scatter((np.tile(places, len(some)), some.ravel()), "place", "value", label="a recording")
        layers.append(each.opts(color=palette.GREY, size=4, alpha=0.5))
    columns = (places, pd.DataFrame(table).mean(), names)
    mean = hv.Scatter(columns, "place", ["value", "name"], label="mean" if layers else "")
    layers.append(mean.opts(color=palette.BLUE, size=8, tools=["hover"]))
    return hv.Overlay(layers).opts(
        **look.options("", _axis(values, x), label, legend_position="right", **look.sized_for(names))
    )


def _histogram(values: xr.DataArray, rows: str, label: str) -> Any:
    finite = values.values[np.isfinite(values.values)]
    bars = hv.Histogram(np.histogram(finite, bins=min(60, 1 + math.isqrt(finite.size))))
    return bars.opts(
        color=palette.BLUE, line_color="white", **look.options("", label, f"Count ({rows})", **look.NARROW)
    )


def _group_curves(result: xr.Dataset, values: xr.DataArray, x: str, label: str) -> Any:
    rows = {name: values.isel(recording=places) for name, places in groups(result).items()}
    layers = curves_with_spread(rows, x)
    return hv.Overlay(layers).opts(
        **look.options("Mean ± SD over recordings", _axis(values, x), label, legend_position="right")
    )


def _curves(values: xr.DataArray, x: str, label: str) -> Any:
    series = next((str(dim) for dim in values.dims if dim != x), None)
    return charts.lines(coarse(values, x, _MOST_POINTS), x=x, series=series, ylabel=label)
