"""`erp`. Planning imports this module, so it leaves the array libraries to the others."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Self

from pydantic import model_validator

from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.registry import late
from ephyslake.analyses.signal.trials.parameters import TrialParameters, Windows
from ephyslake.store.errors import unknown_name

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording


class ErpParameters(TrialParameters):
    windows: Windows = None
    """Measurement windows in seconds, as in N1=0.08-0.14,P3=0.3-0.6. By default, each 100 ms from 0."""
    polarity: dict[str, Literal["positive", "negative"]] | None = None
    """The sign of the peak and the area in a window, as in N1=negative. By default, either sign counts."""
    differences: tuple[str, ...] | None = None
    """Difference waves to add to the conditions, as in target-standard."""

    @model_validator(mode="after")
    def _check_polarity(self) -> Self:
        for name in self.polarity or {}:
            if name not in (self.windows or {}):
                raise ValueError(f"polarity: {unknown_name('window', name, self.windows or {})}")
        return self


@analysis("erp", reads=("bad_channels", "events"), summary=late("toolbox.erp.finding:summary"))
def erp_step(recording: Recording, parameters: ErpParameters, context: Context) -> xr.Dataset:
    """The average response to each condition's events, with amplitudes and latencies in windows."""
    from ephyslake.analyses.toolbox.erp.averages import averages

    return averages(recording, parameters, context)
