"""The declaration of `sleep-architecture`. Planning imports this module, so it loads no array library."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.registry import late

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.store.model.recording import Recording


class SleepArchitectureParameters(Parameters):
    lights_off_s: float | None = None
    """When the time in bed begins, in seconds of the recording; by default, where the hypnogram does."""
    lights_on_s: float | None = None
    """When it ends; by default, where the hypnogram does."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        off, on = self.lights_off_s, self.lights_on_s
        if off is not None and on is not None and on <= off:
            raise ValueError(f"lights_on_s ({on:g}) must come after lights_off_s ({off:g})")
        return self


@analysis(
    "sleep-architecture",
    reads=("stages",),
    tables=("bout", "cycle"),
    summary=late("toolbox.sleep_architecture.statistics:summary"),
)
def sleep_architecture_step(recording: Recording, parameters: SleepArchitectureParameters) -> xr.Dataset:
    """Sleep time, latencies, efficiency, the time in each stage, transitions and cycles."""
    from ephyslake.analyses.toolbox.sleep_architecture.statistics import describe_night

    return describe_night(recording, parameters)
