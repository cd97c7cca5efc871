"""The parameters and the declaration of `heart-rate`.

Planning imports this module, so it loads no array library.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.signal.parameters import LOWEST_LINE_HZ, MainsParameters
from ephyslake.store.errors import counted

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording


class HeartParameters(MainsParameters):
    compat: bool = False
    """Take a recording's files one by one, as `stimulation --compat` does."""
    ekg: tuple[str, ...] = Field(default=(), max_length=2)
    """The EKG channel, or two to subtract. By default the first that is called EKG, ECG or II."""
    pulse_hz: float | None = Field(default=None, ge=LOWEST_LINE_HZ)
    """A stimulator's pulse rate, whose harmonics are removed."""
    start_s: float | None = None
    """Keep only the beats from this time."""
    stop_s: float | None = None
    """Keep only the beats before this time."""
    max_rr_s: float = Field(default=3.0, gt=0)
    """A longer interval between beats is taken as lost signal, and is left out."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start_s is not None and self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError("--stop-s must come after --start-s")
        return self


def _summary(result: xr.Dataset) -> str:
    rates, beats = result["mean_rate"].values.ravel(), result.sizes["beat"]
    spread = f" (from {rates.min():.1f} to {rates.max():.1f} over recordings)" if len(rates) > 1 else ""
    odd = int(result["n_implausible"].sum()) if "n_implausible" in result else 0
    left_out = f" Left out {counted(odd, 'interval')} of a missed or false beat." if odd else ""
    return f"{beats} beats, {rates.mean():.1f} a minute{spread}.{left_out}"


@analysis("heart-rate", version=3, tables=("beat",), summary=_summary)
def heart_rate_step(recording: Recording, parameters: HeartParameters, context: Context) -> xr.Dataset:
    """Heartbeats, their intervals and the heart rate, from an EKG lead (Pan and Tompkins, 1985)."""
    from ephyslake.analyses.toolbox.heart_rate.rate import beats_and_rate

    return beats_and_rate(recording, parameters, context)
