"""The cuts and padding that `ephyslake export` marks, since EDF's records cannot hold them otherwise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.model.source import BlockReader, Source
from ephyslake.store.readers.annotations import CUT, GAP, Events, events
from ephyslake.store.readers.blocks import Joined, SamplesReader
from ephyslake.store.readers.timing import clock_of


@dataclass(frozen=True)
class _Span:
    reader: BlockReader
    stream: int
    first: int
    length: int
    width: int
    dtype: np.dtype[Any]

    def read(self, rows: Any, start: int, stop: int) -> NDArray[Any]:
        return self.reader(self.stream, rows, self.first + start, self.first + stop)


def with_marked_segments(source: Source, notes: Events) -> tuple[Source, Events]:
    """Without the padding and the marks; unchanged if they do not fall on a sample of every rate."""
    labels = np.array(notes["label"], dtype=object)
    is_padding, is_cut = labels == GAP, np.isin(labels, CUT) & (notes["duration"] == 0)
    if not (is_padding | is_cut).any():
        return source, notes
    clocks = [clock_of(source, number) for number in range(len(source.streams))]
    fastest = max(clocks, key=lambda clock: clock.sfreq)
    onsets = np.array(source.segment_onsets)

    def samples(times: NDArray[np.float64]) -> NDArray[np.int64]:
        segment = np.maximum(np.searchsorted(onsets, times + 0.5 / fastest.sfreq) - 1, 0)
        at = np.rint(fastest.borders[segment] + (times - onsets[segment]) * fastest.sfreq)
        return np.asarray(np.clip(at, 0, fastest.borders[segment + 1]), np.int64)

    pads = samples(notes["onset"][is_padding])
    ends = np.minimum(pads + np.rint(notes["duration"][is_padding] * fastest.sfreq), fastest.n_samples)
    edges = np.unique(np.concatenate([fastest.borders, samples(notes["onset"][is_cut]), pads, ends]))
    kept = ~np.isin(edges[:-1], pads[ends > pads])
    exact = [edges * clock.n_samples / fastest.n_samples for clock in clocks]
    if not kept[0] or any(np.abs(at - np.rint(at)).max() > 1e-6 for at in exact):
        return source, notes
    joined, streams = [], []
    for number, (stream, at) in enumerate(zip(source.streams, exact, strict=True)):
        borders = np.rint(at).astype(np.int64)
        firsts, lengths = borders[:-1][kept].tolist(), np.diff(borders)[kept].tolist()
        kind = len(source.rows(number)), np.dtype(stream.dtype)
        spans = (_Span(source.read, number, *span, *kind) for span in zip(firsts, lengths, strict=True))
        joined.append(Joined(tuple(spans)))
        streams.append(replace(stream, segment_lengths=tuple(lengths)))
    starts = tuple(fastest.times(edges[:-1][kept].astype(np.int64)).tolist())
    rest = ~(is_padding | is_cut)
    return (
        replace(source, streams=tuple(streams), read=SamplesReader(tuple(joined)), segment_onsets=starts),
        events(notes["onset"][rest], notes["duration"][rest], labels[rest].tolist()),
    )
