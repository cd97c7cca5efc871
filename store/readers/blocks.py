"""Arrays in any orientation, side by side and end to end, as one (channel, sample) array."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.files.ondisk import Array

CHANNEL, TIME, TRIAL = "channel", "time", "trial"
_TILE_BYTES = 1 << 18
_MOST_RUNS = 4
_SEARCHED_SAMPLES = 1 << 22


class Samples(Protocol):
    @property
    def width(self) -> int: ...

    @property
    def length(self) -> int: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def read(self, rows: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        """Read some rows from `start` to `stop`. At least one row and one sample are asked for."""


@dataclass(frozen=True)
class Matrix:
    """An array of samples, read as (channel, sample).

    `axes` names each axis of the array, with "" for one of length 1. Trials follow each other in time.
    """

    array: Array
    axes: tuple[str, ...]

    def size(self, axis: str) -> int:
        return self.array.shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def width(self) -> int:
        return self.size(CHANNEL)

    @property
    def length(self) -> int:
        return self.size(TIME) * self.size(TRIAL)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def read(self, rows: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        wanted = sorted(set(rows))
        cuts = [at for at in range(1, len(wanted)) if wanted[at] != wanted[at - 1] + 1]
        if 0 < len(cuts) < _MOST_RUNS and wanted[-1] - wanted[0] > 2 * len(wanted):
            runs = [wanted[a:b] for a, b in itertools.pairwise([0, *cuts, len(wanted)])]
            rows_read = wanted
            block = np.concatenate([self._span(run[0], run[-1] + 1, start, stop) for run in runs])
        else:
            rows_read = list(range(wanted[0], wanted[-1] + 1))
            block = self._span(rows_read[0], rows_read[-1] + 1, start, stop)
        return block if list(rows) == rows_read else block[np.searchsorted(rows_read, rows)]

    def _span(self, low: int, high: int, start: int, stop: int) -> NDArray[Any]:
        n_times = self.size(TIME)
        first, last = start // n_times, (stop - 1) // n_times
        if first == last:
            return self._box(low, high, first, first + 1, start - first * n_times, stop - first * n_times)
        parts = [self._box(low, high, first, first + 1, start - first * n_times, n_times)]
        if last > first + 1:
            parts.append(self._box(low, high, first + 1, last, 0, n_times))
        parts.append(self._box(low, high, last, last + 1, 0, stop - last * n_times))
        return np.concatenate(parts, axis=1)

    def _box(self, low: int, high: int, first: int, end: int, start: int, stop: int) -> NDArray[Any]:
        parts = {
            CHANNEL: slice(low, high),
            TRIAL: slice(first, end),
            TIME: slice(start, stop),
            "": slice(0, 1),
        }
        block = self.array[tuple(parts[axis] for axis in self.axes)]
        order = sorted(range(len(self.axes)), key=lambda axis: list(parts).index(self.axes[axis]))
        return _row_by_row(block.transpose(order).reshape(high - low, -1))


def _row_by_row(block: NDArray[Any]) -> NDArray[Any]:
    """The block with each row contiguous in memory.

    Transposing in tiles that fit the cache is several times quicker than at once.
    """
    if block.strides[1] == block.itemsize:
        return block
    out = np.empty(block.shape, block.dtype)
    step = max(64, _TILE_BYTES // (len(block) * block.itemsize))
    for start in range(0, block.shape[1], step):
        out[:, start : start + step] = block[:, start : start + step]
    return out


def vector(array: Array) -> Matrix:
    """A row, a column or a plain vector as one channel."""
    longest = int(np.argmax(array.shape))
    return Matrix(array, tuple(TIME if axis == longest else "" for axis in range(len(array.shape))))


@dataclass(frozen=True)
class Stacked:
    """Samples made of parts that have one length, each with its own channels."""

    parts: tuple[Samples, ...]

    @cached_property
    def _firsts(self) -> list[int]:
        return [0, *itertools.accumulate(part.width for part in self.parts)]

    @property
    def width(self) -> int:
        return self._firsts[-1]

    @property
    def length(self) -> int:
        return self.parts[0].length

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*{part.dtype for part in self.parts})

    def read(self, rows: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        if len(self.parts) == 1:
            return self.parts[0].read(rows, start, stop)
        out = np.empty((len(rows), stop - start), self.dtype)
        owners = np.searchsorted(self._firsts, rows, side="right") - 1
        for owner in np.unique(owners).tolist():
            places = np.flatnonzero(owners == owner).tolist()
            out[places] = self.parts[owner].read([rows[p] - self._firsts[owner] for p in places], start, stop)
        return out


@dataclass(frozen=True)
class Joined:
    """Samples made of parts that have the same channels, one after another."""

    parts: tuple[Samples, ...]

    @cached_property
    def borders(self) -> list[int]:
        return [0, *itertools.accumulate(part.length for part in self.parts)]

    @property
    def width(self) -> int:
        return self.parts[0].width

    @property
    def length(self) -> int:
        return self.borders[-1]

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*{part.dtype for part in self.parts})

    def read(self, rows: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        borders, blocks = self.borders, []
        for number in range(bisect.bisect_right(borders, start) - 1, bisect.bisect_left(borders, stop)):
            first, part = borders[number], self.parts[number]
            blocks.append(part.read(rows, max(start - first, 0), min(stop - first, part.length)))
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1, dtype=self.dtype)


@dataclass(frozen=True)
class Span:
    """`length` samples of another `Samples`, from `first` on."""

    whole: Samples
    first: int
    length: int

    @property
    def width(self) -> int:
        return self.whole.width

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.whole.dtype

    def read(self, rows: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        return self.whole.read(rows, self.first + start, self.first + stop)


@dataclass(frozen=True)
class _WithMissing:
    counts: Samples
    code: float
    width: int
    length: int
    dtype: np.dtype[Any]

    def read(self, rows: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        counts = self.counts.read(rows, start, stop)
        return np.where(counts == self.code, np.nan, counts.astype(self.dtype))


def with_missing(samples: Samples, code: float) -> Samples:
    """The samples with NaN in place of `code`, which marks a missing one and would read as a huge spike."""
    rows, step = range(samples.width), max(1, _SEARCHED_SAMPLES // samples.width)
    for start in range(0, samples.length, step):
        if (samples.read(rows, start, min(start + step, samples.length)) == code).any():
            dtype = np.result_type(samples.dtype, np.float32)
            return _WithMissing(samples, code, samples.width, samples.length, dtype)
    return samples


def storable(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The same type in this machine's byte order, or the next that every tool can compute in."""
    wider = {"b1": "u1", "f2": "f4"}.get(dtype.str[1:])
    return np.dtype(wider) if wider else dtype.newbyteorder("=")


@dataclass(frozen=True)
class SamplesReader:
    """The `BlockReader` over one `Samples` for each stream."""

    streams: tuple[Samples, ...]

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
        samples = self.streams[stream]
        if len(rows) == 0 or stop <= start:
            return np.empty((len(rows), max(stop - start, 0)), storable(samples.dtype))
        return samples.read(rows, start, stop).astype(storable(samples.dtype), copy=False)
