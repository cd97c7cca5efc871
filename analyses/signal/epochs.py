"""Epochs around onsets: where they lie, why any cannot be cut, and reading them in batches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.signal.runs import touches
from ephyslake.analyses.signal.usable import marked_anywhere
from ephyslake.store.errors import UsageError
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal

OUTSIDE = "leaves the recording"
ACROSS_GAP = "crosses a gap"
MARKED = "touches a bad span"

_READ_VALUES = 1 << 22  # reads are long, since each costs a filter's margins and decodes whole chunks
_BATCH_VALUES = 1 << 21
_MOST_TASKS, _TASK_VALUES = 8, 1 << 24


def round_half_away(values: ArrayLike) -> NDArray[np.int64]:
    """Round as MATLAB does: halves go away from zero."""
    numbers = np.asarray(values, dtype=np.float64)
    return np.asarray(np.trunc(numbers + np.copysign(0.5, numbers))).astype(np.int64)


@dataclass(frozen=True)
class Epochs:
    """The places of the epochs around some onsets, including those that are dropped.

    `zeros` holds each onset's sample, `offsets` the epoch's samples relative to it, and `reasons` why the
    epoch was dropped, or "" where it is kept.
    """

    sfreq: float
    zeros: NDArray[np.int64]
    offsets: range
    reasons: NDArray[np.str_]

    @property
    def kept(self) -> NDArray[np.bool_]:
        return np.asarray(self.reasons == "")

    @property
    def times(self) -> NDArray[np.float64]:
        """Seconds from the onset."""
        return np.arange(self.offsets.start, self.offsets.stop) / self.sfreq

    @property
    def spans(self) -> list[slice]:
        """The samples of each kept epoch."""
        zeros = self.zeros[self.kept].tolist()
        return [slice(zero + self.offsets.start, zero + self.offsets.stop) for zero in zeros]


def find_epochs(clock: Clock, onsets_s: ArrayLike, tmin_s: float, tmax_s: float) -> Epochs:
    """Epochs from `tmin_s` to `tmax_s` around the sample nearest to each onset, both ends included.

    >>> epochs = find_epochs(Clock(100.0, (0.0, 200.0), (10_000, 10_000)), [10, 50, 90], -30, 30)
    >>> len(epochs.times), epochs.reasons.tolist()
    (6001, ['leaves the recording', '', 'crosses a gap'])
    """
    if tmax_s < tmin_s:
        raise UsageError(f"the epoch ends at {tmax_s:g} s, before its start at {tmin_s:g} s; swap the two")
    first, last = round_half_away(np.array([tmin_s, tmax_s]) * clock.sfreq).tolist()
    onsets = np.atleast_1d(np.asarray(onsets_s, dtype=np.float64))
    # A missing onset is put long before the recording, so that its epoch is dropped.
    zeros = clock.nearest(np.where(np.isfinite(onsets), onsets, clock.onsets[0] - 1e9))
    segment = clock.segment_of(zeros)
    fits = (zeros >= 0) & (zeros + first >= clock.borders[segment])
    fits &= zeros + last < clock.borders[segment + 1]
    begin, end = clock.times([0, clock.n_samples - 1])
    slack = 0.5 / clock.sfreq
    inside = (onsets + min(tmin_s, 0) >= begin - slack) & (onsets + max(tmax_s, 0) <= end + slack)
    reasons = np.where(fits, "", np.where(inside & (len(clock.lengths) > 1), ACROSS_GAP, OUTSIDE))
    return Epochs(clock.sfreq, zeros, range(first, last + 1), reasons)


def clear_epochs(signal: Signal, onsets_s: ArrayLike, tmin_s: float, tmax_s: float) -> Epochs:
    """Like `find_epochs`, but it also drops an epoch that touches a bad span on any channel."""
    epochs = find_epochs(signal.clock, onsets_s, tmin_s, tmax_s)
    marked = touches(marked_anywhere(signal), epochs.zeros + epochs.offsets.start, len(epochs.offsets))
    return replace(epochs, reasons=np.where(epochs.kept & marked, MARKED, epochs.reasons))


def cut(values: NDArray[Any], starts: NDArray[np.int64], length: int) -> NDArray[Any]:
    """A new array (trial, ..., time) of the epochs that begin at `starts` on the last axis of `values`."""
    epochs = np.empty((len(starts), *values.shape[:-1], length), values.dtype)
    for number, start in enumerate(starts.tolist()):
        epochs[number] = values[..., start : start + length]
    return epochs


def read_epochs(
    read: Callable[[int, int], NDArray[Any]],
    width: int,
    starts: NDArray[np.int64],
    length: int,
    spatial: NDArray[np.float64] | None = None,
    batch_values: int = _BATCH_VALUES,
) -> Iterator[tuple[slice, NDArray[Any]]]:
    """Read the epochs that begin at the rising `starts`, in batches of about `batch_values` samples.

    Yields each batch's place among `starts`, and its samples (trial, channel, time), multiplied by the matrix
    `spatial` if there is one. `read(start, stop)` gives `width` channels. Epochs that lie close together are
    read at once.
    """
    first = 0
    while first < len(starts):
        last = int(np.searchsorted(starts, starts[first] + _READ_VALUES // width, side="right"))
        values = read(int(starts[first]), int(starts[last - 1]) + length)
        within = starts[first:last] - starts[first]
        # The matrix goes on whichever has fewer samples: the whole stretch, or its epochs.
        overlapping = len(within) * length > values.shape[1]
        if spatial is not None and overlapping:
            values = spatial @ values
        for part in spans(len(within), max(1, batch_values // (width * length))):
            epochs = cut(values, within[part], length)
            if spatial is not None and not overlapping:
                epochs = spatial @ epochs
            yield slice(first + part.start, first + part.stop), epochs
        first = last


def epoch_batches(
    signal: Signal,
    zeros: NDArray[np.int64],
    offsets: range,
    spatial: NDArray[np.float64] | None = None,
    batch_values: int = _BATCH_VALUES,
) -> Iterator[tuple[slice, NDArray[np.float64]]]:
    """`read_epochs` of a signal, for the samples `offsets` around the rising `zeros`."""
    read, starts = partial(_values, signal), zeros + offsets.start
    return read_epochs(read, len(signal.names), starts, len(offsets), spatial, batch_values)


def _values(signal: Signal, start: int, stop: int) -> NDArray[np.float64]:
    """Like `signal.read`, but it makes no copy of samples that need no scaling, as cleaned ones do not."""
    if set(signal.gains) == {1} and not any(signal.offsets):
        return np.asarray(signal.counts(start, stop), np.float64)
    return signal.read(start, stop)


def trial_tasks(n_trials: int, values_each: int) -> list[slice]:
    """Split the trials among only a few tasks, so that few partial sums are in memory at once."""
    return spans(n_trials, max(-(-n_trials // _MOST_TASKS), _TASK_VALUES // values_each, 1))
