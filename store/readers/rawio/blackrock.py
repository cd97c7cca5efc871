"""Blackrock's .ns1 to .ns6 files, with the events of the .nev file of the same name."""

import uuid
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.blackrockrawio import BlackrockRawIO
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.libraries import as_input_errors
from ephyslake.store.readers.annotations import Events, events
from ephyslake.store.readers.multistream import Session, StreamGroup
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.rawio.adapter import event_channels, stream_group, with_records
from ephyslake.store.readers.rawio.handles import Handle, parsed
from ephyslake.store.readers.sessions import file_set

_PLAIN_LABELS = ("digital_input_port", "comments")
_LEAST_RESET_S = 0.05


def sessions(path: Path, options: ReadOptions) -> list[Session]:
    files, nev, key = file_set(path), path.with_suffix(".nev"), uuid.uuid4()
    # A reader a file, since neo refuses files whose pauses differ. Version 2.1 has its scale in the .nev.
    handles = [Handle(partial(_open, path, [int(f.suffix[-1])], _is_v21(f)), key) for f in files]
    groups, shifts = zip(*map(_group, handles), strict=True)
    found: list[Events] = []
    if nev.is_file():
        try:
            with as_input_errors("neo", f"left out the events of {nev.name}", "attach them with --events"):
                found = _events(path, shifts[0])
        except InputError as error:
            warn(str(error))
    origin = _start(handles[0].reader._nsx_basic_header[int(path.suffix[-1])])
    if origin and groups[0].size:
        origin -= timedelta(seconds=groups[0].clock.onsets[0])
    return [Session(format="blackrock", groups=groups, files=[*files, nev], events=found, origin=origin)]


def _is_v21(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(8) == b"NEURALSG"


def _open(path: Path, numbers: list[int], with_nev: bool) -> Any:
    return parsed(BlackrockRawIO(str(path), nsx_to_load=numbers, load_nev=with_nev, gap_tolerance_ms=0))


def _group(handle: Handle) -> tuple[StreamGroup, NDArray[np.float64]]:
    """A file's channels, and how far each of neo's segments was moved because the clock restarted."""
    group = stream_group(handle, 0)
    clock = group.clock
    channels = [replace(c, type="misc" if c.label.startswith("ainp") else "seeg") for c in group.channels]
    overlaps = group.last_times[:-1] + 1 / clock.sfreq - clock.onsets[1:]
    shifts = np.cumsum([0, *np.where(overlaps > _LEAST_RESET_S, overlaps, 0)])
    if shifts.any():
        warn("its clock restarts, so the lengths of its pauses are unknown; put the segments end to end")
        moved = replace(clock, onsets=tuple((clock.onsets + shifts).tolist()))
        return replace(group, channels=channels, clock=moved), shifts
    group = with_records(replace(group, channels=channels), clock.onsets, clock.lengths)
    if group.clock.lengths == clock.lengths:  # newer files stamp each sample, by a clock that drifts
        rates = []
        for segment, (onset, length) in enumerate(zip(clock.onsets, clock.lengths, strict=True)):
            (last,) = handle.reader._get_blackrock_timestamps(0, segment, length - 1, length, 0)
            rates.append((length - 1) / (last - onset) if length > 1 else clock.sfreq)
        group = replace(group, rates=rates)
    return group, shifts


def _events(path: Path, shifts: NDArray[np.float64]) -> list[Events]:
    """The events of a .nev file.

    Only where the clock restarts must neo match the events to the segments, which often fails.
    """
    reader = _open(path, [int(path.suffix[-1])] if shifts.any() else [], True)
    found = []
    for segment in range(reader.segment_count(0)):
        shift = shifts[segment] if shifts.any() else 0.0
        for name, times, values in event_channels(reader, segment):
            labels = [
                value.partition("\0")[0] if name in _PLAIN_LABELS else f"{name}/{value}" for value in values
            ]
            found.append(events(times + shift, 0.0, labels))
    return found


def _start(header: Any) -> datetime | None:
    try:
        year, month, day, hour, minute, second, millisecond = (
            int(header[name]) for name in ("year", "month", "day", "hour", "minute", "second", "millisecond")
        )
        return datetime(year, month, day, hour, minute, second, millisecond * 1000, UTC)
    except (IndexError, ValueError):  # version 2.1 has no date
        return None
