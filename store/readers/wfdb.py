"""PhysioNet's MAT exports: counts in `val`, described by a `.hea` or `.info` file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.ondisk import is_array
from ephyslake.store.files.tables import read_text
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.readers.assembly import beside, one_stream
from ephyslake.store.readers.blocks import CHANNEL, TIME, Matrix, Samples, with_missing
from ephyslake.store.readers.labels import channel_types
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.timing import touching

_DEFAULT_HZ = 250.0
_INVALID = -32768
_GAIN = re.compile(r"(?P<gain>[^(/]+)(?:\((?P<baseline>-?\d+)\))?(?:/(?P<unit>.*))?")
_ECG_LEADS = re.compile(r"(ml)?i{1,3}|av[rlf]|v\d?|mcl\d?", re.IGNORECASE)


def header_of(path: Path) -> Path | None:
    return beside(path, f"{path.stem}.hea") or beside(path, f"{path.stem}.info")


def export_source(path: Path, counts: Any, header: Path, options: ReadOptions) -> Source:
    parse = _parse_hea if header.suffix.lower() == ".hea" else _parse_info
    try:
        sfreq, n_samples, channels = parse(read_text(header))
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(f"its header {header.name} is malformed; download it again") from error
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
    types = channel_types([channel.label for channel in channels])
    typed = [
        replace(c, type="ecg" if _ECG_LEADS.fullmatch(c.label) else t)
        for c, t in zip(channels, types, strict=True)
    ]
    return one_stream("wfdb", typed, samples, touching(sfreq, [samples.length]), files=(path, header))


def _channel(label: str, counts_per_unit: float, baseline: float, unit: str) -> Channel:
    if counts_per_unit == 0:  # uncalibrated
        return Channel(label=label)
    return Channel(label=label, unit=unit, gain=1 / counts_per_unit, offset=-baseline / counts_per_unit)


def _parse_hea(text: str) -> tuple[float, int, list[Channel]]:
    """Comments are not read: they describe the patient."""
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
