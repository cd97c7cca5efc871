"""How far the envelope's distribution moves from its baseline, over time (Kullback-Leibler, in bits)."""

import math

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal.epochs import round_half_away
from ephyslake.analyses.stats.moments import Floats, ratio

_LIMIT_Z = 5.0


def kl_centres(first_s: float, last_s: float, window_s: float) -> NDArray[np.float64]:
    return np.linspace(first_s, last_s, max(2, math.ceil(10 * (last_s - first_s) / window_s - 1e-9)))


def kl_course(epochs: Floats, times: Floats, centres: Floats, window_s: float, *, compat: bool) -> Floats:
    """The time course of the Kullback-Leibler divergence from the baseline.

    For z-scores (trial, time): each window against all before 0 s, both pooled over trials.
    """
    starts = np.searchsorted(times, centres - window_s / 2 - 1e-9)
    stops = np.searchsorted(times, centres + window_s / 2 + 1e-9)
    n_bins = np.maximum(round_half_away(np.cbrt((stops - starts) * len(epochs))) - 1, 2)
    course = np.empty(len(centres))
    for bins in np.unique(n_bins).tolist():
        counts, these = _running_counts(epochs, bins), n_bins == bins
        windows, baseline = counts[stops[these]] - counts[starts[these]], counts[np.searchsorted(times, 0)]
        p, q = _shares(windows, compat), _shares(baseline, compat)
        terms = p * np.log2(np.where((p > 0) & (q > 0), ratio(p, q), 1))
        course[these] = np.where(windows.any(axis=1) & baseline.any(), terms.sum(axis=1), np.nan)
    return course


def _running_counts(epochs: Floats, bins: int) -> NDArray[np.int64]:
    """How many samples before each time lie below the range, in each bin, and above it."""
    places = np.floor((epochs.astype(np.float64) + _LIMIT_Z) * (bins / (2 * _LIMIT_Z)))
    places = np.where(epochs == _LIMIT_Z, bins, np.clip(places, -1, bins) + 1)
    cells = (places + np.arange(1, epochs.shape[1] + 1) * (bins + 2))[~np.isnan(epochs)].astype(np.intp)
    counts = np.bincount(cells, minlength=(epochs.shape[1] + 1) * (bins + 2))
    return counts.reshape(-1, bins + 2).cumsum(axis=0)


def _shares(counts: NDArray[np.int64], compat: bool) -> Floats:
    if compat:
        return ratio(counts[..., 1:-1], counts.sum(axis=-1, keepdims=True))
    padded = counts[..., 1:-1] + 0.5
    padded[..., 0] += counts[..., 0]
    padded[..., -1] += counts[..., -1]
    return ratio(padded, padded.sum(axis=-1, keepdims=True))
