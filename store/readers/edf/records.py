"""Samples out of EDF's data records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError

_SLAB_BYTES = 1 << 20  # stays in the processor's cache while it is sorted into channels
_WORTH_A_SEEK = 8192


@dataclass(frozen=True)
class Records:
    path: Path
    data_offset: int
    record_bytes: int

    def slabs(self, first: int, stop: int, low: int, high: int) -> Iterator[NDArray[np.uint8]]:
        """Bytes `low` to `high` of each record, some records at a time, in a buffer that is used again."""
        skips = self.record_bytes - (high - low) > _WORTH_A_SEEK
        width = high - low if skips else self.record_bytes
        buffer = np.empty((max(1, min(_SLAB_BYTES // width, stop - first)), width), np.uint8)
        with self.path.open("rb", buffering=0) as file:
            for record in range(first, stop, len(buffer)):
                slab = buffer[: stop - record]
                at = self.data_offset + record * self.record_bytes + (low if skips else 0)
                for piece in slab if skips else [slab]:
                    file.seek(at)
                    if file.readinto(piece.data) != piece.size:
                        raise InputError("became shorter while it was read; ingest it again once it is whole")
                    at += self.record_bytes
                yield slab if skips else slab[:, low:high]


@dataclass(frozen=True)
class SampleReader:
    """The `BlockReader` of an EDF or BDF file.

    For each stream, `per_record` has its samples in a record, and `positions` where each row begins there.
    """

    records: Records
    sample_bytes: int
    per_record: tuple[int, ...]
    positions: tuple[tuple[int, ...], ...]

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
        length, size = self.per_record[stream], self.sample_bytes
        dtype = np.int16 if size == 2 else np.int32
        if len(rows) == 0 or stop <= start:
            return np.empty((len(rows), max(stop - start, 0)), dtype)
        first, last = start // length, -(-stop // length)
        positions = [self.positions[stream][row] for row in rows]
        low, high = min(positions), max(positions) + length
        runs = _adjacent_runs(positions, length)
        out = np.empty((len(rows), last - first, length), dtype)
        done = 0
        for slab in self.records.slabs(first, last, low * size, high * size):
            samples = slab.view("<i2") if size == 2 else _from_24_bits(slab)
            for row, count in runs:
                at = positions[row] - low
                run = samples[:, at : at + count * length].reshape(len(slab), count, length)
                out[row : row + count, done : done + len(slab)] = run.transpose(1, 0, 2)
            done += len(slab)
        return out.reshape(len(rows), -1)[:, start - first * length : stop - first * length]


def _adjacent_runs(positions: list[int], length: int) -> list[tuple[int, int]]:
    """(first row, number of rows) for rows that follow each other in a record, and so are copied at once."""
    firsts = [row for row, at in enumerate(positions) if row == 0 or at != positions[row - 1] + length]
    return [(row, end - row) for row, end in zip(firsts, [*firsts[1:], len(positions)], strict=True)]


def _from_24_bits(slab: NDArray[np.uint8]) -> NDArray[np.int32]:
    """BDF's 24-bit samples as 32-bit numbers.

    Each is read together with the byte before it. The shift then drops that byte and keeps the sign.
    """
    padded = np.empty(slab.size + 1, np.uint8)
    padded[1:].reshape(slab.shape)[:] = slab
    overlapping = np.ndarray(slab.size // 3, "<i4", padded, strides=(3,))
    return np.asarray(overlapping >> 8, np.int32).reshape(len(slab), -1)
