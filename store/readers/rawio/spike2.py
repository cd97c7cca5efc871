"""Spike2's 32-bit .smr files."""

import struct
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.spike2rawio import Spike2RawIO

from ephyslake.store.errors import InputError
from ephyslake.store.readers.annotations import events
from ephyslake.store.readers.multistream import Session
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.rawio.adapter import event_channels, require_whole, stream_groups, with_records
from ephyslake.store.readers.rawio.handles import Handle, parsed

_BLOCK_HEADER_BYTES = 20
_MARKER, _TEXT = 5, 8
_SAMPLE_BYTES = {1: 2, 9: 4}  # by the kind of waveform channel


def sessions(path: Path, options: ReadOptions) -> list[Session]:
    handle = Handle(partial(_open, path))
    reader, groups, found = handle.reader, [], []
    for group, id in zip(stream_groups(handle, [0]), reader.header["signal_channels"]["id"], strict=True):
        blocks = reader._all_data_blocks[int(id)]
        groups.append(with_records(group, blocks["start_time"] * reader._time_factor, blocks["size"]))
    ids = reader.header["event_channels"]["id"]
    for (name, times, values), id in zip(event_channels(reader), ids, strict=True):
        kind = reader._channel_infos[int(id)]["kind"]
        found.append(events(times, 0.0, [_label(name, kind, value) for value in values]))
    origin = _start(path) if reader._global_info["system_id"] >= 6 else None
    return [Session(format="spike2", groups=groups, files=[path], events=found, origin=origin)]


def _open(path: Path) -> Any:
    """Open a Spike2 file with each channel as one segment.

    neo would give them all the pauses of the first.
    """
    reader = parsed(Spike2RawIO(str(path), ced_units=False, try_signal_grouping=False))
    for id, described in enumerate(reader._channel_infos):
        blocks = reader._all_data_blocks[id]
        if described["kind"] not in _SAMPLE_BYTES or described["firstblock"] < 0:
            continue
        last = int(described["lastblock"]) * reader._diskblock + _BLOCK_HEADER_BYTES
        if len(blocks) == 0 or blocks["pos"][-1] != last:
            raise InputError(
                f"neo finds only part of the Spike2 channel {described['title']!r}, as happens past "
                "32,767 blocks; export it from Spike2 as EDF or MAT"
            )
        require_whole(reader._memmap, blocks["pos"] + blocks["size"] * _SAMPLE_BYTES[described["kind"]])
        blocks["cumsum"] = np.cumsum(blocks["size"]) - blocks["size"]
        reader._by_seg_data_blocks[id] = [blocks]
    return reader


def _label(channel: str, kind: int, value: str) -> str:
    if kind == _TEXT:
        return value.partition("\0")[0] or channel
    if kind == _MARKER:
        code = int(value) & 0xFF
        is_key = channel.lower().startswith("key") and chr(code).isprintable()
        return f"{channel}/{chr(code) if is_key else code}"
    return channel


def _start(path: Path) -> datetime | None:
    with path.open("rb") as file:
        hundredths, second, minute, hour, day, month, year = struct.unpack_from("<6BH", file.read(60), 52)
    try:
        return datetime(year, month, day, hour, minute, second, hundredths * 10_000)
    except ValueError:  # all zeros, where the date was not set
        return None
