"""The charts that most results need: lines with error bands, heat maps, and people as points.

Each takes a DataArray and names its dimensions. Labels come from its name and `units`. Further keywords go to
`look.options`, such as `title`, `ylabel`, `xlim`, `logx` or `**look.NARROW`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import stats

from ephyslake.analyses.signal.runs import find_runs
from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.series import Floats, bin_extremes, broken, coarse, keep_extremes
from ephyslake.dashboards.parts.text import axis_label, plain, value_text

Band = tuple[xr.DataArray, xr.DataArray]

_LINE_BINS = 1500
_MOST_COLUMNS, _MOST_ROWS = 800, 300  # of a heat map along a numeric axis
_MOST_POINTS = 20_000
_BAND = {"fill_alpha": 0.2, "line_alpha": 0, "show_legend": False}


def label_of(values: xr.DataArray) -> str:
    """The axis label of a variable or a coordinate."""
    return axis_label(values.name or "value", values.attrs.get("units"))


def mean_and_interval(values: xr.DataArray, over: str) -> tuple[xr.DataArray, Band]:
    """The mean over a dimension and its 95 % t interval, ignoring NaN. Under three values have none."""
    count = values.count(over)
    mean = (values.sum(over) / count.where(count > 0)).assign_attrs(values.attrs).rename(values.name)
    freedom = (count - 1).where(count > 2)  # for two, it would dwarf the values
    error = (((values - mean) ** 2).sum(over) / freedom / count) ** 0.5
    half = error * freedom.copy(data=stats.t.ppf(0.975, freedom.values))
    return mean, (mean - half, mean + half)


def lines(
    values: xr.DataArray,
    *,
    x: str,
    series: str | None = None,
    band: Band | None = None,
    colours: Mapping[Any, str] | None = None,
    vlines: Sequence[float] = (),
    hlines: Sequence[float] = (),
    shaded: Sequence[tuple[float, float]] = (),
    **more: Any,
) -> Any:
    """A line for each label of `series`, named in a legend. NaN breaks it; a long one keeps its extremes.

    band
        The lower and the upper edge of a band around each line.
    shaded
        Stretches of x to shade, such as a window or a significant cluster.
    """
    names = values[series].values.tolist() if series else [""]
    inks, places = colours or palette.colours(names), values[x].values.astype(np.float64)

    def rows(array: xr.DataArray) -> Floats:
        table = array.broadcast_like(values).transpose(..., x).values.reshape(len(names), -1)
        return np.where(np.isfinite(table), table, np.nan)

    bands, curves = [], []
    if band:
        for name, low, high in zip(names, *map(rows, band), strict=True):
            if shapes := _band_shapes(places, low, high):
                bands.append(hv.Polygons(shapes, [x, "value"]).opts(color=inks[name], **_BAND))
    for name, row in zip(names, rows(values), strict=True):
        kind = hv.Scatter if len(places) == 1 else hv.Curve
        curve = kind(keep_extremes(places, row, _LINE_BINS), x, "value", label=plain(value_text(name)))
        curves.append(curve.opts(color=inks[name], tools=["hover"]))
    chosen: dict[str, Any] = {
        "xlabel": label_of(values[x]),
        "ylabel": label_of(values),
        "legend_position": "right",
    }
    if len(places) > 1 and not more.get("logx"):
        chosen["xlim"] = (places.min(), places.max())
    layers = [*bands, *curves, *guides(vlines, hlines, shaded)]
    return hv.Overlay(layers).opts(**look.options(**(chosen | more)))


def _band_shapes(x: Floats, low: Floats, high: Floats) -> list[Floats]:
    starts, low, _ = bin_extremes(low, _LINE_BINS)
    x, high = x[starts], bin_extremes(high, _LINE_BINS)[2]
    runs = [slice(*run) for run in find_runs(np.isfinite(low + high)) if run[1] - run[0] > 1]
    return [np.c_[np.r_[x[run], x[run][::-1]], np.r_[low[run], high[run][::-1]]] for run in runs]


def guides(
    vlines: Sequence[float] = (), hlines: Sequence[float] = (), shaded: Sequence[tuple[float, float]] = ()
) -> list[Any]:
    """Grey lines and shading, as layers to put last in an overlay."""
    thin = {"color": palette.GREY, "line_width": 1}
    return [
        *(hv.VSpan(*span).opts(color=palette.GREY, fill_alpha=0.18, line_alpha=0) for span in shaded),
        *(hv.VLine(at).opts(**thin) for at in vlines),
        *(hv.HLine(at).opts(**thin) for at in hlines),
    ]


def colour_limits(values: Any, diverging: bool = False, robust: bool = False) -> tuple[float, float]:
    """The ends of a colour scale. `robust` leaves out the extreme 1 % on each side."""
    finite = np.asarray(values, np.float64)
    finite = finite[np.isfinite(finite)]
    percentiles = [1, 99] if robust else [0, 100]
    low, high = np.percentile(finite, percentiles) if finite.size else (0.0, 0.0)
    if diverging:
        high = max(abs(low), abs(high))
        low = -high
    slack = 0 if high > low else abs(high) / 100 or 1
    return float(low - slack), float(high + slack)


def heat_map(
    values: xr.DataArray,
    *,
    x: str,
    y: str,
    diverging: bool = False,
    limits: tuple[float, float] | None = None,
    marked: xr.DataArray | None = None,
    vlines: Sequence[float] = (),
    label: str | None = None,
    colour_bar: bool = True,
    **more: Any,
) -> Any:
    """`values` (x, y) in colour. An axis holds names, or rising numbers; NaN is left blank.

    Unevenly spaced numbers, such as a wavelet's frequencies, get equal room each.

    diverging, limits
        Whether the colours centre on zero, and the scale's two ends; by default, the values' own.
    marked
        True for the cells to outline.
    label
        Of the colour bar.
    """
    marks = (xr.zeros_like(values) if marked is None else marked.broadcast_like(values) == 1).astype(float)
    shown = values.astype(np.float64)
    for dim, most in ((x, _MOST_COLUMNS), (y, _MOST_ROWS)):
        if _is_numeric(values[dim]):
            shown, marks = coarse(shown, dim, most), coarse(marks, dim, most)
    data = shown.transpose(y, x).values
    data = np.where(np.isfinite(data), data, np.nan).astype(np.float32)
    width = more.get("frame_width", look.PAGE_PX)
    height = more.get("frame_height", more.get("height", 380))
    across, up = _Axis(shown[x], int(width / 16)), _Axis(shown[y], int(height / 14))

    bounds = (across.edges[0], up.edges[0], across.edges[-1], up.edges[-1])
    image = hv.Image(data[::-1], ["x", "y"], "value", bounds=bounds).opts(
        cmap=palette.DIVERGING if diverging else palette.SEQUENTIAL,
        clim=limits or colour_limits(data, diverging),
        colorbar=colour_bar,
        clabel=label_of(values) if label is None else plain(label),
        colorbar_opts={"width": 12},
    )
    layers = [image, *guides([across.place(at) for at in vlines])]
    if (inside := marks.transpose(y, x).values > 0).any():
        outline = hv.Curve(_outline(inside, across.edges, up.edges), "x", "y")
        layers.append(outline.opts(color=palette.BLACK, line_width=1.2))
    chosen: dict[str, Any] = {
        "xlabel": label_of(values[x]),
        "ylabel": label_of(values[y]),
        "xlim": bounds[::2],
        "ylim": bounds[1::2],
        "invert_yaxis": not _is_numeric(values[y]),  # names read from the top
        "show_grid": False,
        "show_legend": False,
    }
    if "frame_height" not in more:
        chosen["height"] = 380
    chosen |= {name: axis.ticks for name, axis in (("xticks", across), ("yticks", up)) if axis.ticks}
    if not _is_numeric(values[x]):
        chosen["xrotation"] = look.named_x_axis(values[x].values.tolist(), width)["xrotation"]
    return hv.Overlay(layers).opts(**look.options(**(chosen | more)))


def with_numbers(figure: Any, table: Floats, light: NDArray[np.bool_]) -> Any:
    """Print a `heat_map`'s values (x, y) in its cells, rounded; in dark ink where the cell is `light`."""
    x, y = np.indices(table.shape).reshape(2, -1)
    texts = ["" if np.isnan(value) else f"{value:.0f}" for value in table.ravel()]
    printed = hv.Labels((x, y, texts, np.where(light.ravel(), palette.INK, "white")), vdims=["text", "ink"])
    return look.with_layers(figure, [printed.opts(text_font_size="12px", text_color="ink")])


def heat_maps(
    values: xr.DataArray,
    *,
    panel: str,
    columns: int = 3,
    diverging: bool = False,
    limits: tuple[float, float] | None = None,
    marked: xr.DataArray | None = None,
    **more: Any,
) -> Any:
    """A `heat_map` for each label of `panel`, all on one colour scale."""
    names, values = values[panel].values.tolist(), values.compute()
    more.pop("title", None)  # each panel has its own
    columns, limits = min(columns, len(names)), limits or colour_limits(values, diverging)
    size: dict[str, Any] = {"frame_width": min(420, look.PAGE_PX // columns - 80), "frame_height": 240}
    plots = [
        heat_map(
            values.isel({panel: number}),
            diverging=diverging,
            limits=limits,
            marked=None if marked is None else marked.broadcast_like(values).isel({panel: number}),
            colour_bar=number == columns - 1,
            title=value_text(name),
            **(size | more),
        )
        for number, name in enumerate(names)
    ]
    return look.panels(plots, columns)


def _is_numeric(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind in "fiu"


class _Axis:
    """Where a heat map's cells lie: at their values if those are evenly spaced, else at 0, 1, 2, …"""

    def __init__(self, coordinate: xr.DataArray, most_ticks: int) -> None:
        self.values, count = coordinate.values, coordinate.size
        self.edges: Floats = np.arange(count + 1, dtype=np.float64) - 0.5
        self.ticks: list[tuple[Any, str]] = []
        if not _is_numeric(coordinate) or count == 1:
            self.ticks = list(look.named_ticks(self.values.tolist(), most_ticks))
            return
        steps = np.diff(self.values)
        # After `coarse`, the last cell is the mean of fewer values, and so stands a little closer.
        if (
            steps[0] > 0
            and np.allclose(steps[:-1], steps[0], rtol=0.02)
            and 0.4 < steps[-1] / steps[0] < 1.02
        ):
            self.edges = self.values[0] + self.edges * np.median(steps)
            return
        rounds = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 3, 5]).ravel()
        inside = rounds[(rounds >= self.values.min()) & (rounds <= self.values.max())]
        inside = inside[:: 1 + len(inside) // 10]
        self.ticks = [(float(np.interp(at, self.values, np.arange(count))), f"{at:g}") for at in inside]
        if len(self.ticks) < 3:
            self.ticks = list(look.named_ticks(self.values.tolist(), 6))

    def place(self, value: float) -> float:
        return float(np.interp(value, self.values, np.arange(len(self.values)))) if self.ticks else value


def _outline(inside: NDArray[np.bool_], x_edges: Floats, y_edges: Floats) -> Floats:
    """One broken line (point, 2) along the borders between marked cells and the others."""
    pieces = []
    for row, borders in enumerate(np.diff(inside, axis=0, prepend=False, append=False)):
        pieces += [[(x_edges[a], y_edges[row]), (x_edges[b], y_edges[row])] for a, b in find_runs(borders)]
    for column, borders in enumerate(np.diff(inside, axis=1, prepend=False, append=False).T):
        pieces += [
            [(x_edges[column], y_edges[a]), (x_edges[column], y_edges[b])] for a, b in find_runs(borders)
        ]
    return np.asarray(broken(np.array(pieces, np.float64).transpose(2, 0, 1)).T)


def people(
    values: xr.DataArray,
    *,
    over: str,
    x: str,
    series: str | None = None,
    paired: bool = False,
    interval: bool = True,
    colours: Mapping[Any, str] | None = None,
    stars: xr.DataArray | None = None,
    hlines: Sequence[float] = (),
    **more: Any,
) -> Any:
    """A point for each label of `over`, with their mean and its 95 % t interval, at each name of `x`.

    The legend says what the mean and its bar are. NaN is left out, so separate groups go in as a
    `series` or an `x` that is NaN for the non-members.

    paired
        Join each person's points: across `series` if there is one, else across `x`.
    interval
        False where the points are not independent, as one person's channels are not.
    colours
        By the labels of `series`; without one, by the names of `x`.
    stars
        True where a star goes above the points, over `x` and optionally `series`.
    """
    names, levels = values[x].values.tolist(), values[series].values.tolist() if series else [""]
    dims = [series, x] if series else [x]
    values = values.compute().astype(np.float64)
    values = values.where(np.isfinite(values)).transpose(*dims, over)
    data = values.values.reshape(len(levels), len(names), -1)
    mean, (low, high) = mean_and_interval(values, over)
    means, lows, highs = (part.transpose(*dims).values.reshape(data.shape[:2]) for part in (mean, low, high))
    slot = 0.8 / len(levels)
    centres = np.arange(len(names)) + slot * (np.arange(len(levels))[:, None] - (len(levels) - 1) / 2)
    # The golden ratio spreads any number of people evenly, and each person keeps their place.
    places = centres[..., None] + slot * 0.35 * ((np.arange(data.shape[2]) * 0.618 + 0.5) % 1 - 0.9)

    layers = []
    if paired:
        across = [np.moveaxis(part if series else part[0], 0, -1) for part in (places, data)]
        joins = tuple(broken(part.reshape(-1, part.shape[-1])) for part in across)
        layers.append(hv.Curve(joins, "place", "value").opts(color=palette.LIGHT, line_width=1))
    inks = colours or palette.colours(levels)
    for number, level in enumerate(levels):
        shades = [inks[level] if series else inks.get(name, palette.BLUE) for name in names]
        table = pd.DataFrame(
            {
                "place": places[number].ravel(),
                "value": data[number].ravel(),
                "name": np.tile(values[over].values.astype(str), len(names)),
                "colour": np.repeat(shades, data.shape[2]),
            }
        ).dropna()
        table = table.iloc[:: math.ceil(data.size / _MOST_POINTS) or 1]
        dots = hv.Scatter(table, "place", ["value", "name", "colour"], label=plain(value_text(level)))
        colour = inks[level] if series else "colour"
        hover = [("", "@name"), ("value", "@value")]
        layers.append(
            dots.opts(color=colour, size=5, alpha=0.7, hover_tooltips=hover, show_legend=bool(series))
        )
    beside = (centres + 0.2 * slot).ravel()
    interval = interval and bool(np.isfinite(lows).any())
    meaning = "mean, 95 % interval" if interval else "mean"
    if interval:
        intervals = (broken(np.c_[beside, beside]), broken(np.c_[lows.ravel(), highs.ravel()]))
        layers.append(hv.Curve(intervals, "place", "value").opts(color=palette.INK, line_width=1.6))
    squares = hv.Scatter((beside, means.ravel()), "place", "value", label=meaning)
    layers.append(squares.opts(color=palette.INK, marker="square", size=6))
    if stars is not None:
        starred = (stars == 1).broadcast_like(mean).transpose(*dims).values.reshape(means.shape)
        if series and series not in stars.dims:
            centres = np.broadcast_to(np.arange(len(names)), centres.shape)
        bottom, top = colour_limits(np.r_[data.ravel(), highs.ravel()])
        at = np.unique(centres[starred])
        marks = hv.Points((at, np.full(len(at), top + 0.06 * (top - bottom))), ["place", "value"])
        layers.append(marks.opts(marker="star", size=11, color=palette.RED))
    chosen: dict[str, Any] = {
        "xlabel": "",
        "ylabel": label_of(values),
        "legend_position": "right",
        "padding": (0, 0.06),
    }
    chosen |= look.named_x_axis(names, more.get("frame_width", look.PAGE_PX))
    return hv.Overlay([*layers, *guides(hlines=hlines)]).opts(**look.options(**(chosen | more)))


def bars(values: xr.DataArray, *, colours: Sequence[str] | None = None, **more: Any) -> Any:
    """A bar from zero for each name along the one dimension. It suits counts and shares, not means."""
    names = values[values.dims[0]].values.tolist()
    places, heights = np.arange(len(names)), np.nan_to_num(values.values.astype(np.float64))
    texts, shades = [value_text(name) for name in names], colours or [palette.BLUE] * len(names)
    columns = (places - 0.35, np.zeros(len(names)), places + 0.35, heights, texts, shades)
    boxes = hv.Rectangles(columns, vdims=["name", "colour"])
    boxes = boxes.opts(color="colour", line_alpha=0, hover_tooltips=[("", "@name"), ("value", "@y1")])
    ylim = (1.05 * heights.min(initial=0), 1.05 * heights.max(initial=0) or 1)
    chosen: dict[str, Any] = {"xlabel": "", "ylabel": label_of(values), "ylim": ylim}
    chosen |= look.named_x_axis(names, more.get("frame_width", look.PAGE_PX))
    return hv.Overlay([boxes]).opts(**look.options(**(chosen | more)))
