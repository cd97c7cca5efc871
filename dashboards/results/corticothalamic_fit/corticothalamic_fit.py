"""Figures and pages of `corticothalamic-fit`. `figures` also takes the result of one plain fit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.analyses.workflows.corticothalamic_fit.fields import FITTED
from ephyslake.analyses.workflows.corticothalamic_fit.model import LOOPS, MEANINGS, PARAMETERS
from ephyslake.dashboards.parts import charts, look
from ephyslake.dashboards.parts.palette import INK, stage_colour, stages_among
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.timeline import stage_label
from ephyslake.dashboards.results.corticothalamic_fit import common, fit_plots, state_space
from ephyslake.store.catalog.lake import LakeStore

_MOST_FITS = 2000


def figures(result: xr.Dataset) -> dict[str, Any]:
    if "time" not in result.dims:
        return _one_fit(result.compute())
    if "channel" not in result.dims:
        result = result.expand_dims("channel")
    table = result[[*LOOPS, "status", "stage"]].reset_coords(drop=True).to_dataframe().reset_index()
    fits = table[table["status"] == FITTED]
    if fits.empty:
        return {"Fits": look.notice("No spectrum could be fitted; the Table tab gives each one's reason.")}
    if "recording" in result.dims:
        medians = fits.groupby(["recording", "stage"])[list(LOOPS)].median().reset_index()
        return {"X, Y and Z by stage": _by_recording(medians)}

    channel = common.first_channel([str(name) for name in fits["channel"].unique()])
    track = (
        result.sel(channel=channel)
        .isel(time=slice(None, None, -(-result.sizes["time"] // _MOST_FITS)))
        .compute()
    )
    if result.sizes["time"] == 1:
        made = {
            f"{title} on channel {channel}": figure for title, figure in _one_fit(track.isel(time=0)).items()
        }
    else:
        made = _track(track, channel)
    if result.sizes["channel"] > 2:
        medians = (
            fits.groupby(["stage", "channel"])[list(LOOPS)].median().to_xarray().to_dataarray("quantity")
        )
        medians = medians.sel(stage=stages_among(fits["stage"]))
        medians["stage"] = [stage_label(stage) for stage in medians["stage"].values]
        made["Median X, Y and Z over the scalp"] = scalp_maps(
            medians, column="stage", row="quantity", limits="row"
        )
    return made


def pages(store: LakeStore, result: xr.Dataset, read_only: bool) -> dict[str, Callable[[], Any]]:
    from ephyslake.dashboards.results.corticothalamic_fit.fit_pages import (
        PAGES,  # they load the compiled model
    )

    return {title: partial(kind.panel_of, result) for title, kind in PAGES.items()}


def _one_fit(fit: xr.Dataset) -> dict[str, Any]:
    made = {"Fit over data": fit_plots.fit_over_data(fit)}
    if fit["status"] != FITTED:
        return made
    made["Marginals"] = fit_plots.marginal_panels(fit)
    made["The fit and the stability boundary"] = state_space.fit_in_tent(fit)
    return made | (fit_plots.chain_figures(fit) if "samples" in fit else {})


def _track(track: xr.Dataset, channel: str) -> dict[str, Any]:
    fitted = track.isel(time=track["status"].values == FITTED)
    if fitted.sizes["time"] == 0:
        return {}
    stages = fitted["stage"].values
    typical = [_median_fit(fitted.isel(time=stages == stage)) for stage in stages_among(stages)]
    spectra = [fit_plots.fit_over_data(fit, height=280) for fit in typical]
    middle = _median_fit(fitted)
    marginals = f"Marginals at {float(middle['time']):g} s, of median χ²: the fit in red, priors dashed"
    return {
        f"X, Y and Z on channel {channel}: fits as dots, sample means in grey": fit_plots.loop_courses(track),
        f"X, Y and Z by stage on channel {channel}": _by_stage(fitted),
        "The path and the stability boundary": state_space.path_in_tent(track),
        "The path from three sides": state_space.planes(track),
        "Fit over data: each stage's fit of median χ²": look.panels(
            spectra, 2 if len(spectra) in (2, 4) else 3
        ),
        marginals: fit_plots.marginal_panels(middle),
        "The nine parameters": look.panels(fit_plots.time_courses(track, PARAMETERS), 3),
        "Goodness of fit and chain diagnostics": fit_plots.convergence(track),
    }


def _median_fit(fits: xr.Dataset) -> xr.Dataset:
    return fits.isel(time=int(np.argsort(fits["chisq"].values)[fits.sizes["time"] // 2]))


def _by_recording(medians: pd.DataFrame) -> Any:
    order = stages_among(medians["stage"])
    values = medians.set_index(["recording", "stage"]).to_xarray().sel(stage=order)
    values["stage"] = [stage_label(stage) for stage in order]
    colours = {stage_label(stage): stage_colour(stage) for stage in order}
    plots = [
        charts.people(
            values[name],
            over="recording",
            x="stage",
            paired=True,
            colours=colours,
            title="" if name != LOOPS[1] else "Each recording's median",
            show_legend=name == LOOPS[-1],
            ylabel=f"{name}, {MEANINGS[name]}",
        )
        for name in LOOPS
    ]
    return look.panels(plots, 3)


def _by_stage(fits: xr.Dataset) -> Any:
    """Fits of one night are not independent, so they get a median and no interval."""
    stages = fits["stage"].values
    order = stages_among(stages)
    places = (
        np.array([order.index(stage) for stage in stages]) + (np.arange(len(stages)) * 0.618 % 1 - 0.5) / 2
    )
    axis, plots = look.named_x_axis([stage_label(stage) for stage in order], 300), []
    for name in LOOPS:
        medians = [np.median(fits[name].values[stages == stage]) for stage in order]
        bars = hv.Segments([(at - 0.35, median, at + 0.35, median) for at, median in enumerate(medians)])
        layers = [*common.stage_dots(places, fits[name].values, stages), bars.opts(color=INK, line_width=2)]
        chosen = look.options("", "", f"{name}, {MEANINGS[name]}", height=280, show_legend=False, **axis)
        plots.append(hv.Overlay(layers).opts(**chosen))
    return look.panels(plots, 3)
