"""Bokeh plots of one fit whose data the pages replace as people step through the fits."""

from typing import Any

import numpy as np
import xarray as xr
from bokeh.layouts import grid
from bokeh.models import ColumnDataSource, Range1d

from ephyslake.analyses.workflows.corticothalamic_fit.fields import FITTED, HELD, SAMPLED
from ephyslake.analyses.workflows.corticothalamic_fit.model import NODES, PARAMETERS, QUANTITIES
from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.palette import BLUE, GREEN, INK, RED
from ephyslake.dashboards.parts.timeline import TimeAxis
from ephyslake.dashboards.results.corticothalamic_fit.common import (
    centres,
    positive,
    spectrum_plot,
    stage_colours,
)
from ephyslake.dashboards.results.corticothalamic_fit.fit_plots import LOOPS_FIRST, fit_title, label


class FitPlot:
    """A fit over its data, and optionally a second curve."""

    def __init__(self, fit: xr.Dataset, other: str = "", height: int = 320) -> None:
        self.source = ColumnDataSource()
        self.plot = spectrum_plot(height, unit=fit["spectrum"].attrs["units"])
        self.show(fit)
        self.plot.line("hz", "data", source=self.source, color=BLUE, legend_label="data")
        self.plot.line("hz", "fit", source=self.source, color=RED, line_width=2, legend_label="fit")
        if other:
            dashed = {"line_width": 2, "line_dash": "dashed"}
            self.plot.line("hz", "other", source=self.source, color=GREEN, legend_label=other, **dashed)
        self.plot.legend.location = "bottom_left"
        look.style(self.plot)

    def show(self, fit: xr.Dataset, other: Any = np.nan) -> None:
        hz = fit["frequency"].values
        curves = {
            "data": fit["spectrum"].values,
            "fit": fit["fitted"].values,
            "other": other * np.ones(len(hz)),
        }
        self.source.data = {"hz": hz[hz >= 1]} | {name: positive(y)[hz >= 1] for name, y in curves.items()}
        self.plot.title.text = fit_title(fit)


def _small_plot(name: str) -> Any:
    nodes = NODES[QUANTITIES.index(name)]
    made = look.plot(
        135, label(name), toolbar_location=None, tools="", x_range=Range1d(start=nodes[0], end=nodes[-1])
    )
    made.yaxis.visible = made.ygrid.visible = False
    made.y_range.start = 0
    made.xaxis.ticker.desired_num_ticks = 4
    made.min_border_left = made.min_border_right = 14
    return made


class Marginals:
    """Twelve marginals with a line at the fit. A flagged one is dashed, and shows the prior."""

    def __init__(self, fit: xr.Dataset) -> None:
        self.curves, self.lines, plots = {}, {}, []
        for name in LOOPS_FIRST:
            plots.append(_small_plot(name))
            self.curves[name] = plots[-1].line(
                NODES[QUANTITIES.index(name)], NODES[0], color=BLUE, line_width=2
            )
            self.lines[name] = plots[-1].vspan(x=[np.nan], line_color=RED, line_width=2)
        self.layout = grid(plots, ncols=6, sizing_mode="stretch_width")
        self.show(fit)

    def show(self, fit: xr.Dataset) -> None:
        flags, densities = dict(zip(PARAMETERS, fit["skip_fit"].values, strict=True)), fit["marginal"].values
        for name, nodes, density in zip(QUANTITIES, NODES, densities, strict=True):
            flag, curve, line = flags.get(name, SAMPLED), self.curves[name], self.lines[name]
            curve.data_source.data, line.data_source.data = (
                {"x": nodes, "y": density},
                {"x": [float(fit[name])]},
            )
            curve.glyph.line_dash = "solid" if flag == SAMPLED else "dashed"
            line.glyph.line_dash = "solid" if flag < HELD else "dashed"


def chisq_course(track: xr.Dataset, axis: TimeAxis) -> Any:
    times, fitted = centres(track) / axis.seconds, track["status"].values == FITTED
    chisq = np.where(fitted, track["chisq"].values, np.nan)
    made = axis.plot(190, "χ²", labelled=True)
    made.scatter(times, chisq, color=stage_colours(track), size=4)
    odd = track["outlier"].values == 1
    made.scatter(times[odd], chisq[odd], size=10, fill_alpha=0, color=INK, legend_label="outlier")
    made.scatter(
        times[~fitted], np.zeros((~fitted).sum()), marker="x", size=7, color=RED, legend_label="no fit"
    )
    made.legend.update(orientation="horizontal", padding=0, margin=0, location="right")
    made.add_layout(made.legend[0], "above")
    return look.style(made)
