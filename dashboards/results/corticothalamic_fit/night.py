"""A night of spectra on one time axis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, LinearColorMapper
from bokeh.models.annotations.legends import ColorBar
from numpy.typing import NDArray

from ephyslake.analyses.signal.runs import find_runs
from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.palette import BLUE, GREY, RED, SEQUENTIAL
from ephyslake.dashboards.parts.series import bin_means
from ephyslake.dashboards.parts.timeline import TimeAxis
from ephyslake.dashboards.results.corticothalamic_fit.common import (
    centres,
    hypnogram_strip,
    positive,
    step_of,
)

_COLUMNS = 700


class Night:
    """The spectrogram, hypnogram, clean windows and rejections of one channel at a time."""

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
        bar.update(title="log₁₀ power density (1/Hz); white: no clean window")
        spectrogram.add_layout(bar, "above")
        look.style(spectrogram)
        most = max(27.0, float(np.nan_to_num(result["nspec"].values).max()))
        clean = axis.plot(120, "Clean windows", toolbar_location=None, y_range=(-1, 1.08 * most))
        clean.line("x", "nspec", source=self.counts, color=BLUE)
        clean.hspan(y=[20], line_color=GREY, line_dash="dashed")
        clean.yaxis.ticker = [0, 20, most]
        self.plots = [spectrogram, hypnogram_strip(result, axis), clean]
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
        power = self.power[first:stop]
        mostly_clean = bin_means(np.isfinite(power).astype(np.float32), starts) >= 0.5
        means = np.where(mostly_clean, bin_means(power, starts), np.nan)
        hz, step, scale = self.result["frequency"].values, step_of(self.result), self.axis.seconds
        self.picture.data = {
            "image": [np.log10(positive(means)).T.astype(np.float32, order="C")],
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
        runs = find_runs(mask) + float(self.result["window"][0])
        return np.asarray(runs + np.array([0, self.result.attrs.get("window_s", 4) - 1]))
