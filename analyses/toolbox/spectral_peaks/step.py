"""The declaration of `spectral-peaks`. Planning imports this module, so it loads no array library."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from pydantic import Field, PositiveFloat, model_validator

from ephyslake.analyses.core.cleaning import SignalParameters
from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.parameters import check_bands
from ephyslake.analyses.core.registry import late

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording


class SpectralPeaksParameters(SignalParameters):
    fmin: PositiveFloat = 2.0
    """The lowest frequency of the fit, in Hz. The exponent depends on the range, so report it."""
    fmax: PositiveFloat = 40.0
    """The highest frequency of the fit, in Hz."""
    knee: bool = False
    """Let the background bend, as it does over wide ranges and in intracranial recordings."""
    max_peaks: int = Field(default=6, ge=0)
    """The most peaks in one spectrum."""
    min_peak_height: float = Field(default=0.1, ge=0)
    """How far a peak must rise above the background, in log10 of power."""
    peak_threshold: float = Field(default=2.0, ge=0)
    """The same, in standard deviations of what is not yet fitted."""
    peak_width_hz: tuple[PositiveFloat, PositiveFloat] = (1.0, 8.0)
    """The least and the greatest width of a peak. A width is two standard deviations."""
    alpha_hz: tuple[float, float] = (7.0, 14.0)
    """The highest peak in this range is the alpha peak."""
    channels: tuple[str, ...] | None = None
    """Channels of one rate; by default, the good brain channels."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        ranges = {"fmin to fmax": (self.fmin, self.fmax), "alpha_hz": self.alpha_hz}
        check_bands(ranges | {"peak_width_hz": self.peak_width_hz})
        return self


@analysis(
    "spectral-peaks",
    inputs=("band-power",),
    reads=("bad_channels",),
    tables=("peak",),
    summary=late("toolbox.spectral_peaks.result:summary"),
)
def spectral_peaks_step(
    recording: Recording, parameters: SpectralPeaksParameters, context: Context
) -> xr.Dataset:
    """The aperiodic exponent and offset of each channel's spectrum, its peaks, and the alpha peak."""
    from ephyslake.analyses.toolbox.spectral_peaks.result import peaks_of_recording

    return peaks_of_recording(recording, parameters, context)
