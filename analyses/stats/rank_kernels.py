"""The compiled Brunner-Munzel statistic of many arrangements at once (Brunner and Munzel 2000)."""

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.compiled import kernel


@kernel
def add_brunner_munzel(
    ranks: NDArray[np.float64],
    second: NDArray[np.float64],
    effect: NDArray[np.float64],
    variance: NDArray[np.float64],
) -> None:
    """Add one stratum's weighted effect and its variance to `effect` and `variance` (column, arrangement).

    `ranks` is (column, person), and `second` (person, arrangement) is 1 for the second group. The effect is
    the chance that someone of the second group lies above someone of the first, less a half. A person's
    placement is the number of the other group below them, with ties counted as halves.
    """
    n, n_draws = second.shape
    n2 = second[:, 0].sum()
    n1 = n - n2
    weight = n1 * n2 / (n + 1)  # van Elteren's
    for column in range(len(ranks)):
        order = np.argsort(ranks[column])
        below, tied, sums, squares1, squares2 = np.zeros((5, n_draws))
        first = 0
        while first < n:
            end = first
            tied[:] = 0
            while end < n and ranks[column, order[end]] == ranks[column, order[first]]:
                labels = second[order[end]]
                for draw in range(n_draws):
                    tied[draw] += labels[draw]
                end += 1
            for draw in range(n_draws):
                among_second = below[draw] + tied[draw] / 2
                among_first = (first + end) / 2 - among_second
                sums[draw] += tied[draw] * among_first
                squares2[draw] += tied[draw] * among_first**2
                squares1[draw] += (end - first - tied[draw]) * among_second**2
                below[draw] += tied[draw]
            first = end
        for draw in range(n_draws):
            effect[column, draw] += weight * (sums[draw] / (n1 * n2) - 0.5)
            spread = (n + 1) / (12 * n1 * n2)  # a group of one has no spread of its own: take the null's
            if min(n1, n2) > 1:
                spread2 = (squares2[draw] - sums[draw] ** 2 / n2) / ((n2 - 1) * n2 * n1**2)
                spread1 = (squares1[draw] - (n1 * n2 - sums[draw]) ** 2 / n1) / ((n1 - 1) * n1 * n2**2)
                # Groups that do not overlap have none either, and get less than any that do.
                spread = max(spread1 + spread2, 0.25 / (n1 * n2) ** 2)
            variance[column, draw] += weight**2 * spread
