"""Band power, as a plain function on xarray objects."""

from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step
from ephyslake.analyses.core.signatures import plain_function


@plain_function("band-power")
def band_power(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    stages: pd.DataFrame | None = None,
    **options: Any,
) -> xr.Dataset:
    """Estimate each channel's spectrum by Welch's method (1967), and its power in bands.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        The events (`onset`, `duration`, `label`) whose labels `by` names.
    stages : pandas.DataFrame or None
        The hypnogram (`onset`, `duration`, `stage`) for `by="stage"`.

    Returns
    -------
    xarray.Dataset
        `psd` (channel, frequency); `band_power` and `relative_power` (channel, band); `n_windows` and
        `n_dropped` (channel). With `epoch_s`, also `band_power_course` (time, channel, band).
        With `by`, the first five also have the dimension `condition`.

    Examples
    --------
    A sine of 20 µV has a power of 200 µV².

    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import band_power
    >>> sine = 20 * np.sin(2 * np.pi * 10 * np.arange(2000) / 200)
    >>> signal = xr.DataArray([sine], dims=("channel", "time"), attrs={"sfreq": 200, "units": "uV"})
    >>> result = band_power(signal, window_s=4, bands={"alpha": (8, 13)})
    >>> round(result["band_power"].item() * 1e12)
    200
    """
    return run_step("band-power", recording_of(signal, events=events, stages=stages), options)
