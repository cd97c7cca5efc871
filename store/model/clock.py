"""The time axis of a recording, kept as a rate and the onsets of its segments."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Clock:
    """The time axis of a signal: its rate, and each segment's onset in seconds and length in samples.

    Sample numbers run on from one segment to the next, while times jump over the gap between them.
    """

    sfreq: float
    onsets: tuple[float, ...]
    lengths: tuple[int, ...]

    @cached_property
    def borders(self) -> NDArray[np.int64]:
        """Each segment's first sample, then the number of samples."""
        return np.concatenate([[0], np.cumsum(self.lengths)]).astype(np.int64)

    @cached_property
    def _onsets(self) -> NDArray[np.float64]:
        return np.asarray(self.onsets, dtype=np.float64)

    @property
    def n_samples(self) -> int:
        return int(self.borders[-1])

    @property
    def segments(self) -> list[tuple[int, int]]:
        """Each segment's samples as (start, stop)."""
        return list(pairwise(self.borders.tolist()))

    def segment_of(self, samples: ArrayLike) -> NDArray[np.intp]:
        found = np.searchsorted(self.borders, np.asarray(samples), side="right") - 1
        return np.asarray(np.clip(found, 0, len(self.lengths) - 1))

    def times(self, samples: ArrayLike) -> NDArray[np.float64]:
        """The time in seconds of each sample."""
        segment = self.segment_of(samples)
        return np.asarray(self._onsets[segment] + (np.asarray(samples) - self.borders[segment]) / self.sfreq)

    def nearest(self, times: ArrayLike) -> NDArray[np.int64]:
        """The sample nearest to each time, or -1 for a time in a gap or outside the recording."""
        seconds = np.asarray(times, dtype=np.float64)
        segment = np.maximum(np.searchsorted(self._onsets, seconds + 0.5 / self.sfreq, side="right") - 1, 0)
        within = np.floor((seconds - self._onsets[segment]) * self.sfreq + 0.5)
        inside = (within >= 0) & (within < np.diff(self.borders)[segment])
        return np.where(inside, self.borders[segment] + within, -1).astype(np.int64)

    def first_from(self, times: ArrayLike) -> NDArray[np.int64]:
        """The first sample at or after each time; `n_samples` past the end."""
        seconds = np.asarray(times, dtype=np.float64)
        segment = np.maximum(np.searchsorted(self._onsets, seconds, side="right") - 1, 0)
        # Without the slack, rounding could push a sample's own time on to the next sample.
        within = np.ceil((seconds - self._onsets[segment]) * self.sfreq - 1e-6)
        within = np.clip(within, 0, np.diff(self.borders)[segment])
        return np.asarray(self.borders[segment] + within).astype(np.int64)
