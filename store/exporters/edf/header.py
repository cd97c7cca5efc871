"""The EDF+ header and annotation lists (Kemp and Olivan 2003). The patient field stays anonymous."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.exporters.edf.numbers import Scale, as_text
from ephyslake.store.model.units import UNKNOWN
from ephyslake.store.readers.edf.header import MONTHS

_LABEL_WIDTH, _UNIT_WIDTH = 16, 8
_LEAST_ROOM = 256  # bytes of annotations in a record


def header_bytes(
    *,
    bits: int,
    start: datetime | None,
    gaps: bool,
    n_records: int,
    record_s: float,
    names: Sequence[str],
    scales: Sequence[Scale],
    per_record: Sequence[int],
) -> bytes:
    """The file's header. `per_record` has each signal's samples in a record, and last the annotations'."""
    kind, limit = "BDF" if bits == 24 else "EDF", 1 << (bits - 1)
    labels = [*_labels(names), f"{kind} Annotations"]
    scales = [*scales, Scale("", (-1, 1), (-limit, limit - 1))]
    date = f"{start.day:02}-{MONTHS[start.month - 1]}-{start.year}" if start else "X"
    fields: list[tuple[int, Sequence[object]]] = [
        (80, ["X X X X"]),
        (80, [f"Startdate {date} X X ephyslake"]),
        (16, [f"{start or datetime(1985, 1, 1):%d.%m.%y%H.%M.%S}"]),
        (8, [256 * (len(labels) + 1)]),
        (44, [f"{kind}+{'D' if gaps else 'C'}"]),
        (8, [n_records, as_text(record_s)]),
        (4, [len(labels)]),
        (_LABEL_WIDTH, labels),
        (80, [""] * len(labels)),
        (_UNIT_WIDTH, [_unit(scale.unit) for scale in scales]),
        *((8, [as_text(scale.physical[end]) for scale in scales]) for end in (0, 1)),
        *((8, [scale.digital[end] for scale in scales]) for end in (0, 1)),
        (80, [""] * len(labels)),
        (8, per_record),
        (32, [""] * len(labels)),
    ]
    if any(len(str(value)) > width for width, values in fields for value in values):
        raise InputError("has too many channels or records for EDF; export as .fif or .mat")
    text = "".join(str(value).ljust(width) for width, values in fields for value in values)
    return (b"\xffBIOSEMI" if bits == 24 else b"0       ") + text.encode("ascii")


def _ascii(text: str) -> str:
    plain = unicodedata.normalize("NFKD", re.sub("[µμ]", "u", text).replace("°", "deg"))
    return re.sub(r"[^ -~]", "_", "".join(sign for sign in plain if not unicodedata.combining(sign)))


def _unit(unit: str) -> str:
    text = "" if unit == UNKNOWN else _ascii(unit)
    if len(text) > _UNIT_WIDTH:
        warn(f"EDF units hold {_UNIT_WIDTH} characters; wrote {unit} as {text[:_UNIT_WIDTH]}")
    return text[:_UNIT_WIDTH]


def _labels(names: Sequence[str]) -> list[str]:
    labels: list[str] = []
    taken = {"EDF Annotations", "BDF Annotations"}
    for name in names:
        label, copy = _ascii(name)[:_LABEL_WIDTH], 1
        while label in taken:
            copy += 1
            label = f"{_ascii(name)[: _LABEL_WIDTH - 1 - len(str(copy))]}-{copy}"
        taken.add(label)
        labels.append(label)
    if changed := [f"{name} as {label}" for name, label in zip(names, labels, strict=True) if name != label]:
        warn(f"EDF labels hold {_LABEL_WIDTH} ASCII characters; wrote {listing(changed, 4)}")
    return labels


def _seconds(value: float, sign: bool = True) -> str:
    return np.format_float_positional(round(value, 9) + 0.0, trim="-", sign=sign)


def annotation_lists(record_onsets: Sequence[float], events: pd.DataFrame) -> list[bytes]:
    """Each record's time stamp, then the events that begin in it. `events` are in order of time.

    All records are as large as the fullest, so a burst of events runs over into the records that follow.
    """
    records = [f"{_seconds(onset)}\x14\x14\0".encode() for onset in record_onsets]
    lists = []
    for onset, duration, label in events.to_numpy():
        length = f"\x15{_seconds(duration, sign=False)}" if duration > 0 else ""
        text = re.sub(r"[\x00-\x08\x0a-\x1f]", " ", label) or " "  # MNE drops a list with a line break
        lists.append(f"{_seconds(onset)}{length}\x14{text}\x14\0".encode())
    room = max(_LEAST_ROOM, 2 * sum(map(len, records + lists)) // len(records))
    homes = np.searchsorted(np.round(record_onsets, 9), events["onset"].round(9), side="right") - 1
    at = 0
    for home, entry in zip(homes.tolist(), lists, strict=True):
        at = max(at, home)
        while len(records[at % len(records)]) > room:
            at += 1
        records[at % len(records)] += entry
    return records
