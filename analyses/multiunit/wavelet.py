"""The discouraged "power" feature: the mean magnitude of Morse wavelets from 40 Hz up."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal.runs import Runs, clip_runs

SEGMENT, HOP = 5000, 4500
LOWEST_HZ = 40.0
_GAMMA, _BETA, _VOICES = 3.0, 20.0, 8  # the time-bandwidth product is γβ = 60


def wavelet_power(
    values: NDArray[np.float64], stretches: Runs, first: int, sfreq: float
) -> NDArray[np.float64]:
    """The feature within each stretch. Segments are counted from sample 0, and `values` begin at `first`."""
    from scipy import fft

    total, count = np.zeros(len(values)), np.zeros(len(values))
    for origin in range(max(first, 0) // HOP * HOP - first, len(values), HOP):
        for start, stop in clip_runs(stretches, origin, origin + SEGMENT):
            pad = (stop - start) // 2
            mirrored = np.pad(values[start:stop], pad, mode="symmetric")
            transform = fft.ifft(_filters(len(mirrored), sfreq) * fft.fft(mirrored))
            total[start:stop] += np.abs(transform[:, pad : pad + stop - start]).mean(axis=0)
            count[start:stop] += 1
    return total / np.maximum(count, 1)


def _response(ratio: NDArray[np.float64]) -> NDArray[np.float64]:
    """The gain at a frequency over the peak's. It is 2 there, so a sine's magnitude is its amplitude."""
    return 2 * ratio**_BETA * np.exp(_BETA / _GAMMA * (1 - ratio**_GAMMA))


def peak_frequencies(sfreq: float) -> NDArray[np.float64]:
    """From the wavelet whose gain has halved at the Nyquist frequency, down to `LOWEST_HZ`."""
    ratios = np.linspace(1, 2, 10_001)
    highest = sfreq / 2 / np.interp(-1.0, -_response(ratios), ratios)
    return np.asarray(
        highest / 2 ** (np.arange(np.floor(_VOICES * np.log2(highest / LOWEST_HZ)) + 1) / _VOICES)
    )


@lru_cache(maxsize=2)
def _filters(length: int, sfreq: float) -> NDArray[np.float64]:
    bins = np.arange(length)
    frequencies = np.where(bins <= length // 2, bins * sfreq / length, 0.0)
    return _response(frequencies / peak_frequencies(sfreq)[:, None])
