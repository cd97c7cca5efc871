"""`band-power`. Planning imports this module, so it leaves the array libraries to the others."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from ephyslake.analyses.core.cleaning import SignalParameters
from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.parameters import AddedLater, check_bands
from ephyslake.analyses.core.registry import late

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording

BY_STAGE = ("stage",)

BANDS: dict[str, tuple[float, float]] = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
}


class BandPowerParameters(SignalParameters):
    window_s: float = Field(default=2.0, gt=0)
    """Length of a window in seconds; the frequency step is its inverse."""
    overlap: float = Field(default=0.5, ge=0, lt=1)
    """Share of a window that the next one repeats."""
    window: str = "hann"
    """The taper, by SciPy's name."""
    bands: dict[str, tuple[float, float]] = Field(default=BANDS, min_length=1)
    """Names and edges in Hz, as in alpha=8-13,beta=13-30."""
    channels: tuple[str, ...] | None = None
    """Channels of one rate; by default, all of the main rate."""
    epoch_s: float | None = Field(default=None, gt=0)
    """Also give band power over time, in epochs of this many seconds."""
    by: Annotated[tuple[str, ...] | None, AddedLater] = None
    """Give a spectrum for each condition: `stage` for the sleep stages, or the labels of events, as in
    rest,task. An event without a duration lasts until the next one."""

    def condition_labels(self) -> Collection[str]:
        return () if self.by == BY_STAGE else self.by or ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_bands(self.bands)
        if self.epoch_s is not None and self.epoch_s < self.window_s:
            raise ValueError(
                f"epoch_s ({self.epoch_s:g}) is shorter than window_s ({self.window_s:g}); raise it"
            )
        if self.window != "hann":
            from ephyslake.analyses.signal.spectra import taper

            taper(self.window, 8)
        return self


def _reads(parameters: BandPowerParameters) -> tuple[str, ...]:
    if not parameters.by:
        return ("bad_channels",)
    return "bad_channels", "stages" if parameters.by == BY_STAGE else "events"


@analysis("band-power", version=2, reads=_reads, summary=late("toolbox.band_power.finding:summary"))
def band_power_step(recording: Recording, parameters: BandPowerParameters, context: Context) -> xr.Dataset:
    """Welch's spectrum of each channel, and its power in bands."""
    from ephyslake.analyses.toolbox.band_power.bands import spectrum_and_bands

    return spectrum_and_bands(recording, parameters, context)
