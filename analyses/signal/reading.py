"""Reading samples without crossing a segment's end."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal

Samples = NDArray[np.float32]
_AHEAD_VALUES = 1 << 22


def pieces(clock: Clock, span: slice) -> Iterator[tuple[int, slice]]:
    """The segments that some samples touch, each with its part of them."""
    first, last = clock.segment_of([span.start, span.stop - 1]).tolist()
    for segment in range(first, last + 1):
        low, high = clock.borders[segment : segment + 2].tolist()
        yield segment, slice(max(low, span.start), min(high, span.stop))


def reading_ahead(signal: Signal, behind: int) -> Signal:
    """The signal, for many short reads of all its channels in order of time, by one thread.

    A lake decodes whole chunks, however few samples are asked for. So a long stretch is read at once and
    kept, from `behind` samples before the first that was asked for.
    """
    first, kept = 0, signal.counts(0, 0)

    def read(stream: int, rows: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        nonlocal first, kept
        if tuple(rows) != signal.rows:
            return signal.reader(stream, rows, start, stop)
        if start < first or stop > first + kept.shape[1]:
            first = max(start - behind, 0)
            kept = signal.counts(first, min(stop + _AHEAD_VALUES // len(rows), signal.n_samples))
        return kept[:, start - first : stop - first]

    return replace(signal, reader=read)


def read_padded(signal: Signal, segment: int, start: int, stop: int, *, periodic: bool = False) -> Samples:
    """Read samples that are numbered from a segment's start.

    Beyond its ends the segment is mirrored, or with `periodic`, repeated.
    """
    origin, length = int(signal.clock.borders[segment]), signal.clock.lengths[segment]

    def read(low: int, high: int) -> Samples:
        return signal.read(origin + low, origin + high, np.float32)

    def beyond(positions: NDArray[Any]) -> Samples:
        if len(positions) == 0:
            return np.empty((len(signal.names), 0), np.float32)
        period = length if periodic else max(2 * length - 2, 1)
        positions = positions % period
        positions = positions if periodic else np.minimum(positions, period - positions)
        low = int(positions.min())
        return np.asarray(read(low, int(positions.max()) + 1).take(positions - low, axis=1))

    if start >= 0 and stop <= length:
        return read(start, stop)
    inside = read(max(start, 0), min(stop, length))
    return np.concatenate([beyond(np.arange(start, 0)), inside, beyond(np.arange(length, stop))], axis=1)


def centre(values: Samples) -> tuple[Samples, NDArray[np.bool_] | None]:
    """Each row less its mean, with missing samples interpolated linearly; and where they were, if any."""
    with np.errstate(invalid="ignore"):
        # Taking off a sample first makes a constant row exactly zero.
        centred = values - values[:, :1]
        means = centred.mean(axis=-1, keepdims=True)
    if np.isfinite(means).all():
        centred -= means
        return centred, None
    missing, bridged = ~np.isfinite(values), np.zeros_like(values)
    for row, holes in enumerate(missing):
        known = np.flatnonzero(~holes)
        if len(known):
            bridged[row] = np.interp(np.arange(len(holes)), known, values[row, known])
    return centre(bridged)[0], missing


def microvolts(signal: Signal, start: int, stop: int) -> NDArray[np.float64]:
    """The first channel in microvolts. It is scaled in one step, so that whole microvolts stay whole."""
    values = np.multiply(signal.counts(start, stop)[0], signal.gains[0] * 1e6, dtype=np.float64)
    if signal.offsets[0]:
        values += signal.offsets[0] * 1e6
    return np.asarray(values)
