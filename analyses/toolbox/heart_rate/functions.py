"""Heart rate, as a plain function on xarray objects."""

from typing import Any

import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step


def heart_rate(signal: AnySignal, **options: Any) -> xr.Dataset:
    """`beat_s` and `rr_s` (beat), `heart_rate` (time) and `mean_rate` of a signal that holds an EKG.

    The options are those of the `heart-rate` analysis.
    """
    return run_step("heart-rate", recording_of(signal), options)
