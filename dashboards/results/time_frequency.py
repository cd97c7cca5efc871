"""Time-frequency maps of one channel by condition, and scalp maps of the bands."""

from typing import Any

import numpy as np
import xarray as xr

from ephyslake.analyses.signal.summaries import grand_mean
from ephyslake.analyses.toolbox.time_frequency.finding import largest_effect
from ephyslake.dashboards.parts import charts
from ephyslake.dashboards.parts.channels import good_brain, shown_channel
from ephyslake.dashboards.parts.groups import groups_as_conditions
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.series import without_holes

SHOWS_ONE_CHANNEL = True

_MOST_CONDITIONS, _MOST_WINDOWS = 9, 4
_POWER = "Power (dB re 1 µV²/Hz)"


def figures(result: xr.Dataset) -> dict[str, Any]:
    result = good_brain(result)
    means, place = largest_effect(result)
    channel, has_baseline = shown_channel(result, place["channel"]), means.name == "mean_change_db"
    result = groups_as_conditions(result[["power", "change_db", "itc", "n_trials", means.name]])
    result = result.isel(condition=slice(_MOST_CONDITIONS))
    one, means = result.sel(channel=channel), grand_mean(result[means.name], result["n_trials"])
    figures = {}
    if has_baseline:
        figures["Change from baseline"] = _maps(one, one["change_db"], "Change (dB)", diverging=True)
    figures["Power"] = _maps(one, _decibels(one["power"]), _POWER)
    figures["Inter-trial coherence"] = _maps(one, one["itc"], "Inter-trial coherence")
    for window in means["window"].values[:_MOST_WINDOWS]:
        values = means.sel(window=window)
        figures[f"Scalp maps, {window}"] = scalp_maps(
            values if has_baseline else _decibels(values),
            column="band",
            row="condition",
            diverging=has_baseline,
            limits="all" if has_baseline else "column",
            title=f"{'Change from baseline' if has_baseline else _POWER}, {window}",
        )
    return figures


def _decibels(power: xr.DataArray) -> xr.DataArray:
    decibels: xr.DataArray = 10 * np.log10(power.where(power > 0)) + 120
    return decibels.assign_attrs(units="dB")


def _maps(channel: xr.Dataset, values: xr.DataArray, label: str, diverging: bool = False) -> Any:
    """A map for each condition, of the mean over people."""
    mean = grand_mean(without_holes(values, "time"), channel["n_trials"])
    low, high = charts.colour_limits(mean.values, diverging, robust=diverging)
    if values.name == "itc":  # from its own least value, noise would fill the scale
        low = 0
    titles = [f"{name}, {channel['channel'].item()}" for name in mean["condition"].values]
    return charts.heat_maps(
        mean.assign_coords(condition=titles),
        panel="condition",
        columns=2 if len(titles) == 4 else 3,
        x="time",
        y="frequency",
        diverging=diverging,
        limits=(low, high),
        vlines=[0],
        label=label,
        xlabel="Time from the event (s)",
        ylabel="Frequency (Hz)",
    )
