"""Figures and pages of `corticothalamic-fit`. `figures` also takes the result of one plain fit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import HoverTool
from bokeh.transform import jitter

from ephyslake.analyses.workflows.corticothalamic_fit.fields import FITTED
from ephyslake.analyses.workflows.corticothalamic_fit.model import LOOPS, MEANINGS, PARAMETERS
from ephyslake.dashboards.parts import look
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
        return {"X, Y and Z by stage: a dot is a recording's median": _by_stage(medians)}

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
    made = {"Fit over data": fit_plots.FitPlot(fit).plot}
    if fit["status"] != FITTED:
        return made
    tent = state_space.Tent()
    tent.boundary(float(fit["Alpha"]), float(fit["Beta"]), float(fit["t0"]))
    tent.mark([float(fit[name]) for name in LOOPS])
    made |= {"Marginals": fit_plots.Marginals(fit).layout, "The fit and the stability boundary": tent.plot}
    if "samples" in fit:
        tent.cloud(fit["samples"].sel(step=slice(0, None), quantity=list(LOOPS)).values.reshape(-1, 3))
        made |= fit_plots.chain_figures(fit)
    return made


def _track(track: xr.Dataset, channel: str) -> dict[str, Any]:
    fitted = track.isel(time=track["status"].values == FITTED)
    if fitted.sizes["time"] == 0:
        return {}
    stages = fitted["stage"].values
    typical = [_median_fit(fitted.isel(time=stages == stage)) for stage in stages_among(stages)]
    spectra = [fit_plots.FitPlot(fit, height=260).plot for fit in typical]
    middle = _median_fit(fitted)
    return {
        f"X, Y and Z on channel {channel}: fits as dots, sample means in grey": fit_plots.loop_courses(track),
        f"X, Y and Z by stage on channel {channel}": _by_stage(fitted[[*LOOPS, "stage"]].to_dataframe()),
        "The path and the stability boundary": state_space.path_in_tent(track),
        "The path from three sides": state_space.planes(track),
        "Fit over data: each stage's fit of median χ²": fit_plots.panels(
            spectra, 2 if len(spectra) in (2, 4) else 3
        ),
        f"Marginals of the fit at {float(middle['time']):g} s, of median χ²": fit_plots.Marginals(
            middle
        ).layout,
        "The nine parameters": fit_plots.panels(fit_plots.time_courses(track, PARAMETERS), 3),
        "Goodness of fit and chain diagnostics": fit_plots.convergence(track),
    }


def _median_fit(fits: xr.Dataset) -> xr.Dataset:
    return fits.isel(time=int(np.argsort(fits["chisq"].values)[fits.sizes["time"] // 2]))


def _by_stage(table: pd.DataFrame) -> Any:
    order = [stage_label(stage) for stage in stages_among(table["stage"])]
    data = table.assign(colour=table["stage"].map(stage_colour), stage=table["stage"].map(stage_label))
    plots = []
    for name in LOOPS:
        made = look.plot(280, "", f"{name}, {MEANINGS[name]}", x_range=order, toolbar_location=None, tools="")
        source = {key: data[key].tolist() for key in (name, "stage", "colour", "recording") if key in data}
        across = jitter("stage", 0.5, range=made.x_range)
        dots = made.scatter(across, name, source=source, color="colour", size=5, alpha=0.6)
        medians = data.groupby("stage")[name].median()[order].to_numpy()
        made.scatter(order, medians, marker="dash", size=44, line_width=2, color=INK)
        if "recording" in source:
            made.add_tools(HoverTool(renderers=[dots], tooltips=[("recording", "@recording")]))
        plots.append(made)
    return fit_plots.panels(plots, 3)
