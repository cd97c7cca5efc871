"""The finding of `connectivity`, for one recording or many."""

from typing import get_args

import xarray as xr

from ephyslake.analyses.signal.summaries import (
    channels_that_count,
    fewer_recordings,
    grand_mean,
    where_largest,
)
from ephyslake.analyses.toolbox.connectivity.step import Measure
from ephyslake.store.errors import counted

TITLES = {
    "wpli2_debiased": "debiased squared wPLI",
    "coh": "coherence",
    "imcoh": "imaginary coherency",
    "plv": "phase-locking value",
    "wpli": "wPLI",
    "envelope": "envelope correlation",
}


def measures_in(result: xr.Dataset) -> list[str]:
    """The measures that were asked for, in the order of the request."""
    return [str(name) for name in result.data_vars if name in get_args(Measure)]


def good_pairs(result: xr.Dataset, measure: str) -> xr.DataArray:
    """A measure, with NaN unless both channels are good brain channels."""
    counting = channels_that_count(result).reset_coords(drop=True)
    others = counting.rename(channel="other_channel").reindex_like(result["other_channel"], fill_value=False)
    return result[measure].where(counting & others)


def mean_matrices(result: xr.Dataset, measure: str) -> xr.DataArray:
    """The mean of `good_pairs` over people."""
    return grand_mean(good_pairs(result, measure))


def summary(result: xr.Dataset) -> str:
    measure = measures_in(result)[0]
    pairs = good_pairs(result, measure)
    means, title = grand_mean(pairs), TITLES[measure]
    if measure == "imcoh":  # its sign only says which channel leads
        means, title = abs(means), f"size of the {title}"
    n_pairs = int(means.notnull().any("band").sum()) // 2
    subject = f"{counted(result.sizes.get('recording', 1), 'recording')}, {counted(n_pairs, 'pair')}"
    if not n_pairs:
        return f"{subject}: no two good brain channels share enough windows."
    by_band = means.mean(["channel", "other_channel"]).to_series().dropna()
    parts = ", ".join(
        f"{band} {value:.3f}{fewer_recordings(pairs.sel(band=band))}" for band, value in by_band.items()
    )
    top = where_largest(means)
    return (
        f"{subject}. Mean {title}: {parts}. The highest is {float(means.sel(top)):.2f}, between "
        f"{top['channel']} and {top['other_channel']} in {top['band']}{fewer_recordings(pairs.sel(top))}."
    )
