"""The parameters of `band-envelopes`, in layers that the other filtering steps share."""

import math
import re
from datetime import time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from ephyslake.analyses.channels import positions
from ephyslake.analyses.parameters import Parameters

Edges = tuple[float, float]

BANDS: dict[str, Edges] = {
    "theta": (4, 7),
    "alpha": (8, 15),
    "beta": (18, 30),
    "low_gamma": (33, 55),
    "high_gamma": (70, 150),
}
LOWEST_LINE_HZ = 4.0  # closer harmonics leave nothing between their notches
_SKIPPED_HZ = ((340, 480), (720, 890))
_TIMES = re.compile(r"\s*(\d\d?):(\d\d)\s*[-–]\s*(\d\d?):(\d\d)\s*")


class ScopeParameters(Parameters):
    files: tuple[str, ...] = ()
    """Of a recording joined from files, use only these positions, such as 1-25,30."""
    time_of_day: str | None = None
    """Use only the files that start in this range, such as 22:00-06:00, both ends included."""
    time_zone: str | None = None
    """Its zone, such as Europe/Paris or UTC-7. By default the files' own; with compat, UTC-7."""
    compat: bool = False
    """The original's arithmetic, file by file."""

    @field_validator("files")
    @classmethod
    def _are_positions(cls, items: tuple[str, ...]) -> tuple[str, ...]:
        if not all(map(positions, items)):
            raise ValueError("give positions from 1, such as 1-25,30")
        return items

    @field_validator("time_of_day")
    @classmethod
    def _is_range(cls, text: str | None) -> str | None:
        if text is not None:
            time_range(text)
        return text

    @field_validator("time_zone")
    @classmethod
    def _is_zone(cls, text: str | None) -> str | None:
        if text is not None:
            named_zone(text)
        return text


class MainsParameters(ScopeParameters):
    mains_hz: float | None = Field(default=60.0, ge=LOWEST_LINE_HZ)
    """The mains frequency, whose harmonics are removed; none leaves them in."""


class ChannelParameters(MainsParameters):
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


def centres(edges: Edges) -> list[float]:
    """The centre frequencies inside a band."""
    found, centre = [], 0.018
    while centre <= edges[1]:
        if centre >= edges[0] and not any(low <= centre <= high for low, high in _SKIPPED_HZ):
            found.append(centre)
        centre = centre + 0.39 * math.sqrt(centre) if centre < 4 else centre * 2 ** (1 / 7)
    return found


def time_range(text: str) -> tuple[time, time]:
    if not (found := _TIMES.fullmatch(text)):
        raise ValueError("give a range such as 22:00-06:00")
    return time(int(found[1]), int(found[2])), time(int(found[3]), int(found[4]))


def named_zone(text: str) -> tzinfo:
    try:
        if found := re.fullmatch(r"UTC(?:([+-])(\d\d?)(?::(\d\d))?)?", text):
            offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
            return timezone(-offset if found[1] == "-" else offset)
        return ZoneInfo(text)
    except (KeyError, OSError, ValueError):
        raise ValueError("give a zone such as Europe/Paris or UTC-7") from None
