"""The parameters and the declaration of `align-clocks`.

Planning imports this module, so it loads no array library.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.registry import late

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.store.model.recording import Recording

TAP, PRESS = "Tap", "FS_event"
LAB_ATTACHMENTS = ("sensors", "taps", "tap_status")
Switch = bool | Literal["auto"]


def are_touches(labels: Collection[str]) -> bool:
    return TAP in labels or PRESS in labels


class ClockFitParameters(Parameters):
    max_offset_s: float = Field(30.0, gt=2)
    """The largest offset between the phone's and the EEG's clock that is searched."""
    max_drift_ppm: float = Field(200.0, ge=0)
    """The largest drift that is searched; 0 fits an offset alone."""
    decision_tree: Literal["2021-06", "2021-12"] = "2021-06"
    """With compat, the version of the original accept-or-reject rule."""
    compat: bool = False
    """The original MATLAB arithmetic."""


class AlignParameters(ClockFitParameters):
    participants: str = "DS*"
    """In CODELAB's layout, the pattern of the participant folders to analyse."""
    bend_channel: str | None = None
    """The channel of the thumb's bend sensor, where there are no `Aligned` fields. By default, `bend`."""
    force_channel: str | None = None
    """The channel of the force sensor, likewise. By default, `force`."""
    require_force: bool = True
    """Skip recordings that have no force sensor or no press."""


@analysis(
    "align-clocks",
    version=2,
    reads=("events", *LAB_ATTACHMENTS),
    tables=("event", "fit"),
    summary=late("workflows.event_regression.align_clocks.recorded:summary"),
)
def align_clocks_step(recording: Recording, parameters: AlignParameters) -> xr.Dataset:
    """Put phone taps on the EEG's clock by the thumb's bend sensor, and find force-sensor presses."""
    from ephyslake.analyses.workflows.event_regression.align_clocks.recorded import align_recording

    return align_recording(recording, parameters)
