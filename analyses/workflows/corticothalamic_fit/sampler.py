"""An adaptive Metropolis sampler that knows nothing of the model. A kernel binds it to a density."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
GREEDY_POINTS = 100
_MOST_TRIES = 100_000_000
_TRIES_BEFORE_SHRINKING = 2000
_TARGET_ACCEPTANCE = 0.238


def burn_in(n_samples: int) -> int:
    return GREEDY_POINTS + math.floor(0.1 * n_samples + 0.5)


@register_jitable(error_model="numpy")
def adaptive_metropolis(
    log_density: Callable[[Floats, Any], float],
    data: Any,
    start: Floats,
    first_steps: Floats,
    n_fit: int,
    compat: bool,
    rng: np.random.Generator,
    chain: Floats,
) -> bool:
    """Fill `chain` (step, parameter + 1) with points and their log density. False if it never got going.

    `log_density(point, data)` is NaN for a point that is ruled out. A parameter whose first step is 0 is
    held at its start. The first points are accepted ones only, and give the first proposal covariance.
    """
    size = len(start)
    point, proposal, noise = start.copy(), start.copy(), np.zeros(size)
    mean, covariance, factor = start.copy(), np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        factor[i, i] = first_steps[i]
        chain[0, i] = start[i]
    current = chain[0, size] = log_density(point, data)
    scale, chance = 1.0, 0.0
    recorded, tries, stuck = 1, 0, 0
    while recorded < len(chain):
        greedy = recorded < GREEDY_POINTS
        if not greedy:
            _cholesky(covariance, factor)
        for i in range(size):
            noise[i] = rng.standard_normal()
            step = 0.0
            for k in range(i + 1):
                step += factor[i, k] * noise[k]
            proposal[i] = point[i] + scale * step
        density = log_density(proposal, data)
        moved = False
        if not math.isnan(density):
            chance = 1.0 if density >= current else math.exp(density - current)
            moved = rng.random() < chance
        elif not compat:
            chance = 0.0
        if moved:
            point, proposal, current, stuck = proposal, point, density, 0
        elif greedy:
            tries, stuck = tries + 1, stuck + 1
            if tries > _MOST_TRIES:
                return False
            if stuck % _TRIES_BEFORE_SHRINKING == 0 and not compat:
                # A sharp posterior would otherwise take millions of tries.
                scale /= 2
            continue

        chain[recorded, size] = current
        recorded += 1
        for i in range(size):
            chain[recorded - 1, i] = point[i]
            noise[i] = point[i] - mean[i]
            mean[i] += noise[i] / recorded
        shrink, weight = (recorded - 2) / (recorded - 1), 1 / recorded
        for i in range(size):
            for k in range(i + 1):
                covariance[i, k] = covariance[i, k] * shrink + noise[i] * noise[k] * weight
        if recorded == GREEDY_POINTS:
            scale = 2.38 / math.sqrt(4 * n_fit)
        if recorded >= GREEDY_POINTS:
            scale *= math.exp((chance - _TARGET_ACCEPTANCE) * weight / 2)
    return True


@register_jitable(error_model="numpy")
def _cholesky(covariance: Floats, factor: Floats) -> None:
    """The lower factor. A direction without variance gets a column of zeros."""
    size = len(covariance)
    for column in range(size):
        pivot = covariance[column, column]
        for k in range(column):
            pivot -= factor[column, k] ** 2
        inverse = 1 / math.sqrt(pivot) if pivot > 1e-13 * covariance[column, column] else 0.0
        for row in range(column, size):
            rest = covariance[row, column]
            for k in range(column):
                rest -= factor[row, k] * factor[column, k]
            factor[row, column] = rest * inverse
