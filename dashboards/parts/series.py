"""Long series cut down to what a plot can show, and the lines that are made of them."""

import math
from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ephyslake.dashboards.parts import palette
from ephyslake.dashboards.parts.text import plain

Floats = NDArray[np.float64]

_BLOCK = 2**20
_MOST_POINTS = 60_000  # over all of `named_lines`
_MOST_LINES, _MOST_UNUSUAL = 128, 32


def microvolts(values: xr.DataArray) -> xr.DataArray:
    return (values * 1e6).assign_attrs(units="uV") if values.attrs.get("units") == "V" else values


def without_holes(values: xr.DataArray, dim: str) -> xr.DataArray:
    """Fill in between each recording's own times or frequencies. Unlike rates are stacked on their union."""
    steps = np.diff(values[dim].values)
    if np.allclose(steps, steps[:1]):
        return values
    return values.compute().interpolate_na(dim)


def time_unit(span_s: float) -> tuple[int, str]:
    """The seconds in the unit that suits an axis of this length, and the axis's label."""
    if span_s > 7200:
        return 3600, "Time (h)"
    if span_s > 300:
        return 60, "Time (min)"
    return 1, "Time (s)"


def round_down(value: float) -> float:
    """The greatest of 1, 2, 5, 10, … that is no more than the value."""
    decade = 10.0 ** math.floor(math.log10(value * 1.000001))
    return max(factor for factor in (1, 2, 5) if factor * decade <= value * 1.000001) * decade


def round_ticks(low: float, high: float, log: bool = False) -> list[tuple[float, str]]:
    """Two to four round values, each with its position from 0 to 1."""
    if high == low:
        return [(0.5, f"{low:g}")]
    if high < low:
        return [(1 - at, text) for at, text in round_ticks(high, low, log)]
    step = round_down((high - low) / 2 * 1.001)
    marks = np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    rounds = (marks if len(marks) <= 4 else marks[marks % 2 == 0]) * step
    return [((mark - low) / (high - low), f"{10.0**mark:.2g}" if log else f"{mark:.4g}") for mark in rounds]


def bin_means(values: NDArray[Any], starts: NDArray[np.intp], axis: int = 0) -> NDArray[Any]:
    """The mean of the finite values from each start to the next; NaN where there is none."""
    known = np.isfinite(values)
    counts = np.add.reduceat(known, starts, axis=axis, dtype=np.float32)
    sums = np.add.reduceat(np.where(known, values, 0), starts, axis=axis)
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def bin_extremes(values: Floats, bins: int) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Each bin's first position, least and greatest value along the last axis, ignoring NaN."""
    starts = np.unique(np.linspace(0, values.shape[-1], bins, endpoint=False).astype(np.intp))
    return starts, np.fmin.reduceat(values, starts, axis=-1), np.fmax.reduceat(values, starts, axis=-1)


def interleave(low: Floats, high: Floats) -> Floats:
    """A line that visits each bin's low, then its high."""
    return np.stack([low, high], axis=-1).reshape(*low.shape[:-1], -1).astype(np.float64)


def keep_extremes(x: Floats, y: Floats, bins: int) -> tuple[Floats, Floats]:
    """At most two points a bin along the last axis, so that no peak is lost."""
    if len(x) <= 2 * bins:
        return x, y
    starts, low, high = bin_extremes(y, bins)
    return np.repeat(x[starts], 2), interleave(low, high)


def coarse(values: xr.DataArray, dim: str, most: int) -> xr.DataArray:
    """Means of neighbours along a numeric dimension, so that at most `most` are left. It stays lazy."""
    if values.sizes[dim] <= most:
        return values
    numbered = values.reset_coords(drop=True).assign_coords({dim: values[dim].variable})
    windows: Any = numbered.coarsen({dim: math.ceil(values.sizes[dim] / most)}, boundary="pad")
    means: xr.DataArray = windows.mean()
    return means


def course(series: xr.DataArray, most: int = 3000) -> Floats:
    """(point, 2): the time and the mean of at most `most` bins, broken by NaN at gaps. It reads in blocks."""
    width = max(1, math.ceil(series.sizes["time"] / most))
    step, parts = width * max(1, _BLOCK // width), [np.empty((0, 2))]
    for start in range(0, series.sizes["time"], step):
        block = series.isel(time=slice(start, start + step))
        values = block.values
        pairs = np.column_stack([np.where(np.isfinite(values), block["time"].values, np.nan), values])
        parts.append(bin_means(pairs, np.arange(0, len(pairs), width)))
    points = np.concatenate(parts)
    steps = np.diff(points[:, 0])
    usual = np.nanmedian(steps) if np.isfinite(steps).any() else 0
    return np.insert(points, np.flatnonzero(steps > 2.5 * usual) + 1, np.nan, axis=0)


def broken(rows: ArrayLike) -> NDArray[Any]:
    """The last two axes as one, with NaN after each row: one line renders far faster than many."""
    rows = np.asarray(rows)
    padded = np.concatenate([rows, np.full((*rows.shape[:-1], 1), np.nan, rows.dtype)], axis=-1)
    return padded.reshape(*rows.shape[:-2], -1)


def named_lines(values: xr.DataArray, x: str, each: str) -> Any:
    """A thin line for each label of `each`, which hovering names. `lines_shown` says how many there are."""
    rows, names = values.transpose(each, x).values, values[each].values
    chosen = _representative(rows)
    bins, paths = _MOST_POINTS // (2 * max(len(chosen), 1)), []
    for name, row in zip(names[chosen], rows[chosen], strict=True):
        known = np.isfinite(row)  # where rates differ, the joined axis has holes
        xs, ys = keep_extremes(values[x].values[known], row[known], bins)
        paths.append({x: xs.astype(np.float32), "value": ys.astype(np.float32), each: str(name)})
    lines = hv.Contours(paths, [x, "value"], each)
    return lines.opts(line_width=0.8, line_alpha=0.6, tools=["hover"], show_legend=False)


def lines_shown(values: xr.DataArray, each: str) -> str:
    """For the title of `named_lines`, as in "Each channel"."""
    count = values.sizes[each]
    return f"Each {each}" if count <= _MOST_LINES else f"{_MOST_LINES} of {count:,} {each}s"


def _representative(rows: Floats) -> NDArray[np.intp]:
    """The rows that have values. Of very many, the most unusual ones and an even choice of the rest."""
    present = np.flatnonzero(np.isfinite(rows).any(axis=1))
    if len(present) <= _MOST_LINES:
        return present
    table = pd.DataFrame(rows[present])
    order = np.argsort(-(table - table.median()).abs().max(axis="columns").to_numpy())
    even = np.linspace(_MOST_UNUSUAL, len(order) - 1, _MOST_LINES - _MOST_UNUSUAL).astype(np.intp)
    return np.sort(present[np.r_[order[:_MOST_UNUSUAL], order[even]]])


def curves_with_spread(
    rows: Mapping[str, xr.DataArray], x: str, colours: Mapping[str, str] | None = None
) -> list[Any]:
    """For each label, the mean of its rows (any dimension, x) within a band of one standard deviation."""
    bands, curves, colours = [], [], colours or palette.colours(rows)
    for label, values in rows.items():
        table = pd.DataFrame(
            values.transpose(..., x).values.reshape(-1, values.sizes[x]), columns=values[x].values
        )
        # Recordings of different rates have different frequencies, so the joined axis has holes.
        table = table.dropna(axis="columns", how="all").interpolate(
            "index", axis="columns", limit_area="inside"
        )
        summary = pd.DataFrame({"x": table.columns.to_numpy(float), "mean": table.mean(), "sd": table.std()})
        summary = summary.groupby(np.arange(len(summary)) * 2000 // max(len(summary), 2000)).mean()
        curve = hv.Curve((summary["x"], summary["mean"]), x, "value", label=plain(label))
        curves.append(curve.opts(color=colours[label], line_width=2, tools=["hover"]))
        if len(spread := summary.dropna()):
            edges = (spread["x"], spread["mean"] - spread["sd"], spread["mean"] + spread["sd"])
            band = hv.Area(edges, x, ["value", "upper"])
            bands.append(band.opts(color=colours[label], fill_alpha=0.16, line_alpha=0, show_legend=False))
    return bands + curves
