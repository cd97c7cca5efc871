"""Time-frequency maps, as a plain function on xarray objects."""

from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step
from ephyslake.analyses.core.signatures import plain_function


@plain_function("time-frequency")
def time_frequency(signal: AnySignal, *, events: pd.DataFrame | None = None, **options: Any) -> xr.Dataset:
    """Compute Morlet power and inter-trial coherence around events (Tallon-Baudry et al. 1997).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        `onset` in seconds and `label`. By default, the recording's own.

    Returns
    -------
    xarray.Dataset
        `power` in V²/Hz, `change_db` and `itc` (condition, channel, frequency, time); `mean_power`,
        `mean_change_db` and `mean_itc` (condition, channel, band, window); `n_trials` and `n_dropped`.

    Examples
    --------
    A rhythm that halves its amplitude after each cue loses 6 dB.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import time_frequency
    >>> values = np.tile(np.repeat([20, 10], 200), 10) * np.sin(2 * np.pi * 10 * np.arange(4000) / 100)
    >>> signal = xr.DataArray(values, dims="time", attrs={"sfreq": 100, "units": "uV"})
    >>> events = pd.DataFrame({"onset": np.arange(2, 40, 4), "label": "cue"})
    >>> result = time_frequency(signal, events=events, tmin=-1, baseline=(-1, -0.5))
    >>> round(result["change_db"].sel(frequency=10, time=1).item())
    -6
    """
    return run_step("time-frequency", recording_of(signal, events=events), options)
