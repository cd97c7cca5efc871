"""Sums over windows for all pairs of channels, a tile of pairs and a run of windows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.signal.epochs import trial_tasks
from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.signal.spectra import window_starts
from ephyslake.store.errors import InputError
from ephyslake.store.model.signal import Signal

LEAST_WINDOWS = 3
Sums = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Tile:
    """The pairs of one group of the signal's channels with another, or with itself."""

    signal: Signal
    rows: slice
    columns: slice

    def counts(self, usable: NDArray[np.bool_]) -> Floats:
        """For each pair, how many windows are `usable` (window, channel) on both its channels."""
        return usable[:, self.rows].T.astype(np.float64) @ usable[:, self.columns]


def windows_of(signal: Signal, window_s: float, flag: str) -> tuple[NDArray[np.int64], int]:
    """The starts of windows laid end to end, and their length in samples."""
    length = max(2, round(window_s * signal.sfreq))
    starts = window_starts(signal.clock, length, length)
    if len(starts) < LEAST_WINDOWS:
        raise InputError(
            f"too few windows: it holds {len(starts)} of {window_s:g} s, and connectivity needs at least "
            f"{LEAST_WINDOWS}; shorten {flag}"
        )
    return starts, length


def tile_sums(
    function: Callable[[Tile, NDArray[np.int64]], Sums],
    signal: Signal,
    starts: NDArray[np.int64],
    length: int,
    width: int,
    context: Context,
) -> Iterator[tuple[slice, slice, Sums]]:
    """For each tile on or above the diagonal: its rows, its columns, and `function` summed over its runs."""
    channels = range(len(signal.names))
    groups = list(combinations_with_replacement(spans(len(channels), width), 2))
    runs = [starts[part] for part in trial_tasks(len(starts), min(width, len(channels)) * length)]
    tasks = []
    for rows, columns in groups:
        own = sorted({*channels[rows], *channels[columns]})
        first, last = slice(0, len(channels[rows])), slice(len(own) - len(channels[columns]), len(own))
        tasks += [(Tile(signal.take(own), first, last), run) for run in runs]
    parts = context.map(partial(_call, function), tasks)
    for rows, columns in groups:
        total: Sums = {}
        for _ in runs:
            add_to(total, next(parts))
        yield rows, columns, total


def _call(function: Callable[..., Sums], arguments: tuple[Any, ...]) -> Sums:
    return function(*arguments)


def add_to(total: Sums, more: Sums) -> None:
    for name, values in more.items():
        if name in total:
            total[name] += values
        else:
            total[name] = values
