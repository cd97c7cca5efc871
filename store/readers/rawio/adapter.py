"""Groups of channels, and events, from any of neo's readers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError
from ephyslake.store.files.ondisk.flat import FlatArray
from ephyslake.store.files.ondisk.streams import Plain
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Channel
from ephyslake.store.readers.annotations import Events, events
from ephyslake.store.readers.blocks import CHANNEL, TIME, Joined, Matrix, Samples
from ephyslake.store.readers.labels import decode
from ephyslake.store.readers.multistream import StreamGroup, changes, runs
from ephyslake.store.readers.rawio.handles import Handle, StreamArray

# Later than any event. Without an end, some readers leave out the events after the last sample.
_NEVER_S = 1e12


def stream_group(handle: Handle, stream: int, segments: Sequence[int] | None = None) -> StreamGroup:
    """One of neo's streams, read through neo."""
    reader = handle.reader
    described, rows = reader.header["signal_streams"][stream], reader.header["signal_channels"]
    rows = rows[rows["stream_id"] == described["id"]]
    segments = range(reader.segment_count(0)) if segments is None else segments
    shapes = [(int(reader.get_signal_size(0, segment, stream)), len(rows)) for segment in segments]
    arrays = [
        StreamArray(handle, segment, stream, shape, np.dtype(rows["dtype"][0]))
        for segment, shape in zip(segments, shapes, strict=True)
    ]
    onsets = [reader.get_signal_t_start(0, segment, stream) for segment in segments]
    return _group(str(described["name"]), rows, arrays, onsets)


def stream_groups(handle: Handle, segments: Sequence[int] | None = None) -> list[StreamGroup]:
    return [stream_group(handle, stream, segments) for stream in range(handle.reader.signal_streams_count())]


def buffer_groups(reader: Any, block: int = 0) -> list[StreamGroup]:
    """A group for each plain array that neo finds in the files. Workers read these without neo."""
    header, groups = reader.header, []
    segments = range(reader.segment_count(block))
    for name, id in header["signal_buffers"].tolist():
        arrays = []
        for segment in segments:
            layout = reader.get_analogsignal_buffer_description(block, segment, id)
            file, shape = Plain(Path(layout["file_path"])), tuple(map(int, layout["shape"]))
            arrays.append(FlatArray(file, int(layout["file_offset"]), shape, np.dtype(layout["dtype"])))
        stream = header["signal_streams"]["buffer_id"].tolist().index(id)
        onsets = [reader.get_signal_t_start(block, segment, stream) for segment in segments]
        rows = header["signal_channels"][header["signal_channels"]["buffer_id"] == id]
        groups.append(_group(name, rows, arrays, onsets))
    return groups


def _group(name: str, rows: NDArray[Any], arrays: Sequence[Any], onsets: Sequence[float]) -> StreamGroup:
    if any(array.shape[0] < 0 or array.shape[1] != len(rows) for array in arrays):
        raise InputError("its segments differ in their channels, or it is cut short; ingest them one by one")
    channels = [
        Channel(label=label, unit=unit or None, gain=gain, offset=offset)
        for label, unit, gain, offset in rows[["name", "units", "gain", "offset"]].tolist()
    ]
    filled = [number for number, array in enumerate(arrays) if array.shape[0]]
    samples = Joined(tuple(Matrix(arrays[number], (TIME, CHANNEL)) for number in filled))
    clock = Clock(
        float(f"{rows['sampling_rate'][0]:.12g}"),  # 25000, not 25000.000000000004
        tuple(float(onsets[number]) for number in filled),
        tuple(arrays[number].shape[0] for number in filled),
    )
    return StreamGroup(name, channels, samples, clock)


def with_records(group: StreamGroup, onsets: Any, lengths: Any, slack_s: float = 0.0) -> StreamGroup:
    """Take a group's segments from the stamps of its records, where neo would join or fill its pauses."""
    clock, rates = runs(group.clock.sfreq, onsets, lengths, slack_s)
    return replace(group, clock=clock, rates=rates)


def counted_records(counter: Samples, sfreq: float) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The onsets and lengths of the stretches in which a sample counter skips nothing."""
    firsts, counts = changes(counter, 0, step=1)
    return counts / sfreq, np.diff(firsts, append=counter.length)


def require_whole(file: NDArray[np.uint8], block_ends: NDArray[Any]) -> None:
    """Refuse a file that ends before its blocks do. neo would give zeros for what is missing."""
    if block_ends.max(initial=0) > len(file):
        raise InputError("ends before its samples do; check that it was saved and copied whole")


def with_channels(group: StreamGroup, prefixes: str | tuple[str, ...] = "", **fields: Any) -> StreamGroup:
    """Set fields of the channels whose labels start with one of the prefixes; by default, of all."""
    channels = [replace(c, **fields) if c.label.startswith(prefixes) else c for c in group.channels]
    return replace(group, channels=channels)


def event_channels(reader: Any, segment: int = 0) -> Iterator[tuple[str, NDArray[np.float64], list[str]]]:
    """The name, times and labels of each of neo's event channels."""
    for number, name in enumerate(reader.header["event_channels"]["name"].tolist()):
        stamps, _, labels = reader.get_event_timestamps(0, segment, number, 0.0, _NEVER_S)
        yield name, reader.rescale_event_timestamp(stamps, "float64", number), list(map(str, labels))


def line_events(group: StreamGroup, row: int, names: dict[int, str]) -> list[Events]:
    """An event for each stretch in which a bit of a digital channel is high. `names` is by bit."""
    if not group.size:
        return []
    firsts, words = changes(group.samples, row)
    found = []
    for bit, name in names.items():
        edges = np.diff(words >> bit & 1, prepend=0, append=0)
        rises, falls = firsts[edges[:-1] > 0], np.append(firsts, group.samples.length)[edges < 0]
        found.append(
            events(group.clock.times(rises), (falls - rises) / group.clock.sfreq, [name] * len(rises))
        )
    return found


def field_text(raw: bytes) -> str:
    """A text field of fixed width, in which anything may follow the first zero byte."""
    return decode(raw.partition(b"\0")[0]).strip()
