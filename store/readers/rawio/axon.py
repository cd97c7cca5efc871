"""Axon's ABF files. Each sweep is a segment."""

from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.axonrawio import AxonRawIO

from ephyslake.store.readers.annotations import Events, events
from ephyslake.store.readers.multistream import Session
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.rawio.adapter import buffer_groups, field_text
from ephyslake.store.readers.rawio.handles import parsed

_BLOCK_BYTES = 512
_TAG = np.dtype([("time", "<i4"), ("comment", "S56"), ("type", "<i2"), ("voice", "<i2")])


def sessions(path: Path, options: ReadOptions) -> list[Session]:
    reader = parsed(AxonRawIO(str(path)))
    (group,), header = buffer_groups(reader), reader._axon_info
    tags = _tags(path, header, group.clock.sfreq)
    return [
        Session(format="axon", groups=[group], files=[path], events=[tags], origin=header["rec_datetime"])
    ]


def _tags(path: Path, header: dict[str, Any], sfreq: float) -> Events:
    """The file's tags as events, read without neo.

    neo takes the tags' times for samples, and in version 1 their block's number for a byte's.
    """
    if header["fFileVersionNumber"] < 2:
        block, count, tick_us = header["lTagSectionPtr"], header["lNumTagEntries"], header["fSynchTimeUnit"]
    else:
        section = header["sections"]["TagSection"]
        block, count = section["uBlockIndex"], section["llNumEntries"]
        tick_us = header["protocol"]["fSynchTimeUnit"]
    tags = np.fromfile(path, _TAG, count, offset=block * _BLOCK_BYTES)
    labels = [field_text(comment) or "tag" for comment in tags["comment"]]
    return events(tags["time"] * (tick_us * 1e-6 or 1 / sfreq), 0.0, labels)
