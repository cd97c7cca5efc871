"""The compiled Brunner-Munzel statistic of many arrangements at once (Brunner and Munzel 2000).

A person's placement is the number of the other group below them, with ties counted as halves. The innermost
loops run over arrangements, so that the compiler turns them into vector instructions.
"""

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.compiled import kernel

Floats = NDArray[np.float64]
Labels = NDArray[np.floating]
_MOST_IN_FLOAT32 = 300  # a sum of squared placements then counts under 2²⁴ quarters, and so is exact


def as_labels(second: Floats) -> Labels:
    """Labels (person, arrangement) in the fastest type in which the kernel's sums are exact."""
    return np.ascontiguousarray(second, np.float32 if len(second) <= _MOST_IN_FLOAT32 else np.float64)


@kernel(error_model="numpy")
def add_brunner_munzel(
    order: NDArray[np.intp],
    ordered: Floats,
    second: Labels,
    effect: Floats,
    variance: Floats,
    uncertainty: Floats,
) -> None:
    """Add one stratum's weighted share to `effect`, `variance` and `uncertainty` (column, arrangement).

    `order` (column, person) sorts the people, and `ordered` has their sorted ranks. `second` (person,
    arrangement) is 1 for the second group. The effect is the chance that someone of the second group lies
    above someone of the first, less a half. Satterthwaite's degrees of freedom are variance² / uncertainty.
    """
    n, n_draws = second.shape
    n2 = float(np.count_nonzero(second[:, 0]))
    n1 = n - n2
    weight = n1 * n2 / (n + 1)  # van Elteren's
    per_pair = 1 / (n1 * n2)
    per_df1, per_df2, per_df = 1 / max(n1 - 1, 1), 1 / max(n2 - 1, 1), 1 / max(n - 2, 1)
    scale = (weight * per_pair) ** 2
    # Groups that do not overlap have no spread, and get less than any that do.
    least = 0.25 * scale
    if min(n1, n2) == 1:
        # A group of one has no spread of its own either: take the null's.
        scale, least = 0.0, weight**2 * (n + 1) * per_pair / 12
    for column in range(len(order)):
        sums, squares1, squares2 = _placement_sums(order[column], ordered[column], second)
        for draw in range(n_draws):
            above = np.float64(sums[draw])
            part1 = scale * per_df1 * (n1 * squares1[draw] - (n1 * n2 - above) ** 2)
            part2 = scale * per_df2 * (n2 * squares2[draw] - above**2)
            effect[column, draw] += weight * (above - n1 * n2 / 2) * per_pair
            variance[column, draw] += max(part1 + part2, least)
            if part1 + part2 > least:
                uncertainty[column, draw] += part1**2 * per_df1 + part2**2 * per_df2
            else:
                uncertainty[column, draw] += least**2 * per_df


@kernel
def _placement_sums(
    order: NDArray[np.intp], ordered: Floats, second: Labels
) -> tuple[Labels, Labels, Labels]:
    """For each arrangement, the second group's sum of placements, and each group's sum of their squares."""
    n, n_draws = second.shape
    number = second.dtype.type  # a plain Python number in the loop would widen it all to float64
    below, sums = np.zeros(n_draws, number), np.zeros(n_draws, number)
    squares1, squares2 = np.zeros(n_draws, number), np.zeros(n_draws, number)
    start = 0
    while start < n:
        # `tied` counts the second group among the people from `start` to `end`, who have equal ranks.
        tied, end = second[order[start]], start + 1
        while end < n and ordered[end] == ordered[start]:
            tied = tied + second[order[end]]
            end += 1
        half, size, middle = number(0.5), number(end - start), number((start + end) / 2)
        for draw in range(n_draws):
            among_second = below[draw] + half * tied[draw]
            among_first = middle - among_second
            sums[draw] += tied[draw] * among_first
            squares2[draw] += tied[draw] * among_first * among_first
            squares1[draw] += (size - tied[draw]) * among_second * among_second
            below[draw] += tied[draw]
        start = end
    return sums, squares1, squares2
