"""The finding of `time-frequency`, for one recording or many."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from ephyslake.analyses.signal.summaries import (
    channels_that_count,
    fewer_recordings,
    grand_mean,
    where_largest,
)
from ephyslake.analyses.signal.trials.selection import trials_in_words, window_in_words


def largest_effect(result: xr.Dataset) -> tuple[xr.DataArray, dict[Hashable, Any]]:
    """The grand means of the change in the bands, or without a baseline of the power, and their extreme."""
    values = result["mean_change_db"].compute()
    if values.isnull().all():
        values = result["mean_power"].compute()
    means = grand_mean(values.where(channels_that_count(result)), result["n_trials"])
    return means, where_largest(abs(means))


def summary(result: xr.Dataset) -> str:
    trials = trials_in_words(result, result["condition"].values.tolist())
    means, place = largest_effect(result)
    if means.isnull().all():
        return f"{trials} No channel has any power."
    value = float(means.sel(place))
    each = result[means.name].where(channels_that_count(result)).sel(place)
    where = (
        f"at channel {place['channel']}, {window_in_words(result, place['window'])}, in condition "
        f"{place['condition']}{fewer_recordings(each)}"
    )
    if means.name == "mean_power":
        return f"{trials} With no baseline, {place['band']} is strongest: {value * 1e12:.3g} µV²/Hz {where}."
    verb = "falls" if value < 0 else "rises"
    return (
        f"{trials} The largest change from baseline: {place['band']} {verb} by {abs(value):.1f} dB {where}."
    )
