"""The figures that spindles and slow waves share."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.analyses.signal.sleep.result import good_channels
from ephyslake.analyses.signal.summaries import person_means
from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.groups import by_group, compared_groups
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.series import lines_shown, named_lines, time_unit
from ephyslake.dashboards.parts.text import axis_label
from ephyslake.dashboards.parts.timeline import stage_label
from ephyslake.store.errors import listing

_MOST_LINES = 8
_TIME_BINS = 60


def summaries_of(result: xr.Dataset) -> xr.Dataset:
    """The variables outside the table, over `channel`, `stage` and, in a stack, `recording`."""
    summaries = good_channels(result)
    names = [name for name in summaries.coords if str(name).startswith("per_")]
    return summaries.drop_vars(set(summaries.coords) - {*names, "lag"}).rename(
        {name: str(name).removeprefix("per_") for name in names}
    )


def event_figures(result: xr.Dataset, events: str, anchor: str, means: dict[str, str]) -> dict[str, Any]:
    """`events` is their name, `anchor` what the waveforms are aligned to, and `means` what else is mapped."""
    summaries, label = summaries_of(result), f"{events} a minute"
    stages = summaries["stage"].values
    colours = {stage_label(stage): palette.stage_colour(stage) for stage in stages}
    if len(colours) == 1:  # the colour of unscored time is too pale to stand alone
        colours = dict.fromkeys(colours, palette.BLUE)
    summaries = summaries.assign_coords(stage=list(colours))
    shown, group = summaries[["stage_density", "waveform", *means]], None
    if found := compared_groups(summaries):
        shown, group = (
            shown.assign({name: by_group(values, found) for name, values in shown.items()}),
            "group",
        )
    if "recording" in shown.dims:
        shown = xr.Dataset({name: person_means(values) for name, values in shown.items()})

    figures = {"Density": _density(shown["stage_density"], group, colours, label)}
    if not summaries["n_events"].sum():
        return figures
    figures["Mean waveform"] = _waveform(shown["waveform"], group, f"Time from {anchor} (s)")
    if summaries.sizes["channel"] > 2:
        mean = shown.mean("person", keep_attrs=True) if "person" in shown.dims else shown
        figures["Density over the scalp"] = scalp_maps(
            mean["stage_density"], column="stage", row=group, label=label
        )
        for name, title in means.items():
            scale = axis_label(title, mean[name].attrs["units"])
            figures[f"{title} over the scalp"] = scalp_maps(mean[name], column=group, label=scale)
    if "recording" not in summaries.dims:
        figures["Over time"] = _over_time(result, events)
    return figures


def _density(density: xr.DataArray, group: str | None, colours: dict[str, str], label: str) -> Any:
    common: dict[str, Any] = {"x": "stage", "ylabel": label, "hlines": [0], **look.NARROW}
    if group:
        common["series"] = group
    else:
        common |= {"paired": True, "colours": colours}
    if "person" in density.dims:
        return charts.people(density.mean("channel"), over="person", title="Each person", **common)
    if density.sizes["channel"] > 2:
        return charts.people(density, over="channel", interval=False, title="Each channel", **common)
    mean = density.mean("channel").dropna("stage")
    shades = [colours[stage] for stage in mean["stage"].values]
    title = listing(density["channel"].values)
    if density.sizes["channel"] > 1:
        title = f"Mean of {title}"
    return charts.bars(mean, colours=shades, title=title, ylabel=label, **look.NARROW)


def _waveform(waveform: xr.DataArray, group: str | None, xlabel: str) -> Any:
    common: dict[str, Any] = {"x": "lag", "xlabel": xlabel, "ylabel": "Amplitude (µV)", "hlines": [0]}
    common |= look.NARROW
    if "person" in waveform.dims:
        mean, band = charts.mean_and_interval(waveform.mean("channel"), "person")
        title = "Mean over people" + (", with its 95 % interval" if band[0].count() else "")
        return charts.lines(mean, series=group, band=band, title=title, **common)
    if waveform.sizes["channel"] <= _MOST_LINES:
        return charts.lines(waveform, series="channel", **common)
    figure = charts.lines(
        waveform.mean("channel"), title=f"{lines_shown(waveform, 'channel')}, and the mean", **common
    )
    each = named_lines(waveform, "lag", "channel").opts(color=palette.GREY)
    return hv.Overlay([each, *figure]).opts(**look.options_of(figure))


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
        label=f"Count in {width / 60:g} min",
        title=f"{events} on each channel; time that was not searched has none",
        frame_height=min(400, 120 + 14 * len(channels)),
    )
