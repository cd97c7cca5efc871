"""The null distribution: resamples of people, and the largest cluster or score of each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.stats.clusters import Clustering, Floats, Indices
from ephyslake.analyses.stats.permutation import item_rng
from ephyslake.analyses.stats.trimmed import TrimmedTest, critical_t, trim_count, trimmed_test
from ephyslake.store.errors import InputError

Counts = NDArray[np.uint16]
FEWEST_ON_CHANNEL = 3
_FEWEST_DISTINCT = 3
_LIST_CELLS = 5 << 20  # about how many cells one batch of resamples lists
_BLOCK_CELLS = 10_000


def bootstrap_table(n: int, count: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """Subjects drawn with replacement (subject, resample), at least three different ones in each."""
    table = rng.integers(0, n, (count, n))
    while (few := np.count_nonzero(np.diff(np.sort(table)), axis=1) + 1 < _FEWEST_DISTINCT).any():
        table[few] = rng.integers(0, n, (few.sum(), n))
    return table.T


def checked_table(table: ArrayLike, n: int, signs: bool) -> NDArray[np.int64]:
    values = np.asarray(table)
    if values.ndim != 2 or len(values) != n or values.size == 0:
        raise InputError(
            f"the table of resamples has the shape {values.shape}; it needs ({n} subjects, resamples)"
        )
    if not np.isin(values, (-1, 1) if signs else np.arange(n)).all():
        allowed = "signs, -1 and 1" if signs else f"subject numbers from 0 to {n - 1} (MATLAB's count from 1)"
        raise InputError(f"the table of resamples must hold {allowed}")
    return values.astype(np.int64)


@dataclass(frozen=True)
class Sorted:
    """Each cell's values in rising order (frame, channel, rank), and the row of the counts that each takes.

    For the bootstrap the values are centred. For sign flips they are the values and their negatives, and a
    resample draws one of each pair. Spare ranks hold 0, which nobody draws.
    """

    values: Floats
    owners: NDArray[np.unsignedinteger]
    present: NDArray[np.bool_]  # (channel, subject)
    trim: float

    @property
    def sizes(self) -> NDArray[np.int64]:
        return np.asarray(self.present.sum(axis=1))

    @property
    def df(self) -> Floats:
        return np.where(self.sizes > 0, self.sizes - 2 * trim_count(self.sizes, self.trim) - 1.0, np.nan)


def sort_cells(data: NDArray[np.floating], trim: float, flips: bool) -> tuple[Sorted, TrimmedTest]:
    """Sort (subject, channel, frame) once for all resamples, and test it as observed (frame, channel)."""
    from ephyslake.analyses.stats.trimmed_kernels import RANKS_AT_ONCE

    n, n_channels, n_frames = data.shape
    width = 2 * n if flips else n
    values = np.zeros((n_frames, n_channels, width + -width % RANKS_AT_ONCE))
    owners = np.full(values.shape, width, np.min_scalar_type(values.shape[2]))
    mean, se = np.full((2, n_frames, n_channels), np.nan)
    present = np.isfinite(data).all(axis=2).T
    sizes = present.sum(axis=1)
    present[(sizes < FEWEST_ON_CHANNEL) | (sizes - 2 * trim_count(sizes, trim) < 2)] = False
    for channel in np.flatnonzero(present.any(axis=1)):
        people = np.flatnonzero(present[channel])
        cells = np.ascontiguousarray(data[people, channel].T, np.float64)
        test = trimmed_test(np.sort(cells), trim)
        mean[:, channel], se[:, channel] = test.mean, test.se
        if flips:
            cells, people = np.hstack([cells, -cells]), np.r_[people, people + n]
        else:
            cells -= test.mean[:, None]
        order = np.argsort(cells)
        owners[:, channel, : len(people)] = people[order]
        values[:, channel, : len(people)] = np.take_along_axis(cells, order, axis=1)
    ordered = Sorted(values, owners, present, trim)
    return ordered, TrimmedTest(mean, se, ordered.df)


def draw_counts(table: NDArray[np.int64], present: NDArray[np.bool_], flips: bool, seed: int) -> Counts:
    """How often each resample draws each value (pattern of people present, owner, resample)."""
    patterns = np.unique(present, axis=0)
    n, count = table.shape
    counts = np.zeros((len(patterns), (2 * n if flips else n) + 1, count), np.uint16)
    for pattern, target in zip(patterns, counts, strict=True):
        people = np.flatnonzero(pattern)
        if flips:
            target[people], target[people + n] = table[people] > 0, table[people] < 0
        elif len(people):
            # A channel that lacks people keeps the draws of the others, cut or topped up to its own number.
            spare = item_rng(seed, *people.tolist()).choice(people, table.shape)
            draws = np.vstack([table, spare])
            usable = pattern[draws]
            rows, columns = np.nonzero(usable & (np.cumsum(usable, axis=0) <= len(people)))
            np.add.at(target, (draws[rows, columns], columns), 1)
    return counts


def resampled_maps(ordered: Sorted, counts: Counts, alpha: float | None) -> Iterator[tuple[Indices, Floats]]:
    """For each resample, the cells with p ≤ `alpha` (None: all that have a t), and their t."""
    from ephyslake.analyses.stats.trimmed_kernels import LANES, resampled_t

    pattern = np.unique(ordered.present, axis=0, return_inverse=True)[1]
    n, n_cells = ordered.sizes, ordered.values[..., 0].size
    scales = (1 - 2 * ordered.trim) * np.sqrt(n * np.abs(n - 1))
    critical = np.zeros(len(n)) if alpha is None else critical_t(ordered.df, alpha)
    small = ordered.owners.dtype
    channels = pattern, n.astype(small), trim_count(n, ordered.trim).astype(small), scales, critical
    at_once = int(np.clip(_LIST_CELLS / (n_cells * (alpha or 1)), 1, LANES))
    blocks = spans(len(ordered.values), max(_BLOCK_CELLS // len(n), 1))
    for part in spans(counts.shape[2], at_once):
        used = part.stop - part.start
        batch = counts.take(part.start + np.arange(LANES) % used, axis=2).astype(small)
        by_block = [
            resampled_t(ordered.values[at], ordered.owners[at], batch, *channels, used, at.start * len(n))
            for at in blocks
        ]
        for pieces in zip(*by_block, strict=True):
            cell_pieces, t_pieces = zip(*pieces, strict=True)
            yield np.concatenate(cell_pieces), np.concatenate(t_pieces)


def null_maxima(ordered: Sorted, clustering: Clustering, alpha: float | None, counts: Counts) -> Floats:
    """The largest cluster mass of each resample; with no `alpha`, its largest TFCE score."""
    maps = resampled_maps(ordered, counts, alpha)
    if alpha is not None:
        return np.array([clustering.largest_mass(cells, t) for cells, t in maps])
    return np.array([clustering.tfce(whole_map(ordered, cells, t)).max() for cells, t in maps])


def whole_map(ordered: Sorted, cells: Indices, t: Floats) -> Floats:
    """(frame, channel), with 0 for the cells that are not listed."""
    whole = np.zeros(ordered.values.shape[:2])
    whole.ravel()[cells] = t
    return whole
