"""Statistics of angles in radians. NaN is missing throughout.

After Jammalamadaka and SenGupta (2001), with Kuiper's test as approximated by Stephens (1970).
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ephyslake.analyses.stats.moments import Floats, ratio
from ephyslake.analyses.stats.permutation import Arrangements, tie_floor
from ephyslake.analyses.stats.two_sample import cdf_extremes

_MOST_POINTS = 128


def wrap(angles: ArrayLike) -> Floats:
    """The same angles in (-π, π]."""
    return np.asarray(np.pi - (np.pi - np.asarray(angles)) % (2 * np.pi))


def resultant(
    angles: ArrayLike, *, axis: int = -1, weights: ArrayLike = 1.0, bin_width: float = 0.0
) -> NDArray[np.complex128]:
    """The mean of exp(iθ). `bin_width` corrects its length for data that were binned."""
    theta = np.asarray(angles)
    known = ~np.isnan(theta)
    share = np.where(known, weights, 0)
    theta = np.where(known, theta, 0)
    total = share.sum(axis) * np.sinc(bin_width / (2 * np.pi))
    real, imaginary = (ratio((part(theta) * share).sum(axis), total) for part in (np.cos, np.sin))
    return np.asarray(real + 1j * imaginary)


def mean(angles: ArrayLike, *, weights: ArrayLike = 1.0) -> Floats:
    return np.asarray(np.angle(resultant(angles, weights=weights)))


def variance(angles: ArrayLike, *, weights: ArrayLike = 1.0, bin_width: float = 0.0) -> Floats:
    """1 − R, where R is the length of the resultant."""
    return np.asarray(1 - np.abs(resultant(angles, weights=weights, bin_width=bin_width)))


def deviation(
    angles: ArrayLike, *, weights: ArrayLike = 1.0, bin_width: float = 0.0, logarithmic: bool = False
) -> Floats:
    """The angular deviation √(2(1 − R)), or the circular SD √(−2 ln R) if `logarithmic`."""
    length = np.minimum(np.abs(resultant(angles, weights=weights, bin_width=bin_width)), 1)
    with np.errstate(divide="ignore"):
        return np.asarray(np.sqrt(-2 * np.log(length) if logarithmic else 2 * (1 - length)))


def correlation(angles: Floats) -> Floats:
    """The correlations between the rows of (variable, sample), each centred on its own circular mean."""
    known = (~np.isnan(angles)).astype(angles.dtype)
    sines = np.nan_to_num(np.sin(angles - mean(angles).astype(angles.dtype)[:, None]))
    squares = sines**2 @ known.T
    return ratio(sines @ sines.T, np.sqrt(squares * squares.T))


def phase_locking(angles: Floats) -> Floats:
    """The phase-locking value |mean exp(i(θa − θb))| between the rows of (variable, sample)."""
    known = (~np.isnan(angles)).astype(angles.dtype)
    vectors = np.nan_to_num(np.cos(angles)) + 1j * np.nan_to_num(np.sin(angles))
    return ratio(np.abs(vectors @ vectors.conj().T), known @ known.T)


def kuiper_tail(scaled: ArrayLike, *, compat: bool = False) -> Floats:
    """The probability of a scaled statistic λ at least this large. `compat` keeps the series' first term."""
    lam = np.asarray(scaled, dtype=np.float64)
    squares = (lam[..., None] * np.arange(1, 2 if compat else 21)) ** 2
    tail = np.clip(2 * ((4 * squares - 1) * np.exp(-2 * squares)).sum(-1), 0, 1)
    return np.asarray(tail if compat else np.where(lam < 0.4, 1.0, tail))


def kuiper_test(first: Floats, second: Floats, *, compat: bool = False) -> tuple[Floats, Floats]:
    """Kuiper's V between two independent samples along the last axis, and its p-value."""
    above, below, size = cdf_extremes(first, second)
    statistic, root = above + below, np.sqrt(size)
    return statistic, kuiper_tail(statistic * (root + 0.155 + ratio(0.24, root)), compat=compat)


def paired_kuiper_test(steps: Floats, swaps: Arrangements) -> tuple[float, float]:
    """Kuiper's V between two sides of the same trials, tested by swapping sides within trials.

    `steps` (trial, point) is each trial's CDF of one side less that of the other, on common points.
    A trial with NaN is left out.
    """
    used = ~np.isnan(steps.sum(axis=1))
    if used.sum() < 2:
        return np.nan, np.nan
    steps = np.where(used[:, None], steps, 0) / used.sum()
    statistic = np.ptp(steps.sum(axis=0))
    null = np.ptp(steps.T @ swaps.draws.T, axis=0)
    return float(statistic), float(swaps.p_from_counts((null >= tie_floor(statistic)).sum()))


def cdf_steps(first: Floats, second: Floats) -> Floats:
    """The `steps` of `paired_kuiper_test` for one angle a trial and side."""
    points = np.unique(np.nan_to_num(np.concatenate([first, second])))
    # With many trials, some of the points will do: the choice is blind to the sides, so the test stays exact.
    points = points[:: math.ceil(len(points) / _MOST_POINTS)]
    steps = (first[:, None] <= points).astype(np.float64) - (second[:, None] <= points)
    return np.where(np.isnan(first + second)[:, None], np.nan, steps)
