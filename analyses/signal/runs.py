"""Runs of samples. A set of runs is an integer array (run, 2) of [start, stop), sorted and disjoint."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Runs = NDArray[np.int64]


def as_runs(pairs: ArrayLike) -> Runs:
    return np.asarray(pairs, dtype=np.int64).reshape(-1, 2)


def run_lengths(runs: Runs) -> NDArray[np.int64]:
    return runs[:, 1] - runs[:, 0]


def find_runs(mask: NDArray[np.bool_], offset: int = 0) -> Runs:
    """The maximal runs of True in a series whose first sample has the number `offset`."""
    return as_runs(np.flatnonzero(np.diff(mask, prepend=False, append=False)) + offset)


def constant_runs(values: NDArray[Any], min_length: int = 2, offset: int = 0) -> Runs:
    """The maximal runs of one value, of at least `min_length` samples and at least 2. NaN equals nothing.

    To find them block by block, read `min_length` samples more on either side.
    """
    runs = find_runs(values[1:] == values[:-1], offset)
    runs[:, 1] += 1
    return runs[run_lengths(runs) >= min_length]


def merge_runs(runs: Runs, joined: NDArray[np.bool_]) -> Runs:
    """Make one run of each chain of neighbours; `joined[i]` links run `i` to run `i + 1`."""
    if len(runs) == 0:
        return runs
    return np.column_stack([runs[np.r_[True, ~joined], 0], runs[np.r_[~joined, True], 1]])


def join_runs(blocks: Iterable[Runs], borders: ArrayLike = ()) -> Runs:
    """The runs of successive blocks as one set: those that touch become one, except at a segment border."""
    runs = np.concatenate([as_runs([]), *blocks])
    touching = runs[1:, 0] == runs[:-1, 1]
    return merge_runs(runs, touching & ~np.isin(runs[1:, 0], borders))


def union_runs(*sets: Runs) -> Runs:
    """The samples in any of the runs, which may overlap, be empty or come in any order."""
    runs = np.concatenate([as_runs([]), *sets])
    runs = runs[run_lengths(runs) > 0]
    runs = runs[np.argsort(runs[:, 0])]
    runs[:, 1] = np.maximum.accumulate(runs[:, 1])
    return merge_runs(runs, runs[1:, 0] <= runs[:-1, 1])


def touches(runs: Runs, starts: NDArray[np.int64], length: int) -> NDArray[np.bool_]:
    """For each window of `length` samples, whether any of them is in a run."""
    return np.searchsorted(runs[:, 0], starts + length) > np.searchsorted(runs[:, 1], starts, side="right")


def clip_runs(runs: Runs, start: int, stop: int) -> Runs:
    """The parts of the runs that lie in [start, stop)."""
    if stop <= start:
        return runs[:0]
    first, last = np.searchsorted(runs[:, 1], start, side="right"), np.searchsorted(runs[:, 0], stop)
    return np.clip(runs[first:last], start, stop)


def intersect_runs(these: Runs, those: Runs) -> Runs:
    """The samples in both sets. A border between touching runs of either set stays a border."""
    first = np.searchsorted(those[:, 1], these[:, 0], side="right")
    last = np.maximum(np.searchsorted(those[:, 0], these[:, 1]), first)
    left, right = np.repeat(these, last - first, axis=0), those[run_samples(np.column_stack([first, last]))]
    both = np.column_stack([np.maximum(left[:, 0], right[:, 0]), np.minimum(left[:, 1], right[:, 1])])
    return both[run_lengths(both) > 0]


def complement_runs(runs: Runs, start: int, stop: int) -> Runs:
    """The samples of [start, stop) that are in no run."""
    gaps = as_runs(np.r_[start, clip_runs(runs, start, stop).ravel(), stop])
    return gaps[run_lengths(gaps) > 0]


def run_mask(runs: Runs, start: int, stop: int) -> NDArray[np.bool_]:
    """For each sample of [start, stop), whether it is in a run."""
    lengths = np.diff(np.r_[start, clip_runs(runs, start, stop).ravel(), stop])
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)


def run_samples(runs: Runs) -> NDArray[np.int64]:
    """The number of every sample in the runs."""
    lengths = run_lengths(runs)
    return np.repeat(runs[:, 1] - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


def run_of(runs: Runs, samples: ArrayLike) -> NDArray[np.int64]:
    """The run that holds each sample, or -1."""
    found = np.searchsorted(runs[:, 0], np.asarray(samples), side="right") - 1
    return np.where(np.asarray(samples) < np.r_[runs[:, 1], 0][found], found, -1)


def covered_before(runs: Runs, samples: ArrayLike) -> NDArray[np.int64]:
    """How many samples of the runs come before each sample: its position when they are laid end to end."""
    if len(runs) == 0:
        return np.zeros(np.shape(samples), np.int64)
    totals = np.repeat(np.r_[0, np.cumsum(run_lengths(runs))], 2)[1:-1]
    # Every slope is 0 or 1, so this is exact; on sorted samples it beats a binary search.
    return np.asarray(np.interp(np.asarray(samples), runs.ravel(), totals)).astype(np.int64)


def sample_at(runs: Runs, positions: ArrayLike) -> NDArray[np.int64]:
    """The sample at each position of the runs laid end to end; the inverse of `covered_before`."""
    totals, positions = np.cumsum(run_lengths(runs)), np.asarray(positions)
    return np.asarray((runs[:, 1] - totals)[np.searchsorted(totals, positions, "right")] + positions)


def shared_samples(these: Runs, those: Runs) -> int:
    """How many samples are in both sets."""
    return int(run_lengths(as_runs(covered_before(these, those.ravel()))).sum())
