"""Small recordings in memory."""

from dataclasses import dataclass

import numpy as np

from ephyslake.store.model.recording import Recording
from ephyslake.store.model.source import Channel, Source, Stream


@dataclass(frozen=True)
class Arrays:
    streams: tuple

    def __call__(self, stream, rows, start, stop):
        return self.streams[stream][list(rows), start:stop]


def in_memory(channels, streams, onsets=(0.0,), attrs=None, **attachments):
    """`streams` holds (rate, counts, segment lengths or None)."""
    source = Source(
        format="test",
        channels=tuple(channels),
        streams=tuple(
            Stream(sfreq=rate, dtype=str(counts.dtype), segment_lengths=lengths or (counts.shape[1],))
            for rate, counts, lengths in streams
        ),
        read=Arrays(tuple(counts for _, counts, _ in streams)),
        segment_onsets=onsets,
        attrs=attrs or {},
        attachments=attachments,
    )
    return Recording("night", source)


def silent(seconds=120, names=("C3", "C4"), sfreq=100.0, attrs=None, **attachments):
    counts = np.broadcast_to(np.int16(0), (len(names), round(seconds * sfreq)))
    channels = [Channel(label=name, unit="uV") for name in names]
    return in_memory(channels, [(sfreq, counts, None)], attrs=attrs, **attachments)
