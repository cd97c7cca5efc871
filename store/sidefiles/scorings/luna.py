"""The `.annot` files of Luna (Purcell and others): a class, a start and a stop in each row."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.store.errors import InputError
from ephyslake.store.files.tables import is_number, read_text
from ephyslake.store.files.tables.dates import clock_seconds, looks_like_date
from ephyslake.store.files.tables.decoding import read_bytes
from ephyslake.store.files.tables.reading import LineNumbers
from ephyslake.store.model.recording import Recording
from ephyslake.store.sidefiles import times
from ephyslake.store.sidefiles.options import CLOCK, SideFiles

_COLUMNS = {
    3: ("class", "start", "stop"),
    4: ("class", "instance", "start", "stop"),
    6: ("class", "instance", "channel", "start", "stop", "meta"),
}
# e:2 is the second epoch. Its length and the step between epochs may follow, as in e:2:30:15.
_EPOCH = re.compile(r"e:([1-9]\d{0,8})(?::(\d{1,6}(?:\.\d+)?))?(?::(\d{1,6}(?:\.\d+)?))?")
_UNTIL_NEXT = ("...", "…")


def is_luna(path: Path) -> bool:
    has_header = re.search(rb"(?m)^class[ \t]+instance[ \t]", read_bytes(path, 4096)) is not None
    return has_header or path.name.lower().removesuffix(".gz").endswith(".annot")


def luna_rows(path: Path, recording: Recording, side: SideFiles) -> pd.DataFrame:
    """Read one of Luna's annotation files.

    The table has `onset`, `duration`, `label`, and any of `instance`, `signal` and `meta` that are filled.
    """
    table, epoch_s = _table(path), side.epoch_s or times.EPOCH_S
    onsets = _instants(table["start"], recording, side.times, epoch_s, at_end=False)
    stop = table["stop"].mask((table["stop"] == "") & table["start"].str.startswith("e:"), table["start"])
    is_length, is_open = stop.str.startswith("+").to_numpy(bool), stop.isin(_UNTIL_NEXT).to_numpy(bool)
    is_end = ~(is_length | is_open | (stop == "").to_numpy(bool))
    durations = np.zeros(len(table))
    durations[is_length] = _instants(stop[is_length], recording, side.times, epoch_s, at_end=True)
    durations[is_open] = np.diff(onsets, append=recording.source.duration_s - (side.shift_s or 0))[is_open]
    durations[is_end] = _instants(stop[is_end], recording, side.times, epoch_s, at_end=True) - onsets[is_end]
    if is_open[-1:].any():
        durations[-1] = max(durations[-1], 0)
    if (durations < 0).any():
        raise InputError(
            f"{times.place(table, int(np.argmax(durations < 0)))}: ends before it starts; correct it"
        )
    labels = table["class"].mask(
        (table["class"] == "SleepStage") & (table["instance"] != ""), table["instance"]
    )
    others = table[["instance", "channel", "meta"]].rename(columns={"channel": "signal"})
    filled = {name: list(others[name]) for name in others if (others[name] != "").any()}
    return pd.DataFrame({"onset": onsets, "duration": durations, "label": list(labels), **filled})


def _table(path: Path) -> pd.DataFrame:
    """All six columns as text, with "" for Luna's `.`."""
    rows, lines = [], []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip() or line.lstrip(' "').startswith("#"):
            continue
        cells = [cell.strip(' "') for cell in (line.strip().split("\t") if "\t" in line else line.split())]
        if len(cells) > 6:  # metadata in columns of their own
            cells = [*cells[:5], "|".join(cells[5:])]
        if len(cells) not in _COLUMNS:
            raise InputError(
                f"{path}, line {number}: has {len(cells)} cells, where Luna's rows have 3, 4 or 6; "
                "put tabs between them, and a point for an empty one"
            )
        row = {
            name: "" if cell == "." else cell for name, cell in zip(_COLUMNS[len(cells)], cells, strict=True)
        }
        if row["start"].lower() != "start":
            rows.append([row.get(name, "") for name in _COLUMNS[6]])
            lines.append(number)
    table = pd.DataFrame(rows, columns=list(_COLUMNS[6]), dtype=str)
    table.attrs = {"path": str(path), "lines": LineNumbers(lines), "decimal": ".", "times": CLOCK}
    return table


def _instants(
    column: pd.Series, recording: Recording, kind: str | None, epoch_s: float, *, at_end: bool
) -> NDArray[np.float64]:
    """A column of times as seconds in the recording.

    A column may mix seconds, epochs, `0+hh:mm:ss` for elapsed time, times of day, and dates.
    """
    seconds = np.full(len(column), np.nan)
    for row, cell in enumerate(column):
        if epoch := _EPOCH.fullmatch(cell):
            length_s = float(epoch[2] or epoch_s)
            seconds[row] = (int(epoch[1]) - 1) * float(epoch[3] or length_s) + (length_s if at_end else 0)
        elif cell.startswith("0+") and (elapsed := clock_seconds(cell[2:])) is not None:
            seconds[row] = elapsed
    for is_form in (is_number, lambda cell: clock_seconds(cell) is not None, looks_like_date):
        chosen = np.isnan(seconds) & column.map(is_form).to_numpy(bool)
        if chosen.any():
            seconds[chosen] = times.instants(column[chosen], recording, kind)
    if np.isnan(seconds).any():
        row = int(np.isnan(seconds).argmax())
        raise InputError(f"{times.place(column, row)}: {column.iloc[row][:40]!r} is no time; correct it")
    return seconds
