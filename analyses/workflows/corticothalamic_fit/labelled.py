"""Tracking labelled spectra: which of them are fitted, and the result."""

from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.workflows.corticothalamic_fit import fields
from ephyslake.analyses.workflows.corticothalamic_fit.fields import FIELDS
from ephyslake.analyses.workflows.corticothalamic_fit.statistics import esd_outliers
from ephyslake.analyses.workflows.corticothalamic_fit.step import FitParameters, TrackParameters
from ephyslake.analyses.workflows.corticothalamic_fit.target import (
    FEWEST_BINS,
    LOWEST_HZ,
)
from ephyslake.analyses.workflows.corticothalamic_fit.tracking import track_region
from ephyslake.store.errors import InputError, UsageError, listing, warn
from ephyslake.store.labs.corticothalamic_fit.model import LEAD_IN_BLOCKS
from ephyslake.store.model.channel_names import ChannelNames

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
# A clean 30 s block leaves a χ² of about 1 to 4.
POOR_CHISQ = 15.0
_INDEPENDENT_FITS_PER_TASK = 100


def track(spectra: xr.Dataset, settings: TrackParameters, context: Context) -> xr.Dataset:
    chosen = _chosen(spectra, settings)
    n_times = chosen.sizes["time"]
    arrays = context.blockwise(
        partial(track_region, chosen[["s", "nspec"]], settings, context),
        sizes={
            "time": n_times,
            "channel": chosen.sizes["channel"],
            **fields.sizes(chosen.sizes["frequency"]),
        },
        blocks={"time": n_times if settings.carry_prior else _INDEPENDENT_FITS_PER_TASK, "channel": 1},
        variables={name: (("time", "channel", *field.dims), field.dtype) for name, field in FIELDS.items()},
    )
    for name, array in arrays.items():
        array.attrs = fields.attributes(name)
    status = arrays["status"].values
    chisq = np.where(status == fields.FITTED, arrays["chisq"].values, np.nan)
    _warn_of_poor_tracks(pd.DataFrame(chisq, columns=chosen["channel"].values), settings)
    both = ("time", "channel")
    outlier = np.column_stack([esd_outliers(column) for column in chisq.T])
    result = xr.Dataset(
        {
            **arrays,
            "reason": (both, np.array(fields.REASONS)[status], {"units": "1"}),
            "outlier": (both, outlier, {"units": "1", "long_name": "χ² is an outlier in its track"}),
            **{
                name: chosen[name].variable.compute()
                for name in ("nspec", "stage", "state_score", "state_str")
            },
        },
        coords={
            **{
                name: chosen[name].variable.compute()
                for name in ("time", "centre", "channel")
                if name in chosen.coords
            },
            **fields.coordinates(chosen["frequency"].values),
        },
    )
    return result.drop_encoding().assign_attrs(settings.model_dump(mode="json", exclude_none=True))


def _chosen(spectra: xr.Dataset, settings: TrackParameters) -> xr.Dataset:
    """The channels, times and frequencies to fit, with defaults for what bare spectra lack."""
    names = [str(name) for name in spectra["channel"].values]
    wanted = ChannelNames(names).choose(settings.channels, "--channels")
    per_block = spectra.attrs.get("block_s", np.inf) - spectra.attrs.get("window_s", 0) + 1
    if per_block < settings.min_nspec:
        raise UsageError(
            f"a block has {per_block} windows, but min_nspec is {settings.min_nspec}; lower --min-nspec"
        )
    if spectra["time"].dtype.kind not in "iuf":
        raise InputError(f"the spectra's `time` holds {spectra['time'].dtype}; give it in seconds")
    times = np.asarray(spectra["time"], np.float64)
    if len(times) == 0 or not (np.diff(times) > 0).all():
        raise InputError("the spectra's `time` is empty or does not rise throughout; sort it first")
    # By time, since `start_idx` counts blocks of the whole night and the spectra may be a part of it.
    onset = float(spectra.get("sleep_onset", np.nan)) if settings.from_sleep_onset else np.nan
    first = int(np.count_nonzero(times < onset - LEAD_IN_BLOCKS - 1e-6))  # a block starts each second
    if first == len(times):
        raise InputError(
            f"the spectra end long before sleep onset at {onset:g} s; leave out from_sleep_onset"
        )
    strides = (times[first:] - times[first] + 1e-6) // settings.stride_s
    chosen = spectra.assign_coords(channel=names).isel(
        time=first + np.unique(strides, return_index=True)[1],
        channel=slice(None) if wanted is None else list(map(names.index, wanted)),
    )
    defaults = {"nspec": np.nan, "stage": "?", "state_score": 0, "state_str": "N/A"}
    for name, default in defaults.items():
        values = (
            chosen[name].variable if name in chosen.variables else xr.Variable((), default, {"units": "1"})
        )
        dims = ("time", "channel") if name == "nspec" else ("time",)
        chosen[name] = values.set_dims({dim: chosen.sizes[dim] for dim in dims}).copy(deep=False)
    return fitted_band(chosen, settings)


def fitted_band(data: Data, settings: FitParameters) -> Data:
    if "frequency" not in data.coords or not (np.diff(data["frequency"].values) > 0).all():
        raise InputError("the spectrum needs a `frequency` coordinate in Hz that rises throughout")
    power = data if isinstance(data, xr.DataArray) else data["s"]
    if str(power.attrs.get("units")).startswith("dB"):
        raise InputError("the spectrum is in dB; give its power, 10 ** (dB / 10), and change its `units`")
    hz = data["frequency"].values
    if (n_bins := np.count_nonzero((hz >= LOWEST_HZ) & (hz <= settings.fmax))) < FEWEST_BINS:
        raise InputError(
            f"the spectrum has {n_bins} bins from {LOWEST_HZ:g} to {settings.fmax:g} Hz, and a fit needs "
            f"{FEWEST_BINS}; use longer windows, and frequencies in Hz"
        )
    return data.isel(frequency=slice(*np.searchsorted(hz, [0, settings.fmax], side="right").tolist()))


def _warn_of_poor_tracks(chisq: pd.DataFrame, settings: TrackParameters) -> None:
    if len(empty := chisq.columns[chisq.count() == 0]):
        warn(f"no spectrum of {listing(empty)} could be fitted; see `reason`, and --min-nspec")
    typical = chisq.drop(columns=empty).median()
    if len(poor := typical[typical > POOR_CHISQ]):
        warn(
            f"the model fits {listing(poor.index)} poorly (median χ² up to {poor.max():.3g}); look at the "
            f"fits, and lower --fmax from {settings.fmax:g} if the data were low-pass filtered"
        )
