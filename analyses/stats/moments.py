"""Means, spreads and correlations along the last axis. NaN is missing; too few values give NaN."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating]


def ratio(above: ArrayLike, below: ArrayLike) -> Floats:
    """`above / below`, or NaN where `below` is not positive."""
    divisor = np.asarray(below)
    return np.asarray(np.asarray(above) / np.where(divisor > 0, divisor, np.nan))


@dataclass(frozen=True)
class Moments:
    """A count, a mean, and the sum of squares about it."""

    n: NDArray[np.integer]
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, values: NDArray[np.number]) -> "Moments":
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
        """The moments of both samples joined."""
        n, mine, theirs = self.n + other.n, np.nan_to_num(self.mean), np.nan_to_num(other.mean)
        between = np.nan_to_num(ratio((mine - theirs) ** 2 * self.n * other.n, n))
        return Moments(n, ratio(mine * self.n + theirs * other.n, n), self.squares + other.squares + between)


def within_sd(first: Moments, second: Moments) -> Floats:
    """The SD within the two samples, pooled."""
    return np.asarray(np.sqrt(ratio(first.squares + second.squares, first.n + second.n - 2)))


def pearson_matrix(rows: Floats, others: Floats | None = None) -> Floats:
    """Correlations between `rows` and `others` (variable, sample), over the samples that a pair has.

    Without `others`, between the rows themselves.
    """
    x = rows - Moments.of(rows).mean[:, None]
    y = x if others is None else others - Moments.of(others).mean[:, None]
    has_x, has_y = ~np.isnan(x), ~np.isnan(y)
    if has_x.all() and has_y.all():
        return ratio(x @ y.T, np.sqrt(np.outer(np.vecdot(x, x), np.vecdot(y, y))))
    x, y, in_x, in_y = np.nan_to_num(x), np.nan_to_num(y), has_x.astype(float), has_y.astype(float)
    n, sum_x, sum_y = in_x @ in_y.T, x @ in_y.T, in_x @ y.T
    xx = np.maximum(x**2 @ in_y.T - ratio(sum_x**2, n), 0)
    yy = np.maximum(in_x @ y.T**2 - ratio(sum_y**2, n), 0)
    return ratio(x @ y.T - ratio(sum_x * sum_y, n), np.sqrt(xx * yy))


def median_and_spread(values: NDArray[np.number]) -> tuple[Floats, Floats]:
    """The median, and 0.7413 times the interquartile range, which is the SD of normal values."""
    ordered, n = np.sort(values, axis=-1), (~np.isnan(values)).sum(axis=-1, keepdims=True)
    if values.shape[-1] == 0:
        return np.full(values.shape[:-1], np.nan), np.full(values.shape[:-1], np.nan)
    places = np.maximum(n - 1, 0) * np.array([0.25, 0.5, 0.75])
    below, above = (
        np.take_along_axis(ordered, ends(places).astype(np.intp), -1) for ends in (np.floor, np.ceil)
    )
    lower, median, upper = np.moveaxis(below + (above - below) * (places % 1), -1, 0)
    return median, 0.7413 * (upper - lower)
