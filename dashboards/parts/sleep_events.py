"""The figures that spindles and slow waves share."""

from typing import Any

import numpy as np
import xarray as xr

from ephyslake.analyses.signal.sleep.result import good_channels
from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.series import time_unit
from ephyslake.dashboards.parts.timeline import stage_label
from ephyslake.store.errors import listing

_MOST_LINES = 8
_TIME_BINS = 60


def summaries_of(result: xr.Dataset) -> xr.Dataset:
    """The variables outside the table, over `channel`, `stage` and, in a stack, `recording`."""
    summaries = good_channels(result).reset_coords(drop=True)
    return summaries.rename({dim: str(dim).removeprefix("per_") for dim in summaries.dims})


def event_figures(result: xr.Dataset, events: str, anchor: str, means: dict[str, str]) -> dict[str, Any]:
    """`events` is their name, `anchor` what the waveforms are aligned to, and `means` what else is mapped."""
    summaries, label = summaries_of(result), f"{events} a minute"
    figures = {"Density": _density(summaries, label)}
    if not summaries["n_events"].sum():
        return figures
    figures["Mean waveform"] = _waveform(summaries, f"Time from {anchor} (s)")
    if summaries.sizes["channel"] > 2:
        mean = summaries.mean("recording", keep_attrs=True) if "recording" in summaries.dims else summaries
        density = mean["stage_density"].assign_coords(stage=[stage_label(s) for s in mean["stage"].values])
        figures["Density over the scalp"] = scalp_maps(density, column="stage", label=label)
        figures |= {title: scalp_maps(mean[name]) for name, title in means.items()}
    if "recording" not in summaries.dims:
        figures["Over time"] = _over_time(result, events)
    return figures


def _density(summaries: xr.Dataset, label: str) -> Any:
    density, over = summaries["stage_density"], "channel"
    colours = {stage_label(stage): palette.stage_colour(stage) for stage in density["stage"].values}
    if len(colours) == 1:  # the colour of unscored time is too pale to stand alone
        colours = dict.fromkeys(colours, palette.BLUE)
    if "recording" in density.dims:
        density, over = density.mean("channel"), "recording"
    density = density.assign_coords(stage=list(colours))
    if density.sizes[over] <= 2:  # too few for an interval
        title = f"Mean of {listing(density[over].values)}" if density.sizes[over] > 1 else ""
        mean = density.mean(over).dropna("stage")
        shades = [colours[stage] for stage in mean["stage"].values]
        return charts.bars(mean, colours=shades, title=title, ylabel=label, **look.NARROW)
    return charts.people(
        density,
        over=over,
        x="stage",
        paired=True,
        colours=colours,
        title=f"A point a {over}, beside their mean and its 95 % interval",
        ylabel=label,
        hlines=[0],
        **look.NARROW,
    )


def _waveform(summaries: xr.Dataset, xlabel: str) -> Any:
    waveform = summaries["waveform"]
    common: dict[str, Any] = {"x": "lag", "xlabel": xlabel, "ylabel": "Amplitude (µV)", "hlines": [0]}
    common |= look.NARROW
    if "recording" in waveform.dims:
        waveform, over = waveform.mean("channel"), "recording"
    elif waveform.sizes["channel"] > _MOST_LINES:
        over = "channel"
    else:
        return charts.lines(waveform, series="channel", **common)
    mean, band = charts.mean_and_interval(waveform, over)
    return charts.lines(mean, band=band, title=f"Mean over {over}s, with its 95 % interval", **common)


def _over_time(result: xr.Dataset, events: str) -> Any:
    starts, channels = result["start_s"].values, result["per_channel"].values
    width = 60 * np.ceil(starts.max() / 60 / _TIME_BINS + 1e-9)
    edges = width * np.arange(starts.min() // width, starts.max() // width + 2)
    owners = result["channel"].values
    counts = [np.histogram(starts[owners == name], edges)[0] for name in channels]
    seconds, xlabel = time_unit(edges[-1])
    coords = {"channel": channels, "time": (edges[:-1] + width / 2) / seconds}
    return charts.heat_map(
        xr.DataArray(counts, coords),
        x="time",
        y="channel",
        xlabel=xlabel,
        ylabel="",
        label=f"In {width / 60:g} min",
        title=f"{events} on each channel; time that was not searched has none",
        frame_height=min(400, 100 + 14 * len(channels)),
    )
