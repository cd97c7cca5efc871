"""EDF+ time-stamped annotation lists: the events, and the time at which each record starts."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.tables.decoding import decode_fields
from ephyslake.store.readers.edf.header import Header
from ephyslake.store.readers.edf.records import Records

_SECONDS = rb"(?:\d{1,15}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,2})?"
_STAMP = re.compile(rb"([+-]%s)(?:\x15(%s)?)?" % (_SECONDS, _SECONDS))
_MOST_JITTER_S = 0.002


@dataclass
class Annotations:
    """The annotations and the time stamps of a file's records.

    Times are seconds from the header's start time. A record without a time stamp has NaN.
    """

    record_onsets: NDArray[np.float64]
    onsets: list[float] = field(default_factory=list)
    durations: list[float] = field(default_factory=list)
    texts: list[bytes] = field(default_factory=list)
    n_malformed: int = 0

    def add(self, raw: bytes, record: int | None) -> None:
        """Parse one record of one signal. `record` is given for the signal that keeps time."""
        for number, tal in enumerate(filter(None, raw.split(b"\0"))):
            head, *texts = tal.split(b"\x14")
            stamp = _STAMP.fullmatch(head)
            if stamp is None or not texts:
                self.n_malformed += bool(tal.strip())
                continue
            if number == 0 and record is not None and not texts[0]:
                self.record_onsets[record] = float(stamp[1])
                # Some writers leave out the zero byte between the record's own list and the next.
                if len(texts) > 3 and (joined := _STAMP.fullmatch(texts[1])):
                    stamp, texts = joined, texts[2:]
            for text in filter(None, texts):
                self.onsets.append(float(stamp[1]))
                self.durations.append(float(stamp[2] or 0))
                self.texts.append(text)

    @cached_property
    def labels(self) -> list[str]:
        return decode_fields(self.texts)


def read_annotations(header: Header, records: Records) -> Annotations | None:
    signals = [signal for signal in header.signals if signal.holds_annotations and signal.per_record]
    if not signals:
        return None
    found = Annotations(np.full(header.n_records, np.nan))
    for signal in signals:
        low, width = signal.position * header.sample_bytes, signal.per_record * header.sample_bytes
        record = 0
        for slab in records.slabs(0, header.n_records, low, low + width):
            for raw in np.ascontiguousarray(slab).view(f"S{width}").ravel().tolist():
                found.add(raw, record if signal is signals[0] else None)
                record += 1
    if found.n_malformed:
        warn(f"left out {found.n_malformed} malformed annotations")
    return found


def segment_starts(header: Header, onsets: NDArray[np.float64], sample_s: float) -> NDArray[np.intp]:
    """The records that begin a segment. `sample_s` is the shortest sampling interval."""
    whole = np.zeros(1, np.intp)
    if np.isnan(onsets).any():
        if header.discontinuous:
            record = np.isnan(onsets).argmax() + 1
            raise InputError(f"is discontinuous, but record {record} has no time stamp; export it again")
        return whole
    excess = np.diff(onsets) - float(header.record_s)
    # Stamps that were rounded fall short as far as they overshoot.
    jitter = min(-excess.min(initial=0.0), _MOST_JITTER_S)
    in_whole_ms = np.allclose(onsets, onsets.round(3), rtol=0, atol=1e-9)
    is_rough = not header.discontinuous or (in_whole_ms and header.record_s * 1000 % 1 != 0)
    tolerance = max(0.5 * sample_s, 2 * jitter, _MOST_JITTER_S if is_rough else 0)
    if (excess < -tolerance).any():
        if header.discontinuous:
            record = (excess < -tolerance).argmax() + 2
            raise InputError(f"record {record} starts before the one before it ends; export it again")
        warn("its records' time stamps overlap; read it as continuous, as its header states")
        return whole
    gaps = np.flatnonzero(excess > tolerance) + 1
    if len(gaps) and not header.discontinuous:
        warn(f"is marked continuous, but its records' time stamps show {len(gaps)} gaps; kept the gaps")
    return np.concatenate([whole, gaps])
