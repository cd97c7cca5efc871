"""Plots of one fit, and of a track over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.layouts import column, grid
from bokeh.models import ColumnDataSource, Range1d, Spacer
from bokeh.models.widgets.markups import Div

from ephyslake.analyses.workflows.corticothalamic_fit.fields import FITTED, HELD, SAMPLED
from ephyslake.analyses.workflows.corticothalamic_fit.model import LOOPS, NODES, PARAMETERS, QUANTITIES, UNITS
from ephyslake.analyses.workflows.corticothalamic_fit.statistics import marginals
from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.palette import BLUE, GREEN, GREY, INK, ORANGE, RED
from ephyslake.dashboards.parts.text import axis_label, html_table, plain
from ephyslake.dashboards.parts.timeline import TimeAxis
from ephyslake.dashboards.results.corticothalamic_fit.common import (
    block_title,
    centres,
    hypnogram_strip,
    positive,
    spectrum_plot,
    stage_colours,
    step_of,
)

LOOPS_FIRST = LOOPS + PARAMETERS
_TRACE_POINTS = 1500


def label(name: str) -> str:
    return name if UNITS[name] == "1" else f"{name} ({UNITS[name]})"


def panels(plots: Sequence[Any], columns: int) -> Any:
    """Spacers keep the plots of a short last row as narrow as the others."""
    spacers = [Spacer(sizing_mode="stretch_width") for _ in range(-len(plots) % columns)]
    return grid([*plots, *spacers], ncols=columns, sizing_mode="stretch_width")


def fit_title(fit: xr.Dataset) -> str:
    place = f"{block_title(fit)}: " if "state_str" in fit else ""
    outcome = (
        f"χ² = {float(fit['chisq']):.3g}" if fit["status"] == FITTED else f"no fit, {fit['reason'].values}"
    )
    return plain(place + outcome)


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
        self.layout = panels(plots, 6)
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


def chain_figures(fit: xr.Dataset) -> dict[str, Any]:
    return {
        "Chains, with the burn-in in red": _chain_traces(fit),
        "First half of the kept samples (blue) against the second (orange)": _chain_halves(fit),
    }


def _chain_traces(fit: xr.Dataset) -> Any:
    thinned = fit.isel(step=slice(None, None, 1 + fit.sizes["step"] * fit.sizes["chain"] // _TRACE_POINTS))
    steps = thinned["step"].values
    traces = {label(name): thinned["samples"].sel(quantity=name) for name in PARAMETERS}
    plots = []
    for name, values in (traces | {"log posterior": thinned["sample_log_posterior"]}).items():
        plots.append(look.plot(150, "Step", name, toolbar_location=None, tools=""))
        plots[-1].xaxis.ticker.desired_num_ticks = plots[-1].yaxis.ticker.desired_num_ticks = 3
        for part, colour in ((steps < 0, RED), (steps >= 0, BLUE)):
            ys = list(values.values[:, part].astype(np.float32))
            plots[-1].multi_line([steps[part]] * len(ys), ys, color=colour, line_width=0.7)
    return panels(plots, 5)


def _chain_halves(fit: xr.Dataset) -> Any:
    kept = fit["samples"].sel(step=slice(0, None)).values
    halves = [half.reshape(-1, len(QUANTITIES)) for half in np.array_split(kept, 2, axis=1)]
    curves, plots, rows = [marginals(half) for half in halves], [], []
    for name in LOOPS_FIRST:
        i = QUANTITIES.index(name)
        plots.append(_small_plot(name))
        plots[-1].multi_line(
            [NODES[i]] * 2, [curve[i] for curve in curves], color=[BLUE, ORANGE], line_width=2
        )
        (first, second), ess = (half[:, i] for half in halves), float(fit["ess"][i])
        difference = first.mean() - second.mean()
        # Each half counts for half the effective size: samples in a row are not independent.
        score = difference / np.sqrt((first.var() + second.var()) / (ess / 2))
        percent = 100 * difference / abs(first.mean())
        rows.append([name, f"{percent:+.1f}", f"{score:+.2f}", f"{ess:.0f}", f"{float(fit['rhat'][i]):.3f}"])
    header = ["", "Difference of means (%)", "Score (z)", "Effective size", "R-hat"]
    turned = list(zip(header, *rows, strict=True))
    cells = "td, th { padding: 2px 12px; text-align: right }"
    table = Div(text=html_table(turned[0], turned[1:]), stylesheets=[cells])
    return column(panels(plots, 6), table, sizing_mode="stretch_width")


def time_axis(track: xr.Dataset) -> TimeAxis:
    times, step = centres(track), step_of(track)
    return TimeAxis(times[0] - step, times[-1] + step)


def smoothed(values: Any, points: int) -> Any:
    means = pd.Series(values).rolling(points, center=True, min_periods=1).mean().to_numpy()
    return np.where(np.isnan(values), np.nan, means)


def time_courses(
    track: xr.Dataset,
    names: Sequence[str],
    axis: TimeAxis | None = None,
    *,
    by_stage: bool = True,
    average: int = 1,
) -> list[Any]:
    """A plot for each quantity: the fits as dots, and the mean of the samples as a line."""
    axis = axis or time_axis(track)
    data: dict[str, Any] = {"x": centres(track) / axis.seconds, "colour": stage_colours(track)}
    for name in names:
        data[name] = smoothed(track[name].values, average).astype(np.float32)
        means = track["posterior_mean"].sel(quantity=name).values
        data[f"mean_{name}"] = smoothed(means, average).astype(np.float32)
    source, plots = ColumnDataSource(data), []
    for name in names:
        plots.append(axis.plot(160, label(name), labelled=True, toolbar_location=None))
        plots[-1].line("x", f"mean_{name}", source=source, color=GREY)
        plots[-1].scatter("x", name, source=source, color="colour" if by_stage else BLUE, size=4)
    return plots


def loop_courses(track: xr.Dataset) -> Any:
    axis = time_axis(track)
    plots = time_courses(track, LOOPS, axis)
    for upper in plots[:-1]:
        upper.xaxis.axis_label = ""
    plots[0].toolbar_location = "above"
    return column(hypnogram_strip(track, axis), *plots, sizing_mode="stretch_width")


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


def convergence(track: xr.Dataset) -> Any:
    """For each fit: χ², the acceptance, and the worst effective size and R-hat among X, Y and Z."""
    axis, loops = time_axis(track), track[["ess", "rhat"]].sel(quantity=list(LOOPS))
    figures = {
        "acceptance": track["acceptance"].values,
        "least effective size": loops["ess"].values.min(axis=1),
        "largest R-hat": loops["rhat"].values.max(axis=1),
    }
    plots = [chisq_course(track, axis)]
    for name, values in figures.items():
        plots.append(axis.plot(190, axis_label(name), labelled=True, toolbar_location=None))
        plots[-1].scatter(centres(track) / axis.seconds, values, color=stage_colours(track), size=4)
    return panels(plots, 2)
