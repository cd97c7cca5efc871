"""The min/max pyramid, from which a viewer draws any stretch at a few points a pixel."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.zarrio.array import StoredArray
from ephyslake.store.zarrio.group import Group, GroupWriter
from ephyslake.store.zarrio.layout import Layout

FINEST = 256
_FACTOR = 8
_CHUNK_BINS = 4096
_COARSEST_BINS = 2048
_READ_VALUES = 2**22


def extremes(low: NDArray[Any], high: NDArray[Any], length: int) -> NDArray[Any]:
    """(channel, bin, 2): the least of `low` and the greatest of `high` in each bin. NaN is passed over."""
    starts = np.arange(0, low.shape[1], length)
    least, greatest = (np.fmin, np.fmax) if low.dtype.kind == "f" else (np.minimum, np.maximum)
    return np.stack([least.reduceat(low, starts, axis=1), greatest.reduceat(high, starts, axis=1)], axis=-1)


def finest_level(writer: GroupWriter, counts: StoredArray, suffix: str) -> StoredArray:
    """The empty array of the finest level. Its shards match the samples', so that one task owns both."""
    return _level(writer, counts.layout, suffix, FINEST, FINEST, counts.layout.shard[1] // FINEST)


def add_levels(writer: GroupWriter, level: StoredArray, suffix: str) -> None:
    """Keep the finest level, and make each coarser one from the one before, a shard at a time."""
    writer.keep(level)
    while level.layout.shape[1] > _COARSEST_BINS:
        shard = _CHUNK_BINS * max(1, 64 // level.layout.shard[0])
        coarser = _level(writer, level.layout, suffix, level.attrs["bin_samples"] * _FACTOR, _FACTOR, shard)
        writer.add(coarser, partial(_coarsen, level))
        writer.flush()
        level = writer.arrays[coarser.path.rpartition("/")[2]]


def _level(
    writer: GroupWriter, finer: Layout, suffix: str, length: int, factor: int, shard: int
) -> StoredArray:
    layout = replace(
        finer,
        dims=(finer.dims[0], f"bin{length}{suffix}", "extreme"),
        shape=(finer.shape[0], math.ceil(finer.shape[1] / factor), 2),
        shard=(finer.shard[0], shard, 2),
        chunk=(1, shard if shard <= _CHUNK_BINS else math.gcd(shard, _CHUNK_BINS), 2),
    )
    return writer.array(f"overview{length}{suffix}", layout, {"units": "count", "bin_samples": length})


def _coarsen(level: StoredArray, region: tuple[slice, ...]) -> NDArray[Any]:
    rows, bins, _ = region
    finer = range(bins.start * _FACTOR, min(bins.stop * _FACTOR, level.layout.shape[1]))
    values = level.read(range(rows.start, rows.stop), finer, range(2))
    return extremes(values[..., 0], values[..., 1], _FACTOR)


def levels_in(group: Group, suffix: str) -> dict[int, StoredArray]:
    """One stream's overview levels, by the number of samples in a bin."""
    return {
        array.attrs["bin_samples"]: array
        for array in group.arrays.values()
        if "bin_samples" in array.attrs and array.layout.dims[0] == f"channel{suffix}"
    }


def envelope(
    recording: Recording, signal: Signal, start: int, stop: int, max_bins: int
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """Each bin's first sample, and its lowest and highest value (channel, bin) in the channels' units.

    Bins lie on a grid from sample 0, so that a pan does not change them; the outer two may reach past the
    stretch. Where `max_bins` allows, a bin is one sample.
    """
    start, stop = max(start, 0), min(stop, signal.n_samples)
    if stop <= start:
        nothing = np.empty((len(signal.rows), 0))
        return np.empty(0, np.int64), nothing, nothing
    wanted = 1 if stop - start <= max_bins else math.ceil((stop - start) / max(max_bins - 1, 1))
    levels = getattr(recording.source.read, "levels", None)
    stored = levels[signal.stream] if levels else {}
    base = max((length for length in stored if length <= wanted), default=1)
    factor = math.ceil(wanted / base)
    length = base * factor
    first, last = start // length, math.ceil(stop / length)
    end = min(last * factor, math.ceil(signal.n_samples / base))
    step = factor * max(1, _READ_VALUES // (factor * len(signal.rows)))
    parts = []
    for low in range(first * factor, end, step):
        high = min(low + step, end)
        if base == 1:
            counts = signal.counts(low, high)
            parts.append(extremes(counts, counts, factor))
        else:
            bins = stored[base].read(signal.rows, range(low, high), range(2))
            parts.append(extremes(bins[..., 0], bins[..., 1], factor))
    gains, offsets = (np.array(values)[:, None, None] for values in (signal.gains, signal.offsets))
    values = np.concatenate(parts, axis=1) * gains + offsets
    values = np.where(gains < 0, values[..., ::-1], values)
    return np.arange(first, last, dtype=np.int64) * length, values[..., 0], values[..., 1]
