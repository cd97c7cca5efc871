"""A night of spectra on one time axis."""

import math
from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, LinearColorMapper
from bokeh.models.annotations.legends import ColorBar
from numpy.typing import NDArray

from ephyslake.analyses.signal.runs import find_runs
from ephyslake.dashboards.parts import charts, look
from ephyslake.dashboards.parts.palette import BLUE, GREY, RED, SEQUENTIAL
from ephyslake.dashboards.parts.series import bin_means
from ephyslake.dashboards.parts.timeline import TimeAxis, hypnogram
from ephyslake.dashboards.results.corticothalamic_fit.common import (
    block_stages,
    centres,
    positive,
    step_of,
    time_options,
)

_COLUMNS = 700
_ENOUGH_WINDOWS = 20
_BAR_LABEL = "log₁₀ power density (1/Hz)"


def night_figure(result: xr.Dataset, channel: str) -> Any:
    """The spectrogram, hypnogram, clean windows and rejections of one channel."""
    one, (seconds, axis) = result.sel(channel=channel), time_options(result)
    power = one["s"].transpose("time", "frequency").astype(np.float32).values
    width = math.ceil(len(power) / _COLUMNS)
    starts, times = np.arange(0, len(power), width), centres(result) / seconds
    middles = times[0] + (starts + (width - 1) / 2) * step_of(result) / seconds
    levels = xr.DataArray(_log_means(power, starts), {"time": middles, "frequency": one["frequency"].values})
    upper: dict[str, Any] = axis | {"xlabel": ""}
    spectrogram = charts.heat_map(
        levels,
        x="time",
        y="frequency",
        limits=charts.colour_limits(levels, robust=True),
        label=_BAR_LABEL,
        title="White: no clean window",
        ylabel="Frequency (Hz)",
        height=300,
        **upper,
    )
    fewest = hv.Curve((middles, np.minimum.reduceat(one["nspec"].values.astype(np.float32), starts)))
    clean = hv.Overlay([fewest.opts(color=BLUE, line_width=1), *charts.guides(hlines=[_ENOUGH_WINDOWS])])
    plots = [
        spectrogram,
        hypnogram(block_stages(result), seconds, **upper),
        clean.opts(**look.options(ylabel="Clean windows", frame_height=80, ylim=(-1, None), **upper)),
    ]
    if "rejected" in result:
        rules = [str(rule) for rule in result["rule"].values]
        spans = [
            _rejected_seconds(result, one["rejected"].sel(rule=rule).values == 1) / seconds for rule in rules
        ]
        boxes = [(a, -row - 0.35, b, -row + 0.35) for row, part in enumerate(spans) for a, b in part]
        ticks = [(-row, rule.replace("_", " ")) for row, rule in enumerate(rules)]
        rows: dict[str, Any] = {
            "frame_height": 18 * len(rules),
            "ylim": (0.4 - len(rules), 0.6),
            "yticks": ticks,
        }
        plots.append(
            hv.Rectangles(boxes).opts(
                color=RED, line_color=RED, line_width=0.5, **look.options(ylabel="Rejected", **rows, **upper)
            )
        )
    plots[-1].opts(xlabel=axis["xlabel"])
    return look.stack(plots)


def _log_means(power: NDArray[Any], starts: NDArray[np.intp]) -> NDArray[Any]:
    """log₁₀ of the mean of the blocks from each start to the next; NaN where most have no spectrum."""
    mostly_clean = bin_means(np.isfinite(power).astype(np.float32), starts) >= 0.5
    return np.asarray(np.log10(positive(np.where(mostly_clean, bin_means(power, starts), np.nan))))


def _rejected_seconds(result: xr.Dataset, mask: NDArray[np.bool_]) -> NDArray[np.float64]:
    runs = find_runs(mask) + float(result["window"][0])
    return np.asarray(runs + np.array([0, result.attrs.get("window_s", 4) - 1]))


class Night:
    """The same plots for the review page, which changes their channel and zooms into them."""

    def __init__(self, result: xr.Dataset, channel: str) -> None:
        self.result, self.times = result, centres(result)
        self.axis = axis = TimeAxis(
            float(result["time"][0]), 2 * self.times[-1] - float(result["time"][-1]), left_px=115
        )
        self.picture, self.counts, self.ticks = ColumnDataSource(), ColumnDataSource(), ColumnDataSource()
        self.colours = LinearColorMapper(palette=SEQUENTIAL, nan_color="white")
        self.rules = [str(rule) for rule in result["rule"].values] if "rejected" in result else []
        self.show(channel)

        spectrogram = axis.plot(290, "Frequency (Hz)", y_range=(0, float(result["frequency"][-1])))
        spectrogram.grid.visible = False
        spectrogram.image("image", "x", "y", "dw", "dh", source=self.picture, color_mapper=self.colours)
        bar = ColorBar(color_mapper=self.colours, height=8, width=300, padding=2, location="right")
        bar.update(title=f"{_BAR_LABEL}; white: no clean window")
        spectrogram.add_layout(bar, "above")
        look.style(spectrogram)
        most = max(27.0, float(np.nan_to_num(result["nspec"].values).max()))
        clean = axis.plot(120, "Clean windows", toolbar_location=None, y_range=(-1, 1.08 * most))
        clean.line("x", "nspec", source=self.counts, color=BLUE)
        clean.hspan(y=[_ENOUGH_WINDOWS], line_color=GREY, line_dash="dashed")
        clean.yaxis.ticker = [0, _ENOUGH_WINDOWS, most]
        self.plots = [spectrogram, axis.hypnogram(block_stages(result)), clean]
        if self.rules:
            rows = axis.plot(
                65 + 16 * len(self.rules),
                "Rejected",
                toolbar_location=None,
                y_range=(0.6 - len(self.rules) - 0.2, 0.6),
            )
            rows.quad("start", "stop", "top", "bottom", source=self.ticks, color=RED)
            names = {-row: rule.replace("_", " ") for row, rule in enumerate(self.rules)}
            rows.yaxis.update(ticker=list(names), major_label_overrides=names)
            self.plots.append(rows)
        self.plots[-1].xaxis.axis_label = axis.label
        self.layout = column(self.plots, sizing_mode="stretch_width")

    def show(self, channel: str) -> None:
        one = self.result.sel(channel=channel)
        self.power = one["s"].transpose("time", "frequency").astype(np.float32).values
        self.nspec = one["nspec"].values.astype(np.float32)
        levels = np.log10(positive(self.power[:: 1 + len(self.power) // 2000]))
        low, high = np.nanpercentile(levels, [1, 99.5]) if np.isfinite(levels).any() else (-4, 0)
        self.colours.update(low=low, high=high)
        self.redraw()
        self.mark({rule: one["rejected"].sel(rule=rule).values for rule in self.rules})

    def redraw(self) -> None:
        """Draw the stretch in view, averaging blocks where there are more than the plot can show."""
        view: Any = self.axis.range
        first, stop = np.searchsorted(self.times, np.array([view.start, view.end]) * self.axis.seconds)
        first, stop = max(0, first - 1), min(len(self.times), stop + 1)
        starts = np.unique(np.linspace(0, stop - first, _COLUMNS, endpoint=False).astype(int))
        hz, step, scale = self.result["frequency"].values, step_of(self.result), self.axis.seconds
        self.picture.data = {
            "image": [_log_means(self.power[first:stop], starts).T.astype(np.float32, order="C")],
            "x": [(self.times[first] - step / 2) / scale],
            "dw": [(self.times[stop - 1] - self.times[first] + step) / scale],
            "y": [hz[0] - (hz[1] - hz[0]) / 2],
            "dh": [hz[-1] + hz[1] - 2 * hz[0]],
        }
        fewest = np.minimum.reduceat(self.nspec[first:stop], starts)
        self.counts.data = {"x": self.times[first + starts] / scale, "nspec": fewest}

    def mark(self, masks: Mapping[str, NDArray[Any]]) -> None:
        """Draw each rule's rejected windows."""
        self.masks = {rule: mask == 1 for rule, mask in masks.items()}
        spans = [self.rejected_seconds(self.masks[rule]) / self.axis.seconds for rule in self.rules]
        joined = np.concatenate([np.empty((0, 2)), *spans])
        rows = -np.repeat(np.arange(len(spans)), [len(span) for span in spans])
        self.ticks.data = {
            "top": rows + 0.35,
            "bottom": rows - 0.35,
            "start": joined[:, 0],
            "stop": joined[:, 1],
        }

    def rejected_seconds(self, mask: NDArray[np.bool_]) -> NDArray[np.float64]:
        """(start, end) of each run of windows."""
        return _rejected_seconds(self.result, mask)
