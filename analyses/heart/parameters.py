"""The parameters of `heart-rate`."""

from typing import Self

from pydantic import Field, model_validator

from ephyslake.analyses.envelopes.parameters import LOWEST_LINE_HZ, MainsParameters


class HeartParameters(MainsParameters):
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
