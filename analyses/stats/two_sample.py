"""Classical two-sided tests along the last axis. NaN is missing; too few values give NaN."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ephyslake.analyses.stats.moments import Floats, Moments, ratio, within_sd


def t_tail(t: Floats, freedom: ArrayLike) -> Floats:
    """The two-sided p-value of Student's t."""
    return np.asarray(2 * special.stdtr(np.maximum(freedom, 1), -np.abs(t)))


def one_sample_t(values: Floats) -> tuple[Floats, Floats]:
    """Student's t against zero, and its p-value."""
    moments = Moments.of(values)
    t = ratio(moments.mean * np.sqrt(moments.n), moments.sd)
    return t, t_tail(t, moments.n - 1)


def paired_t(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    return one_sample_t(first - second)


def pooled_t(first: Moments, second: Moments) -> tuple[Floats, Floats]:
    """Student's t of two independent samples with a common variance, and its p-value."""
    size = ratio(first.n * second.n, first.n + second.n)
    t = ratio((first.mean - second.mean) * np.sqrt(size), within_sd(first, second))
    return t, t_tail(t, first.n + second.n - 2)


def cdf_extremes(first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
    """The largest F₁ − F₂ and F₂ − F₁ of the empirical CDFs, and the effective size n₁n₂/(n₁ + n₂)."""
    joined = np.concatenate([first, second], axis=-1)
    order = np.argsort(joined, axis=-1)
    ordered = np.take_along_axis(joined, order, axis=-1)
    n1, n2 = (~np.isnan(first)).sum(axis=-1), (~np.isnan(second)).sum(axis=-1)
    own = order < first.shape[-1]
    difference = ratio(own.cumsum(axis=-1), n1[..., None]) - ratio((~own).cumsum(axis=-1), n2[..., None])
    # The CDFs are compared only after the last of equal values.
    difference[(np.diff(ordered, axis=-1, append=np.inf) == 0) | np.isnan(ordered)] = 0
    difference[(n1 == 0) | (n2 == 0)] = np.nan
    return difference.max(axis=-1, initial=0), (-difference).max(axis=-1, initial=0), ratio(n1 * n2, n1 + n2)


def ks_test(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The Kolmogorov-Smirnov statistic, and its asymptotic p-value with Stephens's correction."""
    above, below, size = cdf_extremes(first, second)
    statistic, root = np.maximum(above, below), np.sqrt(size)
    return statistic, np.asarray(special.kolmogorov(statistic * (root + 0.12 + ratio(0.11, root))))


def benjamini_hochberg(p: Floats) -> Floats:
    """Adjusted p-values that control the false discovery rate. NaN is no test."""
    order = np.argsort(p, axis=-1)
    tests = (~np.isnan(p)).sum(axis=-1, keepdims=True)
    scaled = np.take_along_axis(p, order, axis=-1) * tests / np.arange(1, p.shape[-1] + 1)
    adjusted = np.empty(p.shape)
    np.put_along_axis(adjusted, order, np.fmin.accumulate(scaled[..., ::-1], axis=-1)[..., ::-1], axis=-1)
    return np.asarray(np.minimum(adjusted, 1))
