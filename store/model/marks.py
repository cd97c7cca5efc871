"""Bad spans: the stretches of a recording that analyses leave out.

They are its events whose label starts with `bad`, together with the attachment `bad_spans`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ephyslake.store.errors import listing, warn

if TYPE_CHECKING:
    import pandas as pd

    from ephyslake.store.model.channel_names import ChannelNames

BAD_SPANS = "bad_spans"
EVENT_MARKS = "event_marks"  # the events that are marks, which every analysis may read
COLUMNS = ["onset", "duration", "label", "channel"]

# BrainVision puts a marker's type before its text.
_BAD = re.compile(r"\s*(comment/)?bad", re.IGNORECASE)
_GOOD = re.compile(r"\s*(Comment/)?GOOD_")
_NO_CHANNEL = {"", "n/a", "na", "nan", "none", "all", "0", "0.0"}


def is_bad(label: str) -> bool:
    return bool(_BAD.match(label))


def is_good(label: str) -> bool:
    """Whether an event says that a stretch is good, whatever `quality` finds there."""
    return bool(_GOOD.match(label))


def span_table(rows: Iterable[tuple[float, float, str, str]] = ()) -> pd.DataFrame:
    """A table of spans from rows of (onset, duration, label, channel)."""
    import pandas as pd

    types = {"onset": float, "duration": float, "label": str, "channel": str}
    return pd.DataFrame(list(rows), columns=COLUMNS).astype(types)


def channel_column(events: pd.DataFrame) -> str | None:
    """The column that says which channels an event concerns, if there is one."""
    return next((name for name in ("channel", "channels", "ch_names") if name in events), None)


def marks_among(events: pd.DataFrame) -> pd.DataFrame:
    """The events that mark a stretch as bad or good, as a table of spans."""
    labels = events["label"].astype(str)
    rows = events[labels.isin([label for label in set(labels) if is_bad(label) or is_good(label)])]
    column = channel_column(rows)
    channels = [""] * len(rows) if column is None else rows[column].astype(object).fillna("").map(str)
    return span_table(zip(rows["onset"], rows["duration"].fillna(0), rows["label"], channels, strict=True))


def tidy_spans(tables: Iterable[pd.DataFrame], names: ChannelNames) -> pd.DataFrame:
    """Join tables of spans into one, sorted by time, with a row for each channel and no row twice."""
    rows, unknown = set(), set()
    for table in tables:
        for onset, duration, label, written in table[COLUMNS].itertuples(index=False):
            channels = _channels(written, names)
            if not channels:
                unknown.add(written)
            rows |= {(onset, max(duration, 0.0), label, channel) for channel in channels or [""]}
    if unknown:
        warn(f"marks name {listing(sorted(unknown))}, which is no channel, so they count for all channels")
    return span_table(sorted(rows))


def _channels(written: str, names: ChannelNames) -> list[str]:
    """The channels of a cell such as `Cz` or `["C3", "C4"]`; `[""]` for all, and empty if one is unknown."""
    if written.strip() and (found := names.named(written.strip())):
        return found
    items = [item.strip(" '\"") for item in re.split(r"[,;]", written.strip("[]() "))]
    matches = [names.matches(item) for item in items if item.casefold() not in _NO_CHANNEL]
    if not all(matches):
        return []
    return [name for match in matches for name in match] or [""]
