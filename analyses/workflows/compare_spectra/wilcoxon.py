"""Two-sided Wilcoxon tests by MATLAB's conventions, along the last axis of many samples at once.

Each gives the p-value, and the distance of the rank sum from its expectation.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.workflows.compare_spectra.bands import Floats
from ephyslake.analyses.workflows.compare_spectra.inference import mid_ranks, signed_ranks

_MOST_EXACT_PAIRS = 15


def signed_rank(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Wilcoxon's signed-rank test, as the original runs it.

    Zeros are dropped. Exact up to 15 pairs; else normal, corrected for ties but not for continuity.
    """
    ranks = signed_ranks(second - first, axis=-1)
    distance = np.abs(ranks.sum(axis=-1)) / 2
    p = _normal_p(distance, (ranks**2).sum(axis=-1) / 4)
    exact = np.count_nonzero(ranks, axis=-1) <= _MOST_EXACT_PAIRS
    if exact.any():
        p[exact] = _exact_p(np.abs(ranks[exact]), np.maximum(ranks[exact], 0).sum(axis=-1), None)
    return p, distance


def rank_sum(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Wilcoxon's rank-sum test, as the original runs it.

    Exact for under 10 in one sample and under 20 in all; else normal, with both corrections.
    """
    n_first, n_second = first.shape[-1], second.shape[-1]
    size = n_first + n_second
    ranks = mid_ranks(np.concatenate([first, second], axis=-1), axis=-1)
    sums = ranks[..., :n_first].sum(axis=-1)
    distance = np.abs(sums - n_first * (size + 1) / 2)
    if min(n_first, n_second) < 10 and size < 20:
        return _exact_p(ranks.reshape(-1, size), sums.ravel(), n_first).reshape(sums.shape), distance
    spread = ((ranks - (size + 1) / 2) ** 2).sum(axis=-1)
    return _normal_p(
        np.maximum(distance - 0.5, 0), spread * n_first * n_second / (size * (size - 1))
    ), distance


def _normal_p(distance: Floats, variance: Floats) -> Floats:
    from scipy.special import erfc

    scaled = np.divide(distance, np.sqrt(2 * variance), out=np.zeros_like(distance), where=variance > 0)
    return np.asarray(erfc(scaled))


def _exact_p(ranks: Floats, sums: Floats, chosen: int | None) -> Floats:
    """Look up each row's sum. Mid-ranks are doubled, which makes them whole."""
    size = ranks.shape[-1]
    doubled = (2 * sums).astype(np.intp)
    tied = (ranks**2).sum(axis=-1) != size * (size + 1) * (2 * size + 1) / 6
    p = np.empty(len(sums))
    if not tied.all():
        p[~tied] = _p_by_sum(tuple(range(2, 2 * size + 1, 2)), chosen)[doubled[~tied]]
    if tied.any():
        rows = np.sort((2 * ranks[tied]).astype(np.int16), axis=-1)
        patterns, which = np.unique(rows.view(f"V{2 * size}").ravel(), return_inverse=True)
        tables = np.ones((len(patterns), doubled.max() + 1))
        for table, pattern in zip(tables, patterns.view(np.int16).reshape(-1, size), strict=True):
            known = _p_by_sum(tuple(pattern[pattern > 0].tolist()), chosen)[: len(table)]
            table[: len(known)] = known
        p[tied] = tables[which, doubled[tied]]
    return p


@lru_cache(maxsize=4096)
def _p_by_sum(ranks: tuple[int, ...], chosen: int | None) -> Floats:
    """Twice the smaller tail at each sum of `chosen` of the ranks, or of any subset of them."""
    ways: NDArray[np.int64] = np.zeros((len(ranks) + 1, sum(ranks) + 1), np.int64)
    ways[0, 0] = 1
    for rank in ranks:
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    counts = ways.sum(axis=0) if chosen is None else ways[chosen]
    tail = np.minimum(counts.cumsum(), counts[::-1].cumsum()[::-1])
    return np.asarray(np.minimum(2 * tail / counts.sum(), 1.0))
