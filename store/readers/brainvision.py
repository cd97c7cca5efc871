"""BrainVision: a text header that names a file of samples and one of markers."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.ondisk.flat import FlatArray
from ephyslake.store.files.ondisk.streams import Plain
from ephyslake.store.files.tables.decoding import decode_fields
from ephyslake.store.model.channel_types import channel_types
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.marks import is_bad
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.annotations import event_attachments, events
from ephyslake.store.readers.assembly import (
    check_width,
    electrodes,
    from_angles,
    head_sized,
    named_file,
    one_stream,
)
from ephyslake.store.readers.blocks import CHANNEL, TIME, Matrix
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.timing import NO_RATE, spaced

MAX_HEADER_BYTES = 64 << 20
_MOST_MARKER_FIELDS = 64
_BINARY = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4", "IEEE_FLOAT_64": "f8"}
_NEW_SEGMENT = "New Segment"

Sections = dict[str, dict[str, str]]


class _Marker(NamedTuple):
    type: str
    description: str
    sample: int
    length: int
    date: datetime | None
    channel: int  # from 1; 0 for all


def sources(path: Path, options: ReadOptions) -> list[Source]:
    header = _sections(path)
    common = header.get("common infos", {})
    if common.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise InputError(f"holds {common['datatype']} data, not samples over time; export the signal itself")
    width = _whole(common, "NumberOfChannels")
    check_width(width)
    channels = _channels(header.get("channel infos", {}), width)
    interval_us = _number(common.get("samplinginterval", "0"), "SamplingInterval")
    if not (sfreq := _rate(interval_us, common["samplinginterval"]) if interval_us > 0 else options.sfreq):
        raise InputError(NO_RATE)
    data_name = common.get("datafile", "").replace("$b", path.stem)
    data = named_file(path, data_name, [".eeg", ".dat"], options)
    if data is None:
        raise InputError(f"its samples are in {data_name!r}, which is missing; put that file beside it")
    is_text = common.get("dataformat", "ASCII" if "ascii infos" in header else "BINARY").upper() == "ASCII"
    orientation = common.get("dataorientation", "MULTIPLEXED").upper()
    if orientation not in ("MULTIPLEXED", "VECTORIZED"):
        raise _malformed(f"DataOrientation is {orientation[:20]!r}")
    read_samples = _text_samples if is_text else _binary_samples
    samples = read_samples(data, header, width, orientation == "VECTORIZED")
    marker_name = common.get("markerfile", "").replace("$b", path.stem)
    marker_file = named_file(path, marker_name, [".vmrk"], options) if marker_name else None
    if marker_name and marker_file is None:
        warn(f"its marker file {marker_name!r} is missing, so it has no events, and no pauses are known")
    markers = _markers(marker_file, samples.length) if marker_file else []
    clock, attrs = _clock(markers, common, sfreq, samples.length)
    files = (path, data, marker_file) if marker_file else (path, data)
    source = one_stream("brainvision", channels, samples, clock, attrs=attrs, files=files)
    if markers and (markers[0].type, markers[0].sample) == (_NEW_SEGMENT, 0):  # it only dates the start
        markers = markers[1:]
    found = events(
        clock.times([marker.sample for marker in markers]),
        [marker.length / sfreq for marker in markers],
        [f"{marker.type}/{marker.description}" for marker in markers],
    )
    if any(marker.channel and is_bad(label) for marker, label in zip(markers, found["label"], strict=True)):
        name_of = dict(enumerate(source.names(), 1))
        found = {**found, "channel": [name_of.get(marker.channel, "") for marker in markers]}
    positions = _positions(header.get("coordinates", {}), width)
    return [
        replace(source, attachments=event_attachments(found) | electrodes(source.names(), positions, "head"))
    ]


def _sections(path: Path) -> Sections:
    if path.stat().st_size > MAX_HEADER_BYTES:
        raise InputError(
            f"{path.name} is over {MAX_HEADER_BYTES >> 20} MB, the limit for a header or markers"
        )
    sections: Sections = {}
    current: dict[str, str] = {}
    for line in map(str.strip, decode_fields(path.read_bytes().splitlines())):
        if line.startswith("[") and line.endswith("]"):
            current = sections.setdefault(line[1:-1].strip().lower(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            key = key.strip().lower()
            # Edited marker files may use a number twice.
            current[f"{key}.{len(current)}" if key in current and key.startswith("mk") else key] = (
                value.strip()
            )
    return sections


def _malformed(cause: str) -> InputError:
    return InputError(f"its BrainVision header is malformed: {cause}; export it again")


def _number(text: str, name: str) -> float:
    with suppress(ValueError):
        value = float(text.replace(",", "."))
        if math.isfinite(value):
            return value
    raise _malformed(f"{name} is {text[:20]!r}, not a number")


def _whole(section: dict[str, str], name: str) -> int:
    value = _number(section.get(name.lower()) or "0", name)
    if value < 0 or not value.is_integer():
        raise _malformed(f"{name} is {value:g}")
    return int(value)


def _rate(interval_us: float, written: str) -> float:
    """The rate in Hz for a sampling interval.

    300 Hz is written as 3333.33 µs: a whole rate that rounds to the written interval is the true one.
    """
    rate, decimals = 1e6 / interval_us, len(written.replace(",", ".").partition(".")[2])
    rounding = 10.0**-decimals if decimals > 1 else 0
    return float(round(rate)) if rate >= 1 and abs(1e6 / round(rate) - interval_us) < rounding else rate


def _channels(section: dict[str, str], width: int) -> list[Channel]:
    channels = []
    for number in range(1, width + 1):
        if f"ch{number}" not in section:
            raise _malformed(f"it states {width} channels, but has no Ch{number}")
        label, _, resolution, unit, *_ = [*section[f"ch{number}"].split(","), "", "", ""]
        gain = _number(resolution.strip() or "1", f"the resolution of Ch{number}")
        channels.append(Channel(label=label.replace("\\1", ","), unit=unit.strip() or "µV", gain=gain))
    types = channel_types([channel.label for channel in channels])
    typed = []
    for channel, kind in zip(channels, types, strict=True):
        if kind == "unknown":
            kind = "eeg" if volts_per_unit(channel.unit) else "misc"
        typed.append(replace(channel, type=kind))
    return typed


def _binary_samples(data: Path, header: Sections, width: int, vectorized: bool) -> Matrix:
    binary = header.get("binary infos", {})
    name = binary.get("binaryformat", "INT_16").upper()
    if name not in _BINARY:
        raise _malformed(f"BinaryFormat is {name[:20]!r}")
    if _whole(binary, "SegmentHeaderSize") or _whole(binary, "ChannelOffset"):
        raise InputError("has headers among its samples; export it again from Analyzer without them")
    dtype = np.dtype((">" if binary.get("usebigendianorder", "").upper() == "YES" else "<") + _BINARY[name])
    offset = _whole(binary, "DataOffset")
    n_present, rest = divmod(
        data.stat().st_size - offset - _whole(binary, "TrailerSize"), width * dtype.itemsize
    )
    stated = _whole(header["common infos"], "DataPoints") or n_present
    if n_present < 1 or (vectorized and (rest or n_present != stated)):
        raise InputError(
            f"{data.name} is cut short, or does not fit the header's {width} channels; copy both again"
        )
    if n_present < stated or rest:
        warn(f"{data.name} is truncated; kept its {n_present} whole samples")
    elif n_present > stated:
        warn(f"the header states {stated} samples, but {data.name} holds {n_present}; read them all")
    shape, axes = (
        ((width, n_present), (CHANNEL, TIME)) if vectorized else ((n_present, width), (TIME, CHANNEL))
    )
    return Matrix(FlatArray(Plain(data), offset, shape, dtype), axes)


def _text_samples(data: Path, header: Sections, width: int, vectorized: bool) -> Matrix:
    from ephyslake.store.files.tables import TableLayout
    from ephyslake.store.readers.textarray import scan

    text = header.get("ascii infos", {})
    skipped_lines, skipped, decimal = (
        _whole(text, "SkipLines"),
        _whole(text, "SkipColumns"),
        text.get("decimalsymbol", "."),
    )
    with data.open("rb") as file:
        lines = (line for number, line in enumerate(file) if number >= skipped_lines and line.strip())
        if vectorized:  # a line a channel, which cannot be read in part
            rows = [np.array(_cells(line, decimal)[skipped:]).astype(float) for line in lines]
            if len(rows) != width or len({len(row) for row in rows}) != 1:
                raise InputError(f"{data.name} does not hold {width} equally long channels; copy it again")
            samples = Matrix(np.array(rows), (CHANNEL, TIME))
        else:
            first = next(lines, b"")
    if not vectorized:
        if len(_cells(first, decimal)) != skipped + width:
            raise InputError(f"{data.name} does not have the header's {width} columns; copy both again")
        places = range(skipped + width)
        layout = TableLayout(
            encoding="latin-1",
            delimiter="," if decimal != "," and b"," in first else " ",
            decimal=decimal,
            has_header=False,
            columns=tuple(str(place + 1) for place in places),
            positions=tuple(places),
            first_line=skipped_lines + 1,
            notes=(),
        )
        samples = Matrix(scan(data, layout, list(places[skipped:]), [])[0], (TIME, CHANNEL))
    if (stated := _whole(header["common infos"], "DataPoints")) not in (0, samples.length):
        warn(f"the header states {stated} samples, but {data.name} holds {samples.length}")
    return samples


def _cells(line: bytes, decimal: str) -> list[bytes]:
    return line.replace(b",", b"." if decimal == "," else b" ").split()


def _markers(path: Path, n_samples: int) -> list[_Marker]:
    markers, n_dropped = [], 0
    for key, value in _sections(path).get("marker infos", {}).items():
        if key.startswith("mk"):
            fields = value.split(",", _MOST_MARKER_FIELDS)
            while len(fields) > 5 and not fields[2].strip().isdigit():  # MNE leaves commas in texts bare
                fields[1:3] = [",".join(fields[1:3])]
            kind, text, position, length, channel, date, *_ = [*fields, *[""] * 5]
            if not re.fullmatch(r" *\d{1,18} *", position, re.ASCII) or int(position) > n_samples:
                n_dropped += 1
                continue
            size = int(length) if re.fullmatch(r" *\d{1,18} *", length, re.ASCII) else 1
            kind, text = kind.replace("\\1", ","), text.replace("\\1", ",")
            number = int(channel) if re.fullmatch(r" *\d{1,6} *", channel, re.ASCII) else 0
            markers.append(_Marker(kind, text, max(int(position) - 1, 0), size, _date(date.strip()), number))
    if n_dropped:
        warn(f"left out {n_dropped} markers that are malformed or lie past the end")
    return markers


def _date(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(text, "%Y%m%d%H%M%S%f")
    return None


def _clock(
    markers: list[_Marker], common: dict[str, str], sfreq: float, length: int
) -> tuple[Clock, dict[str, Any]]:
    """The clock and the recording's attributes, from the markers.

    Each New Segment marker is a break, whose date gives the length of the pause.
    """
    dates = {0: None} | {marker.sample: marker.date for marker in markers if marker.type == _NEW_SEGMENT}
    epoch = (
        _whole(common, "SegmentDataPoints")
        if common.get("segmentationtype", "").upper() != "NOTSEGMENTED"
        else 0
    )
    starts = sorted({*dates, *range(0, length, epoch if epoch > 1 else length)})
    lengths, origin = np.diff(starts, append=length).tolist(), dates[0]
    onsets = [(date - origin).total_seconds() if origin and date else 0.0 for date in map(dates.get, starts)]
    attrs: dict[str, Any] = {"start_time": origin.isoformat()} if origin else {}
    zero = next((marker.sample for marker in markers if marker.type == "Time 0"), None)
    if zero is not None and zero < lengths[0]:
        attrs["tmin_s"] = -zero / sfreq
    return spaced(sfreq, onsets, lengths), attrs


def _positions(section: dict[str, str], width: int) -> Any:
    table = np.zeros((width, 3))
    for row in range(width):
        with suppress(ValueError):
            radius, theta, phi = map(float, section.get(f"ch{row + 1}", "").split(","))
            if abs(radius) + abs(theta) + abs(phi) < 1e6:
                table[row] = theta, phi, radius
    return head_sized(from_angles(*table.T))
