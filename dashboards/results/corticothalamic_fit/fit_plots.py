"""Figures of one fit, and of a track over time."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.analyses.workflows.corticothalamic_fit.fields import FITTED, HELD, SAMPLED
from ephyslake.analyses.workflows.corticothalamic_fit.model import LOOPS, NODES, PARAMETERS, QUANTITIES, UNITS
from ephyslake.analyses.workflows.corticothalamic_fit.statistics import marginals
from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.palette import BLUE, GREY, INK, ORANGE, RED
from ephyslake.dashboards.parts.series import broken
from ephyslake.dashboards.parts.text import plain
from ephyslake.dashboards.parts.timeline import hypnogram
from ephyslake.dashboards.results.corticothalamic_fit import common

LOOPS_FIRST = LOOPS + PARAMETERS
_TRACE_POINTS = 1500
_LEGEND_ABOVE: dict[str, Any] = {"legend_position": "top"}


def label(name: str) -> str:
    return name if UNITS[name] == "1" else f"{name} ({UNITS[name]})"


def fit_title(fit: xr.Dataset) -> str:
    place = f"{common.block_title(fit)}: " if "state_str" in fit else ""
    outcome = (
        f"χ² = {float(fit['chisq']):.3g}" if fit["status"] == FITTED else f"no fit, {fit['reason'].values}"
    )
    return plain(place + outcome)


def fit_over_data(fit: xr.Dataset, **size: Any) -> Any:
    hz = fit["frequency"].values
    curves = [
        hv.Curve((hz[hz >= 1], common.positive(fit[name].values)[hz >= 1]), "hz", "power", label=text).opts(
            color=colour, line_width=width
        )
        for name, text, colour, width in (("spectrum", "data", BLUE, 1), ("fitted", "fit", RED, 2))
    ]
    axes = common.spectrum_options(1.0, fit["spectrum"].attrs["units"])
    return hv.Overlay(curves).opts(**look.options(fit_title(fit), **axes, **(size or look.NARROW)))


def _densities(name: str, layers: list[Any], title: str = "") -> Any:
    nodes = NODES[QUANTITIES.index(name)]
    chosen: dict[str, Any] = {
        "xlim": (nodes[0], nodes[-1]),
        "ylim": (0, None),
        "yaxis": None,
        "xticks": 3,
        "toolbar": None,
    }
    return hv.Overlay(layers).opts(**look.options(title, label(name), height=150, show_grid=False, **chosen))


def marginal_panels(fit: xr.Dataset) -> Any:
    """Twelve marginals with a line at the fit. A flagged one is dashed, and shows the prior."""
    flags, plots = dict(zip(PARAMETERS, fit["skip_fit"].values, strict=True)), []
    for name in LOOPS_FIRST:
        number, flag = QUANTITIES.index(name), flags.get(name, SAMPLED)
        curve = hv.Curve((NODES[number], fit["marginal"].values[number]))
        layers = [
            curve.opts(color=BLUE, line_dash="solid" if flag == SAMPLED else "dashed"),
            hv.VLine(float(fit[name])).opts(
                color=RED, line_width=2, line_dash="solid" if flag < HELD else "dashed"
            ),
        ]
        plots.append(_densities(name, layers))
    return look.panels(plots, 6)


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
        layers = []
        for part, colour in ((steps < 0, RED), (steps >= 0, BLUE)):
            rows = values.values[:, part].astype(np.float32)
            line = hv.Curve((broken([steps[part].astype(np.float32)] * len(rows)), broken(rows)))
            layers.append(line.opts(color=colour, line_width=0.7))
        plots.append(
            hv.Overlay(layers).opts(**look.options("", "Step", name, height=160, xticks=3, toolbar=None))
        )
    return look.panels(plots, 5)


def _chain_halves(fit: xr.Dataset) -> Any:
    kept = fit["samples"].sel(step=slice(0, None)).values
    halves = [half.reshape(-1, len(QUANTITIES)) for half in np.array_split(kept, 2, axis=1)]
    curves, plots = [marginals(half) for half in halves], []
    for name in LOOPS_FIRST:
        i = QUANTITIES.index(name)
        (first, second), ess = (half[:, i] for half in halves), float(fit["ess"][i])
        difference = first.mean() - second.mean()
        # Each half counts for half the effective size: samples in a row are not independent.
        score = difference / np.sqrt((first.var() + second.var()) / (ess / 2))
        percent = 100 * difference / abs(first.mean())
        title = f"Means {percent:+.1f} %, z {score:+.2f}\nESS {ess:.0f}, R-hat {float(fit['rhat'][i]):.3f}"
        layers = [
            hv.Curve((NODES[i], curve[i])).opts(color=ink)
            for curve, ink in zip(curves, (BLUE, ORANGE), strict=True)
        ]
        plots.append(_densities(name, layers, title).opts(height=180))
    return look.panels(plots, 4)


def smoothed(values: Any, points: int) -> Any:
    means = pd.Series(values).rolling(points, center=True, min_periods=1).mean().to_numpy()
    return np.where(np.isnan(values), np.nan, means)


def time_courses(
    track: xr.Dataset, names: Sequence[str], *, by_stage: bool = True, average: int = 1, legend: bool = True
) -> list[Any]:
    """A plot for each quantity: the fits as dots, and the mean of the samples as a line."""
    seconds, axis = common.time_options(track)
    times, plots = common.centres(track) / seconds, []
    for name in names:
        named = legend and name == names[0]
        fits = smoothed(track[name].values, average)
        means = smoothed(track["posterior_mean"].sel(quantity=name).values, average)
        layers = [hv.Curve((times, means.astype(np.float32))).opts(color=GREY, line_width=1)]
        if by_stage:
            layers += common.stage_dots(times, fits, track["stage"].values, named)
        else:
            layers.append(hv.Scatter((times, fits)).opts(color=BLUE, size=4))
        plots.append(
            hv.Overlay(layers).opts(
                **look.options(ylabel=label(name), height=170, show_legend=named, **_LEGEND_ABOVE, **axis)
            )
        )
    return plots


def loop_courses(track: xr.Dataset) -> Any:
    seconds, axis = common.time_options(track)
    plots = [
        hypnogram(common.block_stages(track), seconds, xlim=axis["xlim"]),
        *time_courses(track, LOOPS, legend=False),
    ]
    for upper in plots[:-1]:
        upper.opts(xlabel="")
    return look.stack(plots)


def convergence(track: xr.Dataset) -> Any:
    """For each fit: χ², the acceptance, and the worst effective size and R-hat among X, Y and Z."""
    seconds, axis = common.time_options(track)
    times, fitted = common.centres(track) / seconds, track["status"].values == FITTED
    loops, chisq = (
        track[["ess", "rhat"]].sel(quantity=list(LOOPS)),
        np.where(fitted, track["chisq"].values, np.nan),
    )
    measures = {
        "χ²": chisq,
        "Acceptance": track["acceptance"].values,
        "Least effective size": loops["ess"].values.min(axis=1),
        "Largest R-hat": loops["rhat"].values.max(axis=1),
    }
    plots = []
    for name, values in measures.items():
        first = values is chisq
        layers = common.stage_dots(times, values, track["stage"].values, legend=first)
        if first and (odd := track["outlier"].values == 1).any():
            rings = hv.Scatter((times[odd], chisq[odd]), label="outlier")
            layers.append(rings.opts(size=10, fill_alpha=0, color=INK))
        if first and not fitted.all():
            crosses = hv.Scatter((times[~fitted], np.zeros((~fitted).sum())), label="no fit")
            layers.append(crosses.opts(marker="x", size=7, color=RED))
        chosen = look.options(ylabel=name, height=220, show_legend=first, **_LEGEND_ABOVE, **axis)
        plots.append(hv.Overlay(layers).opts(**chosen))
    return look.panels(plots, 2)
