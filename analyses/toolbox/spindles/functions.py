"""Spindles, as a plain function on xarray objects."""

from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step
from ephyslake.analyses.core.signatures import plain_function


@plain_function("spindles")
def spindles(signal: AnySignal, *, stages: pd.DataFrame | None = None, **options: Any) -> xr.Dataset:
    """Detect sleep spindles with A7 (Lacourse et al. 2019).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame or None
        The hypnogram (`onset`, `duration`, `stage`); by default, the recording's own.

    Returns
    -------
    xarray.Dataset
        A table (spindle): `channel`, `stage`, `start_s`, `end_s`, `peak_s`, `duration_s`, `amplitude_uv` and
        `frequency_hz`. `density` (per_channel) and `stage_density` (per_channel, per_stage), a minute, with
        the counts and minutes behind them; the features' means; and `waveform` (per_channel, lag).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import spindles
    >>> eeg = np.random.default_rng(0).normal(0, 5, 6000)
    >>> eeg[3000:3100] += 30 * np.hanning(100) * np.sin(2 * np.pi * 13 * np.arange(100) / 100)
    >>> signal = xr.DataArray(eeg, dims="time", attrs={"sfreq": 100, "units": "uV"})
    >>> result = spindles(signal, in_stages=None)
    >>> round(result["start_s"].item()), round(result["frequency_hz"].item())
    (30, 13)
    """
    return run_step("spindles", recording_of(signal, stages=stages), options)
