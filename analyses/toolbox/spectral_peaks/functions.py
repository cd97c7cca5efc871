"""Spectral peaks, as a plain function on xarray objects."""

from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step
from ephyslake.analyses.core.signatures import plain_function
from ephyslake.analyses.toolbox.spectral_peaks.result import fit_spectra
from ephyslake.analyses.toolbox.spectral_peaks.step import SpectralPeaksParameters
from ephyslake.store.errors import UsageError


@plain_function("spectral-peaks")
def spectral_peaks(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    stages: pd.DataFrame | None = None,
    **options: Any,
) -> xr.Dataset:
    """Split each spectrum into an aperiodic background and peaks (Donoghue et al. 2020).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), as for `band_power`. Or spectra that are ready: densities, not in dB, with
        the coordinate `frequency` in Hz.
    events, stages : pandas.DataFrame or None
        The events or the hypnogram that `by` refers to, as for `band_power`.

    Returns
    -------
    xarray.Dataset
        `exponent`, `offset`, `r_squared` and `alpha_peak_hz` (channel); `log_power`, `aperiodic_fit` and
        `full_fit` (channel, frequency); and a table of the peaks: `peak_channel`, `peak_hz`, `peak_height`
        and `peak_width_hz`.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import spectral_peaks
    >>> hz = np.arange(1, 50, 0.5)
    >>> psd = xr.DataArray(hz**-1.5 * 10 ** np.exp(-((hz - 10) ** 2) / 2), {"frequency": hz})
    >>> result = spectral_peaks(psd)
    >>> round(result["exponent"].item(), 1), round(result["alpha_peak_hz"].item(), 1)
    (1.5, 10.0)
    """
    if not (isinstance(signal, xr.DataArray) and "frequency" in signal.dims):
        return run_step("spectral-peaks", recording_of(signal, events=events, stages=stages), options)
    parameters = SpectralPeaksParameters.read(options)
    if "frequency" not in signal.coords:
        raise UsageError("the spectra lack the coordinate `frequency`; give it, in Hz")
    if parameters.clean or parameters.channels:
        raise UsageError("`clean` and `channels` apply to samples; choose among spectra with .sel()")
    return fit_spectra(signal, parameters, Context())
