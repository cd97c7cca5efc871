"""The parameters and the declaration of `band-envelopes`.

Planning imports this module, so it loads no array library.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated

from pydantic import Field, field_validator

from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.parameters import AddedLater
from ephyslake.analyses.signal.parameters import LOWEST_LINE_HZ, MainsParameters
from ephyslake.store.errors import counted, listing

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording

Edges = tuple[float, float]

BANDS: dict[str, Edges] = {
    "theta": (4, 7),
    "alpha": (8, 15),
    "beta": (18, 30),
    "low_gamma": (33, 55),
    "high_gamma": (70, 150),
}
_SKIPPED_HZ = ((340, 480), (720, 890))


class ScopeParameters(MainsParameters):
    compat: bool = False
    """The original's arithmetic, file by file."""


class ChannelParameters(ScopeParameters):
    channels: tuple[str, ...] = ()
    """Names, or positions from 1 such as 1-136. By default all."""


class BandParameters(ChannelParameters):
    bands: dict[str, Edges] = Field(default=BANDS, min_length=1)
    """Each band's edges in Hz. One that reaches above Nyquist is left out."""

    @field_validator("bands")
    @classmethod
    def _hold_filters(cls, bands: dict[str, Edges]) -> dict[str, Edges]:
        for name, (low, high) in bands.items():
            if not 0 < low < high or not centres((low, high)):
                raise ValueError(f"no filter is centred in {name} ({low:g}-{high:g} Hz); widen it, above 0")
        return bands


class EnvelopeParameters(BandParameters):
    pulse_hz: float | None = Field(default=None, ge=LOWEST_LINE_HZ)
    """A stimulator's pulse rate, whose harmonics are removed."""
    phase: bool = False
    """Also keep each band's phase."""
    flat_is_missing: bool = False
    """Take samples that stay constant for 1 s or more as a dropout, like NaN."""
    conditions: Annotated[tuple[str, ...], AddedLater] = ()
    """Event labels that start with bad, but name a condition and are no marks."""

    def condition_labels(self) -> Collection[str]:
        return self.conditions


def centres(edges: Edges) -> list[float]:
    """The centre frequencies inside a band."""
    found, centre = [], 0.018
    while centre <= edges[1]:
        if centre >= edges[0] and not any(low <= centre <= high for low, high in _SKIPPED_HZ):
            found.append(centre)
        centre = centre + 0.39 * math.sqrt(centre) if centre < 4 else centre * 2 ** (1 / 7)
    return found


def _summary(result: xr.Dataset) -> str:
    bands = listing(result["band"].values)
    return f"Envelopes of {counted(result.sizes['channel'], 'channel')} at 100 Hz: {bands}."


@analysis("band-envelopes", version=2, tables=("stretch", "file"), summary=_summary)
def band_envelopes_step(recording: Recording, parameters: EnvelopeParameters, context: Context) -> xr.Dataset:
    """The amplitude of each channel in each band at 100 Hz, from a bank of Gaussian filters."""
    from ephyslake.analyses.workflows.stimulation.band_envelopes.envelope import envelopes

    return envelopes(recording, parameters, context)
