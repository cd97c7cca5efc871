"""XDF, the format of Lab Streaming Layer. Each sampled stream is a recording, with the markers of all.

pyxdf reads the headers and markers, and synchronises the clocks. It would also load every sample, so we note
where each chunk lies, and read the samples from there when they are asked for.
"""

import logging
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.files.libraries import as_input_errors, forwarding_warnings, require
from ephyslake.store.files.ondisk import Box, bounds
from ephyslake.store.files.ondisk.streams import Plain
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import MAX_CHANNELS, Channel, Source, channel_names
from ephyslake.store.readers.annotations import Events, events, with_triggers
from ephyslake.store.readers.assembly import given_labels, plain_channels
from ephyslake.store.readers.blocks import CHANNEL, TIME, Matrix
from ephyslake.store.readers.labels import standard_type
from ephyslake.store.readers.multistream import Session, StreamGroup, chosen, session_sources
from ephyslake.store.readers.options import ReadOptions

_SAMPLES, _XML_TAGS = 3, (1, 2, 6)  # kinds of chunk
_MOST_XML_BYTES = 1 << 24
_STAMP_BYTES = 8
# Timestamps jitter, since samples arrive in packets. A step longer than both of these is a gap.
_GAP_S, _GAP_SAMPLES = 0.2, 10
_SAME_RATE = 0.01
_MOST_STRAY_S = 0.05


@dataclass(frozen=True, eq=False)
class _Chunks:
    """A stream's samples (sample, channel). `spans` has each chunk's bytes, and `borders` its samples."""

    path: Path
    spans: NDArray[np.int64]
    borders: NDArray[np.int64]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, box: Box, /) -> NDArray[Any]:
        (start, stop), (low, high) = bounds(box, self.shape)
        out = np.empty((stop - start, high - low), self.dtype)
        first_chunk = int(np.searchsorted(self.borders, start, side="right")) - 1
        with Plain(self.path).open() as fill:
            for chunk in range(first_chunk, int(np.searchsorted(self.borders, stop))):
                (begin, end), (first, last) = self.spans[chunk], self.borders[chunk : chunk + 2]
                raw = bytearray(end - begin)
                fill(int(begin), memoryview(raw))
                a, b = max(start, first), min(stop, last)
                out[a - start : b - start] = self._values(raw, last - first)[a - first : b - first, low:high]
        return out

    def _values(self, raw: bytearray, count: int) -> NDArray[Any]:
        """The values of one chunk's samples.

        Each sample is a byte that says whether a timestamp follows, that timestamp, and the values.
        """
        size, places, at = self.shape[1] * self.dtype.itemsize, [], 1 + raw[0]  # past the count of samples
        for _ in range(count):
            at += 1 + (_STAMP_BYTES if raw[at] else 0)
            places.append(at)
            at += size
        windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(raw, np.uint8), size)
        return windows[places].view(self.dtype.newbyteorder("<"))


def sources(path: Path, options: ReadOptions) -> list[Source]:
    require("pyxdf", "XDF")
    streams, chunks = _load(path)
    filled = [stream for stream in streams if len(stream["time_stamps"])]
    markers = [_markers(stream) for stream in filled if _holds_markers(stream)]
    sampled = [stream for stream in filled if _is_sampled(stream)]
    if others := [_field(s["info"], "name") for s in filled if not (_is_sampled(s) or _holds_markers(s))]:
        warn(f"left out {listing(others)}, whose samples come at no regular rate")
    if not sampled:
        raise InputError(
            "holds no stream with a sampling rate; check that the amplifier's stream was recorded"
        )
    # The first keeps the file's name as its id: the EEG, or else the largest.
    sampled.sort(
        key=lambda s: (_field(s["info"], "type").lower() != "eeg", -_width(s) * len(s["time_stamps"]))
    )
    names = channel_names([_field(stream["info"], "name") for stream in sampled])
    wanted = chosen(names, options)
    found: list[Source] = []
    for name, stream in zip(names, sampled, strict=True):
        if name in wanted:
            group = _group(path, name, stream, chunks[stream["info"]["stream_id"]], options)
            session = Session(
                format="xdf",
                groups=[group],
                files=[path],
                events=markers,
                part=name if found else "",
                attrs={"nominal_sfreq": float(_field(stream["info"], "nominal_srate"))},
            )
            (source,) = session_sources(session, replace(options, variable=()))
            own = source.attachments.get("events", events([], [], []))
            found.append(with_triggers(source, dict(own)))
    return found


def _field(element: Any, name: str) -> str:
    """The text of a child of an XML element as pyxdf gives it, or an empty one."""
    value = _children(element, name)[:1]
    return value[0].strip() if value and isinstance(value[0], str) else ""


def _children(element: Any, name: str) -> list[Any]:
    return list(element.get(name, ())) if isinstance(element, dict) else []


def _width(stream: dict[str, Any]) -> int:
    return int(_field(stream["info"], "channel_count"))


def _is_sampled(stream: dict[str, Any]) -> bool:
    info = stream["info"]
    return _field(info, "channel_format") != "string" and float(_field(info, "nominal_srate")) > 0


def _holds_markers(stream: dict[str, Any]) -> bool:
    """Whether a stream is of texts or of occasional codes. An eye tracker may state no rate either."""
    info = stream["info"]
    if _is_sampled(stream):
        return False
    is_named_so = "marker" in _field(info, "type").lower()
    return is_named_so or _field(info, "channel_format") == "string" or _width(stream) == 1


def _load(path: Path) -> tuple[list[dict[str, Any]], dict[int, list[tuple[Any, ...]]]]:
    """pyxdf's streams without their samples, and by stream each chunk's (first byte, end, samples, type)."""
    import pyxdf

    chunks: dict[int, list[tuple[Any, ...]]] = defaultdict(list)
    with path.open("rb") as file:
        starts = _sample_chunks(file, path.stat().st_size)

        def note_place(values: Any, stamps: Any, stream: Any, id: int) -> tuple[Any, Any, Any]:
            if (start := starts.pop(file.tell(), None)) is None:  # it is cut short, or lies past a fault
                values, stamps = values[:0], stamps[:0]
            if _holds_markers(stream):
                return values, stamps, stream
            if len(stamps):
                chunks[id].append((start, file.tell(), len(stamps), values.dtype))
            return np.empty((len(stamps), 0)), stamps, stream

        logging.getLogger("pyxdf").setLevel(logging.CRITICAL)  # it would print; we warn instead
        file.seek(0)
        with forwarding_warnings("pyxdf", None), as_input_errors("pyxdf", "cannot be read as XDF"):
            streams, _ = pyxdf.load_xdf(file, on_chunk=note_place, dejitter_timestamps=False)
    if starts:
        warn(f"left out {len(starts)} of its chunks of samples, which cannot be read")
    return streams, chunks


def _sample_chunks(file: BinaryIO, size: int) -> dict[int, int]:
    """Where each chunk of samples begins, by where it ends. On the way, check what pyxdf would trust."""
    starts, at = {}, 4
    widths: dict[bytes, int] = {}
    while at < size:
        file.seek(at)
        length = _number(file)
        end = file.tell() + length
        if length < 2 or end > size:
            warn(f"its last {size - at} bytes are cut short or out of order, and were left out")
            break
        tag, stream = int.from_bytes(file.read(2), "little"), file.read(4)
        if tag == _SAMPLES:
            starts[end] = file.tell()
            if _number(file) * widths.get(stream, 1) > length:
                raise InputError(f"claims more samples than it holds, at byte {at}; copy it again")
        elif tag in _XML_TAGS:
            width = _checked_width(stream + file.read(min(max(length - 6, 0), _MOST_XML_BYTES)))
            widths[stream] = max(width, widths.get(stream, 1))
        at = end
    return starts


def _number(file: BinaryIO) -> int:
    """A number that follows its own size in bytes; 0 if there is none."""
    size = int.from_bytes(file.read(1))
    return int.from_bytes(file.read(size), "little") if size in (1, 4, 8) else 0


def _checked_width(xml: bytes) -> int:
    """The number of channels that a header states, once it is known to be safe to parse."""
    if len(xml) > _MOST_XML_BYTES or b"<!DOCTYPE" in xml.replace(b"\0", b""):
        raise InputError("has an XML header of over 16 MB, or one that defines entities; these are not read")
    width = max(map(int, re.findall(rb"<channel_count>\s*(\d{1,99})", xml)), default=1)
    if width > MAX_CHANNELS:
        raise InputError(f"has a stream of over {MAX_CHANNELS} channels; record it again without that stream")
    return width


def _markers(stream: dict[str, Any]) -> Events:
    rows = stream["time_series"]
    if isinstance(rows, np.ndarray):
        rows = [[f"{value:.10g}" for value in row] for row in rows.tolist()]
    marked = [number for number, row in enumerate(rows) if any(row)]  # a stream with a rate is mostly empty
    labels = ["/".join(rows[number]) for number in marked]
    names = [_field(stream["info"], "name")] * len(marked)
    return events(stream["time_stamps"][marked], 0.0, labels, stream=names)


def _group(
    path: Path, name: str, stream: dict[str, Any], chunks: list[tuple[Any, ...]], options: ReadOptions
) -> StreamGroup:
    stamps = stream["time_stamps"]
    table = np.array([chunk[:3] for chunk in chunks], np.int64)
    borders = np.cumsum([0, *table[:, 2]])
    array = _Chunks(path, table[:, :2], borders, (len(stamps), _width(stream)), chunks[0][3])
    nominal = float(_field(stream["info"], "nominal_srate"))
    clock, rates = _clock(name, stamps, nominal, options.sfreq)
    return StreamGroup(name, _channels(stream, options), Matrix(array, (TIME, CHANNEL)), clock, rates)


def _clock(
    name: str, stamps: NDArray[np.float64], nominal: float, user_sfreq: float | None
) -> tuple[Clock, list[float]]:
    """Fit a line to the timestamps between each two gaps. Gives the segments, and each one's rate."""
    if not np.isfinite(stamps).all():
        raise InputError(
            f"its stream {name} has timestamps that are no numbers; export it from the recorder again"
        )
    gaps = np.flatnonzero(np.abs(np.diff(stamps)) > max(_GAP_S, _GAP_SAMPLES / nominal)) + 1
    onsets, lengths, rates, stray = [], [], [], 0.0
    for part in np.split(stamps, gaps):
        places, middle = np.arange(len(part)) - (len(part) - 1) / 2, part.mean()
        step = places @ (part - middle) / (places @ places) if len(part) > 1 else 0.0
        if step <= 0:
            step = 1 / nominal
        stray = max(stray, np.abs(part - middle - places * step).max())
        onsets.append(float(middle + places[0] * step))
        lengths.append(len(part))
        rates.append(float(1 / step))
    if stray > _MOST_STRAY_S:
        warn(f"the times of {name} stray from even ones by up to {stray * 1e3:.0f} ms, and so may its events")
    sfreq, measured = nominal, sum(lengths) / float(np.divide(lengths, rates).sum())
    if abs(measured / nominal - 1) > _SAME_RATE and len(stamps) > nominal:
        sfreq = user_sfreq or round(measured, 3)
        warn(
            f"{name} states {nominal:g} Hz, but its timestamps give {measured:.5g} Hz; "
            f"took {sfreq:g} Hz, and --sfreq gives another"
        )
    return Clock(sfreq, tuple(onsets), tuple(lengths)), rates


def _channels(stream: dict[str, Any], options: ReadOptions) -> list[Channel]:
    info, width = stream["info"], _width(stream)
    described = [
        channel
        for description in _children(info, "desc")
        for listed in _children(description, "channels")
        for channel in _children(listed, "channel")
    ]
    if len(described) != width:
        described = [None] * width
    labels = [_field(channel, "label") for channel in described]
    units = [_field(channel, "unit") for channel in described]
    channels = plain_channels(labels if any(labels) else given_labels(width, options), units, options)
    typed = []
    for channel, element in zip(channels, described, strict=True):
        stated = standard_type(_field(element, "type") or _field(info, "type"))
        # Programs call every channel of an EEG stream EEG, so a label such as ECG says more.
        is_vague = stated is None or (stated == "eeg" and channel.type != "unknown")
        typed.append(channel if is_vague else replace(channel, type=str(stated)))
    return typed
