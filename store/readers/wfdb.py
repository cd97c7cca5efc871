"""PhysioNet's WFDB records with their annotation files, and its MAT exports."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.libraries import as_input_errors, require
from ephyslake.store.files.ondisk import is_array
from ephyslake.store.files.tables import read_text
from ephyslake.store.files.wfdb_files import is_annotation_file, named_in_header, read_annotations
from ephyslake.store.model.channel_types import channel_types
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.readers.annotations import Events, event_attachments, events
from ephyslake.store.readers.assembly import beside, one_stream
from ephyslake.store.readers.blocks import CHANNEL, TIME, Joined, Matrix, Samples, Stacked, with_missing
from ephyslake.store.readers.multistream import Session, StreamGroup, runs, session_sources
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.timing import touching

_DEFAULT_HZ = 250.0
_INVALID = -32768
_GAIN = re.compile(r"(?P<gain>[^(/]+)(?:\((?P<baseline>-?\d+)\))?(?:/(?P<unit>.*))?")
_ECG_LEADS = re.compile(r"(ml)?i{1,3}|av[rlf]|v\d?|mcl\d?", re.IGNORECASE)
# The bits of a sample in each storage format, where they are not 16. The lowest number marks a missing one.
_BITS = {"80": 8, "508": 8, "310": 10, "311": 10, "212": 12, "24": 24, "524": 24, "32": 32, "8": 32}
_DIFFERENCES = "8"
_FRAMES_A_READ = 1 << 17
_WAY_OUT = "download its files again"


@dataclass(frozen=True)
class _Signals:
    """Some signals of a record, which each have `per_frame` samples in a frame."""

    record: str
    numbers: tuple[int, ...]
    per_frame: int
    length: int
    dtype: np.dtype[Any]

    @property
    def width(self) -> int:
        return len(self.numbers)

    def read(self, rows: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        wanted, order = np.unique(rows, return_inverse=True)
        numbers = [self.numbers[row] for row in wanted]
        first, end = start // self.per_frame, -(-stop // self.per_frame)
        blocks = [
            np.array(_read_frames(self.record, numbers, at, min(at + _FRAMES_A_READ, end)), self.dtype)
            for at in range(first, end, _FRAMES_A_READ)
        ]
        skipped = first * self.per_frame
        return np.concatenate(blocks, axis=1)[order, start - skipped : stop - skipped]


def _read_frames(record: str, numbers: list[int], first: int = 0, end: int | None = None) -> Any:
    import wfdb

    with as_input_errors("wfdb", "its samples cannot be read", _WAY_OUT):
        return wfdb.rdrecord(record, first, end, numbers, physical=False, smooth_frames=False).e_d_signal


def sources(path: Path, options: ReadOptions) -> list[Source]:
    """A record, from its header or from the signal file of the same name."""
    require("wfdb", "WFDB")
    header = path.with_suffix(".hea")
    record, files = _read_header(header), [path, header]
    segments = [(header, 0)]
    if hasattr(record, "seg_name"):
        firsts = np.cumsum([0, *record.seg_len]).tolist()
        listed = zip(record.seg_name, firsts, record.seg_len, strict=False)
        # `~` is a gap, and a segment of no length lists the signals.
        segments = [(header.with_name(f"{name}.hea"), at) for name, at, n in listed if n and name != "~"]
    alike: dict[tuple[Any, ...], list[tuple[float, Samples]]] = {}
    for segment, first in segments:
        files += [segment, *(segment.with_name(name) for name in named_in_header(segment))]
        for per_frame, channels, samples in _by_rate(segment):
            alike.setdefault((per_frame, *channels), []).append((first / record.fs, samples))
    groups = []
    for (per_frame, *channels), parts in alike.items():
        onsets, pieces = zip(*parts, strict=True)
        clock, _ = runs(float(record.fs * per_frame), onsets, [piece.length for piece in pieces])
        groups.append(StreamGroup(f"{clock.sfreq:g}Hz", channels, Joined(pieces), clock))
    annotations = [file for file in _annotation_files(header) if file not in files]
    is_dated = record.base_date and record.base_time
    session = Session(
        format="wfdb",
        groups=groups,
        files=[*files, *annotations],
        events=_events(annotations, record.fs),
        origin=datetime.combine(record.base_date, record.base_time) if is_dated else None,
    )
    return session_sources(session, options)


def _read_header(header: Path) -> Any:
    import wfdb

    for name in named_in_header(header):
        if Path(name).name != name or not header.with_name(name).is_file():
            raise InputError(f"{header.name} names {name!r}, which is not beside it; put that file there")
    with as_input_errors("wfdb", f"{header.name} cannot be read as a WFDB header", _WAY_OUT):
        return wfdb.rdheader(str(header.with_suffix("")))


def _by_rate(header: Path) -> list[tuple[int, list[Channel], Samples]]:
    """A segment's signals, by their samples a frame. Units come from our parser, as wfdb's reads µV as V."""
    record, name = _read_header(header), str(header.with_suffix(""))
    channels = _typed(_parse(header)[2])
    found: list[tuple[int, list[Channel], Samples]] = []
    for per_frame in dict.fromkeys(record.samps_per_frame or ()):
        numbers = [number for number, count in enumerate(record.samps_per_frame) if count == per_frame]
        parts = []
        for _, same in itertools.groupby(numbers, key=lambda number: record.fmt[number]):
            parts.append(_signals(name, record, list(same)))
        found.append((per_frame, [channels[number] for number in numbers], Stacked(tuple(parts))))
    return found


def _signals(name: str, record: Any, numbers: list[int]) -> Samples:
    format, per_frame = record.fmt[numbers[0]], record.samps_per_frame[numbers[0]]
    bits = _BITS.get(format, 16)
    dtype = np.dtype(np.int16 if bits <= 16 else np.int32)
    samples: Samples
    if record.sig_len and format != _DIFFERENCES:
        samples = _Signals(name, tuple(numbers), per_frame, record.sig_len * per_frame, dtype)
    else:  # wfdb can read these only whole
        samples = Matrix(np.array(_read_frames(name, numbers), dtype), (CHANNEL, TIME))
    return with_missing(samples, -(2 ** (bits - 1)))


def _annotation_files(header: Path) -> list[Path]:
    named = sorted(file for file in header.parent.iterdir() if file.stem == header.stem)
    return [file for file in named if file.suffix not in (".dat", ".mat") and is_annotation_file(file)]


def _events(files: list[Path], sfreq: float) -> list[Events]:
    found = []
    for file in files:
        try:
            found.append(events(duration=0.0, **read_annotations(file, sfreq)))
        except InputError as error:
            warn(f"left out its annotations: {error}")
    return found


def header_of(path: Path) -> Path | None:
    return beside(path, f"{path.stem}.hea") or beside(path, f"{path.stem}.info")


def export_source(path: Path, counts: Any, header: Path, options: ReadOptions) -> Source:
    """Counts from the variable `val` of a MAT file, described by a .hea or .info file."""
    sfreq, n_samples, channels = _parse(header)
    shape: tuple[int, ...] = counts.shape if is_array(counts) else ()
    if len(shape) != 2 or len(channels) not in shape:
        raise InputError(
            f"`val` has the shape {shape}, but {header.name} lists {len(channels)} signals; "
            "download both again"
        )
    samples: Samples = Matrix(counts, (CHANNEL, TIME) if shape[0] == len(channels) else (TIME, CHANNEL))
    if n_samples not in (0, samples.length):
        warn(f"{header.name} states {n_samples} samples, but the file holds {samples.length}")
    samples = with_missing(samples, _INVALID)
    annotations = _annotation_files(header)
    return one_stream(
        "wfdb",
        _typed(channels),
        samples,
        touching(sfreq, [samples.length]),
        attachments=event_attachments(*_events(annotations, sfreq)),
        files=(path, header, *annotations),
    )


def _typed(channels: list[Channel]) -> list[Channel]:
    types = channel_types([channel.label for channel in channels])
    return [
        replace(channel, type="ecg" if _ECG_LEADS.fullmatch(channel.label) else kind)
        for channel, kind in zip(channels, types, strict=True)
    ]


def _parse(header: Path) -> tuple[float, int, list[Channel]]:
    """The rate, the number of samples and the channels."""
    parse = _parse_hea if header.suffix.lower() == ".hea" else _parse_info
    try:
        return parse(read_text(header))
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(f"its header {header.name} is malformed; download it again") from error


def _channel(label: str, counts_per_unit: float, baseline: float, unit: str) -> Channel:
    if counts_per_unit == 0:  # uncalibrated
        return Channel(label=label)
    return Channel(label=label, unit=unit, gain=1 / counts_per_unit, offset=-baseline / counts_per_unit)


def _parse_hea(text: str) -> tuple[float, int, list[Channel]]:
    """The rate, the number of samples and the channels in a .hea file.

    Its comments describe the patient, so they are not read.
    """
    record, *signals = (
        line.split(None, 8) for line in text.splitlines() if line.strip() and line.lstrip()[0] != "#"
    )
    channels = []
    for fields in signals:
        scale: Any = _GAIN.fullmatch(fields[2] if len(fields) > 2 else "0")
        baseline = scale["baseline"] or (fields[4] if len(fields) > 4 else 0)
        label = fields[8].strip() if len(fields) > 8 else ""
        channels.append(_channel(label, float(scale["gain"]), float(baseline), scale["unit"] or "mV"))
    if len(channels) != int(record[1]):
        raise ValueError("it lists another number of signals than it states")
    sfreq = float(record[2].split("/")[0]) if len(record) > 2 else _DEFAULT_HZ
    return sfreq, int(record[3]) if len(record) > 3 else 0, channels


def _parse_info(text: str) -> tuple[float, int, list[Channel]]:
    rate: Any = re.search(r"Sampling frequency:\s*(\S+)\s*Hz", text)
    length = re.search(r"(\d+) columns", text)
    table = re.split(r"(?m)^Row\s+Signal.*\n", text)[1]
    rows = re.findall(
        r"(?m)^\d+[ \t]+(.*?)[ \t]+([-+.\de]+)[ \t]+([-+.\de]+)(?:[ \t]+(\S.*?))?[ \t]*$", table
    )
    channels = [_channel(label, float(gain), float(base), unit or "mV") for label, gain, base, unit in rows]
    return float(rate[1]), int(length[1]) if length else 0, channels
