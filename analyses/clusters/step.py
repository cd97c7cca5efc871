"""`group-clusters`. Planning imports this module, so it loads no array library."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ephyslake.analyses.clusters.parameters import StudyParameters
from ephyslake.analyses.declaration import analysis
from ephyslake.analyses.registry import late

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.context import Context, Member


@analysis(
    "group-clusters",
    version=2,
    inputs=["event-regression"],
    reads=("neighbours",),
    columns=("subject",),
    group=True,
    tables=("cluster",),
    summary=late("clusters.study:summary"),
)
def group_clusters_step(members: list[Member], parameters: StudyParameters, context: Context) -> xr.Dataset:
    """Test each coefficient of `event-regression` over people, corrected by clusters in space and time."""
    from ephyslake.analyses.clusters.study import compare_members

    return compare_members(members, parameters, context)
