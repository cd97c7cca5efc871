"""The original's tests, which shuffle frequency bins between two mean spectra and never see people."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.workflows.compare_spectra.bands import Floats
from ephyslake.analyses.workflows.compare_spectra.inference import Test
from ephyslake.analyses.workflows.compare_spectra.step import CompareSpectraParameters
from ephyslake.analyses.workflows.compare_spectra.wilcoxon import rank_sum, signed_rank

WARNING = (
    "compat treats channels and frequency bins as observations, so its p-values are not valid evidence "
    "about people or groups; use it only to reproduce old results"
)
_VALUES_AT_ONCE = 200_000

RankTest = Callable[[Floats, Floats], tuple[Floats, Floats]]


def original_test(
    first: Floats,
    second: Floats,
    bins: list[slice],
    parameters: CompareSpectraParameters,
    rng: np.random.Generator,
) -> Test:
    """Test two spectra (channel, frequency) in dB. A band that fails the gate keeps 1s, and a null of 0s."""
    rank_test = signed_rank if parameters.design == "within" else rank_sum
    averaged = -1 if parameters.variant == "code" else -2
    n = parameters.permutations
    statistic, p = np.ones((2, len(bins), 1 + len(first)))
    scalp_null, channel_null = np.zeros((2, len(bins), n))

    def scalp_test(a: Floats, b: Floats) -> tuple[Floats, Floats]:
        s, distance = rank_test(a.mean(axis=averaged), b.mean(axis=averaged))
        return s[:, None], distance[:, None]

    # A generator a band, so that one band's gate does not move another's draws.
    for band, (chosen, own) in enumerate(zip(bins, rng.spawn(len(bins)), strict=True)):
        values = np.concatenate([first[:, chosen], second[:, chosen]], axis=1)
        statistic[band, :1], p[band, :1], scalp_null[band] = _shuffle_bins(values, scalp_test, n, own)
        if p[band, 0] < parameters.threshold or not parameters.gate:
            statistic[band, 1:], p[band, 1:], channel_null[band] = _shuffle_bins(values, rank_test, n, own)
    return Test(
        statistic=statistic,
        p=p,
        p_uncorrected=np.full_like(p, np.nan),
        scalp_null=scalp_null,
        channel_null=channel_null,
        smallest_p=0.0,
    )


def _shuffle_bins(
    values: Floats, test: RankTest, n_permutations: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The observed s, the share of shuffles whose least s is strictly below it, and those least values."""
    m = values.shape[1] // 2
    labels: NDArray[np.bool_] = np.tile(np.arange(2 * m) >= m, (n_permutations + 1, 1))
    labels[1:] = rng.permuted(labels[1:], axis=1)
    # Narrow bands have few different shuffles, and each is tested once.
    distinct, which = np.unique(labels, axis=0, return_inverse=True)
    orders = np.argsort(distinct, axis=1, kind="stable")
    parts = []
    for part in spans(len(orders), max(_VALUES_AT_ONCE // values.size, 1)):
        rows = values[:, orders[part]].transpose(1, 0, 2)
        s, distance = test(rows[..., :m], rows[..., m:])
        least = np.arange(len(s)), s.argmin(axis=1)
        parts.append(np.stack([s[least], distance[least]]))
    null, null_distance = np.concatenate(parts, axis=1)[:, which[1:]]
    observed, distance = (each[0] for each in test(values[None, :, :m], values[None, :, m:]))
    # Equal rank sums are equally extreme, even where a chance tie has nudged one's variance.
    below = (null < observed[:, None]) & (null_distance != distance[:, None])
    return observed, below.mean(axis=1), null
