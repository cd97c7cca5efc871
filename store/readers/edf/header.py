"""The header of EDF, EDF+ and BDF (Kemp et al. 1992; Kemp and Olivan 2003). The patient field is not read."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from pathlib import Path

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.tables.decoding import decode_fields
from ephyslake.store.readers.labels import decode

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_BLOCK = 256
_REPAIR = "export it again, or repair the header (EDFbrowser can)"
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples per record": 8,
}


@dataclass(frozen=True, slots=True)
class SignalHeader:
    """What the header says of one signal.

    `position` counts the samples before this signal in a record. `gain` is None without a valid range.
    """

    label: str
    unit: str
    gain: float | None
    offset: float
    per_record: int
    position: int

    @property
    def holds_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    sample_bytes: int
    discontinuous: bool
    start: datetime | None
    record_s: Fraction
    n_records: int
    data_offset: int
    record_bytes: int
    signals: tuple[SignalHeader, ...]


def read_header(path: Path) -> Header:
    size = path.stat().st_size
    with path.open("rb") as file:
        fixed = file.read(_BLOCK)
        if len(fixed) < _BLOCK:
            raise InputError(f"ends inside its EDF header, after {size} bytes; copy it again")
        n_signals = _whole(fixed[252:256], "number of signals")
        stated_offset = _whole(fixed[184:192], "header size")
        data_offset = _BLOCK * (n_signals + 1)
        if n_signals < 1 or stated_offset != data_offset:
            raise InputError(
                f"its EDF header is malformed: it states {n_signals} signals "
                f"but {stated_offset} bytes; {_REPAIR}"
            )
        if size < data_offset:
            raise InputError(
                f"ends inside its EDF header, after {size} of {data_offset} bytes; copy it again"
            )
        signals = _signals(file.read(data_offset - _BLOCK), n_signals)
    sample_bytes = 3 if fixed[0] == 0xFF else 2
    record_bytes = sample_bytes * sum(signal.per_record for signal in signals)
    record_s = _number(fixed[244:252], "record duration")
    if record_s < 0 or record_bytes == 0:
        raise InputError(f"its EDF header is malformed: records are empty or of negative length; {_REPAIR}")
    about = fixed[88:168].split()
    is_ours = about[-1:] == [b"ephyslake"]
    return Header(
        sample_bytes=sample_bytes,
        discontinuous=fixed[193:197] == b"DF+D",
        start=None if is_ours and about[1:2] == [b"X"] else _start(fixed),
        record_s=Fraction(repr(record_s)),
        n_records=_whole_records(
            _whole(fixed[236:244], "number of records"), size - data_offset, record_bytes
        ),
        data_offset=data_offset,
        record_bytes=record_bytes,
        signals=signals,
    )


def _signals(raw: bytes, count: int) -> tuple[SignalHeader, ...]:
    columns, at = {}, 0
    for name, width in _SIGNAL_FIELDS.items():
        columns[name] = [raw[start : start + width] for start in range(at, at + count * width, width)]
        at += count * width
    labels, units = ([field.strip(b" \0") for field in columns[name]] for name in ("label", "unit"))
    # A micro sign may be in another code page than the labels are.
    texts = decode_fields(labels + [decode(unit).encode() if unit.endswith(b"V") else unit for unit in units])
    signals, position = [], 0
    for index in range(count):
        per_record = _whole(columns["samples per record"][index], "samples per record")
        if per_record < 0:
            raise InputError(f"its EDF header is malformed: {per_record} samples per record; {_REPAIR}")
        label, unit = texts[index], texts[count + index]
        low, high, least, most = (_float(columns[name][index]) for name in list(_SIGNAL_FIELDS)[3:7])
        gain = (high - low) / (most - least) if most != least else math.nan
        offset = low - least * gain
        is_scaled = gain != 0 and math.isfinite(offset)
        signals.append(SignalHeader(label, unit, gain if is_scaled else None, offset, per_record, position))
        position += per_record
    return tuple(signals)


def _whole_records(stated: int, data_bytes: int, record_bytes: int) -> int:
    n_present, rest = divmod(data_bytes, record_bytes)
    if n_present == 0:
        raise InputError(f"holds no whole record ({data_bytes} of {record_bytes} bytes); copy it again")
    if n_present < stated:
        warn(
            f"is truncated: the header states {stated} records; kept the {n_present} whole ones that it holds"
        )
    elif n_present > stated > 0:
        warn(f"the header states {stated} records, but the file holds {n_present}; read them all")
    elif rest and stated <= 0:
        warn(f"is truncated: it ends inside a record; kept the {n_present} whole ones")
    elif rest:
        warn(f"left out {rest} bytes after the last record")
    return n_present


def _float(field: bytes) -> float:
    try:
        return float(field.strip(b" \0").replace(b",", b"."))
    except ValueError:
        return math.nan


def _number(field: bytes, name: str) -> float:
    value = _float(field)
    if not math.isfinite(value):
        # The bytes are not quoted: in a shifted header they could be a patient's name.
        raise InputError(f"its EDF header is malformed: the {name} is no number; {_REPAIR}")
    return value


def _whole(field: bytes, name: str) -> int:
    value = _number(field, name)
    if not value.is_integer():
        raise InputError(f"its EDF header is malformed: the {name} is no whole number; {_REPAIR}")
    return int(value)


def _start(fixed: bytes) -> datetime | None:
    """The recording's start, or None if the header gives no valid date.

    EDF+ states the date again, with its century. Without that, 85 to 99 are years of the 1900s.
    """
    date = re.fullmatch(rb" ?(\d+)\D ?(\d+)\D ?(\d+) *", fixed[168:176])
    time = re.fullmatch(rb" ?(\d+)\D ?(\d+)\D ?(\d+) *", fixed[176:184])
    full = re.match(r"STARTDATE (\d\d?)-(\w{3})-(\d{4})", fixed[88:168].decode("latin-1").upper())
    if full and full[2] in MONTHS:
        year, month, day = int(full[3]), MONTHS.index(full[2]) + 1, int(full[1])
    elif date:
        day, month, year = map(int, date.groups())
        year += 1900 if year >= 85 else 2000
    else:
        return None
    try:
        return datetime(year, month, day, int(time[1]), int(time[2]), int(time[3])) if time else None
    except ValueError:
        return None
