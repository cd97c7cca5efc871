"""A signal at another rate, computed as it is read, by a polyphase filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.signal.filtered import computed
from ephyslake.analyses.signal.fir import Floats, read_with_margins
from ephyslake.analyses.signal.reading import pieces
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal

# A Kaiser window of this reach, in samples of the lower rate, passes 90 % of its band to within 0.2 %.
_REACH, _BETA = 20, 6.0
PASSED_SHARE = 0.9
_MOST_STEPS = 100_000
_READ_VALUES = 1 << 22


def resampled(signal: Signal, sfreq: float, *, codes: bool = False) -> Signal:
    """The signal at `sfreq`. Each segment keeps its onset. Trigger `codes` take the nearest sample."""
    ratio = Fraction(sfreq / signal.sfreq).limit_denominator(_MOST_STEPS)
    if ratio == 1:
        return signal
    reached = float(ratio * Fraction(signal.sfreq))
    lengths = tuple(math.ceil(length * ratio) for length in signal.clock.lengths)
    clock = Clock(
        sfreq if math.isclose(reached, sfreq, rel_tol=1e-9) else reached, signal.clock.onsets, lengths
    )
    return computed(signal, _Resampled(signal, clock, ratio.numerator, ratio.denominator, codes), clock=clock)


@dataclass(frozen=True)
class _Resampled:
    """The reader of `signal` at `up / down` times its rate, on the new `clock`."""

    signal: Signal
    clock: Clock
    up: int
    down: int
    codes: bool

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> Floats:
        signal, values = self.signal.take(list(rows)), np.empty((len(rows), stop - start))
        if values.size == 0:
            return values
        most = max(_READ_VALUES // len(rows) * self.up // self.down, self.up)
        for segment, part in pieces(self.clock, slice(start, stop)):
            shift = part.start - int(self.clock.borders[segment])
            target = values[:, part.start - start : part.stop - start]
            for block in spans(target.shape[1], most):
                target[:, block] = self._within(signal, segment, shift + block.start, shift + block.stop)
        return values

    def _within(self, signal: Signal, segment: int, start: int, stop: int) -> Floats:
        """New samples `start` to `stop`, counted from the segment's start."""
        first, end = signal.clock.borders[segment : segment + 2].tolist()
        up, down = self.up, self.down
        if self.codes:
            nearest = np.minimum(first + (np.arange(start, stop) * down + up // 2) // up, end - 1)
            return signal.read(int(nearest[0]), int(nearest[-1]) + 1)[:, nearest - nearest[0]]
        from scipy.signal import upfirdn

        taps = _taps(up, down)
        half = len(taps) // 2
        # The block starts where an old and a new sample coincide, so every block meets the same taps.
        aligned, margin = start // up * up, math.ceil(half / up / down) * down
        low, high = first + aligned * down // up, min(first + math.ceil(stop * down / up), end)
        padded = read_with_margins(signal.read, (first, end), low, high, margin, "odd")
        delay = (half + margin * up) // down + start - aligned
        return np.asarray(upfirdn(taps, padded, up, down)[:, delay : delay + stop - start])


@lru_cache(maxsize=4)
def _taps(up: int, down: int) -> Floats:
    """The low-pass at the common rate, padded so that its delay is a whole number of new samples."""
    reach = _REACH * max(up, down)
    lags = np.arange(-reach, reach + 1)
    taps = np.sinc(lags / max(up, down)) * np.kaiser(len(lags), _BETA)
    # Each phase sums to 1, or an amplifier's offset would come out as a ripple.
    taps /= np.bincount(lags % up, taps)[lags % up]
    return np.pad(taps, -reach % down)
