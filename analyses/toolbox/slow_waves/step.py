"""The declaration of `slow-waves`. Planning imports this module, so it loads no array library."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from ephyslake.analyses.core.declaration import Input, analysis
from ephyslake.analyses.core.registry import late
from ephyslake.analyses.signal.sleep.parameters import SearchParameters

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording

LONGEST_HALF_S = 5


class SlowWavesParameters(SearchParameters):
    slow_hz: tuple[float, float] = (0.3, 1.5)
    """The band of the slow waves, in Hz."""
    trough_uv: tuple[float, float] = (40.0, 200.0)
    """The least and the greatest depth of the trough, in µV, as positive numbers."""
    peak_uv: tuple[float, float] = (10.0, 150.0)
    """The least and the greatest height of the peak that follows."""
    amplitude_uv: tuple[float, float] = (75.0, 350.0)
    """The limits from trough to peak."""
    negative_s: tuple[float, float] = (0.3, 1.5)
    """The shortest and the longest negative half-wave, in seconds."""
    positive_s: tuple[float, float] = (0.1, 1.0)
    """The same for the positive half-wave."""
    invert: bool = False
    """Turn the signal over, if its down-states are positive. On the scalp, against an ear, they are not."""
    coupling: bool = True
    """Detect spindles too, and give the slow wave's phase at their peaks."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("trough_uv", "peak_uv", "amplitude_uv", "negative_s", "positive_s"):
            low, high = getattr(self, name)
            if not 0 <= low < high:
                raise ValueError(f"{name} runs from {low:g} to {high:g}; give rising limits from 0 up")
        if max(self.negative_s[1], self.positive_s[1]) > LONGEST_HALF_S:
            raise ValueError(f"negative_s and positive_s must end by {LONGEST_HALF_S} s")
        if not 0.2 <= self.slow_hz[0] < self.slow_hz[1] <= 10:
            raise ValueError("slow_hz must rise, and lie between 0.2 and 10 Hz, as 0.3-1.5 does")
        return self


@analysis(
    "slow-waves",
    inputs=(Input("spindles", when=lambda parameters: parameters.coupling),),
    reads=("bad_channels", "stages"),
    main_table="wave",
    summary=late("toolbox.slow_waves.result:summary"),
)
def slow_waves_step(recording: Recording, parameters: SlowWavesParameters, context: Context) -> xr.Dataset:
    """Slow waves, their density by channel and stage, and the phase at which spindles ride on them."""
    from ephyslake.analyses.toolbox.slow_waves.result import find_slow_waves

    return find_slow_waves(recording, parameters, context)
