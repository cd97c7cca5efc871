"""The declaration of `corticothalamic-fit`. Planning imports it, so the sampler comes late."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ephyslake.analyses.corticothalamic.parameters import TrackParameters
from ephyslake.analyses.declaration import analysis
from ephyslake.analyses.registry import late

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.context import Context
    from ephyslake.store.model.recording import Recording


@analysis(
    "corticothalamic-fit",
    version=2,
    inputs=("sleep-spectra",),
    summary=late("corticothalamic.summary:summary"),
)
def corticothalamic_fit_step(
    recording: Recording, parameters: TrackParameters, context: Context
) -> xr.Dataset:
    """Track brain state: fit a model of cortex and thalamus to the spectra, and sum it up as X, Y and Z."""
    from ephyslake.analyses.corticothalamic.labelled import track

    return track(context.inputs["sleep-spectra"], parameters, context)
