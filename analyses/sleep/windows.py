"""Where the short windows lie, and their spectra."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ephyslake.analyses.context import spans
from ephyslake.analyses.signal.spectra import frames, taper
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal

Floats = NDArray[np.float64]
TOP_HZ = 45
# A batch of windows and its transform should stay in the processor's cache.
_BATCH_SAMPLES = 2**15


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
    def bins(self) -> NDArray[np.int64]:
        """The Fourier bins above 0 and below 45 Hz."""
        return np.arange(1, TOP_HZ * self.window_s)

    @property
    def step_hz(self) -> float:
        return self.clock.sfreq / self.length

    def starts(self, numbers: slice) -> NDArray[np.int64]:
        """Each window's first sample, or -1 where it does not lie within one segment."""
        starts = self.clock.nearest(self.clock.onsets[0] + np.arange(numbers.start, numbers.stop))
        whole = starts + self.length <= self.clock.borders[self.clock.segment_of(starts) + 1]
        return np.where(whole, starts, -1)

    def spectra(self, samples: Floats, starts: NDArray[np.int64]) -> Iterator[tuple[slice, Floats, Floats]]:
        """In batches: which of `starts`, their variances, and their power densities on `bins`."""
        if len(starts) == 0:
            return
        length, top = self.length, TOP_HZ * self.window_s
        hann = taper("hann", length) if self.taper == "hann" else None
        scale = 2 / (self.clock.sfreq * (length if hann is None else hann @ hann))
        every = frames(samples, length, 1)
        for batch in spans(len(starts), max(8, _BATCH_SAMPLES // length)):
            cut = every[starts[batch]]
            # An offset reaches no bin above 0, but it would cost the variance its precision.
            cut -= cut[:, :1].copy()
            squares = np.vecdot(cut, cut)
            if hann is None:
                transform = scipy.fft.rfft(cut)
                sums = transform[:, 0].real
            else:
                sums = cut.sum(axis=1)
                transform = scipy.fft.rfft((cut - sums[:, None] / length) * hann)
            parts = np.square(transform[:, 1:top].view(np.float64))
            power = parts[:, ::2] + parts[:, 1::2]
            power *= scale
            yield batch, np.maximum(squares - sums**2 / length, 0) / (length - 1), power

    def area(self, power: Floats) -> Floats:
        """The trapezoid integral over the last axis, of adjacent bins."""
        return np.asarray((power.sum(axis=-1) - (power[..., 0] + power[..., -1]) / 2) * self.step_hz)


def microvolts(signal: Signal, channel: int, start: int, stop: int) -> Floats:
    one = signal.take([channel])
    scaled = replace(one, gains=(one.gains[0] * 1e6,), offsets=(one.offsets[0] * 1e6,))
    return np.asarray(scaled.read(start, stop)[0])
