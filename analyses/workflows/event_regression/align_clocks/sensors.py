"""The bend and force sensors."""

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal.fir import filter_array, windowed_sinc
from ephyslake.analyses.signal.runs import find_runs, run_lengths

Floats = NDArray[np.float64]
ORIGINAL_SFREQ = 1000.0  # the original counts samples as if every recording had this rate
_PRESSED, _SHORTEST_PRESS_S, _REST_S = -0.5, 0.03, 0.5
_OUTLIER_IQR = 6


def varies(trace: Floats | None) -> bool:
    return trace is not None and bool(np.isfinite(trace).any() and np.nanmax(trace) > np.nanmin(trace))


def standardized(trace: Floats) -> Floats:
    return np.asarray((trace - np.nanmean(trace)) / (np.nanstd(trace, ddof=1) or 1.0))


def clean_bend(bend: Floats, sfreq: float) -> Floats:
    """Scale by the interquartile range, blank gaps and outliers, and keep 1 to 10 Hz."""
    low, middle, high = np.percentile(bend[np.isfinite(bend)], [25, 50, 75])
    scaled = (bend - middle) / ((high - low) or np.nanmax(np.abs(bend - middle)))
    scaled[~(np.abs(scaled) <= _OUTLIER_IQR)] = 0
    return filter_array(filter_array(scaled, windowed_sinc(sfreq, 1, None)), windowed_sinc(sfreq, None, 10))


def find_presses(force: Floats, sfreq: float, compat: bool = False) -> NDArray[np.int64]:
    """The first sample of each pulse over 30 ms long that starts over 500 ms after the last one's end."""
    rate = ORIGINAL_SFREQ if compat else sfreq
    pulses = find_runs(force > _PRESSED)
    known = np.r_[False, np.isfinite(force), False]
    whole = known[pulses[:, 0]] & known[pulses[:, 1] + 1]
    pulses = pulses[whole & (run_lengths(pulses) / rate > _SHORTEST_PRESS_S)]
    rested = pulses[:, 0] - np.r_[-np.inf, pulses[:, 1]][:-1] > _REST_S * rate
    onsets = pulses[rested, 0]
    return np.asarray(onsets - 1 if compat else onsets)
