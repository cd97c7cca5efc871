"""Scalp maps. A whole table of them is one picture in one plot, since every plot is slow to render."""

import math
from typing import Any, Literal

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import HoverTool
from numpy.typing import NDArray
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.channels import channel_types
from ephyslake.dashboards.parts.charts import heat_map
from ephyslake.dashboards.parts.palette import DIVERGING, INK, SEQUENTIAL
from ephyslake.dashboards.parts.series import round_ticks
from ephyslake.dashboards.parts.text import plain, unit_text
from ephyslake.store.errors import counted
from ephyslake.store.model.positions import AXES, standard_positions

Floats = NDArray[np.float64]
Limits = Literal["all", "column", "span", "row", "each"] | tuple[float, float]

_RADIUS = 0.41  # of a head, in a cell that is one unit wide
# In head radii. A head is filled if no place is further than this from a channel, and else only near them.
_FILLED, _REACH = 0.7, 0.5
_INTRACRANIAL = ("ecog", "seeg", "dbs", "lfp")
_BAR_PX = 34  # on the screen, under a map, for its colour bar and numbers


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
    label: str | None = None,
) -> Any:
    """Maps of `values` (channel, and the dimensions `column` and `row`), nose up, in `attrs["units"]`.

    marked
        True for the channels to mark, over any of the same dimensions.
    positions
        `x`, `y`, `z` by channel name. By default the coordinates of those names, else standard positions.
        With fewer than three placed channels, the values are drawn as a heat map, on one scale.
    limits
        Which maps share a colour scale, or its two ends. `diverging` centres it on zero. With `span`,
        each column has its own middle, but a step of colour is the same amount in all.
    label
        Of the colour bar, where all maps share one; by default the unit.
    """
    extra = [dim for dim in (row, column) if dim]
    shape = (values.sizes[row] if row else 1, values.sizes[column] if column else 1, -1)
    data = values.transpose(*extra, "channel").values.astype(np.float64).reshape(shape)
    data[~np.isfinite(data)] = np.nan
    if np.isnan(data).all():
        return look.notice("There are no values to map.")
    marks = np.zeros(data.shape, dtype=bool)
    if marked is not None:
        marks = (marked == 1).broadcast_like(values).transpose(*extra, "channel").values.reshape(shape)
    names = np.array([str(name) for name in values["channel"].values])
    row_names, column_names = ([str(v) for v in values[dim].values] if dim else [""] for dim in (row, column))
    colour_map, unit = DIVERGING if diverging else SEQUENTIAL, unit_text(values.attrs.get("units"))

    xyz = _positions(values, positions)
    placed = _on_scalp(values, xyz)
    if not placed.any():
        cells = [f"{r} {c}".strip() for r in row_names for c in column_names]
        table = xr.DataArray(
            data.reshape(len(cells), -1), {"map": cells, "channel": names}, ("map", "channel")
        )
        x, xlabel = "channel", "Channel"
        if len(names) > 2:
            title = f"{title or 'By channel'}; no scalp positions"
        if len(names) == 1 and row and column:  # one channel, as in many sleep studies
            x, xlabel, cells = "column", f"{column.capitalize()} (at channel {names[0]})", row_names
            table = xr.DataArray(data[..., 0], {"map": cells, x: column_names}, ("map", x))
        return heat_map(
            table,
            x=x,
            xlabel=xlabel,
            y="map",
            diverging=diverging,
            limits=None if isinstance(limits, str) else limits,
            marked=table.copy(data=marks.reshape(table.shape)),
            label=unit if label is None else label,
            title=title,
            ylabel=extra[0].capitalize() if len(extra) == 1 else "",
            frame_height=max(90, 24 * len(cells)),
            frame_width=480 if table.sizes[x] <= 16 else look.PAGE_PX - 80,
        )
    if not placed.all():
        title = f"{title} (no position for {counted(int((~placed).sum()), 'channel')})".strip()
    data, marks, names = data[..., placed], marks[..., placed], names[placed]
    xy = project(xyz[placed])
    low, high = _limits(data, limits, diverging)
    size = int(np.clip(400 / math.sqrt(data[..., 0].size), 64, 256))  # pixels across a cell
    maps = interpolate(xy, data.reshape(-1, len(xy)), size).reshape(*data.shape[:2], size, size)

    n_rows, n_columns = data.shape[:2]
    one_scale = np.ptp(low) == np.ptp(high) == 0
    cell = int(np.clip((look.PAGE_PX - 80) / n_columns, 60, 160 if n_rows * n_columns > 1 else 300))
    under = round(_BAR_PX * size / cell)  # rows of the picture for a colour bar and its numbers
    pitch = size + (under if limits in ("each", "row") and not one_scale else 2)
    height = (n_rows - 1) * pitch + size + (0 if one_scale else under)
    picture = np.full((height, n_columns * size), np.nan, np.float32)
    centres, texts, ticks = np.empty((n_rows, n_columns, 2)), [], []
    for r, c in np.ndindex(n_rows, n_columns):
        top, left, ends = r * pitch, c * size, (low[r, c, 0], high[r, c, 0])
        # One picture has one scale, so maps on scales of their own are drawn from 0 to 1.
        shown = maps[r, c] if one_scale else (maps[r, c] - ends[0]) / (ends[1] - ends[0])
        picture[top : top + size, left : left + size] = shown
        centres[r, c] = c + 0.5, -top / size - 0.5
        has_bar = {"each": True, "row": c == n_columns // 2}.get(str(limits), r == n_rows - 1)
        if has_bar and not one_scale:
            start, thick, margin = top + size, max(2, under // 4), size // 8
            ramp = np.linspace(0, 1, size - 2 * margin)
            picture[start : start + thick, left + margin : left + size - margin] = ramp
            foot = -(start + thick) / size
            for at, text in round_ticks(*ends):
                place = c + (margin + at * len(ramp)) / size
                ticks += [(place, foot), (place, foot - 3 / cell), (np.nan, np.nan)]
                texts.append((place, foot - 11 / cell, text))
    texts += [(c + 0.5, 9 / cell, plain(name)) for c, name in enumerate(column_names) if name]
    if not one_scale and unit not in title:
        title = f"{title} ({unit})" if title else unit

    points = centres[:, :, None] + xy * _RADIUS
    electrodes = {
        "x": points[..., 0].ravel().astype(np.float32),
        "y": points[..., 1].ravel().astype(np.float32),
        "channel": np.tile(names, n_rows * n_columns),
        "value": data.ravel().astype(np.float32),
    }
    bottom, top_room = -height / size, 22 / cell if column else 0.02
    layers = [
        hv.Image(picture, bounds=(0, bottom, n_columns, 0)).opts(
            cmap=colour_map,
            clim=(float(low.min()), float(high.max())) if one_scale else (0, 1),
            colorbar=bool(one_scale),
            clabel=unit if label is None else plain(label),
            colorbar_opts={"width": 12},
        ),
        _heads(centres.reshape(-1, 2), _RADIUS),
        hv.Points(electrodes, vdims=["channel", "value"]).opts(
            color=INK,
            size=3,
            line_alpha=0,
            fill_alpha=0.4 if len(names) <= 64 else 0.15,
            tools=[_hover(unit)],
        ),
        hv.Points(points[marks]).opts(
            color="white", line_color="black", line_width=1.2, size=min(7, max(4, cell // 26))
        ),
        hv.Labels(texts, vdims="text").opts(text_font_size="12px" if cell > 110 else "10px", text_color=INK),
    ]
    if ticks:
        layers.append(hv.Curve(ticks, "x", "y").opts(color=INK, line_width=1))
    return hv.Overlay(layers).opts(
        **look.options(
            title,
            ylabel="",
            frame_width=cell * n_columns,
            frame_height=int(cell * (top_room - bottom)),
            xlim=(0, n_columns),
            ylim=(bottom, top_room),
            xaxis=None,
            yaxis="left" if any(row_names) else None,
            yticks=[(centres[r, 0, 1], plain(name)) for r, name in enumerate(row_names)],
            show_grid=False,
            show_legend=False,
            hooks=[look.hide_axis_lines],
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


def interpolate(xy: Floats, values: Floats, size: int) -> Floats:
    """Thin-plate maps (map, pixel) of values (map, channel); NaN off the head and far from channels."""
    axis = ((np.arange(size) + 0.5) / size - 0.5) / _RADIUS
    pixels = np.stack(np.meshgrid(axis, -axis), axis=-1).reshape(-1, 2)
    maps = np.full((len(values), len(pixels)), np.nan)
    patterns, pattern_of = np.unique(np.isfinite(values), axis=0, return_inverse=True)
    for number, known in enumerate(patterns):
        if not known.any():
            continue
        alike = np.flatnonzero(pattern_of.ravel() == number)
        distances, nearest = KDTree(xy[known]).query(pixels)
        on_head = np.hypot(*pixels.T) <= 1
        if distances[on_head].max() > _FILLED:
            on_head &= distances < _REACH
        inside = np.flatnonzero(on_head)
        measured = values[alike][:, known]
        if np.linalg.matrix_rank(xy[known] - xy[known].mean(0), tol=1e-3) < 2:
            filled = measured[:, nearest[inside]]
        else:  # the smoothing lets two channels share a position
            filled = RBFInterpolator(xy[known], measured.T, smoothing=1e-6)(pixels[inside]).T
        maps[np.ix_(alike, inside)] = np.clip(filled, measured.min(1)[:, None], measured.max(1)[:, None])
    return maps


def where_mapped(values: xr.DataArray) -> str:
    """The end of a title for `scalp_maps`, which has no scalp to draw for a grid or a single channel."""
    if _on_scalp(values, _positions(values, None)).any():
        return "over the scalp"
    return "by channel" if values.sizes["channel"] > 1 else "at the channel"


def _on_scalp(values: xr.DataArray, xyz: Floats) -> NDArray[np.bool_]:
    """Which channels a map shows; none if fewer than three places are known."""
    placed = np.isfinite(xyz).all(axis=1)
    if (types := channel_types(values)) is not None and types.ndim == 1:
        placed &= ~types.isin(_INTRACRANIAL).values  # a grid's C3 is not the scalp's
    return np.asarray(placed & (len(np.unique(xyz[placed], axis=0)) >= 3))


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
        axes = {"all": (0, 1, 2), "column": (0, 2), "span": (0, 2), "row": (1, 2), "each": (2,)}[limits]
        low, high = (np.nan_to_num(end.reduce(data, axis=axes, keepdims=True)) for end in (np.fmin, np.fmax))
        if limits == "span":
            middle, half = (low + high) / 2, (high - low).max() / 2
            low, high = middle - half, middle + half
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
    return hv.Curve(lines, "x", "y").opts(color=INK, line_width=2)


def _hover(unit: str) -> HoverTool:
    tips = [("channel", "@channel"), (unit or "value", "@value{%.4g}")]
    return HoverTool(tooltips=tips, formatters={"@value": "printf"})
