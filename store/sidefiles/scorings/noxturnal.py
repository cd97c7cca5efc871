"""The event lists that Nox Medical's Noxturnal exports.

Their headings are in the computer's language, with a row of units such as `[],[],[],[s]` below.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ephyslake.store.errors import InputError, listing
from ephyslake.store.files.tables import find_column, is_missing, is_number, read_table, typed
from ephyslake.store.files.tables.dates import clock_seconds, looks_like_date
from ephyslake.store.files.tables.decoding import read_bytes
from ephyslake.store.model.recording import Recording
from ephyslake.store.sidefiles import times
from ephyslake.store.sidefiles.options import CLOCK, SideFiles

_EVENT = ("event", "événement", "évènement", "ereignis", "evento", "gebeurtenis", "händelse", "hendelse")
_UNITS_ROW = re.compile(rb'(?:^|[\r\n])[ \t,;|"]*(\[\w*\][ \t,;|"]+)*\[\][ \t,;|"]+\[\w*\]')


def is_noxturnal(path: Path) -> bool:
    head = read_bytes(path, 4096)
    if not head.startswith(b"PK"):
        return _UNITS_ROW.search(head.replace(b"\0", b"")) is not None
    table = read_table(path, expect=_EVENT)
    return not table.empty and list(table.iloc[0]).count("[]") > 1


def noxturnal_rows(path: Path, recording: Recording, side: SideFiles) -> pd.DataFrame:
    """Read a Noxturnal export as `onset`, `duration`, `label` and its other columns.

    Their values tell which column is which.
    """
    table = read_table(path, expect=_EVENT)
    table.attrs["times"] = CLOCK
    units, table = table.iloc[:1], table.iloc[1:]
    if table.empty:
        return pd.DataFrame({"onset": [], "duration": [], "label": pd.Series([], dtype=str)})
    first = table.iloc[0]
    timed = [name for name in table if looks_like_date(first[name]) or clock_seconds(first[name]) is not None]
    worded = [name for name in table if name not in timed and not is_number(first[name])]
    if not (timed and worded):
        raise InputError(f"{path}: has no start time and event among {listing(table.columns)}; export both")
    label = find_column(worded, *_EVENT) or worded[0]
    # An end can only come first where the columns were moved about.
    if len(timed) > 1 and _is_mostly_later(table[timed[0]], table[timed[1]]):
        timed[:2] = timed[1::-1]
    roles = dict(zip(timed, ("onset", "end"), strict=False))
    # The times may be cut to whole seconds, where the duration is not.
    if length := next((name for name in table if units[name].iloc[0] == "[s]"), None):
        roles[length] = "duration"
    timing = table[list(roles)].rename(columns=roles)
    onsets = times.instants(timing["onset"], recording, side.times)
    durations = times.lengths(timing, onsets, recording, side.times)
    others = [name for name in table if name not in (*roles, label) and not table[name].map(is_missing).all()]
    return pd.DataFrame(
        {
            **{name: typed(table[name]) for name in others},
            "onset": onsets,
            "duration": 0.0 if durations is None else np.nan_to_num(durations),
            "label": list(table[label]),
        }
    )


def _is_mostly_later(one: pd.Series, other: pd.Series) -> bool:
    """Whether most times in `one` are later than those in `other`.

    Compares as text, which holds but for the few rows that cross a change of the hour.
    """
    return bool((one > other).mean() > 0.5)
