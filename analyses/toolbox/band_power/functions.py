"""Band power, as a plain function on xarray objects."""

from typing import Any

import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step


def band_power(signal: AnySignal, **options: Any) -> xr.Dataset:
    """The spectrum (Welch 1967) and band power of an array (channel, time), with `band-power`'s parameters.

    Gives `psd` (channel, frequency), `band_power` and `relative_power` (channel, band), `n_windows` and
    `n_dropped` (channel), and with `epoch_s`, `band_power_course` (time, channel, band).
    """
    return run_step("band-power", recording_of(signal), options)
