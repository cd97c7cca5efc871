"""A recording as EDF+ or BDF+, with every rate and gap. It is read twice: for its ranges, then to write."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import listing, warn
from ephyslake.store.exporters.contents import (
    BLOCK_VALUES,
    annotations,
    block_spans,
    gaps_s,
    signals_by_rate,
    with_marks,
)
from ephyslake.store.exporters.edf.header import annotation_lists, header_bytes
from ephyslake.store.exporters.edf.numbers import MOST_RECORD_BYTES, Scale, choose_record, choose_scale
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.readers.annotations import CUT, GAP

Mark = tuple[float, float, str]


def write_edf(recording: Recording, path: Path, channels: Sequence[str] | None = None) -> None:
    """Write a recording as EDF+, or with 24 bits a sample if the path ends in `.bdf`."""
    bits = 24 if path.suffix.lower() == ".bdf" else 16
    signals = signals_by_rate(recording, channels)
    fastest = max(range(len(signals)), key=lambda stream: signals[stream].sfreq)
    clock = signals[fastest].clock
    gaps = gaps_s(clock)
    firsts = np.flatnonzero(np.append(True, gaps > 0))
    onsets = np.array(clock.onsets)[firsts]
    borders = np.array([signal.clock.borders[np.append(firsts, -1)] for signal in signals])
    lengths = np.diff(borders)
    rates, widths = [signal.sfreq for signal in signals], [len(signal.names) for signal in signals]
    size = bits // 8
    record_s, per_record = choose_record(rates, [size * width for width in widths], lengths, np.diff(onsets))
    if len(firsts) > 1:
        warn(
            f"{recording.id}: wrote its gaps as EDF+D, which MNE reads as unbroken, so that later events "
            "are misplaced there; give MNE .fif"
        )
    n_records = (-(-lengths // np.array(per_record)[:, None])).max(axis=0)
    rate = per_record[fastest] / record_s
    if abs(rate / clock.sfreq - 1) > 1e-12:
        warn(f"{recording.id}: EDF cannot state {clock.sfreq!r} Hz; wrote {rate!r} Hz")

    marks: list[Mark] = [
        (clock.onsets[cut + 1], 0.0, name) for cut in np.flatnonzero(gaps == 0) for name in CUT
    ]
    padding = n_records * per_record[fastest] - lengths[fastest]
    if padding.any():
        warn(f"{recording.id}: filled its last record with {padding.sum()} more samples, marked {GAP}")
        ends = onsets + lengths[fastest] / clock.sfreq
        marks += [(end, count / clock.sfreq, GAP) for end, count in zip(ends, padding, strict=True) if count]
    scales = [_scales(recording, signal, bits, marks) for signal in signals]

    start = _start(recording)
    fraction = start.microsecond / 1e6 if start else 0.0
    events = with_marks(annotations(recording), marks)
    stamps = np.concatenate(
        [onset + record_s * np.arange(n) for onset, n in zip(onsets, n_records, strict=True)]
    )
    lists = annotation_lists((stamps + fraction).tolist(), events.assign(onset=events["onset"] + fraction))
    list_samples = -(-max(map(len, lists)) // size)
    if size * (np.dot(per_record, widths) + list_samples) > MOST_RECORD_BYTES:
        warn(f"{recording.id}: its records pass EDF's {MOST_RECORD_BYTES} bytes, which some programs refuse")

    place = {name: number for number, name in enumerate(recording.source.names())}
    order = [(stream, row) for stream, width in enumerate(widths) for row in range(width)]
    order.sort(key=lambda at: place[signals[at[0]].names[at[1]]])
    header = header_bytes(
        bits=bits,
        start=start,
        gaps=len(firsts) > 1,
        n_records=len(lists),
        record_s=record_s,
        names=[signals[stream].names[row] for stream, row in order],
        scales=[scales[stream][row] for stream, row in order],
        per_record=[*(per_record[stream] for stream, _ in order), list_samples],
    )
    step, done = max(1, BLOCK_VALUES // int(np.dot(per_record, widths))), 0
    with path.open("wb") as file:
        file.write(header)
        for stretch, total in enumerate(n_records.tolist()):
            for first in range(0, total, step):
                count = min(step, total - first)
                blocks = [
                    _records(signal, scale, low + first * length, high, (count, length), size)
                    for signal, scale, length, (low, high) in zip(
                        signals, scales, per_record, borders[:, stretch : stretch + 2].tolist(), strict=True
                    )
                ]
                notes = np.array(lists[done : done + count], f"S{list_samples * size}").view(np.uint8)
                file.write(
                    np.hstack(
                        [*(blocks[stream][row] for stream, row in order), notes.reshape(count, -1)]
                    ).data
                )
                done += count


def _start(recording: Recording) -> datetime | None:
    text = recording.attrs.get("start_time")
    start = datetime.fromisoformat(text) if text else None
    if start and not 1985 <= start.year <= 2084:
        warn(f"{recording.id}: left out its start time, since EDF's dates run from 1985 to 2084")
        return None
    return start


def _status_rows(signal: Signal, bits: int) -> list[int]:
    """The rows of BioSemi Status channels, where they have 24 bits and the file has 16.

    BioSemi's Status holds flags above its 16 bits of code. Rounding it would change the codes.
    """
    described = zip(signal.names, signal.gains, signal.offsets, strict=True)
    rows = [row for row, (name, *scale) in enumerate(described) if (name.lower(), *scale) == ("status", 1, 0)]
    return rows if bits == 16 and signal.counts(0, 1).dtype == np.int32 else []


def _counts(signal: Signal, start: int, stop: int, bits: int) -> NDArray[Any]:
    counts = signal.counts(start, stop)
    if rows := _status_rows(signal, bits):
        counts = counts.copy()
        counts[rows] &= 0xFFFF
    return counts


def _scales(recording: Recording, signal: Signal, bits: int, marks: list[Mark]) -> list[Scale]:
    """Each channel's scale, from its range. Stretches that hold NaN are added to `marks`."""
    width = len(signal.names)
    lows, highs, whole, n_marks = (
        np.full(width, np.inf),
        np.full(width, -np.inf),
        np.ones(width, bool),
        len(marks),
    )
    for start, stop in block_spans(signal):
        counts = _counts(signal, start, stop, bits)
        if counts.dtype.kind == "f":
            finite = np.isfinite(counts)
            if not finite.all():
                counts = np.where(finite, counts, np.nan)
                edges = np.flatnonzero(np.diff(~finite.all(axis=0), prepend=False, append=False)).reshape(
                    -1, 2
                )
                marks += [
                    (float(signal.clock.times(start + a)), (b - a) / signal.sfreq, "BAD_NAN")
                    for a, b in edges
                ]
            whole &= ((counts == np.rint(counts)) | ~finite).all(axis=1)
        lows = np.fmin(lows, np.fmin.reduce(counts, axis=1))
        highs = np.fmax(highs, np.fmax.reduce(counts, axis=1))
    if _status_rows(signal, bits):
        warn(f"{recording.id}: kept the trigger codes of Status, but not its flags; .bdf keeps both")
    if len(marks) > n_marks:
        warn(f"{recording.id}: EDF has no NaN; wrote the value nearest to 0 there, and marked it BAD_NAN")
    lows, highs = np.where(np.isfinite(lows), (lows, highs), 0.0)
    channels = zip(lows, highs, whole, signal.gains, signal.offsets, signal.units, strict=True)
    scales = [
        choose_scale(low, high, fits, gain, offset, unit, bits)
        for low, high, fits, gain, offset, unit in channels
    ]
    if coarse := [name for name, s in zip(signal.names, scales, strict=True) if s.slope != 1 or s.shift % 1]:
        warn(f"{recording.id}: rounded {listing(coarse, 4)} to {bits} bits; .fif and .mat keep every value")
    return scales


def _records(
    signal: Signal, scales: list[Scale], start: int, end: int, shape: tuple[int, int], size: int
) -> NDArray[np.uint8]:
    """Bytes (channel, record, byte) of the samples from `start`. Past `end`, the last one is repeated."""
    wanted = shape[0] * shape[1]
    counts = _counts(signal, min(start, end - 1), min(start + wanted, end), 8 * size)
    slopes, shifts, lows, highs = np.array([(s.slope, s.shift, *s.digital) for s in scales]).T[:, :, None]
    if counts.dtype.kind == "f" or (slopes != 1).any() or shifts.any():
        finite = np.isfinite(counts)
        if not finite.all():
            zeros = [
                -offset / gain if gain else 0
                for gain, offset in zip(signal.gains, signal.offsets, strict=True)
            ]
            counts = np.where(finite, counts, np.array(zeros)[:, None])
        counts = np.clip(np.rint(counts * slopes + shifts), lows, highs)
    if counts.shape[1] < wanted:
        counts = np.pad(counts, ((0, 0), (0, wanted - counts.shape[1])), "edge")
    digital = np.ascontiguousarray(counts, "<i2" if size == 2 else "<i4")
    return (
        digital.view(np.uint8).reshape(len(scales), *shape, -1)[..., :size].reshape(len(scales), shape[0], -1)
    )
