"""`connectivity`. Planning imports this module, so it leaves the array libraries to the others."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from ephyslake.analyses.core.cleaning import SignalParameters
from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.parameters import check_bands
from ephyslake.analyses.core.registry import late
from ephyslake.analyses.toolbox.band_power.step import BANDS

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording

Measure = Literal["wpli2_debiased", "coh", "imcoh", "plv", "wpli", "envelope"]


class ConnectivityParameters(SignalParameters):
    measures: tuple[Measure, ...] = Field(default=("wpli2_debiased",), min_length=1)
    """Any of wpli2_debiased, coh, imcoh, plv, wpli and envelope. Only the first is 0 on any noise."""
    bands: dict[str, tuple[float, float]] = Field(default=BANDS, min_length=1)
    """Names and edges in Hz, as in alpha=8-13,beta=13-30."""
    window_s: float = Field(default=2.0, gt=0)
    """Length of a window in seconds; the frequency step is its inverse."""
    envelope_window_s: float = Field(default=10.0, gt=0)
    """Length in seconds of the windows within which envelopes are correlated."""
    channels: tuple[str, ...] | None = None
    """Two to 512 channels of one rate; by default, the good brain channels."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_bands(self.bands)
        return self


@analysis("connectivity", reads=("bad_channels",), summary=late("toolbox.connectivity.finding:summary"))
def connectivity_step(
    recording: Recording, parameters: ConnectivityParameters, context: Context
) -> xr.Dataset:
    """Phase, coherence or envelope coupling between all pairs of channels, in each band."""
    from ephyslake.analyses.toolbox.connectivity.matrices import matrices

    return matrices(recording, parameters, context)
