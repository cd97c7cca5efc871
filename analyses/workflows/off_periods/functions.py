"""The steps as plain functions on xarray objects."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.core.plain import AnySignal, cleaned, recording_of, run_step, share_out
from ephyslake.analyses.core.signatures import plain_function
from ephyslake.analyses.workflows.off_periods.curation import curate
from ephyslake.analyses.workflows.off_periods.reduction import reduced
from ephyslake.analyses.workflows.off_periods.step import (
    CurationParameters,
    DetectParameters,
    MixtureParameters,
    MultiunitParameters,
)
from ephyslake.store.errors import UsageError, listing, unknown_name
from ephyslake.store.model.recording import Recording

Thresholds = Mapping[str, Mapping[str, float]]


@plain_function(MultiunitParameters)
def multiunit_activity(signal: AnySignal, **options: Any) -> xr.DataArray:
    """Reduce raw wide-band data to multiunit activity: band-pass, then keep each bin's signed extreme.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.

    Returns
    -------
    xarray.DataArray
        A lazy array (channel, time) in volts, at about `resample_hz`. Dropouts become NaN.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import multiunit_activity
    >>> noise = np.random.default_rng(0).normal(0, 10, (1, 20_000))
    >>> raw = xr.DataArray(noise, dims=("channel", "time"), attrs={"sfreq": 20_000, "units": "uV"})
    >>> multiunit_activity(raw).shape
    (1, 500)
    """
    parameters = MultiunitParameters.read(options)
    recording = cleaned(recording_of(signal), parameters.clean)
    return Recording(recording.id, reduced(recording, parameters)).signal()


@plain_function("off-mixtures")
def off_mixtures(signal: AnySignal, stages: pd.DataFrame, **options: Any) -> xr.Dataset:
    """Fit what `off_periods` detects with: each channel's wake baseline, and its Gaussian mixture in NREM.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Signed multiunit activity (channel, time) at about 500 Hz, with `attrs["units"]`, and `time` in
        seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame
        The hypnogram: `onset` and `duration` in seconds, and `stage` (W, NREM, REM or MT).

    Returns
    -------
    xarray.Dataset
        For each `electrode`: `baseline`, `n_components`, `mixture_weights`, `mixture_means` and
        `mixture_covariances`.

    Examples
    --------
    In NREM, the units fall silent for 200 ms in every second.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import off_mixtures
    >>> time = np.arange(30_000) / 500
    >>> size = np.where((time >= 20) & (abs(time % 1 - 0.5) < 0.1), 15, 50)
    >>> samples = size * np.random.default_rng(0).normal(1, 0.1, (1, time.size))
    >>> mua = xr.DataArray(samples, {"channel": ["Ch1"], "time": time}, attrs={"units": "uV"})
    >>> stages = pd.DataFrame({"onset": range(0, 60, 4), "duration": 4, "stage": ["W"] * 5 + ["NREM"] * 10})
    >>> off_mixtures(mua, stages, components=2, percent=20)["n_components"].item()
    2
    """
    return run_step("off-mixtures", recording_of(signal, stages=stages), options)


@plain_function(MixtureParameters, DetectParameters, CurationParameters, MultiunitParameters)
def off_periods(
    signal: AnySignal,
    stages: pd.DataFrame,
    *,
    preset: xr.Dataset | None = None,
    lfp: AnySignal | None = None,
    thresholds: Thresholds | None = None,
    **options: Any,
) -> xr.Dataset:
    """Find and curate OFF periods in multiunit activity.

    The method is OFFAD (Harding et al. 2023, doi 10.1186/s12868-023-00780-w).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Signed multiunit activity (channel, time) at about 500 Hz, with `attrs["units"]`, and `time` in
        seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame
        The hypnogram: `onset` and `duration` in seconds, and `stage` (W, NREM, REM or MT).
    preset : xarray.Dataset or None
        Another recording's result, whose channels, features, mixtures and baselines are used.
    lfp : xarray.DataArray, Recording or None
        The local field potential (channel, time), which starts at the same instant.
    thresholds : mapping or None
        `max_interruption_ms` and `min_duration_ms` for single channels, by channel name.

    Returns
    -------
    xarray.Dataset
        A table over `period`, with `channel`, `start_s`, `end_s`, `duration_ms` and `stage`; statistics for
        each `electrode`, such as `n_periods` and `off_fraction`; and what `off_mixtures` gives.

    Examples
    --------
    In NREM, the units fall silent for 200 ms in every second.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import off_periods
    >>> time = np.arange(30_000) / 500
    >>> size = np.where((time >= 20) & (abs(time % 1 - 0.5) < 0.1), 15, 50)
    >>> samples = size * np.random.default_rng(0).normal(1, 0.1, (1, time.size))
    >>> mua = xr.DataArray(samples, {"channel": ["Ch1"], "time": time}, attrs={"units": "uV"})
    >>> stages = pd.DataFrame({"onset": range(0, 60, 4), "duration": 4, "stage": ["W"] * 5 + ["NREM"] * 10})
    >>> off_periods(mua, stages, components=2, percent=20, min_duration_ms=50).sizes["period"]
    40
    """
    kinds = MultiunitParameters, MixtureParameters, DetectParameters, CurationParameters
    reduction, fitting, detection, curation = share_out(options, *kinds)
    CurationParameters.read(curation)  # before the long part
    if preset is not None and (unused := fitting.keys() - detection.keys()):
        raise UsageError(f"a preset brings its own fit; leave out {listing(sorted(unused))}")
    ready = {} if preset is None else {"off-mixtures": _models(preset)}
    recording = recording_of(signal, stages=stages)
    detected = run_step("off-detect", recording, reduction | fitting | detection, ready)
    return curate_off_periods(detected, lfp=lfp, thresholds=thresholds, **curation)


@plain_function(CurationParameters)
def curate_off_periods(
    periods: xr.Dataset,
    *,
    lfp: AnySignal | None = None,
    thresholds: Thresholds | None = None,
    **options: Any,
) -> xr.Dataset:
    """Curate a result of `off_periods` anew, starting from its original periods.

    Parameters
    ----------
    periods : xarray.Dataset
        One recording's result.
    lfp : xarray.DataArray, Recording or None
        The local field potential (channel, time), which starts at the same instant.
    thresholds : mapping or None
        `max_interruption_ms` and `min_duration_ms` for single channels, by channel name.

    Returns
    -------
    xarray.Dataset
        The same variables, with the periods and their statistics made anew.

    Examples
    --------
    In NREM, the units fall silent for 200 ms in every second.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import curate_off_periods, off_periods
    >>> time = np.arange(30_000) / 500
    >>> size = np.where((time >= 20) & (abs(time % 1 - 0.5) < 0.1), 15, 50)
    >>> samples = size * np.random.default_rng(0).normal(1, 0.1, (1, time.size))
    >>> mua = xr.DataArray(samples, {"channel": ["Ch1"], "time": time}, attrs={"units": "uV"})
    >>> stages = pd.DataFrame({"onset": range(0, 60, 4), "duration": 4, "stage": ["W"] * 5 + ["NREM"] * 10})
    >>> found = off_periods(mua, stages, components=2, percent=20, min_duration_ms=50)
    >>> found.sizes["period"], curate_off_periods(found, min_duration_ms=300).sizes["period"]
    (40, 0)
    """
    known = [str(name) for name in periods["electrode"].values]
    if unknown := sorted(set(thresholds or ()) - set(known)):
        raise UsageError(unknown_name("channel", unknown[0], known))
    recording = None if lfp is None else recording_of(lfp)
    return curate(periods, thresholds or {}, recording, CurationParameters.read(options), Context())


def _models(result: xr.Dataset) -> xr.Dataset:
    """What training gave, without the periods and statistics that came of it."""
    fitted = (
        "status",
        "reason",
        "baseline",
        "mixture_",
        "n_components",
        "n_training",
        "log_",
        "crit",
        "preview_",
    )
    return result[[name for name in result.data_vars if str(name).startswith(fitted)]]
