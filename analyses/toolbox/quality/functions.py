"""Quality, as a plain function on xarray objects."""

from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step
from ephyslake.analyses.core.signatures import plain_function


@plain_function("quality")
def quality(signal: AnySignal, *, stages: pd.DataFrame | None = None, **options: Any) -> xr.Dataset:
    """Find bad channels, bad spans and the mains frequency, after PREP (Bigdely-Shamlo et al. 2015).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame or None
        A hypnogram (`onset`, `duration`, `stage`), so that each second is judged within its sleep stage.

    Returns
    -------
    xarray.Dataset
        `bad`, `reason` and the scores (channel); `line_hz`; `usable_share`; and a table of the spans that
        were found: `span_onset`, `span_duration`, `span_label` and `span_channel`.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import quality
    >>> noise = np.random.default_rng(0).normal(0, 10, (4, 2000)) * [[1], [1], [0], [1]]
    >>> signal = xr.DataArray(noise, dims=("channel", "time"), attrs={"sfreq": 200, "units": "uV"})
    >>> quality(signal)["reason"].values.tolist()
    ['', '', 'flat', '']
    """
    return run_step("quality", recording_of(signal, stages=stages), options)
