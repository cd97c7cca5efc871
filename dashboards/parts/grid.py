"""Small multiples, a panel a channel, drawn in one plot so that hundreds of panels stay cheap."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.series import (
    Floats,
    bin_extremes,
    bin_means,
    broken,
    keep_extremes,
    round_ticks,
)
from ephyslake.dashboards.parts.text import axis_label, plain

_WIDE, _HIGH = 0.9, 0.76  # of a cell, which is one unit each way; the title takes the rest
_OUTLYING = 3  # times the reach that three quarters of the panels stay within


@dataclass(frozen=True)
class _Cells:
    """Where each panel lies. Within a panel, positions run from 0 to 1."""

    names: list[str]
    columns: int

    @classmethod
    def of(cls, values: xr.DataArray, panel: str, columns: int | None) -> "_Cells":
        names = [str(name) for name in values[panel].values]
        return cls(names, columns or max(1, min(10, math.ceil(math.sqrt(len(names))))))

    @property
    def rows(self) -> int:
        return max(1, math.ceil(len(self.names) / self.columns))

    @property
    def width_px(self) -> int:
        return min(340, look.PAGE_PX // self.columns)

    def place(self, x: ArrayLike, y: ArrayLike) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Positions (panel, point) within the panels, as positions in the plot."""
        row, column = np.divmod(np.arange(len(self.names))[:, None], self.columns)
        xs, ys = np.broadcast_arrays(column + _WIDE * np.asarray(x), _HIGH * np.asarray(y) - row - 1)
        return xs.astype(np.float32), ys.astype(np.float32)

    def lines(self, x: ArrayLike, y: ArrayLike, label: str = "") -> Any:
        """One broken line through every panel."""
        return hv.Curve(tuple(map(broken, self.place(x, y))), "x", "y", label=label)

    def finish(
        self,
        layers: list[Any],
        titles: Mapping[str, str] | None,
        frames: Mapping[str, str] | None,
        xticks: Sequence[tuple[float, str]],
        yticks: Sequence[tuple[float, str]],
        **chosen: Any,
    ) -> Any:
        (left, right), (bottom, top) = (ends.T for ends in self.place([0, 1], [0, 1]))
        edges = [(frames or {}).get(name, palette.LIGHT) for name in self.names]
        widths = [1 if colour == palette.LIGHT else 2 for colour in edges]
        boxes = hv.Rectangles((left, bottom, right, top, edges, widths), vdims=["edge", "width"])
        letters = int(self.width_px / 5.6)
        texts = [(titles or {}).get(name, name) for name in self.names]
        texts = [plain(text if len(text) <= letters else text[: letters - 1] + "…") for text in texts]
        layers += [
            boxes.opts(fill_alpha=0, line_color="edge", line_width="width"),
            hv.Labels((left, top + 0.01, texts), vdims="text").opts(
                text_align="left", text_baseline="bottom", text_font_size="11px", text_color=palette.INK
            ),
        ]
        return hv.Overlay(layers).opts(
            **look.options(
                frame_width=self.width_px * self.columns,
                frame_height=max(78, int(0.62 * self.width_px)) * self.rows,
                xlim=(-0.02, self.columns),
                ylim=(-self.rows - 0.02, 0),
                xticks=[(c + _WIDE * at, text) for c in range(self.columns) for at, text in xticks] or 0,
                yticks=[(_HIGH * at - r - 1, text) for r in range(self.rows) for at, text in yticks] or 0,
                show_grid=False,
                legend_position="top",
                fontsize={"ticks": "9px" if self.columns > 4 else "11px"},
                **chosen,
            )
        )


def channel_grid(
    values: xr.DataArray,
    *,
    x: str,
    panel: str = "channel",
    series: str | None = None,
    spread: tuple[xr.DataArray, xr.DataArray] | None = None,
    colours: Sequence[str] | None = None,
    titles: Mapping[str, str] | None = None,
    frames: Mapping[str, str] | None = None,
    vlines: Sequence[float] = (),
    hlines: Sequence[float] = (),
    first: Sequence[object] = (),
    most: int | None = None,
    logy: bool = False,
    columns: int | None = None,
    title: str = "",
    xlabel: str | None = None,
    ylabel: str | None = None,
) -> Any:
    """Curves of `values` (panel, x, and optionally series). Long ones are thinned, keeping their extremes.

    spread
        The lower and upper edge of a band around each curve.
    colours
        One for each series. Series of one colour are drawn thin, with no legend, unless it is theirs alone.
    titles, frames
        By panel name, another title, and the colour of a frame that singles it out.
    first, most
        The panels that matter, which come first and are never cut off; and how many panels to draw.

    All panels share a scale. One that is far larger than the rest does not set it, and is marked as cut.
    """
    count, chosen = values.sizes[panel], _leading(values[panel].values, first)[:most]
    arrays = [values, *(edge.broadcast_like(values) for edge in spread or ())]
    arrays = [array.isel({panel: chosen}) for array in arrays]
    cells = _Cells.of(arrays[0], panel, columns)
    if len(chosen) < count:
        title = f"{len(chosen)} of {count} {panel}s" + (f". {title}" if title else "")
    order = [series, panel, x] if series else [panel, x]
    data = np.stack([array.transpose(*order).values for array in arrays]).astype(np.float64)
    data = data if series else data[:, None]
    if logy:
        data = np.log10(np.where(data > 0, data, np.nan))
    data[~np.isfinite(data)] = np.nan
    setting = _typical(data[0].swapaxes(0, 1)) | np.isin(cells.names, [str(name) for name in first])
    low, high = _range(data[:, :, setting])
    margin = 0.04 * (high - low) or abs(high) or 1
    low, high = low - margin, high + margin
    data = (data - low) / (high - low)
    cut = ((data[0] < 0) | (data[0] > 1)).any(axis=(0, 2))
    titles = {
        name: (titles or {}).get(name, name) + (" (cut)" if is_cut else "")
        for name, is_cut in zip(cells.names, cut, strict=True)
    }
    data = data.clip(0, 1)
    positions = values[x].values.astype(np.float64)
    start, span = positions.min(), float(np.ptp(positions)) or 1.0
    along = (positions - start) / span

    layers = [cells.lines([(at - start) / span] * 2, [0, 1]) for at in vlines if 0 <= at - start <= span]
    for level in hlines:
        height = ((math.log10(level) if logy else level) - low) / (high - low)
        if 0 <= height <= 1:
            layers.append(cells.lines([0, 1], height))
    layers = [line.opts(color=palette.GREY, line_width=0.8) for line in layers]
    labels = [plain(name) for name in values[series].values] if series else [""]
    inks = list(colours or palette.colours(range(len(labels))).values())
    for ink in dict.fromkeys(inks):
        members = [number for number, colour in enumerate(inks) if colour == ink]
        alone = len(members) == 1
        if spread:
            layers += [_band(cells, along, data[1, n], data[2, n]).opts(color=ink) for n in members]
        xs, ys = keep_extremes(along, data[0, members], cells.width_px)
        xs, ys = broken([xs] * len(members)), broken(ys.swapaxes(0, 1))
        line = cells.lines(xs, ys, labels[members[0]] if alone else "")
        layers.append(line.opts(color=ink, line_width=1.4 if alone else 0.6))

    ylabel = ylabel or axis_label(values.name or "value", values.attrs.get("units"))
    return cells.finish(
        layers,
        titles,
        frames,
        round_ticks(start, start + span),
        round_ticks(low, high, logy),
        title=title,
        xlabel=xlabel or axis_label(x, values[x].attrs.get("units")),
        ylabel=ylabel,
        show_legend=bool(series),
    )


def image_grid(
    values: xr.DataArray,
    *,
    x: str,
    y: str,
    panel: str = "channel",
    titles: Mapping[str, str] | None = None,
    frames: Mapping[str, str] | None = None,
    vlines: Sequence[float] = (),
    first: Sequence[object] = (),
    columns: int | None = None,
    title: str = "",
) -> Any:
    """Images of `values` (panel, y, x) on one colour scale. `y` is evenly spaced, or names.

    The other arguments, and the scale, are as in `channel_grid`.
    """
    values = _with_gaps(values, x).isel({panel: _leading(values[panel].values, first)})
    cells = _Cells.of(values, panel, columns)
    data = values.transpose(panel, y, x).values.astype(np.float32)
    high = min(76, data.shape[1] * max(1, 38 // data.shape[1]))
    wide = max(45, min(data.shape[2], cells.width_px))
    data = _resize(_resize(data, 1, high), 2, wide)
    pitch_y, pitch_x = round(high / _HIGH), round(wide / _WIDE)
    picture = np.full((cells.rows * pitch_y, cells.columns * pitch_x), np.nan, dtype=np.float32)
    for number, image in enumerate(data):
        row, column = divmod(number, cells.columns)
        bottom, left = (row + 1) * pitch_y, column * pitch_x
        picture[bottom - high : bottom, left : left + wide] = image[::-1]
    layers = [
        hv.Image(picture, bounds=(0, -cells.rows, cells.columns, 0)).opts(
            cmap=palette.SEQUENTIAL,
            clim=_range(data[_typical(data) | np.isin(cells.names, [str(name) for name in first])]),
            colorbar=True,
            clabel=axis_label(values.name or "value", values.attrs.get("units")),
            colorbar_opts={"width": 12},
        )
    ]
    start, last = (float(values[x].values[end]) for end in (0, -1))
    for at in (at for at in vlines if start <= at <= last and last > start):
        layers.append(
            cells.lines([(at - start) / (last - start)] * 2, [0, 1]).opts(color=palette.RED, line_width=1)
        )
    levels = values[y].values
    if levels.dtype.kind in "fiu":
        yticks = round_ticks(float(levels[0]), float(levels[-1]))
    else:
        yticks = [((number + 0.5) / len(levels), plain(name)) for number, name in enumerate(levels)]
    xlabel, ylabel = (axis_label(dim, values[dim].attrs.get("units")) for dim in (x, y))
    return cells.finish(
        layers, titles, frames, round_ticks(start, last), yticks, title=title, xlabel=xlabel, ylabel=ylabel
    )


def _leading(names: NDArray[Any], first: Sequence[object]) -> list[int]:
    """The positions of all names, with those in `first` at the front."""
    place = {str(name): number for number, name in enumerate(names)}
    return list(
        dict.fromkeys([*(place[str(name)] for name in first if str(name) in place), *range(len(names))])
    )


def _typical(data: NDArray[Any]) -> NDArray[np.bool_]:
    """For each panel of (panel, ...), whether its values stay near enough to the others' to share a scale."""
    flat = data.reshape(len(data), -1)
    known: Any = np.isfinite(flat).any(axis=1)
    if known.sum() < 4:
        return np.asarray(known)
    reach = np.fmax.reduce(np.abs(flat - np.nanmedian(flat)), axis=1)
    usual = np.percentile(reach[known], 75, method="lower")
    return np.asarray(reach <= _OUTLYING * usual if usual > 0 else known)


def _range(data: NDArray[Any]) -> tuple[float, float]:
    finite = data[np.isfinite(data)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)


def _band(cells: _Cells, x: Floats, lower: Floats, upper: Floats) -> Any:
    starts, lower, _ = bin_extremes(lower, cells.width_px)
    upper = bin_extremes(upper, cells.width_px)[2]
    xs, ys = cells.place(np.r_[x[starts], x[starts][::-1]], np.c_[lower, upper[:, ::-1]])
    known = np.isfinite(np.c_[lower + upper, (lower + upper)[:, ::-1]])
    shapes = [np.c_[a[keep], b[keep]] for a, b, keep in zip(xs, ys, known, strict=True) if keep.any()]
    return hv.Polygons(shapes).opts(fill_alpha=0.25, line_alpha=0, show_legend=False)


def _with_gaps(values: xr.DataArray, x: str) -> xr.DataArray:
    """Evenly spaced, as a picture's columns are: a gap becomes blank ones."""
    places = values[x].values
    if len(places) < 3 or np.diff(places).max() < 1.5 * (step := np.median(np.diff(places))):
        return values
    count = min(round((places[-1] - places[0]) / step) + 1, 20 * len(places))
    even, spacing = np.linspace(places[0], places[-1], count, retstep=True)
    return values.reindex({x: even}, method="nearest", tolerance=0.75 * max(step, spacing))


def _resize(data: NDArray[np.float32], axis: int, size: int) -> NDArray[np.float32]:
    """Means of neighbours where it shrinks, repeats where it grows."""
    return bin_means(data, np.arange(size) * data.shape[axis] // size, axis)
