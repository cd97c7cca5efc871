"""Fitting one labelled spectrum, and tracking many."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.channels import match_names
from ephyslake.analyses.workflows.corticothalamic_fit import fields, fit
from ephyslake.analyses.workflows.corticothalamic_fit.fields import FIELDS
from ephyslake.analyses.workflows.corticothalamic_fit.model import N_NODES, PARAMETERS, Floats
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.spectra import named
from ephyslake.analyses.workflows.corticothalamic_fit.statistics import esd_outliers
from ephyslake.analyses.workflows.corticothalamic_fit.step import FitParameters, TrackParameters
from ephyslake.analyses.workflows.corticothalamic_fit.target import (
    FEWEST_BINS,
    LOWEST_HZ,
    Target,
    is_viable,
    raw_spectrum,
)
from ephyslake.analyses.workflows.corticothalamic_fit.tracking import track_region
from ephyslake.store.errors import InputError, UsageError, listing, warn
from ephyslake.store.labs.corticothalamic_fit.model import LEAD_IN_BLOCKS

Point = Mapping[str, float] | Sequence[float] | NDArray[np.float64] | xr.Dataset
Data = TypeVar("Data", xr.DataArray, xr.Dataset)
# A clean 30 s block leaves a χ² of about 1 to 4.
POOR_CHISQ = 15.0
_INDEPENDENT_FITS_PER_TASK = 100


def corticothalamic_spectrum(point: Point, frequency: ArrayLike) -> xr.DataArray:
    """The model's power density, in its own arbitrary unit, at frequencies in Hz.

    `point` gives Gee, Gei, Gese, Gesre, Gsrs, Alpha, Beta, t0 and EMGa, by name (a fit will do) or in this
    order. A point that is not allowed or not stable has no spectrum, and is an error.
    """
    hz = np.atleast_1d(np.asarray(frequency, np.float64))
    return xr.DataArray(raw_spectrum(_viable(point), hz), {"frequency": hz}, attrs={"units": "1/Hz"})


def fit_corticothalamic(
    psd: xr.DataArray,
    *,
    start: Point | None = None,
    prior: ArrayLike | None = None,
    skip_fit: Sequence[int] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Fit the corticothalamic model to one spectrum (Abeysuriya and Robinson 2016).

    `psd` is power density in any unit over `frequency` in Hz. `prior` is (parameter, node), such as an
    earlier fit's `marginal`. `skip_fit` has a flag for each parameter: 0 sampled, 1 sampled with its prior
    handed on, 2 held at `start`. The options are `n_samples`, `n_chains`, `polish`, `fmax`, `hold`, `seed`
    and `compat`, as for `corticothalamic-fit`. A spectrum that cannot be fitted gives NaN and a `reason`.
    """
    settings = FitParameters.read(options)
    if not isinstance(psd, xr.DataArray) or "frequency" not in psd.dims or psd.size != psd.sizes["frequency"]:
        raise InputError(
            "psd must be one spectrum, a DataArray over `frequency`; for many, see track_corticothalamic"
        )
    psd = _fitted_band(psd.squeeze([dim for dim in psd.dims if dim != "frequency"]), settings)
    target = Target(psd["frequency"].values, psd.values)
    curves = fit.flat_prior() if prior is None else _prior(prior)
    flags = None if skip_fit is None else _flags(skip_fit, settings)
    if target.is_usable:
        first = target.library_start(fit.held(settings)) if start is None else _viable(start, settings.hold)
        row, chains = fit.fit_spectrum(target, first, curves, settings, flags=flags)
    else:
        row, chains = fields.blank_row(target.power, curves, fields.BAD_POWER, fields.FAILED), None
    result = fit.labelled_fit(target.frequencies, row, chains, settings)
    for name in ("spectrum", "fitted"):
        result[name].attrs["units"] = psd.attrs.get("units", "unknown")
    return result.assign_coords(
        {name: v.variable for name, v in psd.coords.items() if not v.dims and name not in result}
    )


def track_corticothalamic(spectra: xr.Dataset | xr.DataArray, **options: Any) -> xr.Dataset:
    """Fit spectra in a row: the result of `sleep_spectra`, or any array (time, frequency[, channel]).

    The options are the parameters of `corticothalamic-fit`. `time` is in seconds; spectra that come
    without such a coordinate are all fitted, whatever the stride.
    """
    settings = TrackParameters.read(options)
    data = spectra.to_dataset(name="s") if isinstance(spectra, xr.DataArray) else spectra
    if "s" not in data or set(data["s"].dims) - {"channel"} != {"time", "frequency"}:
        raise InputError("tracking needs one recording's spectra `s` over (time, frequency[, channel])")
    if "time" not in data.coords:
        data = data.assign_coords(time=np.arange(data.sizes["time"]) * float(settings.stride_s))
    if "channel" in data.dims:
        return track(data, settings, Context())
    label = str(data["channel"].values) if "channel" in data.coords else "Cz"
    data = data.drop_vars("channel", errors="ignore")
    return track(data.assign(s=data["s"].expand_dims(channel=[label])), settings, Context()).isel(channel=0)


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
    wanted = named(settings.channels, names)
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
        channel=slice(None) if wanted is None else list(map(names.index, match_names(wanted, names))),
    )
    defaults = {"nspec": np.nan, "stage": "?", "state_score": 0, "state_str": "N/A"}
    for name, default in defaults.items():
        values = (
            chosen[name].variable if name in chosen.variables else xr.Variable((), default, {"units": "1"})
        )
        dims = ("time", "channel") if name == "nspec" else ("time",)
        chosen[name] = values.set_dims({dim: chosen.sizes[dim] for dim in dims}).copy(deep=False)
    return _fitted_band(chosen, settings)


def _fitted_band(data: Data, settings: FitParameters) -> Data:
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


def _viable(point: Point, hold: Mapping[str, float] | None = None) -> Floats:
    given = [point[name] for name in PARAMETERS if name in point] if isinstance(point, Mapping) else point
    values = np.array(given, np.float64)
    if values.shape != (len(PARAMETERS),):
        raise UsageError(f"a point needs a value for each of {listing(PARAMETERS)}")
    for name, value in (hold or {}).items():
        values[PARAMETERS.index(name)] = value
    if not is_viable(values):
        raise UsageError(
            f"the point {values.tolist()} is outside the model's limits or unstable; choose another"
        )
    return values


def _prior(prior: ArrayLike) -> Floats:
    curves = np.array(np.atleast_2d(prior)[: len(PARAMETERS)], np.float64, order="C")
    usable = np.isfinite(curves).all() and (curves >= 0).all() and curves.any(axis=1).all()
    if curves.shape != (len(PARAMETERS), N_NODES) or not usable:
        raise UsageError(
            f"prior needs a density of {N_NODES} nodes for each parameter, like a fit's `marginal`"
        )
    return curves


def _flags(skip_fit: Sequence[int], settings: FitParameters) -> NDArray[np.int8]:
    if np.shape(skip_fit) == (len(PARAMETERS),) and np.isin(skip_fit, (0, 1, 2)).all():
        flags = np.where(np.isin(PARAMETERS, list(settings.hold)), fields.HELD, skip_fit).astype(np.int8)
        if (flags != fields.HELD).any():
            return flags
    raise UsageError(f"skip_fit needs 0, 1 or 2 for each of {listing(PARAMETERS)}, and not 2 for all")
