"""What is said about samples: their marginals and convergence; and about a track: its outliers."""

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from ephyslake.analyses.workflows.corticothalamic_fit.model import N_NODES, NODES, Floats

# Successive samples are so alike that summaries lose nothing by taking only this many a chain.
_ENOUGH_DRAWS = 2000


def marginals(samples: Floats) -> Floats:
    """Unit-area curves (quantity, node) of samples (sample, quantity)."""
    bins, spacing = N_NODES - 1, NODES[:, 1] - NODES[:, 0]
    places = np.clip((samples - NODES[:, 0]) / spacing, 0, bins - 1).astype(np.intp)
    places += bins * np.arange(len(NODES))
    counts = np.bincount(places.ravel(), minlength=bins * len(NODES)).reshape(-1, bins)
    padded = np.column_stack([2 * counts[:, 0] - counts[:, 1], counts, 2 * counts[:, -1] - counts[:, -2]])
    curves = np.maximum((padded[:, 1:] + padded[:, :-1]) / 2, 0)
    return np.asarray(curves / np.trapezoid(curves, NODES)[:, None])


def describe(chains: Floats) -> dict[str, Floats]:
    """Summaries per quantity of kept samples (chain, sample, quantity). NaN where a quantity never moved."""
    thinned = chains[:, :: max(1, chains.shape[1] // _ENOUGH_DRAWS)]
    pooled, length = thinned.reshape(-1, thinned.shape[-1]), thinned.shape[1] // 2
    halves = np.concatenate([thinned[:, :length], thinned[:, length : 2 * length]])
    means = halves.mean(axis=1)
    size = scipy.fft.next_fast_len(2 * length, real=True)
    power = np.abs(scipy.fft.rfft(halves - means[:, None], size, axis=1)) ** 2
    covariance = scipy.fft.irfft(power.mean(axis=0), size, axis=0)[:length] / length
    moved = np.ptp(halves, axis=1).any(axis=0)
    within = np.where(moved, covariance[0] * length / (length - 1), np.nan)
    variance = within * (length - 1) / length + means.var(axis=0, ddof=1)
    # Geyer's initial monotone sequence, over the split chains (Gelman et al. 2013, section 11.5).
    correlation = 1 - (within - covariance) / variance
    pairs = correlation[: length - 1 : 2] + correlation[1::2]
    steps = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=0).sum(axis=0) - 1
    ess = len(halves) * length / np.maximum(steps, 1)
    low, high = np.quantile(pooled, [0.025, 0.975], axis=0)
    return {
        "posterior_mean": pooled.mean(axis=0),
        "posterior_sd": pooled.std(axis=0, ddof=1),
        "posterior_low": low,
        "posterior_high": high,
        "ess": ess,
        "rhat": np.sqrt(variance / within),
    }


def esd_outliers(values: Floats, significance: float = 0.05, most: float = 0.1) -> NDArray[np.bool_]:
    """Rosner's (1983) generalised extreme Studentised deviate test. NaN values are ignored."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    ranked, low, high = values[order], 0, len(order)
    outliers = np.zeros(len(values), bool)
    inside = (low, high)
    for _ in range(int(most * len(order))):
        rest, n = ranked[low:high], high - low
        mean, spread = rest.mean(), rest.std(ddof=1)
        above, below = rest[-1] - mean, mean - rest[0]
        low, high = (low, high - 1) if above >= below else (low + 1, high)
        t = scipy.special.stdtrit(n - 2, 1 - significance / (2 * n))
        if max(above, below) > spread * (n - 1) * t / np.sqrt((n - 2 + t**2) * n):
            inside = (low, high)
    outliers[order[: inside[0]]] = outliers[order[inside[1] :]] = True
    return outliers
