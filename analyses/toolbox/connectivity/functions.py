"""Connectivity, as a plain function on xarray objects."""

from typing import Any

import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step
from ephyslake.analyses.core.signatures import plain_function


@plain_function("connectivity")
def connectivity(signal: AnySignal, **options: Any) -> xr.Dataset:
    """Measure the coupling of all pairs of channels, by default as the debiased wPLI (Vinck et al. 2011).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `time` in seconds or `attrs["sfreq"]`.

    Returns
    -------
    xarray.Dataset
        A variable for each measure (band, channel, other_channel), with NaN on the diagonal, and each
        pair's `n_windows`, or `n_envelope_windows`.

    Examples
    --------
    The second channel follows the first by 20 ms.

    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import connectivity
    >>> noise = np.random.default_rng(0).normal(0, 10, 6002)
    >>> attrs = {"sfreq": 100, "units": "uV"}
    >>> signal = xr.DataArray([noise[2:], noise[:-2]], dims=("channel", "time"), attrs=attrs)
    >>> result = connectivity(signal, bands={"alpha": (8, 13)})
    >>> round(result["wpli2_debiased"][0, 0, 1].item(), 2)
    1.0
    """
    return run_step("connectivity", recording_of(signal), options)
