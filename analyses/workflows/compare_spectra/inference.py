"""Rank tests with the person as the unit. Values are ranked once, for all draws.

Values are (unit, band, column). Column 0 is the whole scalp, and the others are the channels.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.stats.linear import Fit, Model, as_normal
from ephyslake.analyses.stats.permutation import (
    Arrangements,
    label_shuffles,
    sign_flips,
    stratum_masks,
    tie_floor,
)
from ephyslake.analyses.workflows.compare_spectra.bands import Floats

_DRAWS_AT_ONCE = 256
_UNEQUAL_SPREAD = 1.5  # a ratio of SDs; below it, sign flips would cost power and mend little


@dataclass(frozen=True, kw_only=True)
class Test:
    """The outcome of a permutation test.

    `statistic`, `p` and `p_uncorrected` are (band, column). The nulls are (band, draw).
    """

    statistic: Floats
    p: Floats
    p_uncorrected: Floats
    scalp_null: Floats
    channel_null: Floats
    smallest_p: float
    exhaustive: bool = False
    # The least p in truth, which too few random draws can undercut by chance.
    design_limit: float = 0.0


@dataclass(frozen=True)
class Estimate:
    """The mean difference, half its 95 % interval, and the rank-biserial correlation: each (band, column)."""

    difference: Floats
    margin: Floats
    rank_biserial: Floats


def with_scalp(band_db: Floats) -> Floats:
    """Put the mean over channels in front of the channels."""
    return np.concatenate([band_db.mean(axis=-1, keepdims=True), band_db], axis=-1)


def mid_ranks(values: Floats, axis: int) -> Floats:
    """Ranks from 1. Values that differ only by rounding are ties."""
    from scipy.stats import rankdata

    return np.asarray(rankdata(values.round(10), axis=axis), dtype=np.float64)


def signed_ranks(differences: Floats, axis: int) -> Floats:
    """The ranks of the differences' sizes, with their signs.

    Zeros get no rank, and do not count toward the others'.
    """
    signs = np.sign(differences.round(10))
    zeros = (signs == 0).sum(axis=axis, keepdims=True)
    return np.asarray(signs * (mid_ranks(np.abs(differences), axis) - zeros))


def paired_test(differences: Floats, n_permutations: int, rng: np.random.Generator) -> Test:
    """Wilcoxon's signed-rank z, against sign flips of whole people."""
    ranks = signed_ranks(differences, axis=0)
    scores = _ratio(ranks, np.sqrt((ranks**2).sum(axis=0)))
    flat = scores.reshape(len(scores), -1).T

    def statistics(signs: Floats) -> Floats:
        return (flat @ signs).reshape(*scores.shape[1:], -1)

    return _permute(statistics, np.ones(len(scores)), sign_flips(len(scores), n_permutations, rng))


def two_sample_test(
    values: Floats,
    second: NDArray[np.bool_],
    n_permutations: int,
    rng: np.random.Generator,
    *,
    strata: ArrayLike | None = None,
) -> Test:
    """A studentised rank test against shuffled labels, checked by sign flips where the spreads differ.

    Shuffles are exact if the groups are alike. If the smaller group varies more, it often lies wholly on one
    side of the other in some channel, which a shuffle hardly ever does. In such bands the channels are tested
    by sign flips too, and the larger corrected p counts. All else that is returned is from the shuffles.
    """
    test = _shuffle_test(values, second, n_permutations, rng, strata)
    unequal = _spread_ratios(values, second, strata=strata) > _UNEQUAL_SPREAD
    if unequal.any():
        flipped = _flip_test(values[:, unequal], second, n_permutations, rng, strata)
        test.p[unequal, 1:] = np.maximum(test.p[unequal, 1:], flipped.p[:, 1:])
    return test


def _spread_ratios(values: Floats, second: NDArray[np.bool_], *, strata: ArrayLike | None = None) -> Floats:
    """For each band, the smaller group's SD over the larger's; with equal sizes, the wider one's.

    No band gets less than all bands together: a group that lies on one side by chance looks narrow there.
    """
    variances = []
    for group in sorted([~second, second], key=np.count_nonzero):
        cells = [values[group & units] for units in stratum_masks(strata, len(values))]
        squares = np.sum([len(cell) * cell.var(axis=0) for cell in cells if len(cell)], axis=0)
        freedom = sum(len(cell) - 1 for cell in cells if len(cell))
        by_band = squares.mean(axis=-1) / max(freedom, 1)
        variances.append(np.append(by_band, by_band.mean()))
    small, large = variances
    if 2 * second.sum() == len(second):
        small, large = np.maximum(small, large), np.minimum(small, large)
    ratios = np.sqrt(_ratio(small, large))
    return np.asarray(np.maximum(ratios[:-1], ratios[-1]))


def _flip_test(
    values: Floats,
    second: NDArray[np.bool_],
    n_permutations: int,
    rng: np.random.Generator,
    strata: ArrayLike | None,
) -> Test:
    """Welch's t against sign flips of people's residuals, as in `group-test`. Each keeps their own spread."""
    n = len(values)
    fit = Fit(Model("groups", second.astype(np.float64), np.array(stratum_masks(strata, n), np.float64).T))
    residuals = fit.residuals(values.reshape(n, -1))

    def statistics(signs: Floats) -> Floats:
        return fit.rearranged(residuals, signs=signs.T).score.T.reshape(*values.shape[1:], -1)

    return _permute(statistics, np.ones(n), sign_flips(n, n_permutations, rng))


def _shuffle_test(
    values: Floats,
    second: NDArray[np.bool_],
    n_permutations: int,
    rng: np.random.Generator,
    strata: ArrayLike | None,
) -> Test:
    """Brunner and Munzel's studentised rank statistic, against shuffled labels (Neubert and Brunner 2007).

    A plain rank sum would take a smaller group that only varies more for one that differs. So, far out in
    the tail, would the statistic's t: where one small group makes most of the variance, it has fewer degrees
    of freedom than after a shuffle. Each t is therefore turned into the z of the same p.
    """
    from ephyslake.analyses.stats.rank_kernels import add_brunner_munzel, as_labels

    ranked = []
    for units in stratum_masks(strata, len(values)):
        if 0 < second[units].sum() < units.sum():
            ranks = mid_ranks(values[units], axis=0).reshape(units.sum(), -1).T.copy()
            ranked.append((units, np.argsort(ranks), np.sort(ranks)))

    def statistics(labels: Floats) -> Floats:
        effect, variance, uncertainty = np.zeros((3, values[0].size, labels.shape[1]))
        for units, order, ordered in ranked:
            add_brunner_munzel(order, ordered, as_labels(labels[units]), effect, variance, uncertainty)
        z = as_normal(effect / np.sqrt(variance), variance**2 / uncertainty)
        return z.reshape(*values.shape[1:], -1)

    return _permute(
        statistics, second.astype(np.float64), label_shuffles(second, n_permutations, rng, strata=strata)
    )


def _permute(statistics: Callable[[Floats], Floats], observed: Floats, arrangements: Arrangements) -> Test:
    """Compare the observed statistic with that of each arrangement.

    `statistics` takes arrangements (person, draw) to (band, column, draw).

    Channels are compared with their band's maximum (Nichols and Holmes, 2002).
    """
    statistic = statistics(observed[:, None])[..., 0]
    shape, n_draws = statistic.shape, len(arrangements.draws)
    floor = tie_floor(np.abs(statistic))
    reached = np.zeros(shape, np.int64)
    scalp_null, channel_null = np.empty((2, shape[0], n_draws))
    for part in spans(n_draws, _DRAWS_AT_ONCE):
        null = statistics(arrangements.draws[part].T.astype(np.float64))
        scalp_null[:, part] = null[:, 0]
        np.abs(null, out=null)
        channel_null[:, part] = null[:, 1:].max(axis=1)
        reached += (null >= floor[..., None]).sum(axis=-1, dtype=np.int16)
    uncorrected = arrangements.p_from_counts(reached)
    p = uncorrected.copy()
    for band, maxima in enumerate(channel_null):
        p[band, 1:] = arrangements.p_values(np.abs(statistic[band, 1:]), maxima)

    limit = min(2 / arrangements.total, 1.0)
    if arrangements.exhaustive:
        # An extreme arrangement has a mirror image, unless ties or strata make the null lopsided.
        limit = min(limit, *(float(arrangements.p_values(null.max(), null)) for null in np.abs(scalp_null)))
    return Test(
        statistic=statistic,
        p=p,
        p_uncorrected=uncorrected,
        scalp_null=scalp_null,
        channel_null=channel_null,
        smallest_p=limit if arrangements.exhaustive else 1 / (n_draws + 1),
        exhaustive=arrangements.exhaustive,
        design_limit=limit,
    )


def paired_estimate(differences: Floats) -> Estimate:
    """Student's interval, and the matched-pairs rank-biserial correlation. Needs two pairs."""
    n = len(differences)
    ranks = signed_ranks(differences, axis=0)
    margin = _t_quantile(n - 1) * differences.std(axis=0, ddof=1) / np.sqrt(n)
    return Estimate(differences.mean(axis=0), margin, _ratio(ranks.sum(axis=0), np.abs(ranks).sum(axis=0)))


def two_sample_estimate(
    values: Floats, second: NDArray[np.bool_], *, strata: ArrayLike | None = None
) -> Estimate:
    """Welch's interval. Strata, which must hold both groups, are weighted by n1·n2/n."""
    groups = stratum_masks(strata, len(values))
    cells = [(values[units & ~second], values[units & second]) for units in groups]
    sizes = np.array([[len(a), len(b)] for a, b in cells])
    weights = sizes.prod(axis=1) / sizes.sum(axis=1)
    weights /= weights.sum()
    difference = np.tensordot(weights, [b.mean(axis=0) - a.mean(axis=0) for a, b in cells], axes=1)

    margin = np.full_like(difference, np.nan)
    freedom = (sizes - 1).sum(axis=0)
    if freedom.all():
        squares = np.sum([[len(side) * side.var(axis=0) for side in cell] for cell in cells], axis=0)
        parts = squares * (weights**2 @ (1 / sizes) / freedom)[:, None, None]
        variance = parts.sum(axis=0)
        pooled_freedom = _ratio(variance**2, np.tensordot(1 / freedom, parts**2, axes=1))
        margin = _t_quantile(np.maximum(pooled_freedom, 1)) * np.sqrt(variance)

    surplus = np.zeros_like(difference)
    for units, (n_first, n_second) in zip(groups, sizes, strict=True):
        rank_sum = mid_ranks(values[units], axis=0)[second[units]].sum(axis=0)
        surplus += 2 * rank_sum - n_second * (n_first + n_second + 1)
    return Estimate(difference, margin, surplus / sizes.prod(axis=1).sum())


def _t_quantile(freedom: float | Floats) -> Floats:
    from scipy.special import stdtrit

    return np.asarray(stdtrit(freedom, 0.975))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """A quotient that is zero where `bottom` is, since there is nothing to rank then."""
    return np.asarray(np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0))
