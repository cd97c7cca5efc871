"""Figures and the review page of `sleep-spectra`."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.dashboards.parts import charts, look
from ephyslake.dashboards.parts.groups import members
from ephyslake.dashboards.parts.palette import BLUE, LIGHT, colours, stage_colour, stages_among
from ephyslake.dashboards.parts.series import named_lines
from ephyslake.dashboards.parts.timeline import stage_label
from ephyslake.dashboards.results.corticothalamic_fit import common
from ephyslake.dashboards.results.corticothalamic_fit.night import night_figure
from ephyslake.store.catalog.lake import LakeStore

# Averaging by stage reads a whole channel of each recording.
_MOST_NIGHTS = 12
_MARKERS = ("circle", "square", "triangle", "diamond", "x", "cross")


def figures(result: xr.Dataset) -> dict[str, Any]:
    if "recording" in result.dims:
        nights = [night for _, night in members(result, _MOST_NIGHTS)]
        which = (
            "each recording"
            if len(nights) == result.sizes["recording"]
            else f"the first {len(nights)} recordings"
        )
        made = {f"Mean spectrum by stage, near the vertex, of {which}": _by_stage(nights)}
        return made | (
            {"Rejected windows": _rejections(result, "recording")} if "n_windows" in result else {}
        )
    if result.sizes["time"] == 1:
        return {"Spectrum of each channel": _by_channel(result.isel(time=0))}
    channel = common.first_channel(common.channel_names(result))
    made = {
        f"The night on channel {channel}": night_figure(result, channel),
        f"Mean spectrum by stage on channel {channel}": _by_stage([result]),
    }
    return made | ({"Rejected windows": _rejections(result, "channel")} if "rejected" in result else {})


def pages(store: LakeStore, result: xr.Dataset, read_only: bool) -> dict[str, Callable[[], Any]]:
    def review() -> Any:
        from ephyslake.dashboards.results.corticothalamic_fit.review import Review

        return Review(result, store.recording(result.attrs["recording"])).panel()

    return {"Review": review} if result.sizes["time"] > 1 else {}


def _by_stage(nights: list[xr.Dataset]) -> Any:
    """In µV²/Hz where the power before scaling is known."""
    scaled = all("band_power" in night and night["band_power"].notnull().any() for night in nights)
    curves: dict[str, list[tuple[Any, Any]]] = {}
    for night in nights:
        # Among several recordings, a channel that this one lacks is NaN throughout.
        present = night["nspec"].notnull().any("time").values
        if not present.any():
            present = night["s"].notnull().any(["time", "frequency"]).values
        names = [str(name) for name in night["channel"].values[present]]
        one = night.sel(channel=common.first_channel(names or common.channel_names(night)))
        power = (
            (one["s"] * one["band_power"] if scaled else one["s"]).compute().dropna("frequency", how="all")
        )
        power, stages = power.transpose("time", "frequency"), one["stage"].values
        known = power.notnull().any("frequency").values
        for stage in stages_among(stages[known]):
            mean = power.values[known & (stages == stage)].mean(axis=0)
            curves.setdefault(stage, []).append((power["frequency"].values, common.positive(mean)))
    if not curves:
        return look.notice("No block has a clean window.")
    layers = []
    for stage in stages_among(curves):
        points = np.concatenate([np.r_[np.column_stack(curve), [[np.nan] * 2]] for curve in curves[stage]])
        line = hv.Curve(points, "hz", "power", label=stage_label(stage))
        layers.append(line.opts(color=stage_colour(stage), line_width=2 if len(nights) == 1 else 1))
    axes = common.spectrum_options(float(nights[0]["frequency"][0]), "µV²/Hz" if scaled else "1/Hz")
    return hv.Overlay(layers).opts(**look.options(**axes, **look.NARROW))


def _by_channel(result: xr.Dataset) -> Any:
    lines = named_lines(result["s"].where(result["s"] > 0), "frequency", "channel")
    axes = common.spectrum_options(float(result["frequency"][0]))
    return hv.Overlay([lines.opts(color=BLUE)]).opts(**look.options(show_legend=False, **axes, **look.NARROW))


def _rejections(result: xr.Dataset, dim: str) -> Any:
    counts = result[["n_reject", "n_windows"]].compute()
    counts = counts.where(counts["n_windows"] > 0).sum(
        [other for other in counts.dims if other != dim], min_count=1
    )
    total = 100 * counts["n_reject"] / counts["n_windows"]
    figure = charts.bars(
        total,
        colours=[LIGHT] * total.size,
        title="Bars: by any rule",
        xlabel=dim.capitalize(),
        ylabel="Windows rejected (%)",
        legend_position="right",
        **(look.NARROW if total.size <= 12 else {}),
    )
    if dim != "channel":
        return figure
    shares = 100 * result["rejected"].mean("window").compute()
    marks = [
        hv.Scatter((np.arange(total.size), shares.sel(rule=rule).values), label=rule.replace("_", " ")).opts(
            color=colour, marker=marker, size=8
        )
        for (rule, colour), marker in zip(colours(shares["rule"].values).items(), _MARKERS, strict=False)
    ]
    return look.with_layers(figure, marks)
