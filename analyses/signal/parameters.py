"""Parameters that several analyses share. Planning imports this module, so it loads no array library."""

import re
from datetime import time, timedelta, timezone, tzinfo
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from ephyslake.analyses.core.cleaning import SignalParameters
from ephyslake.store.model.channel_names import positions

LOWEST_LINE_HZ = 4.0  # closer harmonics leave nothing between their notches
_TIMES = re.compile(r"\s*(\d\d?):(\d\d)\s*[-–]\s*(\d\d?):(\d\d)\s*")


class FileParameters(SignalParameters):
    """Chooses among the files from which a recording was joined."""

    files: tuple[str, ...] = ()
    """Of a recording joined from files, use only these positions, such as 1-25,30."""
    time_of_day: str | None = None
    """Use only the files that start in this range, such as 22:00-06:00, both ends included."""
    time_zone: str | None = None
    """Its zone, such as Europe/Paris or UTC-7. By default the files' own; with compat, UTC-7."""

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


class MainsParameters(FileParameters):
    mains_hz: Annotated[float, Field(ge=LOWEST_LINE_HZ)] | Literal["auto"] | None = 60.0
    """The mains frequency, whose harmonics are removed. auto looks for 50 or 60 Hz; none leaves them in."""

    @property
    def line_hz(self) -> float | None:
        """`mains_hz` as a number or None. `signal.mains.with_mains` must have replaced `auto` first."""
        assert self.mains_hz != "auto"
        return self.mains_hz
