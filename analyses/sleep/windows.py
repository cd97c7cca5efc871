"""Where the short windows lie, and their spectra."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.context import spans
from ephyslake.analyses.signal.spectra import density_scale, frames, taper
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal

Floats = NDArray[np.float64]
Starts = NDArray[np.int64]
TOP_HZ = 45
# A batch should stay in the processor's cache.
_BATCH_SAMPLES = 2**17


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
        for batch in self._batches(len(starts), 4 * _BATCH_SAMPLES):
            if self.length != self.window_s * width or (np.diff(starts[batch]) != width).any():
                found[batch] = self._cuts(samples, starts)(batch).var(axis=1, ddof=1)
                continue
            # Windows share their seconds, so sum each second once. Without its first sample, an offset
            # does not cost the sums their precision.
            seconds = samples[starts[batch.start] : starts[batch.stop - 1] + self.length].reshape(-1, width)
            shifted = seconds - seconds[:, :1]
            sums = shifted.sum(axis=1)
            within = moving_sum(np.vecdot(shifted, shifted) - sums**2 / width, self.window_s)
            between = frames(seconds[:, 0] + sums / width, self.window_s, 1).var(axis=1)
            found[batch] = (np.maximum(within, 0) + self.length * between) / (self.length - 1)
        return found

    def spectra(self, samples: Floats, starts: Starts) -> Iterator[tuple[slice, Floats]]:
        """In batches: which of `starts`, and their power densities on `bins`."""
        shape = taper(self.taper, self.length)
        scale, cuts = density_scale(shape, self.clock.sfreq)[1], self._cuts(samples, starts)
        for batch in self._batches(len(starts), _BATCH_SAMPLES):
            cut = cuts(batch)
            if self.taper != "boxcar":  # a taper would spread the mean into the lowest bin
                cut = (cut - cut.mean(axis=1, keepdims=True)) * shape
            parts = np.square(np.fft.rfft(cut)[:, 1 : TOP_HZ * self.window_s].view(np.float64))
            power = parts[:, ::2] + parts[:, 1::2]
            power *= scale
            yield batch, power

    def area(self, power: Floats) -> Floats:
        """The trapezoid integral over the last axis, of adjacent bins."""
        return np.asarray((power.sum(axis=-1) - (power[..., 0] + power[..., -1]) / 2) * self.step_hz)

    def _batches(self, count: int, most_samples: int) -> list[slice]:
        return spans(count, max(8, most_samples // self.length))

    def _cuts(self, samples: Floats, starts: Starts) -> Callable[[slice], Floats]:
        """Gives a batch (window, sample) of `starts`, without a copy where they are evenly spaced."""
        every, steps = frames(samples, self.length, 1), np.diff(starts)

        def cut(batch: slice) -> Floats:
            within = steps[batch.start : batch.stop - 1]
            if len(within) and (within == within[0]).all():
                return every[starts[batch.start] : starts[batch.stop - 1] + 1 : within[0]]
            return np.asarray(every[starts[batch]])

        return cut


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


def microvolts(signal: Signal, channel: int, start: int, stop: int) -> Floats:
    one = signal.take([channel])
    scaled = replace(one, gains=(one.gains[0] * 1e6,), offsets=(one.offsets[0] * 1e6,))
    return np.asarray(scaled.read(start, stop)[0])
