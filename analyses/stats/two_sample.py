"""Two-sided tests along the last axis, and moments to feed them. NaN is missing; too few values give NaN."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Floats = NDArray[np.floating[Any]]


def ratio(above: ArrayLike, below: ArrayLike) -> Floats:
    """`above / below`, or NaN where `below` is not positive."""
    divisor = np.asarray(below)
    return np.asarray(np.asarray(above) / np.where(divisor > 0, divisor, np.nan))


@dataclass(frozen=True)
class Moments:
    """A count, a mean, and the sum of squares about it."""

    n: NDArray[Any]
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Moments":
        total = values.sum(axis=-1, dtype=np.float64)
        complete = not np.isnan(total).any()
        n = np.full(total.shape, values.shape[-1]) if complete else (~np.isnan(values)).sum(axis=-1)
        mean = ratio(total if complete else np.nansum(values, axis=-1, dtype=np.float64), n)
        centred = values - mean[..., None].astype(np.result_type(values.dtype, np.float32))
        if not complete:
            centred[np.isnan(centred)] = 0
        return cls(n, mean, np.asarray(np.vecdot(centred, centred), np.float64))

    @property
    def variance(self) -> Floats:
        return ratio(self.squares, self.n - 1)

    @property
    def sd(self) -> Floats:
        return np.asarray(np.sqrt(self.variance))

    def __add__(self, other: "Moments") -> "Moments":
        """Of both samples joined."""
        n, mine, theirs = self.n + other.n, np.nan_to_num(self.mean), np.nan_to_num(other.mean)
        between = np.nan_to_num(ratio((mine - theirs) ** 2 * self.n * other.n, n))
        return Moments(n, ratio(mine * self.n + theirs * other.n, n), self.squares + other.squares + between)


def within_sd(first: Moments, second: Moments) -> Floats:
    """The SD within the two samples, pooled."""
    return np.asarray(np.sqrt(ratio(first.squares + second.squares, first.n + second.n - 2)))


def _t_tail(t: Floats, freedom: NDArray[Any]) -> Floats:
    return np.asarray(2 * special.stdtr(np.maximum(freedom, 1), -np.abs(t)))


def one_sample_t(values: Floats) -> tuple[Floats, Floats]:
    """Student's t against zero, and its p-value."""
    moments = Moments.of(values)
    t = ratio(moments.mean * np.sqrt(moments.n), moments.sd)
    return t, _t_tail(t, moments.n - 1)


def paired_t(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    return one_sample_t(first - second)


def pooled_t(first: Moments, second: Moments) -> tuple[Floats, Floats]:
    """Student's t of two independent samples with a common variance, and its p-value."""
    size = ratio(first.n * second.n, first.n + second.n)
    t = ratio((first.mean - second.mean) * np.sqrt(size), within_sd(first, second))
    return t, _t_tail(t, first.n + second.n - 2)


def cdf_extremes(first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
    """The largest F₁ − F₂ and F₂ − F₁ of the empirical CDFs, and the effective size n₁n₂/(n₁ + n₂)."""
    joined = np.concatenate([first, second], axis=-1)
    order = np.argsort(joined, axis=-1)
    ordered = np.take_along_axis(joined, order, axis=-1)
    n1, n2 = (~np.isnan(first)).sum(axis=-1), (~np.isnan(second)).sum(axis=-1)
    own = order < first.shape[-1]
    difference = ratio(own.cumsum(axis=-1), n1[..., None]) - ratio((~own).cumsum(axis=-1), n2[..., None])
    # The CDFs are compared only after the last of equal values.
    difference *= (np.diff(ordered, axis=-1, append=np.inf) != 0) & ~np.isnan(ordered)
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


def pearson_matrix(values: Floats) -> Floats:
    """Between the rows of (variable, sample), each pair over the samples that both have."""
    known = (~np.isnan(values)).astype(np.float64)
    centred = np.nan_to_num(values - Moments.of(values).mean[:, None])
    if known.all():
        products = centred @ centred.T
        return ratio(products, np.sqrt(np.outer(products.diagonal(), products.diagonal())))
    n, sums = known @ known.T, centred @ known.T
    squares = np.maximum(centred**2 @ known.T - ratio(sums**2, n), 0)
    return ratio(centred @ centred.T - ratio(sums * sums.T, n), np.sqrt(squares * squares.T))
