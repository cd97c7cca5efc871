"""Compiled loops. A cell is numbered frame * channels + channel, and lists of cells rise."""

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.compiled import kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Counts = NDArray[np.float32]  # whole numbers; twice as many fit a vector register
_NO_SPREAD = 1e-13  # a sum of squares this small, against its terms, is rounding


@kernel(fastmath={"contract"}, error_model="numpy")
def resampled_t(
    ordered: Floats,
    owners: NDArray[np.uint16],
    counts: Counts,
    pattern: Indices,
    sizes: Counts,
    trimmed: Counts,
    scales: Floats,
    critical: Floats,
    cells: Indices,
    t: Floats,
) -> NDArray[np.int64]:
    """For each resample, list in `cells` and `t` the cells whose |t| reaches the channel's `critical`.

    `ordered` (frame, channel, rank) holds each cell's sorted values and `owners` whose they are. A resample
    is a column of `counts[pattern[channel]]` (owner, resample), so nothing is sorted again: the trimmed and
    winsorized sums are sums over the gaps between ranks, weighted by how many draws lie beyond each gap.
    Taken outwards from the middle value, outliers get a weight of exactly 0. Returns the lists' lengths.
    """
    n_frames, n_channels, width = ordered.shape
    lanes = counts.shape[2]
    found = np.zeros(lanes, np.int64)
    below, above, zero = np.empty(lanes, np.float32), np.empty(lanes, np.float32), np.float32(0)
    kept, total, squares = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    middle = (width - 1) // 2
    for frame in range(n_frames):
        for channel in range(n_channels):
            n, g, group = sizes[channel], trimmed[channel], pattern[channel]
            if n == 0:
                continue
            centre, inner = ordered[frame, channel, middle], n - 2 * g
            for lane in range(lanes):
                below[lane] = above[lane] = kept[lane] = total[lane] = squares[lane] = 0.0
            for low in range(width // 2):
                high = width - 1 - low
                outer, next_in = ordered[frame, channel, low], ordered[frame, channel, min(low + 1, middle)]
                low_gap = outer - next_in
                low_square = low_gap * ((outer - centre) + (next_in - centre))
                outer, next_in = ordered[frame, channel, high], ordered[frame, channel, high - 1]
                high_gap = outer - next_in
                high_square = high_gap * ((outer - centre) + (next_in - centre))
                low_owner, high_owner = owners[frame, channel, low], owners[frame, channel, high]
                for lane in range(lanes):
                    under = below[lane] + counts[group, low_owner, lane]
                    over = above[lane] + counts[group, high_owner, lane]
                    below[lane], above[lane] = under, over
                    kept_under = n - g if under > n - g else under
                    kept_under = kept_under - g if kept_under > g else zero
                    kept_over = n - g if over > n - g else over
                    kept_over = kept_over - g if kept_over > g else zero
                    under = (n if under >= n - g else under) if under > g else zero
                    over = (n if over >= n - g else over) if over > g else zero
                    kept[lane] = kept[lane] + kept_under * low_gap + kept_over * high_gap
                    total[lane] = total[lane] + under * low_gap + over * high_gap
                    squares[lane] = squares[lane] + under * low_square + over * high_square
            scale, per_draw, per_kept = scales[channel], 1 / np.float64(n), 1 / np.float64(inner)
            for lane in range(lanes):
                spread = squares[lane] - total[lane] * total[lane] * per_draw
                value = (centre + kept[lane] * per_kept) * scale / np.sqrt(spread)
                kept[lane] = value if spread > _NO_SPREAD * squares[lane] else 0.0
            limit = critical[channel]
            for lane in range(lanes):
                if abs(kept[lane]) >= limit:
                    cells[lane, found[lane]] = frame * n_channels + channel
                    t[lane, found[lane]] = kept[lane]
                    found[lane] += 1
    return found


@kernel
def prune(cells: Indices, levels: Floats, starts: Indices, neighbours: Indices, least: int) -> None:
    """The minimum-channel rule at all heights at once, in place.

    Lowers each cell's signed level until `least` neighbours in its frame have the same sign and are as high.
    """
    n_channels = len(starts) - 1
    row = np.zeros(n_channels)
    first = 0
    while first < len(cells) and least > 0:
        base, last = cells[first] - cells[first] % n_channels, first
        while last < len(cells) and cells[last] < base + n_channels:
            row[cells[last] - base] = levels[last]
            last += 1
        changed = True
        while changed:
            changed = False
            for i in range(first, last):
                channel = cells[i] - base
                while row[channel] != 0:
                    own, sign, support, lower = abs(row[channel]), np.sign(row[channel]), 0, 0.0
                    for link in range(starts[channel], starts[channel + 1]):
                        other = sign * row[neighbours[link]]
                        support += other >= own
                        lower = max(lower, other if other < own else 0.0)
                    if support >= least:
                        break
                    row[channel], changed = sign * lower, True
        for i in range(first, last):
            levels[i], row[cells[i] - base] = row[cells[i] - base], 0.0
        first = last


@kernel
def _root(parents: Indices, i: int) -> int:
    while parents[i] != i:
        parents[i] = parents[parents[i]]
        i = parents[i]
    return i


@kernel
def connect(cells: Indices, signs: Floats, starts: Indices, neighbours: Indices) -> Indices:
    """For each listed cell, the list position of its cluster's first cell. A sign of 0 links nothing."""
    n_channels = len(starts) - 1
    parents = np.arange(len(cells), dtype=np.int32)
    latest = np.full(n_channels, -1, np.int32)
    for i in range(len(cells)):
        if signs[i] == 0:
            continue
        channel = cells[i] % n_channels
        for link in range(starts[channel] - 1, starts[channel + 1]):
            other = channel if link < starts[channel] else neighbours[link]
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
def enhance(levels: Floats, order: NDArray[np.intp], starts: Indices, neighbours: Indices) -> Floats:
    """Integrate the square root of each cell's cluster size from its own level down to 0.

    `order` lists the cells with a level, highest first. Each one in turn becomes the parent of the clusters
    that it touches, so one pass back down that tree serves every height.
    """
    n_channels, n_cells = len(starts) - 1, len(levels)
    roots, parents = np.full(n_cells, -1, np.int32), np.full(n_cells, -1, np.int32)
    sizes, newest = np.ones(n_cells, np.int32), np.arange(n_cells, dtype=np.int32)
    for cell in order:
        roots[cell], channel = cell, cell % n_channels
        for link in range(starts[channel] - 2, starts[channel + 1]):
            if link < starts[channel]:
                other = cell + (2 * (starts[channel] - link) - 3) * n_channels
            else:
                other = cell - channel + neighbours[link]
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
