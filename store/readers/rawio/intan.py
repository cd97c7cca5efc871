"""Intan's .rhd and .rhs files, whole or as a header beside .dat files."""

import copy
import re
import uuid
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.intanrawio import IntanRawIO

from ephyslake.store.model.source import Channel
from ephyslake.store.readers.annotations import Events
from ephyslake.store.readers.blocks import TIME, TRIAL, Joined, Matrix, vector
from ephyslake.store.readers.multistream import Session, StreamGroup
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.rawio.adapter import (
    counted_records,
    line_events,
    stream_groups,
    with_channels,
    with_records,
)
from ephyslake.store.readers.rawio.handles import Handle, parsed, releasing
from ephyslake.store.readers.sessions import file_set, session_files

_STAMP = re.compile(r"\d{6}_\d{6}$")  # the date and time that end a name


class _Reader(IntanRawIO):  # type: ignore[misc]
    """neo's reader without its two copies of whole columns."""

    def _assert_timestamp_continuity(self) -> None:
        """Skip neo's check.

        `_groups` reads the timestamps block by block, and makes segments of their gaps.
        """

    def _get_analogsignal_chunk_header_attached(self, start: int, stop: int, stream: int, rows: Any) -> Any:
        if "digital" not in self.header["signal_streams"][stream]["name"]:
            return super()._get_analogsignal_chunk_header_attached(start, stop, stream, rows)
        part, first = copy.copy(self), start // self._block_size
        part._raw_data = self._raw_data[first : stop // self._block_size + 1]
        skipped = first * self._block_size
        return IntanRawIO._get_analogsignal_chunk_header_attached(
            part, start - skipped, stop - skipped, stream, rows
        )


def _open(path: Path) -> Any:
    return parsed(_Reader(path))


def sessions(path: Path, options: ReadOptions) -> list[Session]:
    """The sessions in a series of Intan files.

    The software starts a new file every few minutes. Those whose sample counter runs on are joined.
    """
    if path.is_dir() or path.stem == "info":
        files = session_files(path, "intan")
        headers = [file for file in files if file.stem == "info"][:1]
    else:
        headers = file_set(path)
        files = list(headers)
        if _STAMP.search(path.stem):
            files.append(path.parent)  # so that a further file of the series is noticed
    key = uuid.uuid4()
    series: list[tuple[Path, list[list[StreamGroup]]]] = []
    for header in headers:
        groups = _groups(Handle(partial(_open, header), key))
        if series and _continues(series[-1][1][-1], groups):
            series[-1][1].append(groups)
        else:
            series.append((header, [groups]))
    found: list[Session] = []
    for header, parts in series:
        groups = [_joined(same) for same in zip(*parts, strict=True)]
        session = Session(format="intan", groups=groups, files=files, events=_digital_events(groups))
        if stamp := _STAMP.search(header.stem if header.stem != "info" else header.parent.name):
            began = datetime.strptime(stamp[0], "%y%m%d_%H%M%S")
            origin = began - timedelta(seconds=groups[0].clock.onsets[0])
            session = replace(session, origin=origin, part=stamp[0] if found else "")
        found.append(session)
    return found


def _groups(handle: Handle) -> list[StreamGroup]:
    reader = handle.reader
    stamps = reader._raw_data["timestamp"]
    if reader.file_format == "header-attached":
        counter = Matrix(stamps, (TRIAL, TIME))
    else:
        counter = vector(stamps[0] if isinstance(stamps, list) else stamps)
    sfreq = float(reader._global_info["sampling_rate"])
    with releasing(reader):
        onsets, lengths = counted_records(counter, sfreq)
    groups = []
    for group, id in zip(stream_groups(handle), reader.header["signal_streams"]["id"], strict=True):
        length = group.clock.n_samples
        # In .dat files the slow inputs are repeated up to the full rate, which neo overlooks.
        every = max(1, round(counter.length / max(length, 1)))
        borders = np.minimum(np.cumsum([0, *lengths]) // every, length)
        group = replace(group, clock=replace(group.clock, sfreq=sfreq / every))
        group = with_records(group, onsets, np.diff(borders))
        if "digital" in group.name:
            group = with_channels(group, type="stim", unit="code")
        elif id != "0":  # all but the amplifiers
            group = with_channels(group, type="misc")
        groups.append(group)
    return groups


def _continues(earlier: list[StreamGroup], later: list[StreamGroup]) -> bool:
    def layout(groups: list[StreamGroup]) -> list[tuple[float, list[Channel]]]:
        return [(group.clock.sfreq, list(group.channels)) for group in groups]

    step = (later[0].clock.onsets[0] - earlier[0].last_times[-1]) * later[0].clock.sfreq
    return layout(earlier) == layout(later) and round(step) == 1


def _joined(parts: tuple[StreamGroup, ...]) -> StreamGroup:
    onsets = [onset for part in parts for onset in part.clock.onsets]
    lengths = [length for part in parts for length in part.clock.lengths]
    return with_records(replace(parts[0], samples=Joined(tuple(p.samples for p in parts))), onsets, lengths)


def _digital_events(groups: list[StreamGroup]) -> list[Events]:
    found = []
    for group in groups:
        if "digital input" in group.name:
            for row, channel in enumerate(group.channels):
                found += line_events(group, row, {0: channel.label})
    return found
