"""Micromed's TRC files. The patient's name, which neo reads, is not taken."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from neo.rawio.micromedrawio import MicromedRawIO

from ephyslake.store.readers.annotations import events
from ephyslake.store.readers.multistream import Session
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.rawio.adapter import buffer_groups, field_text
from ephyslake.store.readers.rawio.handles import parsed

_UNITS = {"1": "V", "percent": "%", "dimensionless": "1"}


def sessions(path: Path, options: ReadOptions) -> list[Session]:
    reader = parsed(MicromedRawIO(str(path)))
    (group,) = buffer_groups(reader)
    group = replace(
        group, channels=[replace(c, unit=_UNITS.get(str(c.unit), c.unit)) for c in group.channels]
    )
    found = []
    # Events count stored samples. neo's times for them leave out the stretches that were cut from the file.
    for name, by_segment in zip(reader.header["event_channels"]["name"], reader._raw_events, strict=True):
        marks = np.concatenate(by_segment)
        starts, durations = marks["start"].astype(np.int64), np.zeros(len(marks))
        if name == "Note":
            labels = [field_text(text) for text in marks["label"]]
        elif name == "Trigger":
            labels = [str(code) for code in marks["label"]]
        else:
            labels, durations = [str(name)] * len(marks), (marks["stop"] - starts) / group.clock.sfreq
        found.append(events(group.clock.times(starts), durations, labels))
    origin = reader.raw_annotations["blocks"][0]["rec_datetime"]
    return [Session(format="micromed", groups=[group], files=[path], events=found, origin=origin)]
