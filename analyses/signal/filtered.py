"""A signal that is mixed, filtered, cropped and thinned as it is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal.fir import Floats, Padding, filter_block
from ephyslake.analyses.signal.runs import Runs, as_runs, run_lengths
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import BlockReader

_READ_VALUES = 1 << 21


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

        def mixed(low: int, high: int) -> Floats:
            if unmixed:
                return inputs.read(low, high)
            values, length = np.empty((len(matrix), high - low)), _READ_VALUES // len(used)
            for at in range(low, high, length):
                values[:, at - low : at - low + length] = _mixed(
                    matrix, inputs.read(at, min(at + length, high))
                )
            return values

        block, segments = np.empty((len(rows), stop - start), self.dtype), self.signal.clock.segments
        for (first, end), origin in zip(self.clock.segments, self.pieces[:, 0].tolist(), strict=True):
            low, high = max(start, first), min(stop, end)
            length = max(4 * len(self.coefficients), _READ_VALUES // max(len(rows), 1)) // self.step + 1
            for at in range(low, high, length):
                count, begin = min(length, high - at), origin + (at - first) * self.step
                last = begin + (count - 1) * self.step
                own = [segments[int(self.signal.clock.segment_of(begin))]]
                values = filter_block(mixed, own, self.coefficients, begin, last + 1, padding=self.padding)
                block[:, at - start : at - start + count] = values[:, :: self.step]
        return block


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
