"""The finding of `erp`, for one recording or many."""

import xarray as xr

from ephyslake.analyses.signal.summaries import (
    channels_that_count,
    fewer_recordings,
    grand_mean,
    where_largest,
)
from ephyslake.analyses.signal.trials.selection import trials_in_words, window_in_words
from ephyslake.analyses.toolbox.erp.pooling import pooled_measures
from ephyslake.store.errors import listing


def averaged_conditions(result: xr.Dataset) -> list[str]:
    """The conditions that are no difference waves; all, if there are no others."""
    is_difference = (result["difference"] == 1).compute()
    if "recording" in is_difference.dims:
        is_difference = is_difference.any("recording")
    names = result["condition"].values
    if not is_difference.all():
        names = names[~is_difference.values]
    return [str(name) for name in names]


def effect_sizes(result: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The grand mean amplitudes, and (channel, window) their range over conditions, or a lone one's size."""
    amplitudes = result["mean_amplitude"].compute().where(channels_that_count(result))
    means = grand_mean(amplitudes, result["n_trials"])
    compared = means.sel(condition=averaged_conditions(result)).dropna("condition", how="all")
    if compared.sizes["condition"] > 1:
        return means, compared.max("condition") - compared.min("condition")
    return means, abs(compared).sum("condition", min_count=1)


def summary(result: xr.Dataset) -> str:
    conditions = averaged_conditions(result)
    trials, (means, sizes) = trials_in_words(result, conditions), effect_sizes(result)
    if sizes.isnull().all():
        return f"{trials} No channel has an average."
    place = where_largest(sizes)
    found = means.sel(place).to_series().dropna()
    lead = "differs most between conditions" if found.index.isin(conditions).sum() > 1 else "is largest"
    measures = result[["mean_amplitude", "sme", "n_trials", "difference"]].sel(place).compute()
    measures["mean_amplitude"] = measures["mean_amplitude"].where(
        channels_that_count(result).sel(channel=place["channel"])
    )
    amplitudes = (
        f"{value * 1e6:+.2f} µV for {name}{fewer_recordings(measures['mean_amplitude'].sel(condition=name))}"
        for name, value in found.items()
    )
    words = (
        f"{trials} The mean amplitude {lead} at channel {place['channel']}, "
        f"{window_in_words(result, place['window'])}: {listing(amplitudes, 6)}."
    )
    errors = pooled_measures(measures)["sme"].sel(condition=conditions).to_series().dropna()
    if len(errors):
        words += (
            f" The median measurement error (sme) of a person's average is {errors.median() * 1e6:.2f} µV."
        )
    return words
