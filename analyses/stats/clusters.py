"""Clusters and TFCE scores of one map of t values (frame, channel)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
TFCE_STEP = 0.1


@dataclass(frozen=True)
class Clustering:
    """The rules by which cells join into clusters.

    `neighbours` has a row for each channel, padded at its end with the number of channels. A cell needs
    `min_channels` neighbours above the threshold in its frame. With `compat`, signs may mix, as in LIMO.
    """

    neighbours: NDArray[np.uint32]
    min_channels: int
    compat: bool

    @classmethod
    def of(cls, links: NDArray[np.bool_], min_channels: int, compat: bool) -> "Clustering":
        """Build it from a matrix of which channels are neighbours."""
        rows = np.sort(np.where(links, np.arange(len(links)), len(links)))
        return cls(rows[:, : links.sum(axis=1).max()].astype(np.uint32), min_channels, compat)

    @classmethod
    def on_grid(cls, links: Sequence[NDArray[np.bool_] | int]) -> "Clustering":
        """Build it for an array with any axes, whose maps are then flattened to one frame: (1, cell).

        An axis is a matrix of which positions are neighbours, or the length of one that is in order.
        """
        shape = [axis if isinstance(axis, int) else len(axis) for axis in links]
        cells = np.arange(math.prod(shape)).reshape(shape)
        columns = []
        for number, axis in enumerate(links):
            if isinstance(axis, int):
                near = np.c_[np.r_[axis, 0 : axis - 1], 1 : axis + 1]
            else:
                near = cls.of(axis, 0, False).neighbours
            # One more position along this axis stands for "no neighbour".
            widths = [(0, 1 if other == number else 0) for other in range(len(shape))]
            padded = np.pad(cells, widths, constant_values=cells.size).astype(np.uint32)
            columns += [padded.take(positions, axis=number).ravel() for positions in near.T]
        table = np.array(columns, np.uint32).reshape(len(columns), cells.size)
        return cls(np.ascontiguousarray(np.sort(table.T)), 0, False)

    def _roots(self, cells: Indices, t: Floats) -> tuple[NDArray[np.intp], Indices]:
        """Which of the listed cells the minimum-channel rule keeps, and a name for the cluster of each."""
        from ephyslake.analyses.stats import cluster_kernels as kernels

        signs = np.ones(len(t)) if self.compat else np.sign(t)
        kernels.prune(cells, signs, self.neighbours, self.min_channels)
        kept = np.flatnonzero(signs != 0)
        return kept, kernels.connect(cells[kept], signs[kept], self.neighbours)

    def largest_mass(self, cells: Indices, t: Floats) -> float:
        """The largest sum of t² in a cluster. `cells` lists those above the threshold."""
        kept, roots = self._roots(cells, t)
        return float(np.bincount(roots, t[kept] ** 2).max(initial=0))

    def labels(self, t: Floats, on: NDArray[np.bool_]) -> Indices:
        """Clusters of the cells that are on, numbered from 1 by lowest channel, then earliest frame."""
        cells = np.flatnonzero(on).astype(np.int32)
        kept, roots = self._roots(cells, t.ravel()[cells])
        found = np.zeros(t.shape, np.int32)
        found.flat[cells[kept]] = roots + 1
        names, firsts = np.unique(found.T[found.T > 0], return_index=True)
        numbers = np.zeros(len(cells) + 1, np.int32)
        numbers[names[np.argsort(firsts)]] = np.arange(1, len(names) + 1)
        return numbers[found]

    def tfce(self, t: Floats) -> Floats:
        """Threshold-free cluster enhancement (Smith and Nichols 2009), with E = 0.5 and H = 2."""
        from ephyslake.analyses.stats import cluster_kernels as kernels

        values = np.nan_to_num(t.ravel())
        levels = _limo_levels(values) if self.compat else _levels(np.abs(values), 0, TFCE_STEP, TFCE_STEP)
        levels = np.copysign(levels, values)
        if self.compat:
            cells = np.arange(len(levels), dtype=np.int32)
            kernels.prune(cells, levels, self.neighbours, self.min_channels)
        order = np.argsort(-np.abs(levels))[: np.count_nonzero(levels)]
        return np.asarray(kernels.enhance(levels, order, self.neighbours)).reshape(t.shape)


def _levels(sizes: Floats, first: float, step: float, weight: float, most: float = np.inf) -> Floats:
    """Σ weight × h² over the heights h = first, first + step, … that lie strictly below each size."""
    k = np.clip(np.ceil((sizes - first) / step), 0, most)
    return np.asarray(weight * k * (first**2 + (k - 1) * step * (first + step * (2 * k - 1) / 6)))


def _limo_levels(t: Floats) -> Floats:
    """The levels of TFCE as LIMO computes them: it fits the heights to each map's own range."""
    span = float(np.ptp(t))
    if span == 0:
        return np.zeros_like(t)
    step = span / min(np.floor(span / TFCE_STEP + 0.5), 200) if span > 1 else span / 10
    if t.min() > 0 or t.max() < 0:
        return _levels(np.abs(t), float(np.abs(t).min()), step, step)
    levels = np.zeros_like(t)
    for part, extra in ((np.maximum(t, 0), 1), (np.maximum(-t, 0), 0)):
        if part.max() > 0 and (count := part.max() // step + extra):
            levels += _levels(part, 0, part.max() / count, step, count)
    return levels
