"""Where the short windows lie, and their spectra."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.signal.spectra import density_scale, frames, taper, window_batches, window_ffts
from ephyslake.store.model.clock import Clock

Floats = NDArray[np.float64]
Starts = NDArray[np.int64]
TOP_HZ = 45
# A batch should stay in the processor's cache.
_BATCH_SAMPLES = 2**16


@dataclass(frozen=True)
class Windows:
    """A window every second from the recording's start, on through any gaps."""

    clock: Clock
    window_s: int
    taper: str

    @property
    def length(self) -> int:
        return round(self.window_s * self.clock.sfreq)

    @property
    def count(self) -> int:
        clock = self.clock
        duration = clock.onsets[-1] - clock.onsets[0] + (clock.lengths[-1] + 0.25) / clock.sfreq
        return max(0, int(duration) - self.window_s + 1)

    @property
    def bins(self) -> Starts:
        """The Fourier bins above 0 and below 45 Hz."""
        return np.arange(1, TOP_HZ * self.window_s)

    @property
    def step_hz(self) -> float:
        return self.clock.sfreq / self.length

    def starts(self, numbers: slice) -> Starts:
        """Each window's first sample, or -1 where it does not lie within one segment."""
        starts = self.clock.nearest(self.clock.onsets[0] + np.arange(numbers.start, numbers.stop))
        whole = starts + self.length <= self.clock.borders[self.clock.segment_of(starts) + 1]
        return np.where(whole, starts, -1)

    def variances(self, samples: Floats, starts: Starts) -> Floats:
        found, width = np.empty(len(starts)), round(self.clock.sfreq)
        if self.length != self.window_s * width or not len(starts) or (np.diff(starts) != width).any():
            for batch, cut in window_batches(
                samples, starts, self.length, max(8, _BATCH_SAMPLES // self.length)
            ):
                found[batch] = cut.var(axis=1, ddof=1)
            return found
        # Windows share their seconds, so sum each second once. Without its first sample, an offset does not
        # cost the sums their precision.
        seconds = samples[starts[0] : starts[-1] + self.length].reshape(-1, width)
        (sums, squares), ones = np.empty((2, len(seconds))), np.ones(width)
        for batch in spans(len(seconds), max(8, _BATCH_SAMPLES // width)):
            shifted = seconds[batch] - seconds[batch, :1]
            sums[batch], squares[batch] = np.vecdot(shifted, ones), np.vecdot(shifted, shifted)
        within = moving_sum(squares - sums**2 / width, self.window_s)
        between = np.array(frames(seconds[:, 0] + sums / width, len(starts), 1)).var(axis=0)
        return np.asarray((np.maximum(within, 0) + self.length * between) / (self.length - 1))

    def spectra(self, samples: Floats, starts: Starts, out: Floats) -> None:
        """Put each window's power density on `bins` in its row of `out`. Where `starts` is -1, put 0."""
        shape, rows = taper(self.taper, self.length), np.flatnonzero(starts >= 0)
        scale, bins = density_scale(shape, self.clock.sfreq)[1], slice(1, TOP_HZ * self.window_s)
        demean = self.taper != "boxcar"  # a taper would spread the mean into the lowest bin
        for batch, spectra in window_ffts(samples, starts[rows], shape, demean=demean):
            power = np.abs(spectra[:, bins], out=out[batch])
            power *= power
            power *= scale
        if len(rows) < len(starts):
            out[rows] = out[: len(rows)].copy()
            out[starts < 0] = 0

    def area(self, power: Floats) -> Floats:
        """The trapezoid integral over the last axis, of adjacent bins."""
        weights = np.full(power.shape[-1], self.step_hz)
        weights[[0, -1]] /= 2
        return np.asarray(np.vecdot(power, weights))


def moving_sum(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Sums of `width` adjacent rows, by doubling. For a width of 1, this is `values` itself.

    Differences of a running total would carry a large artifact's rounding error into later rows, and
    would depend on where the task began.
    """
    if width == 1:
        return values
    half = moving_sum(values, width // 2)
    sums: NDArray[Any] = half[: len(values) - width + 1] + half[width // 2 : len(half) - width % 2]
    if width % 2:
        sums += values[width - 1 :]
    return sums
