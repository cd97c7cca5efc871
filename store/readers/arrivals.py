"""Even sampling behind the times at which samples reached a computer.

Headsets send their samples in packets, and the computer stamps them late by a varying amount, but never
early. So the least late stamps lie on a line. A packet that was delayed returns to that line, whereas
lost samples or a pause move it for good.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_LAG = 256  # samples; more than a packet
_NEAR = 64
# How many samples ahead to look for the line. A longer look needs the better step that a shorter one gave.
_HORIZONS = (256, 1024, 4096)


class TimingFit(NamedTuple):
    """Even stretches that begin at the samples `firsts` and the times `onsets`, with `step` between samples.

    `jitter` is how late nine stamps in ten are at most. `wander` is how far the least late ones stray.
    """

    step: float
    firsts: NDArray[np.int64]
    onsets: NDArray[np.float64]
    jitter: float
    wander: float


def fit_line(times: NDArray[np.float64]) -> TimingFit | None:
    """Fit a line to two or more times. Gives None if they do not rise."""
    samples = np.arange(len(times))
    # Gaps only lengthen spans, and too short a step hides no gap.
    lag = min(_LAG, len(times) // 2)
    step = float(np.quantile(times[lag:] - times[:-lag], 0.25)) / lag
    for horizon in _HORIZONS:
        if not step > 0:
            return None
        late = times - step * samples
        floor = _least_ahead(late, horizon)
        jitter = float(np.quantile(late - floor, 0.9))
        firsts = _stretch_starts(late, floor, max(jitter, 0.25 * step))
        lengths = np.diff(firsts, append=len(times))
        # One slope for all stretches, each with its own level.
        places = _centred(samples, firsts, lengths)
        slope = float(places @ floor) / max(float(places @ places), 1.0)
        step += slope
    if not step > 0:
        return None
    levels = np.add.reduceat(floor - slope * samples, firsts) / lengths
    strays = _centred(_least_ahead(times - step * samples, lag), firsts, lengths)
    wander = float(np.quantile(np.abs(strays), 0.75))  # so that a stall or the last packet does not count
    return TimingFit(step, firsts, levels + step * firsts, jitter, wander)


def _least_ahead(values: NDArray[np.float64], horizon: int) -> NDArray[np.float64]:
    """For each value, the least of it and the next `horizon - 1`."""
    from scipy.ndimage import minimum_filter1d

    return np.asarray(minimum_filter1d(values, horizon, mode="nearest", origin=-(horizon // 2)))


def _stretch_starts(late: NDArray[np.float64], floor: NDArray[np.float64], noise: float) -> NDArray[np.int64]:
    """The first sample, and those at which the floor rises by clearly more than `noise`."""
    from scipy.ndimage import maximum_filter1d

    rises = np.diff(floor)
    # A late packet just before a gap splits the rise in two, so the largest rise takes its neighbours'.
    places = np.arange(len(rises))
    totals = floor[np.minimum(places + _NEAR, len(rises))] - floor[np.maximum(places - _NEAR, 0)]
    is_largest = (rises == maximum_filter1d(rises, 2 * _NEAR + 1)) & (rises > 0.25 * totals)
    is_gap = (rises > 3 * noise) | (is_largest & (totals > 1.5 * noise))
    # The last packets have had no time to return to the line.
    is_gap[-_LAG:] &= rises[-_LAG:] > (late - floor).max()
    return np.concatenate([[0], np.flatnonzero(is_gap) + 1])


def _centred(
    values: NDArray[np.number], firsts: NDArray[np.int64], lengths: NDArray[np.int64]
) -> NDArray[np.float64]:
    """The values less the mean of their stretch."""
    return np.asarray(values - np.repeat(np.add.reduceat(values, firsts) / lengths, lengths))
