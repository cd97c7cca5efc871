"""Many epochs, a few at a time, with overlapping ones read only once."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.context import spans
from ephyslake.store.model.signal import Signal

_READ_VALUES, _BATCH_VALUES, _MOST_TASKS, _TASK_VALUES = 1 << 21, 1 << 21, 8, 1 << 24


def epoch_batches(
    signal: Signal, zeros: NDArray[np.int64], offsets: range, spatial: NDArray[np.float64] | None = None
) -> Iterator[tuple[slice, NDArray[np.float64]]]:
    """New arrays (trial, channel, time) for runs of the rising `zeros`, after the matrix `spatial`."""
    length, width = len(offsets), len(signal.names)
    first = 0
    while first < len(zeros):
        last = int(np.searchsorted(zeros, zeros[first] + _READ_VALUES // width, side="right"))
        values = signal.read(int(zeros[first]) + offsets.start, int(zeros[last - 1]) + offsets.stop)
        starts = (zeros[first:last] - zeros[first]).tolist()
        overlapping = len(starts) * length > values.shape[1]
        if spatial is not None and overlapping:
            values = spatial @ values
        for part in spans(len(starts), max(1, _BATCH_VALUES // (width * length))):
            epochs = np.stack([values[:, start : start + length] for start in starts[part]])
            epochs = epochs if spatial is None or overlapping else spatial @ epochs
            yield slice(first + part.start, first + part.stop), epochs
        first = last


def trial_tasks(n_trials: int, values_each: int) -> list[slice]:
    """A few runs of trials, so that the partial sums in memory do not grow with the number of trials."""
    return spans(n_trials, max(-(-n_trials // _MOST_TASKS), _TASK_VALUES // values_each, 1))
