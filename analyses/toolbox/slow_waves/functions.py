"""Slow waves, as a plain function on xarray objects."""

from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step
from ephyslake.analyses.core.signatures import plain_function


@plain_function("slow-waves")
def slow_waves(signal: AnySignal, *, stages: pd.DataFrame | None = None, **options: Any) -> xr.Dataset:
    """Detect slow waves as YASA does (Vallat and Walker 2021), and measure how spindles couple to them.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame or None
        The hypnogram (`onset`, `duration`, `stage`); by default, the recording's own.

    Returns
    -------
    xarray.Dataset
        A table (wave) with `channel`, `stage`, `start_s`, `end_s`, `amplitude_uv`, `spindle_phase_deg` and
        more. Densities, means and `waveform` as from `spindles`; and `coupling_phase_deg`,
        `coupling_strength` and `coupling_p` (per_channel).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import slow_waves
    >>> eeg = np.random.default_rng(0).normal(0, 5, 6000)
    >>> eeg[3000:3120] -= 80 * np.sin(2 * np.pi * np.arange(120) / 120)
    >>> signal = xr.DataArray(eeg, dims="time", attrs={"sfreq": 100, "units": "uV"})
    >>> round(slow_waves(signal, in_stages=None)["trough_s"].item(), 1)
    30.3
    """
    return run_step("slow-waves", recording_of(signal, stages=stages), options)
