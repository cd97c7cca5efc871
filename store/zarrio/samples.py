"""A recording's samples in a store: conversion from any `Source`, and the `Source` that reads them back."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.catalog.entries import StoreRef, Summary
from ephyslake.store.errors import InputError
from ephyslake.store.model.source import BlockReader, Channel, Source, Stream
from ephyslake.store.model.units import standard_unit
from ephyslake.store.storage import Storage
from ephyslake.store.zarrio import overview
from ephyslake.store.zarrio.array import StoredArray
from ephyslake.store.zarrio.group import GroupWriter, open_group, values_identity
from ephyslake.store.zarrio.layout import SHARD_BYTES, Layout, Shape
from ephyslake.store.zarrio.shards import ShardRecord

# One channel a chunk serves "one channel, all night"; this length keeps "all channels, ten seconds" cheap.
CHUNK_SAMPLES = 2**15
ParallelMap = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@dataclass(frozen=True)
class StoredSamples:
    """The `BlockReader` of a recording in a lake, with each stream's overview levels by bin length."""

    counts: Sequence[StoredArray]
    levels: Sequence[Mapping[int, StoredArray]]

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
        return self.counts[stream].read(rows, range(start, stop))


def summarise(source: Source) -> Summary:
    """A recording's built-in columns in the catalog."""
    if not source.channels:
        return {"format": source.format, "n_channels": 0}
    return {
        "format": source.format,
        "n_channels": len(source.channels),
        "sfreq": float(source.streams[source.main_stream].sfreq),
        "duration_s": float(source.duration_s),
        "n_segments": len(source.segment_onsets),
    }


def write_samples(writer: GroupWriter, source: Source, parallel_map: ParallelMap) -> StoreRef:
    """Write a source's samples into the writer's store, and finish the store.

    Each task reads, compresses and writes one shard, with its part of the finest overview.
    """
    source.check()
    suffixes = _suffixes(source)
    names = source.names()
    for number, suffix in enumerate(suffixes):
        rows = source.rows(number)
        stream, channels = source.streams[number], [source.channels[row] for row in rows]
        layout = _layout(stream, len(rows), suffix)
        attrs = {
            "units": "count",
            "sfreq": stream.sfreq,
            "segment_onsets": source.segment_onsets,
            "segment_lengths": stream.segment_lengths,
        }
        counts = writer.array(f"counts{suffix}", layout, attrs)
        finest = overview.finest_level(writer, counts, suffix) if stream.n_samples > CHUNK_SAMPLES else None
        shards: dict[str, ShardRecord] = {}
        finest_shards: dict[str, ShardRecord] = {}
        convert = partial(_convert_shard, source.read, number, counts, finest)
        for written, finest_written in parallel_map(convert, layout.shards()):
            shards |= written
            finest_shards |= finest_written
        writer.keep(counts.with_shards(shards))
        if finest:
            overview.add_levels(writer, finest.with_shards(finest_shards), suffix)
        units, factors = zip(*(standard_unit(channel.unit) for channel in channels), strict=True)
        dim, scaled = layout.dims[0], {"units": list(units) if len(set(units)) > 1 else units[0]}
        writer.add_small(dim, dim, np.array([names[row] for row in rows], object), {})
        writer.add_small(f"gain{suffix}", dim, np.multiply([c.gain for c in channels], factors), scaled)
        writer.add_small(f"offset{suffix}", dim, np.multiply([c.offset for c in channels], factors), scaled)
    description = {
        "kind": "recording",
        "channels": [vars(c) | {"gain": float(c.gain), "offset": float(c.offset)} for c in source.channels],
        "streams": [vars(stream) | {"sfreq": float(stream.sfreq)} for stream in source.streams],
        "segment_onsets": source.segment_onsets,
    }
    # File names are left out of the digest, so that renaming the files leaves results valid.
    files = [
        {key: value for key, value in file.items() if key != "name"} for file in source.attrs.get("files", ())
    ]
    values = [values_identity(writer.arrays[f"counts{suffix}"]) for suffix in suffixes]
    identity = [description, {**source.attrs, "files": files}, values]
    return writer.finish(source.attrs, description | {"format": source.format}, identity)


def open_samples(storage: Storage, ref: StoreRef, owner: str) -> Source:
    """The `Source` that reads a stored recording."""
    group = open_group(storage, ref, owner)
    content = group.content
    source = Source(
        format=content["format"],
        channels=tuple(Channel(**channel) for channel in content["channels"]),
        streams=tuple(
            Stream(**s | {"segment_lengths": tuple(s["segment_lengths"])}) for s in content["streams"]
        ),
        segment_onsets=tuple(content["segment_onsets"]),
        attrs=group.attrs,
    )
    suffixes = _suffixes(source)
    counts = [group.arrays[f"counts{suffix}"] for suffix in suffixes]
    return replace(source, read=StoredSamples(counts, [overview.levels_in(group, s) for s in suffixes]))


def _suffixes(source: Source) -> list[str]:
    """What ends the names of each stream's arrays: nothing for the largest, then `_2`, `_3`."""
    largest, counter = source.largest_stream, itertools.count(2)
    return ["" if number == largest else f"_{next(counter)}" for number in range(len(source.streams))]


def _layout(stream: Stream, width: int, suffix: str) -> Layout:
    dtype = np.dtype(stream.dtype)
    if dtype.kind not in "biuf":
        raise InputError(f"its samples are of type {dtype}; only real numbers can be a recording")
    chunk = min(CHUNK_SAMPLES, stream.n_samples)
    chunks = SHARD_BYTES // (CHUNK_SAMPLES * dtype.itemsize)
    rows = math.ceil(width / math.ceil(width / chunks))
    in_time = min(chunks // rows, math.ceil(stream.n_samples / chunk))
    return Layout(
        dims=(f"channel{suffix}", f"time{suffix}"),
        shape=(width, int(stream.n_samples)),
        data_type=dtype.name,
        shard=(rows, int(in_time * chunk)),
        chunk=(1, int(chunk)),
        tight=True,
    )


def _convert_shard(
    read: BlockReader, stream: int, counts: StoredArray, finest: StoredArray | None, shard: Shape
) -> tuple[dict[str, ShardRecord], dict[str, ShardRecord]]:
    """Read and write one shard of samples. Returns its record, and that of its overview if there is one."""
    rows, samples = counts.layout.region(shard)
    values = read(stream, range(rows.start, rows.stop), samples.start, samples.stop)
    if not np.can_cast(values.dtype, counts.layout.dtype):
        raise TypeError(f"the reader promised {counts.layout.dtype} and gave {values.dtype}")
    values = np.ascontiguousarray(values, counts.layout.dtype)
    written = counts.write(shard, values)
    if finest is None:
        return written, {}
    return written, finest.write((*shard, 0), overview.extremes(values, values, overview.FINEST))
