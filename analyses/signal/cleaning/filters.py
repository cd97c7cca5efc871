"""The filter of a cleaning: MNE's default zero-phase FIR (Hamming window), and its notches."""

import numpy as np

from ephyslake.analyses.core.cleaning import Cleaning
from ephyslake.analyses.signal.fir import Floats, sinc_lowpass

_LENGTH_FACTOR = 3.3  # a Hamming window's transition width times its length
_NOTCH_TRANSITION_HZ = 0.5


def stream_filter(cleaning: Cleaning, sfreq: float, mains: int | None) -> Floats:
    """A cleaning's filter at one rate. A stream slower than the brain's skips an edge above half its rate."""
    highpass, lowpass = (
        edge if edge and edge < sfreq / 2 else None for edge in (cleaning.highpass, cleaning.lowpass)
    )
    return cleaning_filter(sfreq, highpass, lowpass, mains)


def cleaning_filter(sfreq: float, highpass: float | None, lowpass: float | None, mains: int | None) -> Floats:
    """The coefficients of the band-pass followed by the notches. An edge is that of the pass band."""
    nyquist = sfreq / 2
    passed = _lowpass(sfreq, lowpass, min(max(lowpass / 4, 2), nyquist - lowpass)) if lowpass else np.ones(1)
    if highpass:
        width = min(max(highpass / 4, 2), highpass)
        passed = _centred_sum(passed, -_lowpass(sfreq, highpass - width, width))
    notches = np.ones(1)
    for line in harmonics(mains, sfreq):
        half, width = line / 400, _NOTCH_TRANSITION_HZ
        stopped = _lowpass(sfreq, line + half, width) - _lowpass(sfreq, line - half - width, width)
        notches = _centred_sum(notches, -stopped)
    if len(notches) == 1:
        return passed
    size = len(passed) + len(notches) - 1
    return np.fft.irfft(np.fft.rfft(passed, size) * np.fft.rfft(notches, size), size)


def harmonics(mains: int | None, sfreq: float) -> list[int]:
    """The multiples of the mains frequency whose notch fits below half the rate."""
    if not mains:
        return []
    lines = range(mains, int(sfreq / 2) + 1, mains)
    return [line for line in lines if line * 1.0025 + _NOTCH_TRANSITION_HZ < sfreq / 2]


def _lowpass(sfreq: float, edge: float, width: float) -> Floats:
    """Passes up to `edge` Hz, and stops from `edge + width`."""
    length = round(_LENGTH_FACTOR * sfreq / width)
    return sinc_lowpass(edge + width / 2, sfreq, length // 2 * 2)


def _centred_sum(one: Floats, other: Floats) -> Floats:
    length = max(len(one), len(other))
    return np.pad(one, (length - len(one)) // 2) + np.pad(other, (length - len(other)) // 2)
