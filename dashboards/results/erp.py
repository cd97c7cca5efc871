"""Conditions overlaid with their error bands, butterfly plots, and a scalp map for each window."""

from typing import Any

import holoviews as hv
import xarray as xr

from ephyslake.analyses.signal.summaries import grand_mean, person_means, where_largest
from ephyslake.analyses.toolbox.erp.finding import averaged_conditions, effect_sizes
from ephyslake.dashboards.parts import charts, grid, look, palette
from ephyslake.dashboards.parts.channels import good_brain, shown_channel
from ephyslake.dashboards.parts.groups import groups_as_conditions
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.series import microvolts, named_lines, without_holes

SHOWS_ONE_CHANNEL = True

_AXES: dict[str, Any] = {"xlabel": "Time from the event (s)", "ylabel": "Amplitude (µV)"}
_MOST_CONDITIONS, _MOST_CHANNELS = 8, 64


def figures(result: xr.Dataset) -> dict[str, Any]:
    result = good_brain(result)
    sizes = effect_sizes(result)[1]
    channel = shown_channel(result, where_largest(sizes)["channel"])
    window = where_largest(sizes.sel(channel=channel))["window"]
    ends = result[["window_start", "window_end"]].sel(window=window)
    shaded = float(ends["window_start"].min()), float(ends["window_end"].max())
    largest_first = sizes.max("window").to_series().sort_values(ascending=False).index

    result = groups_as_conditions(
        result[["erp", "standard_error", "n_trials", "mean_amplitude", "difference"]]
    )
    conditions = averaged_conditions(result)
    differences = [name for name in result["condition"].values.tolist() if name not in conditions]
    colours, counts = palette.colours([*conditions, *differences]), result["n_trials"].compute()
    grand = grand_mean(without_holes(microvolts(result["erp"]), "time"), counts)
    amplitudes = microvolts(result["mean_amplitude"].compute())
    one = result.sel(channel=channel)
    figures = {"Conditions": _waves(one.sel(condition=conditions), colours, shaded)}
    if differences:
        figures["Difference waves"] = _waves(one.sel(condition=differences), colours, shaded)
    shown = [*conditions[: _MOST_CONDITIONS - len(differences[:2])], *differences[:2]]
    figures["Butterfly"] = _butterflies(grand.sel(condition=shown), channel)
    figures["Scalp maps"] = scalp_maps(
        grand_mean(amplitudes, counts).sel(condition=shown),
        column="window" if result.sizes["window"] > 1 else "condition",
        row="condition" if result.sizes["window"] > 1 else "window",
        diverging=True,
        title="Mean amplitude in each window",
    )
    figures["Every channel"] = grid.channel_grid(
        grand.sel(condition=conditions, channel=largest_first),
        x="time",
        series="condition",
        colours=[colours[name] for name in conditions],
        first=[channel],
        most=_MOST_CHANNELS,
        vlines=[0],
        hlines=[0],
        title="The largest effects come first",
        **_AXES,
    )
    people = person_means(amplitudes.sel(channel=channel, window=window, condition=conditions), counts)
    if people.sizes["person"] > 1:
        figures["Amplitude of each person"] = charts.people(
            people,
            over="person",
            x="condition",
            paired=True,
            colours=colours,
            hlines=[0],
            title=f"{channel}, {window}: each person",
            ylabel="Mean amplitude (µV)",
            **look.NARROW,
        )
    return figures


def _waves(channel: xr.Dataset, colours: dict[str, str], shaded: tuple[float, float]) -> Any:
    """One channel's averages. The band is the standard error: over people if there are several."""
    chosen = channel[["erp", "standard_error", "n_trials"]].compute()
    people = person_means(without_holes(microvolts(chosen["erp"]), "time"), chosen["n_trials"])
    mean, error = people.mean("person"), microvolts(chosen["standard_error"])
    if people.sizes["person"] > 1:
        count = people.count("person")
        error = (((people - mean) ** 2).sum("person") / (count * (count - 1)).where(count > 1)) ** 0.5
        units = "people" if "subject" in channel.coords else "recordings"
        about = f"mean ± standard error over {people.sizes['person']} {units}"
    else:
        if "recording" in error.dims:  # one person's runs, pooled
            shares = chosen["n_trials"] / chosen["n_trials"].sum("recording")
            error = ((without_holes(error, "time") * shares) ** 2).sum("recording", min_count=1) ** 0.5
        about = "mean ± standard error over trials" if error.notnull().any() else "average"
    return charts.lines(
        mean,
        x="time",
        series="condition",
        band=(mean - error, mean + error),
        colours=colours,
        vlines=[0],
        hlines=[0],
        shaded=[shaded],
        title=f"{channel['channel'].item()}: {about}",
        **_AXES,
        **look.NARROW,
    )


def _butterflies(grand: xr.DataArray, channel: str) -> Any:
    """For each condition every channel, all on one scale."""
    low, high = charts.colour_limits(grand.values)
    times, plots = grand["time"].values, []
    limits = {"xlim": (times[0], times[-1]), "ylim": (low - (high - low) / 20, high + (high - low) / 20)}
    for name, values in zip(grand["condition"].values, grand.transpose("condition", ...), strict=True):
        layers = [
            named_lines(values, "time", "channel").opts(color=palette.GREY),
            hv.Curve((times, values.sel(channel=channel).values), "time", "value").opts(color=palette.BLUE),
            *charts.guides(vlines=[0]),
        ]
        size: dict[str, Any] = {"frame_width": 400, "frame_height": 220, **limits, **_AXES}
        plots.append(hv.Overlay(layers).opts(**look.options(f"{name} ({channel} in blue)", **size)))
    return look.panels(plots, 2)
