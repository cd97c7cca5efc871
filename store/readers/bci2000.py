"""BCI2000's .dat files: a text header, then each sample's values followed by the bits of its states.

MNE and neo both read these, but neither applies the header's gains and offsets rightly.
"""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.files.ondisk import Box, bounds
from ephyslake.store.files.ondisk.flat import FlatArray
from ephyslake.store.files.ondisk.streams import Plain
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.annotations import Events, event_attachments, events
from ephyslake.store.readers.assembly import check_width, given_labels, one_stream, plain_channels
from ephyslake.store.readers.blocks import CHANNEL, TIME, Matrix
from ephyslake.store.readers.labels import decode
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.timing import NO_RATE, touching

_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_MOST_HEADER_BYTES = 1 << 26
_BLOCK_BYTES = 1 << 22
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(.*)", re.IGNORECASE)
# The system's own clocks and switches, which mark nothing in the task.
_HOUSEKEEPING = re.compile(r"Running|Recording|SourceTime|StimulusTime|__pad\d*")
_MOST_CODES = 256  # a state with more values is a measurement, such as a cursor's position


@dataclass(frozen=True)
class _Values:
    """The values (sample, channel) at the start of each row of an array of bytes."""

    rows: FlatArray
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, box: Box, /) -> NDArray[Any]:
        (start, stop), (low, high) = bounds(box, self.shape)
        return self.rows[start:stop, low * self.dtype.itemsize : high * self.dtype.itemsize].view(self.dtype)


def sources(path: Path, options: ReadOptions) -> list[Source]:
    with path.open("rb") as file:
        sizes = {k.lower(): v for k, v in re.findall(r"(\w+)=\s*(\S+)", decode(file.readline(1024)))}
        start, width = int(sizes["headerlen"]), int(sizes["sourcech"])
        if not file.tell() <= start <= min(_MOST_HEADER_BYTES, path.stat().st_size):
            raise InputError(f"claims a BCI2000 header of {start} bytes; check that it was copied whole")
        states, parameters = _parse_header(decode(file.read(start - file.tell())))
    check_width(width)
    dtype = np.dtype(_TYPES[sizes.get("dataformat", "int16")])
    row_bytes = width * dtype.itemsize + int(sizes.get("statevectorlen") or sizes["statevectorlength"])
    length, rest = divmod(path.stat().st_size - start, row_bytes)
    if rest:
        warn("it is cut short; kept its whole samples")
    rows = FlatArray(Plain(path), start, (length, row_bytes), np.dtype(np.uint8))
    sfreq = _rate(parameters) or options.sfreq
    if not sfreq:
        raise InputError(NO_RATE)
    samples = Matrix(_Values(rows, (length, width), dtype), (TIME, CHANNEL))
    channels = _channels(parameters, width, options)
    source = one_stream("bci2000", channels, samples, touching(sfreq, [length]), attrs=_start(parameters))
    found = _state_events(rows, width * dtype.itemsize, states, sfreq) if length else []
    return [replace(source, attachments=event_attachments(*found))]


def _parse_header(text: str) -> tuple[dict[str, tuple[int, int]], dict[str, list[str]]]:
    """Each state's first bit and number of bits, and each parameter's words."""
    states, parameters = {}, {}
    for line in text.splitlines():
        words = line.partition(" //")[0].split()
        if len(words) > 3 and words[2].endswith("="):
            parameters[words[2][:-1]] = words[3:]
        elif len(words) == 5 and all(word.isdigit() for word in words[1:]):
            states[words[0]] = (8 * int(words[3]) + int(words[4]), int(words[1]))
    return states, parameters


def _list(parameters: dict[str, list[str]], name: str) -> list[str]:
    """A list's values. They follow its length, or its labels in braces."""
    words = parameters.get(name, ["0"])
    if words[0] in ("{", "["):
        count = words.index("}" if words[0] == "{" else "]") - 1
        return words[count + 2 : 2 * count + 2]
    return words[1 : 1 + int(words[0])]


def _quantity(word: str) -> tuple[float, str]:
    if (match := _QUANTITY.fullmatch(word)) is None:
        raise InputError(f"its BCI2000 header has {word[:20]!r} for a number; export it as EDF with BCI2000")
    return float(match[1]), unquote(match[2]).strip()


def _rate(parameters: dict[str, list[str]]) -> float:
    value, unit = _quantity(parameters.get("SamplingRate", ["0"])[0])
    return value * 1000 if unit.lower() == "khz" else value


def _channels(parameters: dict[str, list[str]], width: int, options: ReadOptions) -> list[Channel]:
    """The channels with their scales.

    A value is (count − offset) × gain, in µV unless the gain has a unit.
    """
    names = [unquote(name) for name in _list(parameters, "ChannelNames")][:width]
    numbers = [str(number) for number in range(len(names) + 1, width + 1)]
    channels = plain_channels(names + numbers if names else given_labels(width, options), None, options)
    gains, offsets = _list(parameters, "SourceChGain"), _list(parameters, "SourceChOffset") or ["0"] * width
    if min(len(gains), len(offsets)) < width or "auto" in (gains[0], offsets[0]):
        return channels
    scaled = []
    for channel, gain_text, offset_text in zip(channels, gains, offsets, strict=False):
        (gain, unit), (offset, _) = _quantity(gain_text), _quantity(offset_text)
        unit = "uV" if not unit or volts_per_unit(unit) == 1e-6 else unit
        scaled.append(replace(channel, unit=unit, gain=gain, offset=-offset * gain))
    return scaled


def _start(parameters: dict[str, list[str]]) -> dict[str, str]:
    stated = unquote(parameters.get("StorageTime", [""])[0])
    for form in ("%Y-%m-%dT%H:%M:%S", "%a %b %d %H:%M:%S %Y"):
        try:
            return {"start_time": datetime.strptime(stated, form).isoformat()}
        except ValueError:
            continue
    return {}


def _state_events(rows: FlatArray, at: int, states: dict[str, tuple[int, int]], sfreq: float) -> list[Events]:
    """An event such as `StimulusCode/3` for each stretch in which a state keeps a value other than 0."""
    length, step = rows.shape[0], max(1, _BLOCK_BYTES // rows.shape[1])
    steps: dict[str, list[NDArray[np.int64]]] = {
        name: [] for name in states if not _HOUSEKEEPING.fullmatch(name)
    }
    seen: dict[str, set[int]] = {name: set() for name in steps}
    for start in range(0, length, step):
        before = max(start - 1, 0)
        bits = np.unpackbits(rows[before : start + step, at:], axis=1, bitorder="little")
        for name in list(steps):
            first, count = states[name]
            own = bits[:, first : first + min(count, 63)]
            values = own @ (1 << np.arange(own.shape[1], dtype=np.int64))
            changed = np.flatnonzero(np.diff(values, prepend=values[0] if start else -1))
            steps[name].append(np.array([before + changed, values[changed]]))
            seen[name].update(values[changed].tolist())
            if len(seen[name]) > _MOST_CODES:
                del steps[name]
    if measured := [name for name in seen if name not in steps]:
        warn(f"left out the states {listing(measured)}, which take too many values to be events")
    found = []
    for name, blocks in steps.items():
        firsts, values = np.concatenate(blocks, axis=1)
        durations, active = np.diff(firsts, append=length) / sfreq, values != 0
        found.append(
            events(firsts[active] / sfreq, durations[active], [f"{name}/{v}" for v in values[active]])
        )
    return found
