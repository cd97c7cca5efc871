"""The per-sample loops. None reorders its sums, so a sample's value does not depend on its block."""

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.compiled import kernel

Floats = NDArray[np.float64]
TILE = 512  # samples whose partial sums stay in the first-level cache


@kernel
def smooth(values: Floats, stretches: NDArray[np.int64], window: Floats, out: Floats) -> None:
    """Convolve each stretch alone; near its ends, divide by the weight that falls inside it."""
    half = len(window) // 2
    for row in range(len(stretches)):
        start, stop = stretches[row, 0], stretches[row, 1]
        first = min(start + half, stop)
        last = max(stop - half, first)
        for tile in range(first, last, TILE):
            sums = out[tile : min(tile + TILE, last)]
            centre = values[tile:]
            for i in range(len(sums)):
                sums[i] = window[half] * centre[i]
            for lag in range(1, half + 1):
                before, after, weight = values[tile - lag :], values[tile + lag :], window[half + lag]
                for i in range(len(sums)):
                    sums[i] += weight * (before[i] + after[i])
        for low, high in ((start, first), (last, stop)):
            for i in range(low, high):
                total = inside = 0.0
                for j in range(max(start, i - half), min(stop, i + half + 1)):
                    total += window[j - i + half] * values[j]
                    inside += window[j - i + half]
                out[i] = total / inside


@kernel
def most_probable(first: Floats, second: Floats, terms: Floats, chosen: int, out: NDArray[np.bool_]) -> None:
    """Whether component `chosen` has the highest weight × density. See `Mixture.terms`."""
    own, others = np.empty(TILE), np.empty(TILE)
    for tile in range(0, len(first), TILE):
        xs, ys, marks = first[tile : tile + TILE], second[tile : tile + TILE], out[tile : tile + TILE]
        own[:] = -np.inf
        others[:] = -np.inf
        for component in range(len(terms)):
            best = own if component == chosen else others
            mean_x, mean_y, xx, xy, yy, constant = terms[component]
            for i in range(len(xs)):
                x, y = xs[i] - mean_x, ys[i] - mean_y
                score = constant + (xx * x + xy * y) * x + yy * y * y
                best[i] = score if score > best[i] else best[i]
        for i in range(len(xs)):
            marks[i] = own[i] > others[i]


@kernel
def grow(low: NDArray[np.bool_], seeds: NDArray[np.int64]) -> NDArray[np.int64]:
    """The maximal runs of `low` that hold one of the ascending `seeds`."""
    runs = np.empty((len(seeds), 2), np.int64)
    count = stop = 0
    for seed in seeds:
        if seed >= stop and low[seed]:
            start = stop = seed
            while start > 0 and low[start - 1]:
                start -= 1
            while stop < len(low) and low[stop]:
                stop += 1
            runs[count, 0], runs[count, 1] = start, stop
            count += 1
    return runs[:count].copy()
