"""The declaration of `quality`. Planning imports this module, so it loads no array library."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.registry import late

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording


@analysis(
    "quality",
    reads=("bad_channels", "good_channels", "bad_spans", "stages", "electrodes"),
    tables=("span",),
    summary=late("toolbox.quality.result:summary"),
)
def quality_step(recording: Recording, parameters: Parameters, context: Context) -> xr.Dataset:
    """Bad brain channels and bad spans with their reasons, the mains frequency, and the usable share."""
    from ephyslake.analyses.toolbox.quality.result import assess

    return assess(recording, context)
