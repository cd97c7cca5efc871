"""The parameters of the alignment, and what later steps need to know about tap studies."""

from collections.abc import Collection
from typing import Literal

from pydantic import Field

from ephyslake.analyses.parameters import Parameters

TAP, PRESS = "Tap", "FS_event"
LAB_ATTACHMENTS = ("sensors", "taps", "tap_status")
Switch = bool | Literal["auto"]


def are_touches(labels: Collection[str]) -> bool:
    return TAP in labels or PRESS in labels


class FitParameters(Parameters):
    max_offset_s: float = Field(30.0, gt=2)
    """The largest offset between the phone's and the EEG's clock that is searched."""
    max_drift_ppm: float = Field(200.0, ge=0)
    """The largest drift that is searched; 0 fits an offset alone."""
    decision_tree: Literal["2021-06", "2021-12"] = "2021-06"
    """With compat, the version of the original accept-or-reject rule."""
    compat: bool = False
    """The original MATLAB arithmetic."""


class AlignParameters(FitParameters):
    participants: str = "DS*"
    """In the lab's layout, the pattern of the participant folders to analyse."""
    bend_channel: str | None = None
    """The channel of the thumb's bend sensor, where there are no `Aligned` fields. By default, `bend`."""
    force_channel: str | None = None
    """The channel of the force sensor, likewise. By default, `force`."""
    require_force: bool = True
    """Skip recordings that have no force sensor or no press."""
