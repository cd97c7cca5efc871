"""Means and SDs of whole stretches, gathered block by block."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, Region, regions
from ephyslake.analyses.signal.reading import pieces
from ephyslake.analyses.stats.moments import Moments
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal

# From channels and samples to values (channel, ..., time).
Reader = Callable[[slice, slice], NDArray[Any]]


def stretch_moments(
    read: Reader, n_channels: int, clock: Clock, blocks: Mapping[str, int], context: Context
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The mean and the SD (stretch, channel, ...) of each segment of `clock`."""
    parts = list(regions({"channel": n_channels, "time": clock.n_samples}, blocks))
    totals: list[dict[int, Moments]] = [{} for _ in clock.lengths]
    for region, found in zip(parts, context.map(partial(_block_moments, read, clock), parts), strict=True):
        row = region["channel"].start
        for segment, moments in found.items():
            totals[segment][row] = totals[segment][row] + moments if row in totals[segment] else moments
    means = np.array([np.concatenate([moments.mean for moments in rows.values()]) for rows in totals])
    return means, np.array([np.concatenate([moments.sd for moments in rows.values()]) for rows in totals])


def _block_moments(read: Reader, clock: Clock, region: Region) -> dict[int, Moments]:
    span = region["time"]
    values = read(region["channel"], span)
    return {
        segment: Moments.of(values[..., part.start - span.start : part.stop - span.start])
        for segment, part in pieces(clock, span)
    }


def raw_moments(signal: Signal, context: Context) -> tuple[NDArray[Any], NDArray[Any]]:
    """The mean and the SD (stretch, channel) of a signal's own samples."""
    blocks = {"channel": 8, "time": 2**19}
    return stretch_moments(partial(_samples, signal), len(signal.names), signal.clock, blocks, context)


def _samples(signal: Signal, rows: slice, span: slice) -> NDArray[Any]:
    values = signal.take(rows).read(span.start, span.stop)
    values[np.isinf(values)] = np.nan
    return values
