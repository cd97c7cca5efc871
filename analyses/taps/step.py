"""`align-clocks`. Planning imports this module, so it loads no array library."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ephyslake.analyses.declaration import analysis
from ephyslake.analyses.registry import late
from ephyslake.analyses.taps.parameters import LAB_ATTACHMENTS, AlignParameters

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.store.model.recording import Recording


@analysis(
    "align-clocks",
    version=2,
    reads=("events", *LAB_ATTACHMENTS),
    tables=("event", "fit"),
    summary=late("taps.recorded:summary"),
)
def align_clocks_step(recording: Recording, parameters: AlignParameters) -> xr.Dataset:
    """Put phone taps on the EEG's clock by the thumb's bend sensor, and find force-sensor presses."""
    from ephyslake.analyses.taps.recorded import align_recording

    return align_recording(recording, parameters)
