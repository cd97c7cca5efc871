"""A signal that is mixed, filtered, cropped and thinned as it is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.signal.fir import Floats, Padding, convolve_valid, frame_step, read_with_margins
from ephyslake.analyses.signal.mixing import Mixer
from ephyslake.analyses.signal.reading import pieces
from ephyslake.analyses.signal.runs import Runs, as_runs, run_lengths
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import BlockReader

_DECODED_VALUES = 1 << 23  # counts are small and slow to decode, so many are read at once
_FILTERED_VALUES = 1 << 20  # floats are large, and these stay in the processor's cache
_MOST_VALUES = 1 << 21


@dataclass(frozen=True)
class Filtered:
    """A reader that mixes `signal` by the matrix `spatial` (channel, input), and then filters it.

    Only the runs of samples in `pieces` are kept, and of those every `step`-th. The filter sees the whole of
    each of the signal's segments, so cropping adds no edge effects.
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
        if len(rows) > 1 and len(rows) * len(self.coefficients) > _MOST_VALUES:  # a very long filter
            halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
            return np.vstack([self(stream, half, start, stop) for half in halves])
        matrix = self.spatial[list(rows)]
        used = np.flatnonzero(matrix.any(axis=0)).tolist() or [0]
        inputs, mixer = self.signal.take(used), Mixer(matrix[:, used])

        block = np.empty((len(rows), stop - start), self.dtype)
        if block.size == 0:
            return block
        half = len(self.coefficients) // 2
        at_once = max(4 * len(self.coefficients), _DECODED_VALUES // len(used)) // self.step + 1
        for piece, part in pieces(self.clock, slice(start, stop)):
            begin = int(self.pieces[piece, 0] + (part.start - self.clock.borders[piece]) * self.step)
            segment = int(self.signal.clock.segment_of(begin))
            first, end = self.signal.clock.borders[segment : segment + 2].tolist()
            target = block[:, part.start - start : part.stop - start]
            for some in spans(target.shape[1], at_once):
                low, high = self._inputs_of(some, begin)
                loaded = _loaded(inputs, max(low - half, first), min(high + half, end))
                self._fill(target[:, some], partial(_read_mixed, mixer, loaded), (first, end), low)
        return block

    def _inputs_of(self, outputs: slice, begin: int) -> tuple[int, int]:
        """The start and stop in `signal` of some kept samples, which are counted from its sample `begin`."""
        return begin + outputs.start * self.step, begin + (outputs.stop - 1) * self.step + 1

    def _fill(
        self, target: NDArray[Any], read: Callable[[int, int], Floats], segment: tuple[int, int], begin: int
    ) -> None:
        """Filter into `target` from sample `begin` on, a few FFT frames at a time."""
        taps = len(self.coefficients)
        length = max(1, _FILTERED_VALUES // len(target) // frame_step(taps)) * frame_step(taps)
        for part in spans(target.shape[1], max(1, length // self.step)):
            low, high = self._inputs_of(part, begin)
            padded = read_with_margins(read, segment, low, high, taps // 2, self.padding)
            if self.step == 1:
                convolve_valid(padded, self.coefficients, out=target[:, part])
            else:
                target[:, part] = convolve_valid(padded, self.coefficients)[:, :: self.step]


def _loaded(signal: Signal, start: int, stop: int) -> Signal:
    """The signal with samples `start` to `stop` in memory. Only those can be read, of all channels."""
    counts = signal.counts(start, stop)
    return replace(signal, reader=lambda stream, rows, low, high: counts[:, low - start : high - start])


def _read_mixed(mixer: Mixer, signal: Signal, start: int, stop: int) -> Floats:
    """Mixed samples. Where few channels are made from many, the many are never all in memory as floats."""
    length = max(_MOST_VALUES // len(signal.names), 1)
    if stop - start <= 2 * length:
        return mixer(signal.read(start, stop))
    return np.hstack([mixer(signal.read(at, min(at + length, stop))) for at in range(start, stop, length)])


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
    """The signal through a filter, which is applied as it is read."""
    identity, whole = np.eye(len(signal.names)), as_runs(signal.clock.segments)
    return computed(signal, Filtered(signal, identity, coefficients, whole, padding=padding))
