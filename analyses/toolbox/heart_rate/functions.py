"""Heart rate, as a plain function on xarray objects."""

from typing import Any

import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step
from ephyslake.analyses.core.signatures import plain_function


@plain_function("heart-rate")
def heart_rate(signal: AnySignal, **options: Any) -> xr.Dataset:
    """Find the heartbeats on an EKG lead, and the rate between them.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.

    Returns
    -------
    xarray.Dataset
        `beat_s` and `rr_s` (beat) in seconds; `heart_rate` (time) and `mean_rate` in beats a minute.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import heart_rate
    >>> time = np.arange(7500) / 250
    >>> ekg = np.exp(-(((time % 0.8 - 0.4) / 0.01) ** 2))  # a beat every 0.8 s
    >>> signal = xr.DataArray([ekg], {"channel": ["EKG"], "time": time}, attrs={"units": "mV"})
    >>> round(heart_rate(signal, ekg="EKG")["mean_rate"].item())
    75
    """
    return run_step("heart-rate", recording_of(signal), options)
