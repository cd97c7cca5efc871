"""`time-frequency`. Planning imports this module, so it leaves the array libraries to the others."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, model_validator

from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.parameters import check_bands
from ephyslake.analyses.core.registry import late
from ephyslake.analyses.signal.trials.parameters import TrialParameters, Windows

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording

DEFAULT_FREQUENCIES = range(4, 41)
_BANDS: dict[str, tuple[float, float]] = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
_NUMBER = r"(\d+\.?\d*|\.\d+)"
_SERIES = re.compile(rf"{_NUMBER}[-–]{_NUMBER}(?::{_NUMBER})?")


def _spelt_out(value: Any) -> Any:
    """Replace each item such as `4-40` or `4-40:2` with its frequencies."""
    if not isinstance(value, list | tuple | range):
        return value
    frequencies = []
    for item in value:
        series = _SERIES.fullmatch(item) if isinstance(item, str) else None
        if series is None:
            frequencies.append(item)
            continue
        low, high, step = (float(number or 1) for number in series.groups())
        if step == 0 or high < low:
            raise ValueError("write a series as LOW-HIGH or LOW-HIGH:STEP, with a step above 0")
        frequencies += [round(low + n * step, 9) for n in range(int((high - low) / step + 1e-9) + 1)]
    return frequencies or None


class TimeFrequencyParameters(TrialParameters):
    tmin: float = -0.5
    """The epoch's start, in seconds from the event."""
    tmax: float = 1.5
    """The epoch's end, in seconds from the event."""
    frequencies: Annotated[tuple[PositiveFloat, ...] | None, BeforeValidator(_spelt_out)] = None
    """In Hz: a list, or a series such as 4-40 or 4-40:2. By default 4-40, as far as the rate allows."""
    cycles: tuple[PositiveFloat, ...] | None = None
    """The wavelets' cycles: one number, or one for each frequency. By default, half the frequency."""
    decimate: PositiveInt | None = None
    """Keep every so many samples of the result. By default, as few as leave 250 a second or more."""
    bands: dict[str, tuple[float, float]] = Field(default=_BANDS, min_length=1)
    """The bands of the table of means, with their edges in Hz, as in alpha=8-13,beta=13-30."""
    windows: Windows = None
    """The windows of the table of means, in seconds, as in move=0.5-3.5. By default, all after the event."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_bands(self.bands)
        frequencies = self.frequencies or DEFAULT_FREQUENCIES
        if any(low >= high for low, high in pairwise(frequencies)):
            raise ValueError("the frequencies must rise, with none given twice")
        if self.cycles and len(self.cycles) not in (1, len(frequencies)):
            raise ValueError(
                f"{len(self.cycles)} numbers of cycles for {len(frequencies)} frequencies; "
                "give one number, or one for each frequency"
            )
        return self


@analysis(
    "time-frequency", reads=("bad_channels", "events"), summary=late("toolbox.time_frequency.finding:summary")
)
def time_frequency_step(
    recording: Recording, parameters: TimeFrequencyParameters, context: Context
) -> xr.Dataset:
    """Morlet power around each condition's events, its change from baseline, and inter-trial coherence."""
    from ephyslake.analyses.toolbox.time_frequency.maps import maps

    return maps(recording, parameters, context)
