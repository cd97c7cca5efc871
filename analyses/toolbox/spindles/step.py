"""The declaration of `spindles`. Planning imports this module, so it loads no array library."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from pydantic import Field, PositiveFloat, model_validator

from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.registry import late
from ephyslake.analyses.signal.sleep.parameters import SearchParameters

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording

BROAD_HZ = 4.5, 30.0  # what relative sigma power is a share of
LONGEST_S = 10


class SpindlesParameters(SearchParameters):
    sigma_hz: tuple[float, float] = (11.0, 16.0)
    """The band of the spindles, in Hz."""
    spindle_s: tuple[PositiveFloat, PositiveFloat] = (0.3, 2.5)
    """The shortest and the longest spindle, in seconds."""
    absolute_power: float = 1.25
    """The threshold on log10 of sigma power in µV²."""
    relative_power: float = 1.6
    """The threshold on sigma's share of the power, as a z against the 30 s around it."""
    covariance: float = 1.3
    """The threshold on the covariance of sigma with the broad signal, as such a z."""
    correlation: float = Field(default=0.69, ge=0, lt=1)
    """The threshold on their correlation."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.sigma_hz
        if not (BROAD_HZ[0] <= low <= high - 2 and high < BROAD_HZ[1]):
            raise ValueError(
                "sigma_hz must be at least 2 Hz wide and lie between 4.5 and 30 Hz, as 11-16 does"
            )
        if not self.spindle_s[0] < self.spindle_s[1] <= LONGEST_S:
            raise ValueError(f"spindle_s must rise, and end by {LONGEST_S} s, as 0.3-2.5 does")
        return self


@analysis(
    "spindles",
    reads=("bad_channels", "stages"),
    main_table="spindle",
    summary=late("toolbox.spindles.result:summary"),
)
def spindles_step(recording: Recording, parameters: SpindlesParameters, context: Context) -> xr.Dataset:
    """Sleep spindles with their amplitude and frequency, and their density by channel and stage."""
    from ephyslake.analyses.toolbox.spindles.result import find_spindles

    return find_spindles(recording, parameters, context)
