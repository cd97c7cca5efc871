"""Event-related potentials, as a plain function on xarray objects."""

from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step
from ephyslake.analyses.core.signatures import plain_function


@plain_function("erp")
def erp(signal: AnySignal, *, events: pd.DataFrame | None = None, **options: Any) -> xr.Dataset:
    """Average the signal around each condition's events, and measure the averages in windows.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        `onset` in seconds and `label`. By default, the recording's own.

    Returns
    -------
    xarray.Dataset
        `erp` and `standard_error` (condition, channel, time); `mean_amplitude`, its standardised
        measurement error `sme` (Luck et al. 2021), `peak_amplitude`, `peak_latency` and `half_area_latency`
        (condition, channel, window), in volts and seconds; `n_trials`, and `n_dropped` by reason.

    Examples
    --------
    Each tone is followed by 5 µV from 0.3 to 0.5 s.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import erp
    >>> values = np.tile(np.repeat([0, 5, 0], [130, 21, 49]), 10)
    >>> signal = xr.DataArray(values, dims="time", attrs={"sfreq": 100, "units": "uV"})
    >>> events = pd.DataFrame({"onset": np.arange(1, 20, 2), "label": "tone"})
    >>> result = erp(signal, events=events, windows={"P3": (0.3, 0.5)})
    >>> round(result["mean_amplitude"].item() * 1e6, 3), result["n_trials"].item()
    (5.0, 10)
    """
    return run_step("erp", recording_of(signal, events=events), options)
