"""The parameters and the declaration of `group-clusters`.

Planning imports this module, so it loads no array library.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.registry import late

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context, Member


class ClusterParameters(Parameters):
    min_channels: int = Field(2, ge=0)
    """A cell stays in a cluster only while this many neighbouring channels are on in its frame."""
    resamples: int = Field(1000, ge=1)
    """How many resamples make the null distribution."""
    null: Literal["bootstrap", "sign-flip"] = "bootstrap"
    """Draw centred people with replacement, or flip the sign of each person's whole map."""
    trim: float = Field(0.2, ge=0, lt=0.5)
    """The share of people trimmed from each tail; 0 is the plain t-test."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The level at which a cluster is significant."""
    forming_alpha: float = Field(0.05, gt=0, lt=1)
    """The uncorrected level at which a cell may join a cluster."""
    tfce: bool = False
    """Judge each cell by threshold-free cluster enhancement, and not by its cluster's mass."""
    seed: int = Field(0, ge=0)
    """Seeds the resamples."""
    compat: bool = False
    """The original MATLAB arithmetic."""


class GroupParameters(ClusterParameters):
    correct_maps: int = Field(1, ge=1)
    """Divide alpha by this number of maps: 6 for three coefficients of two event types."""


class StudyParameters(GroupParameters):
    neighbour_angle_deg: float | None = Field(None, gt=0, le=180)
    """Link channels less than this far apart. By default the stored matrix, else 1.35 × the usual spacing."""


@analysis(
    "group-clusters",
    version=3,
    inputs=["event-regression"],
    reads=("neighbours",),
    columns=("subject",),
    group=True,
    tables=("cluster",),
    summary=late("workflows.event_regression.group_clusters.group:summary"),
)
def group_clusters_step(members: list[Member], parameters: StudyParameters, context: Context) -> xr.Dataset:
    """Test each coefficient of `event-regression` over people, corrected by clusters in space and time."""
    from ephyslake.analyses.workflows.event_regression.group_clusters.group import compare_members

    return compare_members(members, parameters, context)
