"""Notches and their complement, as gains of a zero-phase filter at the bins of an FFT."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

_TAPS = 1001
_COMB_TOP_HZ = 500.0
_ORIGINAL_PULSE_HZ, _ORIGINAL_TOP_HZ, _ORIGINAL_MAINS_HZ = 25.0, 200.0, (60.0, 120.0, 180.0)


@dataclass(frozen=True)
class Notches:
    """The frequencies whose harmonics are removed. None leaves them in.

    With `compat`, the notches are those of the original stimulation program, for 25 and 60 Hz only.
    """

    pulse_hz: float | None = None
    mains_hz: float | None = None
    compat: bool = False

    def gain(self, n: int, sfreq: float) -> NDArray[np.float64]:
        """The gain at the bins of a real FFT of `n` samples. The array is cached, so do not change it."""
        return _cached_gain(self, n, sfreq)

    def _gain(self, n: int, sfreq: float) -> NDArray[np.float64]:
        gain = np.ones(n // 2 + 1)
        if self.compat:
            pulses = [multiples(_ORIGINAL_PULSE_HZ, _ORIGINAL_TOP_HZ)] if self.pulse_hz else []
            mains = [np.array([line]) for line in _ORIGINAL_MAINS_HZ] if self.mains_hz else []
            for lines in pulses + mains:
                gain *= _sampled_fir(lines, n, sfreq, keep=False)
            return gain
        for spacing in filter(None, (self.pulse_hz, self.mains_hz)):
            gain *= 1 - _teeth(spacing, sfreq / 2, n, sfreq)
        return gain


_cached_gain = lru_cache(maxsize=4)(Notches._gain)


def comb_gain(pulse_hz: float, n: int, sfreq: float, *, compat: bool) -> NDArray[np.float64]:
    """The gain of a filter that passes only the harmonics of the pulse train."""
    top = min(_COMB_TOP_HZ, sfreq / 2 - 1)
    if compat:
        return _sampled_fir(multiples(_ORIGINAL_PULSE_HZ, top), n, sfreq, keep=True)
    return _teeth(pulse_hz, top, n, sfreq)


def multiples(spacing: float, top: float) -> NDArray[np.float64]:
    return spacing * np.arange(1.0, top // spacing + 1)


def _teeth(spacing: float, top: float, n: int, sfreq: float) -> NDArray[np.float64]:
    """The gain of a comb with a tooth at each multiple of `spacing`, up to `top`.

    It is 1 within 0.5 Hz of a multiple, to 50 dB, and 0 beyond 1.5 Hz. Smooth edges keep its ringing short.
    """
    frequencies = fft.rfftfreq(n, 1 / sfreq)
    if top < spacing:
        return np.zeros(len(frequencies))
    distance = np.abs(frequencies - spacing * np.clip(np.round(frequencies / spacing), 1, top // spacing))
    return np.asarray(special.erfc((distance - 1) / 0.25) / 2)


def _sampled_fir(lines: NDArray[np.float64], n: int, sfreq: float, *, keep: bool) -> NDArray[np.float64]:
    """The gain of a frequency-sampled FIR, run forward and backward, that removes or `keep`s the lines."""
    from scipy.signal import firwin2

    lines = lines[lines + 1 <= sfreq / 2]
    if len(lines) == 0:
        return np.full(n // 2 + 1, 0.0 if keep else 1.0)
    corners = np.r_[0, np.add.outer(lines, [-1, -0.5, 0.5, 1]).ravel(), sfreq / 2]
    target = np.r_[1, np.tile([1, 0, 0, 1], len(lines)), 1]
    corners, first = np.unique(corners, return_index=True)
    taps = firwin2(_TAPS, corners, 1 - target[first] if keep else target[first], fs=sfreq)
    stride = -(-_TAPS // n)
    return np.asarray(np.abs(fft.rfft(taps, n * stride)[::stride]) ** 2)
