"""Dates and times of day as people and spreadsheets write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

# Some write 23.58.30; but 12:30.45 is minutes and seconds.
_CLOCK = re.compile(
    r"(\d{1,3})(?=:..:|\...\.).([0-5]\d).([0-5]\d(?:[.,]\d+)?) ?(?:([ap])\.?m\.?)?", re.IGNORECASE
)
_DATE = re.compile(
    r"(\d{1,4})([-/. ]) ?(\d\d?|[a-z]{3})\2 ?(\d{4}|\d\d?)(?:(?:, |[-T ]) *(\d.*))?", re.IGNORECASE
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def clock_seconds(text: str) -> float | None:
    """The seconds in `hh:mm:ss`, with any fraction and AM or PM. None for other text."""
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hours = int(match[1])
    if match[4]:  # a.m. or p.m.
        hours %= 12
        if match[4].lower() == "p":
            hours += 12
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


def parse_date(text: str, day_first: bool) -> datetime | None:
    """A date, with or without a time. `day_first` counts only where the form leaves the order open."""
    match = _DATE.fullmatch(text)
    if not match:
        return None
    first, mark, middle, last, time = match.groups()
    try:
        if len(first) == 4 and mark == "-" and len(middle) == len(last) == 2:
            with suppress(ValueError):
                return datetime.fromisoformat(text)
        seconds = clock_seconds(re.sub(r"^(\d\d?:\d\d)(?![:\d])", r"\1:00", time)) if time else 0.0
        if seconds is None:
            return None
        month = int(middle) if middle.isdigit() else _MONTHS.index(middle.lower()) + 1
        if len(first) == 4:
            return datetime(int(first), month, int(last)) + timedelta(seconds=seconds)
        if len(last) == 1 or (len(last) == 2 and mark == "." and len(first + middle) < 4):
            return None  # a version or a section, such as 1.2.10
        year = int(last) if len(last) == 4 else datetime.strptime(last, "%y").year
        day = int(first)
        if not day_first and middle.isdigit() and mark != ".":  # nobody puts the month first with points
            day, month = month, day
        return datetime(year, month, day) + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        return None


def date_readings(texts: Sequence[str]) -> list[list[datetime]]:
    """The ways to read all texts as dates: none, one, or two where day and month could change places."""
    readings = []
    for day_first in (True, False):
        dates = [date for text in texts if (date := parse_date(text, day_first))]
        if len(dates) == len(texts) and dates not in readings:
            readings.append(dates)
    return readings


def looks_like_date(text: str) -> bool:
    return bool(date_readings([text]))
