"""Compiled loops of clustering. A cell is numbered frame * channels + channel, and lists of cells rise."""

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.compiled import kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Neighbours = NDArray[np.uint32]  # as in `Clustering`


@kernel
def prune(cells: Indices, levels: Floats, neighbours: Neighbours, least: int) -> None:
    """The minimum-channel rule at all heights at once, in place.

    Lowers each cell's signed level until `least` neighbours in its frame have the same sign and are as high.
    """
    n_channels = len(neighbours)
    row, live = np.zeros(n_channels + 1), np.empty(n_channels, np.uint32)
    first = 0
    while first < len(cells) and least > 0:
        base, last = cells[first] - cells[first] % n_channels, first
        while last < len(cells) and cells[last] < base + n_channels:
            live[last - first] = cells[last] - base
            row[live[last - first]] = levels[last]
            last += 1
        n_live, changed = last - first, True
        while changed:  # with no branch on the data, which the processor could not predict
            n_before, n_live, changed = n_live, 0, False
            for i in range(n_before):
                channel = live[i]
                own, sign, support, lower = abs(row[channel]), np.copysign(1.0, row[channel]), 0, 0.0
                for link in range(neighbours.shape[1]):
                    other = sign * row[neighbours[channel, link]]
                    support += other >= own
                    lower = max(lower, other if other < own else 0.0)
                level = own if support >= least else lower
                row[channel], live[n_live] = sign * level, channel
                changed |= level < own
                n_live += level > 0
        for i in range(first, last):
            levels[i], row[cells[i] - base] = row[cells[i] - base], 0.0
        first = last


@kernel
def _root(parents: Indices, i: int) -> int:
    """The root of `i` in a union-find forest, whose paths are shortened on the way."""
    while parents[i] != i:
        parents[i] = parents[parents[i]]
        i = parents[i]
    return i


@kernel
def connect(cells: Indices, signs: Floats, neighbours: Neighbours) -> Indices:
    """For each listed cell, the list position of its cluster's first cell."""
    n_channels = len(neighbours)
    parents = np.arange(len(cells), dtype=np.int32)
    latest = np.full(n_channels + 1, -1, np.int32)
    for i in range(len(cells)):
        channel = cells[i] % n_channels
        for link in range(-1, neighbours.shape[1]):  # -1 is the same channel, a frame earlier
            other = channel if link < 0 else neighbours[channel, link]
            wanted = cells[i] - n_channels if other == channel else cells[i] - channel + other
            j = latest[other]
            if j >= 0 and cells[j] == wanted and signs[j] == signs[i]:
                one, two = _root(parents, i), _root(parents, j)
                parents[max(one, two)] = min(one, two)
        latest[channel] = i
    for i in range(len(cells)):
        parents[i] = parents[parents[i]]
    return parents


@kernel
def enhance(levels: Floats, order: NDArray[np.intp], neighbours: Neighbours) -> Floats:
    """Integrate the square root of each cell's cluster size from its own level down to 0.

    `order` lists the cells with a level, highest first. Each one in turn becomes the parent of the clusters
    that it touches, so one pass back down that tree serves every height.
    """
    n_channels, n_cells = len(neighbours), len(levels)
    roots, parents = np.full(n_cells, -1, np.int32), np.full(n_cells, -1, np.int32)
    sizes, newest = np.ones(n_cells, np.int32), np.arange(n_cells, dtype=np.int32)
    for cell in order:
        roots[cell], channel = cell, cell % n_channels
        for link in range(-2, neighbours.shape[1]):  # -2 and -1 are the next frame and the one before
            if link < 0:
                other = cell + (n_channels if link == -2 else -n_channels)
            elif neighbours[channel, link] < n_channels:
                other = cell - channel + neighbours[channel, link]
            else:
                break
            if 0 <= other < n_cells and roots[other] >= 0 and (levels[other] > 0) == (levels[cell] > 0):
                one, two = _root(roots, cell), _root(roots, other)
                if one != two:
                    child = newest[two]
                    if sizes[child] > sizes[cell]:
                        one, two = two, one
                    parents[child], roots[two], newest[one] = cell, one, cell
                    sizes[cell] += sizes[child]
    scores = np.zeros(n_cells)
    for cell in order[::-1]:
        parent = parents[cell]
        floor, below = (abs(levels[parent]), scores[parent]) if parent >= 0 else (0.0, 0.0)
        scores[cell] = below + np.sqrt(sizes[cell]) * (abs(levels[cell]) - floor)
    return scores
