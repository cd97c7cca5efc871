"""The cuts and padding that MNE and `ephyslake export` mark, in formats that cannot hold them otherwise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import warn
from ephyslake.store.model.source import BlockReader, Source
from ephyslake.store.readers.annotations import CUT, GAP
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


def with_marked_segments(source: Source) -> Source:
    """Start a segment at each mark, and leave out the padding and the marks."""
    table = source.attachments.get("events")
    if table is None:
        return source
    # BrainVision puts a marker's type in front.
    labels = table["label"].str.removeprefix("Comment/").str.lower()
    notes = {name: table[name].to_numpy() for name in ("onset", "duration")}
    is_padding = (labels == GAP.lower()).to_numpy(bool)
    is_instant = notes["duration"] < 1.5 / max(stream.sfreq for stream in source.streams)
    is_cut = labels.isin([label.lower() for label in CUT]).to_numpy(bool) & is_instant
    is_mark = is_padding | is_cut
    if source.format != "eeglab":  # its reader has cut there; the event stays, as it tells what was removed
        is_cut |= (labels == "boundary").to_numpy(bool)
    if not (is_padding | is_cut).any():
        return source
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
    n_open = np.searchsorted(np.sort(pads), edges, "right") - np.searchsorted(np.sort(ends), edges, "right")
    kept = n_open[:-1] <= 0
    if not kept[0]:  # the start time and the events count from the first sample, so it stays
        return source
    exact = [edges * clock.n_samples / fastest.n_samples for clock in clocks]
    if any(np.abs(at - np.rint(at)).max() > 1e-6 for at in exact):
        warn("its marked joins do not fall on a sample of every rate, so they stay events and cut nothing")
        return source
    joined, streams = [], []
    for number, (stream, at) in enumerate(zip(source.streams, exact, strict=True)):
        borders = np.rint(at).astype(np.int64)
        firsts, lengths = borders[:-1][kept].tolist(), np.diff(borders)[kept].tolist()
        kind = len(source.rows(number)), np.dtype(stream.dtype)
        spans = (_Span(source.read, number, *span, *kind) for span in zip(firsts, lengths, strict=True))
        joined.append(Joined(tuple(spans)))
        streams.append(replace(stream, segment_lengths=tuple(lengths)))
    starts = tuple(fastest.times(edges[:-1][kept].astype(np.int64)).tolist())
    attachments = {name: value for name, value in source.attachments.items() if name != "events"}
    rest = table[~is_mark]
    if len(rest):
        attachments["events"] = rest.reset_index(drop=True)
    read = SamplesReader(tuple(joined))
    return replace(source, streams=tuple(streams), read=read, segment_onsets=starts, attachments=attachments)
