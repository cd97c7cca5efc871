"""A permutation test of one model in many cells, corrected by the largest score or the largest cluster.

Values are read a block of cells at a time, and a task takes a fixed batch of the arrangements, which are all
drawn beforehand. So neither the blocks nor the number of workers changes a p-value.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.stats import permutation
from ephyslake.analyses.stats.clusters import Clustering, Indices
from ephyslake.analyses.stats.linear import Fit, Floats, Model, Statistics
from ephyslake.analyses.stats.permutation import Arrangements

BLOCK_VALUES = 1 << 21
_TASK_ARRANGEMENTS = 250
_CELLS_AT_ONCE = 256  # so that a batch's temporary arrays stay in the processor's cache


class Null(NamedTuple):
    """One null distribution: its arrangements are sign flips if `flips`, and else shuffles."""

    arrangements: Arrangements
    flips: bool


@dataclass(frozen=True)
class Tested:
    """The result of a permutation test, as arrays over the cells.

    They are NaN in cells that were not tested. Clusters count from 1, the heaviest first.
    """

    statistics: Statistics
    n_people: NDArray[np.int64]
    p: Floats
    p_corrected: Floats
    cluster: Indices
    nulls: list[Null]


def smallest_p(model: Model) -> float:
    """The least two-sided p that these people can give, however many arrangements are drawn."""
    n = len(model.tested)
    if model.kind == "mean":
        return 2 / (1 << n)
    sizes = np.unique(model.tested, return_counts=True)[1].tolist()
    orders = math.factorial(n) // math.prod(map(math.factorial, sizes))
    mirrored = len(sizes) == 2 and sizes[0] == sizes[1]
    return max((2 if mirrored else 1) / orders, 2 / (1 << n))


def permutation_test(
    values: Floats | xr.Variable,
    model: Model,
    context: Context,
    *,
    permutations: int,
    seed: int,
    clustering: Clustering | None = None,
    forming_alpha: float = 0.05,
) -> Tested:
    """Test `values` (cell, person), which may be lazy. NaN is missing.

    A mean is tested by sign flips. Any other term is tested both by sign flips and by shuffling people, and
    the larger p counts: shuffles are too liberal where variances differ, and flips where values are skewed.
    """
    cells = _Cells(values, model)
    blocks = list(context.map(partial(_observe, cells, forming_alpha), cells.blocks()))
    *columns, n_people, threshold = np.concatenate(blocks, axis=1)
    observed = Statistics(*columns)
    sizes = corrected = np.abs(observed.score)
    tested = ~np.isnan(sizes)
    cluster = np.zeros(len(sizes), np.int32)
    if clustering is not None:
        cluster, corrected = _clusters(observed.score, sizes >= threshold, clustering)

    complete = bool((n_people[tested] == len(model.tested)).all())
    nulls = _draw(model, complete, permutations, np.random.default_rng(seed))
    p, p_corrected = np.zeros((2, len(sizes)))
    for arrangements, flips in nulls:
        task = partial(_resample, cells, permutation.tie_floor(sizes), clustering, threshold, flips)
        batches = [arrangements.draws[part] for part in spans(len(arrangements.draws), _TASK_ARRANGEMENTS)]
        reached, maxima = np.zeros(len(sizes)), []
        for counts, largest in context.map(task, batches):
            reached += counts
            maxima.append(largest)
        p = np.maximum(p, arrangements.p_from_counts(reached))
        p_corrected = np.maximum(p_corrected, arrangements.p_values(corrected, np.concatenate(maxima)))
    p[~tested] = p_corrected[~tested] = np.nan
    return Tested(observed, n_people.astype(np.int64), p, p_corrected, cluster, nulls)


@dataclass(frozen=True)
class _Cells:
    """The values (cell, person) and their model, read and fitted a block of cells at a time."""

    values: Floats | xr.Variable
    model: Model

    def blocks(self) -> list[slice]:
        n_cells, n_people = self.values.shape
        return spans(n_cells, max(BLOCK_VALUES // n_people, 1))

    def read(self, block: slice) -> Floats:
        return np.asarray(self.values[block], np.float64)

    def fits(self, values: Floats) -> Iterator[tuple[NDArray[np.intp], NDArray[np.bool_], Fit]]:
        """The cells of a block that have the same people, those people, and their fit, if they are enough."""
        known = ~np.isnan(values)
        by_pattern: dict[bytes, list[int]] = {}
        for cell, pattern in enumerate(np.packbits(known, axis=1)):
            by_pattern.setdefault(pattern.tobytes(), []).append(cell)
        groups = permutation.stratum_masks(
            self.model.tested if self.model.kind == "groups" else None, known.shape[1]
        )
        for cells in by_pattern.values():
            present = known[cells[0]]
            if all(present[group].sum() >= max(group.sum() / 2, 2) for group in groups):
                fit = Fit(self.model.among(present))
                if fit.df > 0 and not fit.is_confounded:
                    yield np.array(cells), present, fit


def _observe(cells: _Cells, forming_alpha: float, block: slice) -> Floats:
    """The rows of `Statistics`, then the number of people, then the threshold of a cluster."""
    values = cells.read(block)
    rows = np.full((len(Statistics._fields) + 2, len(values)), np.nan)
    rows[-2] = (~np.isnan(values)).sum(axis=1)
    for chosen, present, fit in cells.fits(values):
        found = fit.observed(fit.residuals(values[np.ix_(chosen, present)].T))
        rows[:-2, chosen] = np.concatenate(found)
        rows[1:-2, chosen[np.isnan(found.t[0])]] = np.nan  # without spread, only the effect is known
        rows[-1, chosen] = fit.threshold(forming_alpha)
    return rows


def _clusters(
    score: Floats, above_threshold: NDArray[np.bool_], clustering: Clustering
) -> tuple[Indices, Floats]:
    """Each cell's cluster and that cluster's mass; both are 0 outside the clusters."""
    labels = clustering.labels(score[None], above_threshold[None])[0]
    masses = np.bincount(labels, np.where(above_threshold, score**2, 0))
    ranks = np.r_[0, np.argsort(np.argsort(-masses[1:], kind="stable")) + 1].astype(np.int32)
    return ranks[labels], masses[labels]


def _draw(model: Model, complete: bool, count: int, rng: np.random.Generator) -> list[Null]:
    """Draw the nulls that the model needs. `complete` says that no tested cell lacks anybody."""
    n = len(model.tested)
    flips = Null(permutation.sign_flips(n, count, rng), True)
    if model.kind == "mean":
        return [flips]
    if model.kind == "groups" and complete and model.others.shape[1] == 1:
        # The order within a group then makes no difference, so there may be few enough to try them all.
        labels = permutation.label_shuffles(model.tested, count, rng)
        ranks = np.argsort(np.argsort(labels.draws, kind="stable"))
        places = np.argsort(model.tested, kind="stable").astype(np.int32)[ranks]
        return [Null(Arrangements(places, labels.total), False), flips]
    return [Null(permutation.orderings(n, count, rng), False), flips]


def _resample(
    cells: _Cells,
    to_reach: Floats,
    clustering: Clustering | None,
    threshold: Floats,
    flips: bool,
    draws: NDArray[np.signedinteger],
) -> tuple[NDArray[np.int32], Floats]:
    """How many of the draws reach each cell's observed score, and each draw's largest score or mass."""
    reached, largest = np.zeros(len(to_reach), np.int32), np.zeros(len(draws))
    above_threshold = []
    for numbers, scores in _scores(cells, ~np.isnan(to_reach), flips, draws):
        sizes = np.abs(scores)
        reached[numbers] = (sizes >= to_reach[numbers]).sum(axis=0)
        if clustering is None:
            largest = np.maximum(largest, sizes.max(axis=1))
        else:
            draw, cell = np.nonzero(sizes >= threshold[numbers])
            above_threshold.append((draw * len(to_reach) + numbers[cell], scores[draw, cell]))
    if clustering is not None and above_threshold:
        keys, scores = map(np.concatenate, zip(*above_threshold, strict=True))
        order = np.argsort(keys, kind="stable")
        starts = np.searchsorted(keys[order], np.arange(1, len(draws)) * len(to_reach))
        for number, own in enumerate(np.split(order, starts)):
            largest[number] = clustering.largest_mass(
                (keys[own] % len(to_reach)).astype(np.int32), scores[own]
            )
    return reached, largest


def _scores(
    cells: _Cells, tested: NDArray[np.bool_], flips: bool, draws: NDArray[np.signedinteger]
) -> Iterator[tuple[NDArray[np.intp], Floats]]:
    """A few cells at a time: their numbers, and their scores (draw, cell)."""
    for block in cells.blocks():
        values = cells.read(block)
        for alike, present, fit in cells.fits(values):
            signs = draws[:, present] if flips else 1.0
            places = None if flips else permutation.orderings_among(draws, present)
            wanted = alike[tested[block][alike]]
            for part in spans(len(wanted), max(_CELLS_AT_ONCE, len(present))):
                residuals = fit.residuals(values[np.ix_(wanted[part], present)].T)
                yield block.start + wanted[part], fit.rearranged(residuals, signs=signs, places=places).score
