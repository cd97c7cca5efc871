"""Plexon's .plx files."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.plexonrawio import GlobalHeader, PlexonRawIO

from ephyslake.store.readers.annotations import events
from ephyslake.store.readers.multistream import Session
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.rawio.adapter import (
    event_channels,
    require_whole,
    stream_groups,
    with_channels,
    with_records,
)
from ephyslake.store.readers.rawio.handles import Handle, parsed

_CONTINUOUS = 5  # the type of block
_STROBED = "257"  # the event channel whose events carry a code


def sessions(path: Path, options: ReadOptions) -> list[Session]:
    handle = Handle(partial(_open, path))
    reader, (header,) = handle.reader, np.fromfile(path, GlobalHeader, 1)
    scale = 1.0
    if header["Version"] >= 103:  # neo scales the continuous channels by the spikes' bits
        scale = 2.0 ** (int(header["BitsPerSpikeSample"]) - int(header["BitsPerSlowSample"]))
    rows, groups = reader.header["signal_channels"], []
    for group, stream in zip(stream_groups(handle), reader.header["signal_streams"]["id"], strict=True):
        blocks = reader._data_blocks[_CONTINUOUS][int(rows["id"][rows["stream_id"] == stream][0])]
        group = with_records(group, blocks["timestamp"] / header["ADFrequency"], blocks["size"] // 2)
        channels = [replace(channel, unit="mV", gain=channel.gain * scale) for channel in group.channels]
        groups.append(with_channels(replace(group, name=str(stream), channels=channels), "AI", type="misc"))
    ids = reader.header["event_channels"]["id"]
    found = [
        events(times, 0.0, codes if id == _STROBED else [name] * len(times))
        for (name, times, codes), id in zip(event_channels(reader), ids, strict=True)
    ]
    origin = reader.raw_annotations["blocks"][0]["rec_datetime"]
    return [Session(format="plexon", groups=groups, files=[path], events=found, origin=origin)]


def _open(path: Path) -> Any:
    """Open a Plexon file with neo, and mend neo's index.

    That index miscounts blocks of unequal size, and gives zeros for a channel's last block.
    """
    reader = parsed(PlexonRawIO(str(path), progress_bar=False))
    index = reader._data_blocks[_CONTINUOUS]
    for channel, blocks in index.items():
        require_whole(reader._memmap, blocks["pos"] + blocks["size"])
        blocks = np.append(blocks, np.zeros(1, blocks.dtype))  # an empty block, to be the last
        blocks["cumsum"] = (np.cumsum(blocks["size"]) - blocks["size"]) // 2
        index[channel] = blocks
    return reader
