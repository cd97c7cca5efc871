"""A signal that is mixed, filtered, cropped and thinned as it is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.signal.fir import Floats, Padding, filter_block
from ephyslake.analyses.signal.reading import pieces
from ephyslake.analyses.signal.runs import Runs, as_runs, run_lengths
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import BlockReader

_READ_VALUES, _HELD_VALUES = 1 << 21, 1 << 23


@dataclass(frozen=True)
class Filtered:
    """`spatial` (channel, input) is applied to `signal`; of each of `pieces`, every `step`-th sample is kept.

    The filter sees the whole of each of the signal's segments, so cropping adds no edge effects.
    """

    signal: Signal
    spatial: Floats
    coefficients: Floats
    pieces: Runs
    step: int = 1
    dtype: str = "float64"
    padding: Padding = "edge"

    @cached_property
    def clock(self) -> Clock:
        onsets, lengths = (
            self.signal.clock.times(self.pieces[:, 0]),
            -(-run_lengths(self.pieces) // self.step),
        )
        return Clock(self.signal.sfreq / self.step, tuple(onsets.tolist()), tuple(lengths.tolist()))

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[np.floating]:
        if len(rows) > 1 and len(rows) * len(self.coefficients) > _READ_VALUES:  # a very long filter
            halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
            return np.vstack([self(stream, half, start, stop) for half in halves])
        matrix = self.spatial[list(rows)]
        used = np.flatnonzero(matrix.any(axis=0)).tolist() or [0]
        matrix, inputs = matrix[:, used], self.signal.take(used)
        unmixed = np.array_equal(matrix, np.eye(len(used)))

        block = np.empty((len(rows), stop - start), self.dtype)
        half = len(self.coefficients) // 2
        for piece, part in pieces(self.clock, slice(start, stop)) if stop > start else []:
            begin = int(self.pieces[piece, 0] + (part.start - self.clock.borders[piece]) * self.step)
            segment = int(self.signal.clock.segment_of(begin))
            first, end = self.signal.clock.borders[segment : segment + 2].tolist()
            target = block[:, part.start - start : part.stop - start]
            # Counts are small and slow to decode, so more are read at once than are filtered at once.
            held = max(4 * len(self.coefficients), _HELD_VALUES // len(used)) // self.step + 1
            for outer in spans(target.shape[1], held):
                low, high = begin + outer.start * self.step, begin + (outer.stop - 1) * self.step + 1
                loaded = _loaded(inputs, max(low - half, first), min(high + half, end))
                read = loaded.read if unmixed else partial(_read_mixed, matrix, loaded)
                self._fill(target[:, outer], read, (first, end), low)
        return block

    def _fill(
        self, target: NDArray[Any], read: Callable[[int, int], Floats], segment: tuple[int, int], begin: int
    ) -> None:
        length = max(4 * len(self.coefficients), _READ_VALUES // len(target)) // self.step + 1
        for part in spans(target.shape[1], length):
            low, high = begin + part.start * self.step, begin + (part.stop - 1) * self.step + 1
            values = filter_block(read, [segment], self.coefficients, low, high, padding=self.padding)
            target[:, part] = values[:, :: self.step]


def _loaded(signal: Signal, start: int, stop: int) -> Signal:
    """The signal with samples `start` to `stop` in memory. Only those can be read, of all channels."""
    counts = signal.counts(start, stop)
    return replace(signal, reader=lambda stream, rows, low, high: counts[:, low - start : high - start])


def _read_mixed(matrix: Floats, signal: Signal, start: int, stop: int) -> Floats:
    length = max(_READ_VALUES // len(signal.names), 1)
    if stop - start <= 2 * length:
        return _mixed(matrix, signal.read(start, stop))
    return np.hstack(
        [_mixed(matrix, signal.read(at, min(at + length, stop))) for at in range(start, stop, length)]
    )


def _mixed(matrix: Floats, values: Floats) -> Floats:
    """A missing sample spoils only the rows that use its channel, whichever others are read with them."""
    known = np.isfinite(values)
    if known.all():
        return matrix @ values
    return np.where(np.abs(matrix) @ ~known > 0, np.nan, matrix @ np.where(known, values, 0))


def computed(like: Signal, reader: BlockReader, *, clock: Clock | None = None) -> Signal:
    """A signal with the channels of `like`, whose values `reader` gives in their units."""
    width = len(like.names)
    return replace(
        like,
        reader=reader,
        clock=clock or like.clock,
        rows=tuple(range(width)),
        gains=(1.0,) * width,
        offsets=(0.0,) * width,
    )


def band_passed(signal: Signal, coefficients: Floats, *, padding: Padding = "edge") -> Signal:
    identity, whole = np.eye(len(signal.names)), as_runs(signal.clock.segments)
    return computed(signal, Filtered(signal, identity, coefficients, whole, padding=padding))
