"""The text files of OpenBCI's GUI: a sample counter, EXG in microvolts, other inputs, and time stamps."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, counted, warn
from ephyslake.store.files.tables import TableLayout, fold
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.readers.annotations import with_triggers
from ephyslake.store.readers.assembly import given_labels, one_stream, plain_channels
from ephyslake.store.readers.blocks import CHANNEL, TIME, Matrix
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.textarray import scan
from ephyslake.store.readers.textcolumns import Column
from ephyslake.store.readers.timing import NO_RATE, spaced

_BOARD_WIDTHS = (16, 8, 4)  # Cyton with Daisy, Cyton, Ganglion
_COUNTER_RANGE = 256
_SHORTEST_PAUSE_S = 1.0  # the computer stamps samples in bursts, up to half a second late


def is_openbci(layout: TableLayout) -> bool:
    return any(re.match(r"%\s*OpenBCI Raw", note, re.IGNORECASE) for note in layout.notes)


def openbci_source(
    path: Path, layout: TableLayout, columns: list[Column], stated_sfreq: float | None, options: ReadOptions
) -> Source:
    """Describe the file. Its counter and time stamps give the gaps, and are no channels."""
    sfreq = stated_sfreq or options.sfreq
    if not sfreq:
        raise InputError(NO_RATE)
    numeric = [column for column in columns if column.is_numeric]
    if not numeric:
        raise InputError("holds no samples; check that it was saved whole")
    named = numeric if layout.has_header else _named(numeric, layout)
    counter = next((column for column in named if fold(column.name) == "sampleindex"), named[0])
    stamps = [column for column in named if fold(column.name).startswith("timestamp")]
    signals = [column for column in named if column not in (counter, *stamps)]
    signals.sort(key=lambda column: not _is_exg(column.name))
    kept = [column.number for column in [counter, *stamps[:1]]]
    array, kept_values, _ = scan(path, layout, [column.number for column in signals], kept)
    clock = _clock(kept_values[:, 0], kept_values[:, 1] if stamps else None, sfreq)
    channels = _channels([column.name for column in signals], options)
    return with_triggers(one_stream("text", channels, Matrix(array, (TIME, CHANNEL)), clock))


def _named(columns: list[Column], layout: TableLayout) -> list[Column]:
    """Give the columns the names that the GUI writes now. Before version 5 it wrote no header."""
    last = columns[-1].cells[0]
    has_stamp = last.isdigit() and len(last) == 13  # milliseconds since 1970
    width = len(columns) - 1 - has_stamp
    stated = re.search(r"Number of channels\D*(\d+)", "\n".join(layout.notes), re.IGNORECASE)
    n_exg = int(stated[1]) if stated else next((n for n in _BOARD_WIDTHS if n <= width), width)
    if not 0 < n_exg <= width:
        raise InputError(f"states {n_exg} channels, but its rows hold {width}; check that it was saved whole")
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(n_exg))]
    names += [f"Accel Channel {n}" if n < 3 else f"Aux Channel {n - 3}" for n in range(width - n_exg)]
    if has_stamp:
        names.append("Timestamp")
    return [replace(column, name=name) for column, name in zip(columns, names, strict=True)]


def _is_exg(name: str) -> bool:
    return not re.match("accel|aux|other|analog|digital|marker|notused", fold(name))


def _channels(names: list[str], options: ReadOptions) -> list[Channel]:
    """The channels, with their units and types.

    The EXG channels come first. They bear only numbers, so `--channel-names` may name them.
    """
    n_exg = sum(map(_is_exg, names))
    exg = plain_channels(given_labels(n_exg, options, names[:n_exg]), "uV", options)
    channels = [replace(channel, type="eeg") if channel.type == "unknown" else channel for channel in exg]
    for name in names[n_exg:]:
        if fold(name).startswith("marker"):
            channels.append(Channel(label=name, unit="code", type="stim"))
        else:
            channels.append(Channel(label=name, unit="g" if "accel" in fold(name) else "count", type="misc"))
    return channels


def _clock(counter: NDArray[np.float64], stamps: NDArray[np.float64] | None, sfreq: float) -> Clock:
    """The clock, from the sample counter and the time stamps.

    The counter shows lost samples exactly. It wraps around, so long pauses come from the stamps.
    """
    steps_s = _counted_steps(counter) / sfreq
    if stamps is not None:
        stamped_s = np.diff(stamps) / (1000 if np.nanmedian(stamps) > 1e11 else 1)
        steps_s = np.where(stamped_s > steps_s + _SHORTEST_PAUSE_S, stamped_s, steps_s)
    firsts = np.concatenate([[0], np.flatnonzero(steps_s > 1.5 / sfreq) + 1])
    if len(firsts) > 1:
        warn(f"its counter or time stamps show {counted(len(firsts) - 1, 'gap')}; each starts a segment")
    onsets = np.concatenate([[0], np.cumsum(steps_s)])[firsts]
    return spaced(sfreq, onsets.tolist(), np.diff(firsts, append=len(counter)).tolist())


def _counted_steps(counter: NDArray[np.float64]) -> NDArray[np.float64]:
    """How many samples each row is after the last: all 1, if the counter does not count evenly."""
    counter = np.nan_to_num(counter, posinf=0, neginf=0)
    steps = np.diff(counter)
    usual = np.median(steps) if len(steps) else 0  # 2 with a Daisy board
    if not usual > 0 or np.mean(steps == usual) < 0.9:
        return np.ones(len(steps))
    # A Ganglion wraps at 200, a Cyton at 256. A short file may show neither.
    wrap = min(counter.max() + usual - counter.min(), _COUNTER_RANGE)
    return np.asarray(np.maximum(steps % wrap // usual, 1))
