"""Rearrangements of people under a null hypothesis, and the p-values that they give."""

import itertools
import math
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Statistics that are equal but for rounding must count as ties, or p comes out too small.
_TIE = 1e-10


@dataclass(frozen=True)
class Arrangements:
    """The rearrangements that make a null: `draws` (arrangement, unit), of the `total` that exist."""

    draws: NDArray[np.signedinteger]
    total: int

    @property
    def exhaustive(self) -> bool:
        """Whether every arrangement is there once, the observed one among them."""
        return len(self.draws) == self.total

    def p_from_counts(self, counts: ArrayLike) -> NDArray[np.float64]:
        """The p-value of a statistic that `counts` draws reached. It is never 0 (Phipson and Smyth, 2010)."""
        return _share(counts, len(self.draws), self.exhaustive)

    def p_values(self, observed: ArrayLike, null: ArrayLike) -> NDArray[np.float64]:
        return p_values(observed, null, exhaustive=self.exhaustive)


def p_values(observed: ArrayLike, null: ArrayLike, *, exhaustive: bool = False) -> NDArray[np.float64]:
    """The p of each statistic, against one null value a draw. Larger is more extreme; NaN stays NaN."""
    statistics = np.asarray(observed, dtype=np.float64)
    ordered = np.sort(np.asarray(null, dtype=np.float64))
    counts = len(ordered) - np.searchsorted(ordered, tie_floor(statistics), side="left")
    return np.where(np.isnan(statistics), np.nan, _share(counts, len(ordered), exhaustive))


def _share(counts: ArrayLike, n_draws: int, exhaustive: bool) -> NDArray[np.float64]:
    observed = 0 if exhaustive else 1
    return (np.asarray(counts, dtype=np.float64) + observed) / (n_draws + observed)


def tie_floor(statistics: NDArray[np.float64]) -> NDArray[np.float64]:
    """The least value that counts as reaching each statistic."""
    return np.asarray(statistics * (1 - _TIE * np.sign(statistics)) - _TIE)


def sign_flips(n_units: int, n_permutations: int, rng: np.random.Generator) -> Arrangements:
    """Signs of +1 and -1 for whole units: all of them if there are at most `n_permutations`, else random."""
    total = 2**n_units
    if total <= n_permutations:
        bits = ((np.arange(total)[:, None] >> np.arange(n_units)) & 1).astype(np.int8)
    else:
        bits = rng.integers(0, 2, (n_permutations, n_units), dtype=np.int8)
    return Arrangements((1 - 2 * bits).astype(np.int8), total)


def label_shuffles(
    labels: ArrayLike, n_permutations: int, rng: np.random.Generator, *, strata: ArrayLike | None = None
) -> Arrangements:
    """Labels of 0 and 1 shuffled within each stratum: all ways if at most `n_permutations`, else random."""
    marks = np.asarray(labels, dtype=np.int8)
    groups = [np.flatnonzero(units) for units in stratum_masks(strata, len(marks))]
    counts = [math.comb(len(units), int(marks[units].sum())) for units in groups]
    total = math.prod(counts)
    draws = np.empty((min(total, n_permutations), len(marks)), np.int8)
    if total <= n_permutations:
        for units, picks in zip(groups, np.unravel_index(np.arange(total), counts), strict=True):
            draws[:, units] = _subsets(len(units), int(marks[units].sum()))[picks]
    else:
        for units in groups:
            draws[:, units] = rng.permuted(np.tile(marks[units], (n_permutations, 1)), axis=1)
    return Arrangements(draws, total)


def orderings(n_units: int, n_permutations: int, rng: np.random.Generator) -> Arrangements:
    """The place that each unit moves to: all orders if there are at most `n_permutations`, else random."""
    total = math.factorial(n_units)
    if total <= n_permutations:
        return Arrangements(np.array(list(itertools.permutations(range(n_units))), np.int32), total)
    places = np.tile(np.arange(n_units, dtype=np.int32), (n_permutations, 1))
    return Arrangements(rng.permuted(places, axis=1), total)


def orderings_among(places: NDArray[np.signedinteger], present: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Orderings (arrangement, unit) of all units as orderings of those `present`, counted among themselves.

    A unit that would take an absent one's place goes where that one would have gone. The orderings stay
    equally likely, and all other units move as before.
    """
    kept = places[:, present]
    rows, columns = np.nonzero(~present[kept])
    while len(rows):
        kept[rows, columns] = places[rows, kept[rows, columns]]
        absent = ~present[kept[rows, columns]]
        rows, columns = rows[absent], columns[absent]
    return np.asarray((np.cumsum(present) - 1)[kept])


def _subsets(size: int, chosen: int) -> NDArray[np.int8]:
    """Every way to mark `chosen` of `size` units with 1, a row each."""
    rows = np.zeros((math.comb(size, chosen), size), np.int8)
    for row, members in zip(rows, itertools.combinations(range(size), chosen), strict=True):
        row[list(members)] = 1
    return rows


def stratum_masks(strata: ArrayLike | None, size: int) -> list[NDArray[np.bool_]]:
    """Which of `size` units lie in each stratum. With no strata, all lie in one."""
    names = np.zeros(size) if strata is None else np.asarray(strata)
    return [names == name for name in np.unique(names)]


def item_rng(seed: int, *item: int | str) -> np.random.Generator:
    """A random generator of one item's own, so that its draws do not depend on the other items."""
    return np.random.default_rng([seed, *(zlib.crc32(p.encode()) if isinstance(p, str) else p for p in item)])
