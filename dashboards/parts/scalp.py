"""Scalp maps. A whole table of them is one picture in one plot, since every plot is slow to render."""

from collections.abc import Sequence
from typing import Any, Literal

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import HoverTool
from numpy.typing import NDArray
from scipy.interpolate import RBFInterpolator

from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.palette import DIVERGING, INK, SEQUENTIAL, paint
from ephyslake.dashboards.parts.text import plain, unit_text
from ephyslake.store.errors import counted
from ephyslake.store.model.positions import AXES, standard_positions

Floats = NDArray[np.float64]
Limits = Literal["all", "column", "row", "each"] | tuple[float, float]

_PIXELS = 64  # across a cell, which is one unit wide
_RADIUS = 0.41
_BAR = 20  # rows of pixels under a map for its colour bar and numbers


def scalp_maps(
    values: xr.DataArray,
    *,
    column: str | None = None,
    row: str | None = None,
    marked: xr.DataArray | None = None,
    positions: pd.DataFrame | None = None,
    limits: Limits = "all",
    diverging: bool = False,
    title: str = "",
) -> Any:
    """Maps of `values` (channel, and the dimensions `column` and `row`), nose up, in `attrs["units"]`.

    marked
        True for the channels to mark, over any of the same dimensions.
    positions
        `x`, `y`, `z` by channel name. By default the coordinates of those names, else standard positions.
        With fewer than three placed channels, the values are drawn as a table of colours.
    limits
        Which maps share a colour scale, or its two ends. `diverging` centres it on zero.
    """
    extra = [dim for dim in (row, column) if dim]
    shape = (values.sizes[row] if row else 1, values.sizes[column] if column else 1, -1)
    data = values.transpose(*extra, "channel").values.astype(np.float64).reshape(shape)
    data[~np.isfinite(data)] = np.nan
    marks = np.zeros(data.shape, dtype=bool)
    if marked is not None:
        marks = (marked == 1).broadcast_like(values).transpose(*extra, "channel").values.reshape(shape)
    names = np.array([str(name) for name in values["channel"].values])
    row_names, column_names = ([str(v) for v in values[dim].values] if dim else [""] for dim in (row, column))
    colour_map, unit = DIVERGING if diverging else SEQUENTIAL, unit_text(values.attrs.get("units"))

    xyz = _positions(values, positions)
    placed = np.isfinite(xyz).all(axis=1)
    if len(np.unique(xyz[placed], axis=0)) < 3:
        low, high = _limits(data, limits, diverging)
        cells = [f"{r} {c}".strip() for r in row_names for c in column_names]
        return _colour_table(data, (data - low) / (high - low), marks, names, cells, colour_map, unit, title)
    if not placed.all():
        title = f"{title} (no position for {counted(int((~placed).sum()), 'channel')})".strip()
    data, marks, names = data[..., placed], marks[..., placed], names[placed]
    xy = project(xyz[placed])
    low, high = _limits(data, limits, diverging)
    maps = (interpolate(xy, data.reshape(-1, len(xy))).reshape(*data.shape[:2], -1) - low) / (high - low)

    n_rows, n_columns = data.shape[:2]
    bar_each = limits in ("each", "row")
    pitch = _PIXELS + (_BAR if bar_each else 4)
    height = (n_rows - 1) * pitch + _PIXELS + _BAR
    picture = np.full((height, n_columns * _PIXELS), np.nan)
    centres, numbers = np.empty((n_rows, n_columns, 2)), []
    for r, c in np.ndindex(n_rows, n_columns):
        top, left = r * pitch, c * _PIXELS
        picture[top : top + _PIXELS, left : left + _PIXELS] = maps[r, c].reshape(_PIXELS, _PIXELS)
        centres[r, c] = c + 0.5, -top / _PIXELS - 0.5
        if (bar_each or r == n_rows - 1) and (limits in ("each", "column") or c == n_columns // 2):
            picture[top + _PIXELS : top + _PIXELS + 4, left + 10 : left + 54] = np.linspace(0, 1, 44)
            span = f"{low[r, c, 0]:.3g} … {high[r, c, 0]:.3g} {unit}"
            numbers.append((c + 0.5, centres[r, c, 1] - 0.66, span))
    numbers += [(c + 0.5, 0.08, plain(name)) for c, name in enumerate(column_names)]

    points = centres[:, :, None] + xy * _RADIUS
    table = {
        "x": points[..., 0].ravel().astype(np.float32),
        "y": points[..., 1].ravel().astype(np.float32),
        "channel": np.tile(names, n_rows * n_columns),
        "value": data.ravel().astype(np.float32),
    }
    cell = int(np.clip(look.PAGE_PX / n_columns, 70, 160 if data[..., 0].size > 1 else 220))
    layers = [
        hv.RGB(paint(picture, colour_map), bounds=(0, -height / _PIXELS, n_columns, 0), vdims=list("RGBA")),
        _heads(centres.reshape(-1, 2), _RADIUS),
        hv.Points(table, vdims=["channel", "value"]).opts(
            color=INK,
            size=4,
            line_alpha=0,
            fill_alpha=0.3 if len(names) <= 64 else 0.12,
            tools=[_hover(unit)],
        ),
        hv.Points(points[marks]).opts(
            color="white", line_color="black", line_width=1.2, size=max(4, cell // 26)
        ),
        hv.Labels(numbers, vdims="text").opts(text_font_size="12px" if cell > 110 else "9px", text_color=INK),
    ]
    return hv.Overlay(layers).opts(
        **look.options(
            title,
            ylabel="",
            frame_width=cell * n_columns,
            frame_height=int(cell * (height / _PIXELS + 0.2)),
            xlim=(0, n_columns),
            ylim=(-height / _PIXELS, 0.2),
            xaxis=None,
            yaxis="left" if row else None,
            yticks=[(centres[r, 0, 1], plain(name)) for r, name in enumerate(row_names)],
            show_grid=False,
            show_legend=False,
            hooks=[_no_axis_lines],
        )
    )


def stated_positions(result: xr.Dataset) -> pd.DataFrame:
    """The `positions` for `scalp_maps` from a result's `position`; over recordings, their mean."""
    points = result["position"].compute()
    points = points.mean("recording") if "recording" in points.dims else points
    return pd.DataFrame(
        points.sel(axis=AXES).transpose("channel", "axis").values, points["channel"].values, AXES
    )


def project(xyz: Floats) -> Floats:
    """Positions seen from above, by angle from the vertex, within the unit circle."""
    centre = np.zeros(3)
    fit, _, rank, _ = np.linalg.lstsq(np.c_[2 * xyz, np.ones(len(xyz))], (xyz**2).sum(1), rcond=None)
    extent = np.linalg.svd(xyz - xyz.mean(0), compute_uv=False)
    # A few electrodes, or a flat patch of them, do not fix a sphere.
    if len(xyz) >= 12 and rank == 4 and extent[2] > 0.25 * extent[0]:
        centre = fit[:3]
    x, y, z = (xyz - centre).T
    polar, azimuth = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    reach = max(1.0, 1.04 * float(polar.max()))
    return np.asarray(np.c_[polar * np.cos(azimuth), polar * np.sin(azimuth)] / reach)


def interpolate(xy: Floats, values: Floats) -> Floats:
    """Thin-plate maps (map, pixel) of values (map, channel); NaN off the head and far from channels."""
    axis = ((np.arange(_PIXELS) + 0.5) / _PIXELS - 0.5) / _RADIUS
    pixels = np.stack(np.meshgrid(axis, -axis), axis=-1).reshape(-1, 2)
    distances = np.linalg.norm(pixels[:, None] - xy, axis=-1)
    maps = np.full((len(values), len(pixels)), np.nan)
    patterns, pattern_of = np.unique(np.isfinite(values), axis=0, return_inverse=True)
    for number, known in enumerate(patterns):
        if not known.any():
            continue
        alike = np.flatnonzero(pattern_of.ravel() == number)
        inside = np.flatnonzero((np.hypot(*pixels.T) <= 1) & (distances[:, known].min(axis=1) < 0.5))
        given = values[alike][:, known]
        if np.linalg.matrix_rank(xy[known] - xy[known].mean(0), tol=1e-3) < 2:
            filled = given[:, distances[inside][:, known].argmin(axis=1)]
        else:  # the smoothing lets two channels share a position
            filled = RBFInterpolator(xy[known], given.T, smoothing=1e-6)(pixels[inside]).T
        maps[np.ix_(alike, inside)] = np.clip(filled, given.min(1)[:, None], given.max(1)[:, None])
    return maps


def _positions(values: xr.DataArray, positions: pd.DataFrame | None) -> Floats:
    names = [str(name) for name in values["channel"].values]
    if positions is None and all(axis in values.coords and "channel" in values[axis].dims for axis in "xyz"):
        stated = xr.concat([values[axis].reset_coords(drop=True) for axis in "xyz"], "axis")
        stated = stated.median([dim for dim in stated.dims if dim not in ("axis", "channel")])
        if stated.notnull().any():
            return np.asarray(stated.transpose("channel", "axis").values, dtype=np.float64)
    table = standard_positions(names) if positions is None else positions
    return np.asarray(table.reindex(names)[["x", "y", "z"]].to_numpy(dtype=np.float64))


def _limits(data: Floats, limits: Limits, diverging: bool) -> tuple[Floats, Floats]:
    low: Any
    high: Any
    if isinstance(limits, str):
        axes = {"all": (0, 1, 2), "column": (0, 2), "row": (1, 2), "each": (2,)}[limits]
        low, high = (np.nan_to_num(end.reduce(data, axis=axes, keepdims=True)) for end in (np.fmin, np.fmax))
        if diverging:
            high = np.maximum(np.abs(low), np.abs(high))
            low = -high
    else:
        low, high = limits
    slack = np.where(high > low, 0, np.where(high == 0, 1, np.abs(high) * 0.01))
    shape = (*data.shape[:2], 1)
    return np.broadcast_to(low - slack, shape), np.broadcast_to(high + slack, shape)


def _heads(centres: Floats, radius: float) -> Any:
    angles = np.linspace(0, 2 * np.pi, 49)
    nose = [[np.nan, np.nan], [-0.16, 0.99], [0, 1.15], [0.16, 0.99], [np.nan, np.nan]]
    outline = np.r_[np.c_[np.cos(angles), np.sin(angles)], nose] * radius
    lines = (centres[:, None] + outline).reshape(-1, 2).astype(np.float32)
    return hv.Curve(lines, "x", "y").opts(color=INK, line_width=2.2)


def _hover(unit: str) -> HoverTool:
    tips = [("channel", "@channel"), (unit or "value", "@value{%.4g}")]
    return HoverTool(tooltips=tips, formatters={"@value": "printf"})


def _no_axis_lines(plot: Any, element: Any) -> None:
    for axis in plot.state.axis:
        axis.update(axis_line_alpha=0, major_tick_line_alpha=0, major_label_text_font_size="12px")


def _colour_table(
    data: Floats,
    fractions: Floats,
    marks: NDArray[np.bool_],
    names: Sequence[str] | NDArray[Any],
    cells: Sequence[str],
    colour_map: list[str],
    unit: str,
    title: str,
) -> Any:
    y, x = np.indices((len(cells), len(names))).reshape(2, -1)
    table = {
        "x0": x - 0.5,
        "y0": -y - 0.45,
        "x1": x + 0.5,
        "y1": -y + 0.45,
        "colour": ["#" + pixel.tobytes().hex() for pixel in paint(fractions.ravel(), colour_map)],
        "channel": np.asarray(names)[x],
        "value": data.ravel(),
    }
    boxes = hv.Rectangles(table, vdims=["colour", "channel", "value"])
    dots = hv.Points((x[marks.ravel()], -y[marks.ravel()])).opts(color="white", line_color="black", size=7)
    layers = [boxes.opts(color="colour", line_alpha=0, tools=[_hover(unit)]), dots]
    if len(names) <= 16:
        inks = np.where(paint(fractions.ravel(), colour_map)[:, 1] > 150, INK, "white")
        texts = [f"{value:.3g}" if np.isfinite(value) else "" for value in data.ravel()]
        printed = hv.Labels((x + 0.25 * marks.any(), -y, texts, inks), vdims=["text", "ink"])
        layers.append(printed.opts(text_font_size="11px", text_color="ink"))
    title = title or "Values"
    return hv.Overlay(layers).opts(
        **look.options(
            f"{title}{'' if unit in title else f' ({unit})'}: too few positions on the scalp for a map",
            "Channel",
            "",
            height=140 + 24 * len(cells),
            yticks=[(-j, plain(cell)) for j, cell in enumerate(cells)],
            padding=0,
            **look.named_x_axis(names),
            show_grid=False,
            show_legend=False,
        )
    )
