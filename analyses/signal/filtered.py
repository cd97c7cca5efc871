"""A signal that is mixed, filtered, cropped and thinned as it is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal.fir import Floats, filter_block
from ephyslake.analyses.signal.runs import Runs, as_runs, run_lengths
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal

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

    @property
    def clock(self) -> Clock:
        onsets, lengths = (
            self.signal.clock.times(self.pieces[:, 0]),
            -(-run_lengths(self.pieces) // self.step),
        )
        return Clock(self.signal.sfreq / self.step, tuple(onsets.tolist()), tuple(lengths.tolist()))

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[np.floating]:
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
                values = filter_block(
                    mixed, segments, self.coefficients, begin, begin + (count - 1) * self.step + 1
                )
                block[:, at - start : at - start + count] = values[:, :: self.step]
        return block


def _mixed(matrix: Floats, values: Floats) -> Floats:
    """A missing sample spoils only the rows that use its channel, whichever others are read with them."""
    known = np.isfinite(values)
    if known.all():
        return matrix @ values
    return np.where(np.abs(matrix) @ ~known > 0, np.nan, matrix @ np.where(known, values, 0))


def band_passed(signal: Signal, coefficients: Floats) -> Signal:
    width = len(signal.names)
    reader = Filtered(signal, np.eye(width), coefficients, as_runs(signal.clock.segments))
    return replace(
        signal, reader=reader, rows=tuple(range(width)), gains=(1.0,) * width, offsets=(0.0,) * width
    )
