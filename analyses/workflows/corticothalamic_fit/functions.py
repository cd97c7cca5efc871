"""The model and its fits, as plain functions on xarray objects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step
from ephyslake.analyses.core.signatures import plain_function
from ephyslake.analyses.workflows.corticothalamic_fit import fields, fit
from ephyslake.analyses.workflows.corticothalamic_fit.labelled import fitted_band, track
from ephyslake.analyses.workflows.corticothalamic_fit.model import N_NODES, PARAMETERS, Floats
from ephyslake.analyses.workflows.corticothalamic_fit.step import FitParameters, TrackParameters
from ephyslake.analyses.workflows.corticothalamic_fit.target import (
    Target,
    is_viable,
    raw_spectrum,
)
from ephyslake.store.errors import InputError, UsageError, listing

Point = Mapping[str, float] | Sequence[float] | NDArray[np.float64] | xr.Dataset


@plain_function("sleep-spectra")
def sleep_spectra(signal: AnySignal, *, stages: pd.DataFrame | None = None, **options: Any) -> xr.Dataset:
    """Estimate the spectra of sliding blocks of a night, without the windows that hold artifacts.

    The method is that of Abeysuriya and Robinson (2016).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame or None
        The hypnogram: `onset` and `duration` in seconds, and `stage`.

    Returns
    -------
    xarray.Dataset
        The spectra `s` over time, frequency and channel; `nspec`, the number of windows in each; each
        block's `stage`; and `rejected`, which says which rule refused which window.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import sleep_spectra
    >>> rng = np.random.default_rng(0)
    >>> eeg = rng.normal(0, 10, 12000) + 20 * np.sin(2 * np.pi * 13 * np.arange(12000) / 200)
    >>> signal = xr.DataArray([eeg], dims=("channel", "time"), attrs={"sfreq": 200, "units": "uV"})
    >>> sleep_spectra(signal)["s"].mean("time").idxmax("frequency").item()
    13.0
    """
    return run_step("sleep-spectra", recording_of(signal, stages=stages), options)


@plain_function()
def corticothalamic_spectrum(point: Point, frequency: ArrayLike) -> xr.DataArray:
    """Compute the spectrum that the corticothalamic model predicts.

    Parameters
    ----------
    point : mapping, sequence or xarray.Dataset
        Gee, Gei, Gese, Gesre, Gsrs, Alpha, Beta, t0 and EMGa, by name or in this order. A fit will do.
        A point outside the model's limits, or an unstable one, has no spectrum and is an error.
    frequency : array_like
        In Hz.

    Returns
    -------
    xarray.DataArray
        Power density (frequency), in the model's own arbitrary unit.

    Examples
    --------
    >>> from ephyslake.analyses import corticothalamic_spectrum
    >>> awake = [5.4, -7, 5.6, -2.8, -0.6, 75, 500, 0.085, 0.1]
    >>> corticothalamic_spectrum(awake, range(5, 15)).idxmax().item()  # the alpha peak
    9.0
    """
    hz = np.atleast_1d(np.asarray(frequency, np.float64))
    return xr.DataArray(raw_spectrum(_viable(point), hz), {"frequency": hz}, attrs={"units": "1/Hz"})


@plain_function(FitParameters)
def fit_corticothalamic(
    psd: xr.DataArray,
    *,
    start: Point | None = None,
    prior: ArrayLike | None = None,
    skip_fit: Sequence[int] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Fit the corticothalamic model to one spectrum (Abeysuriya and Robinson 2016).

    Parameters
    ----------
    psd : xarray.DataArray
        Power density in any unit, over `frequency` in Hz.
    start : mapping, sequence, xarray.Dataset or None
        The point at which the chain starts; see `corticothalamic_spectrum`. By default, the best match in
        a library of spectra.
    prior : array_like or None
        A density (parameter, node), such as an earlier fit's `marginal`. By default, flat.
    skip_fit : sequence of int or None
        A flag for each parameter: 0 sampled, 1 sampled with its prior handed on, 2 held at `start`.

    Returns
    -------
    xarray.Dataset
        The nine parameters by name, the loop gains `X`, `Y` and `Z`, the `fitted` spectrum, `chisq` and the
        posterior. A spectrum that cannot be fitted gives NaN and a `reason`.

    Examples
    --------
    >>> import numpy as np
    >>> from ephyslake.analyses import corticothalamic_spectrum, fit_corticothalamic
    >>> awake = [5.4, -7, 5.6, -2.8, -0.6, 75, 500, 0.085, 0.1]
    >>> fit = fit_corticothalamic(corticothalamic_spectrum(awake, np.arange(1, 45, 0.25)), n_samples=2000)
    >>> round(fit["t0"].item(), 3)
    0.085
    """
    settings = FitParameters.read(options)
    if not isinstance(psd, xr.DataArray) or "frequency" not in psd.dims or psd.size != psd.sizes["frequency"]:
        raise InputError(
            "psd must be one spectrum, a DataArray over `frequency`; for many, see track_corticothalamic"
        )
    psd = fitted_band(psd.squeeze([dim for dim in psd.dims if dim != "frequency"]), settings)
    target = Target(psd["frequency"].values, psd.values)
    curves = fit.flat_prior() if prior is None else _prior(prior)
    flags = None if skip_fit is None else _flags(skip_fit, settings)
    if target.is_usable:
        first = (
            target.library_start(fit.fixed_values(settings))
            if start is None
            else _viable(start, settings.hold)
        )
        row, chains = fit.fit_spectrum(target, first, curves, settings, flags=flags)
    else:
        row, chains = fields.blank_row(target.power, curves, fields.BAD_POWER, fields.FAILED), None
    result = fit.labelled_fit(target.frequencies, row, chains, settings)
    for name in ("spectrum", "fitted"):
        result[name].attrs["units"] = psd.attrs.get("units", "unknown")
    return result.assign_coords(
        {name: v.variable for name, v in psd.coords.items() if not v.dims and name not in result}
    )


@plain_function(TrackParameters)
def track_corticothalamic(spectra: xr.Dataset | xr.DataArray, **options: Any) -> xr.Dataset:
    """Fit the corticothalamic model to spectra in a row, each fit starting from the one before.

    Parameters
    ----------
    spectra : xarray.Dataset or xarray.DataArray
        The result of `sleep_spectra`, or an array (time, frequency) with or without `channel`. `time` is
        in seconds. Without that coordinate, every spectrum is fitted, whatever the stride.

    Returns
    -------
    xarray.Dataset
        What `fit_corticothalamic` gives, for each time and channel.

    Examples
    --------
    >>> import numpy as np
    >>> from ephyslake.analyses import corticothalamic_spectrum, track_corticothalamic
    >>> awake = [5.4, -7, 5.6, -2.8, -0.6, 75, 500, 0.085, 0.1]
    >>> spectra = corticothalamic_spectrum(awake, np.arange(1, 45, 0.25)).expand_dims(time=[0, 30])
    >>> track_corticothalamic(spectra, n_samples=2000)["t0"].values.round(3).tolist()
    [0.085, 0.085]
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


def _viable(point: Point, hold: Mapping[str, float] | None = None) -> Floats:
    listed = [point[name] for name in PARAMETERS if name in point] if isinstance(point, Mapping) else point
    values = np.array(listed, np.float64)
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
