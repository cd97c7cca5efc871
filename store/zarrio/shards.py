"""One shard's bytes: chunks, each with its CRC, then an index of them (Zarr's `sharding_indexed`).

Zarr's own library reads these files. It does not write them for us because it never syncs, and it does not
read them for us because it takes a missing shard for fill values.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
import xxhash
from numcodecs import VLenUTF8, blosc
from numpy.typing import NDArray

from ephyslake.store.errors import DamageError
from ephyslake.store.zarrio.layout import Layout, Shape

blosc.use_threads = False  # Dask's tasks are the threads; this also makes Blosc safe to call from them
_ABSENT = 2**64 - 1


class ShardRecord(NamedTuple):
    """What a store notes of each shard's file.

    `checksum` is that of the file, `tail` is its last four bytes, and `content` is a hash of the values.
    """

    size: int
    checksum: str
    tail: str
    content: str


def shard_name(shard: Shape) -> str:
    return ".".join(["c", *map(str, shard)])


def index_size(layout: Layout) -> int:
    return 16 * math.prod(layout.chunks_per_shard) + 4


@dataclass
class EncodedShard:
    """A shard's bytes in parts, each made as it is asked for. After the last one, it has its `record`."""

    layout: Layout
    values: NDArray[Any]
    record: ShardRecord = field(init=False)

    def __iter__(self) -> Iterator[bytes]:
        layout = self.layout
        index = np.full((*layout.chunks_per_shard, 2), _ABSENT, "<u8")
        whole, content, size = xxhash.xxh3_64(), xxhash.xxh3_128(), 0
        codec = (b"zstd", 1, blosc.BITSHUFFLE) if layout.tight else (b"lz4", 1, blosc.SHUFFLE)
        for position, raw in self._chunks():
            content.update(raw.view(np.uint8).data)
            part = _with_crc(blosc.compress(raw, *codec))
            whole.update(part)
            index[position] = size, len(part)
            size += len(part)
            yield part
        if layout.shape:
            part = _with_crc(index.tobytes())
            whole.update(part)
            size += len(part)
            yield part
        self.record = ShardRecord(size, whole.hexdigest(), part[-4:].hex(), content.hexdigest())

    def _chunks(self) -> Iterator[tuple[Shape, NDArray[Any]]]:
        layout, values = self.layout, self.values
        counts = (math.ceil(size / length) for size, length in zip(values.shape, layout.chunk, strict=True))
        for position in itertools.product(*map(range, counts)):
            region: Any = (slice(i * n, (i + 1) * n) for i, n in zip(position, layout.chunk, strict=True))
            chunk = values[(*region, ...)]
            if chunk.shape != layout.chunk:
                padded = np.full(layout.chunk, "" if layout.is_text else 0, layout.dtype)
                padded[tuple(map(slice, chunk.shape))] = chunk
                chunk = padded
            raw = np.ascontiguousarray(chunk, layout.dtype).reshape(-1)
            yield position, np.frombuffer(VLenUTF8().encode(raw), np.uint8) if layout.is_text else raw


def decode_index(layout: Layout, data: bytes) -> NDArray[np.uint64]:
    """Each chunk's offset and length."""
    return np.frombuffer(_without_crc(data), "<u8").reshape(*layout.chunks_per_shard, 2)


def decode_chunk(layout: Layout, data: bytes, into: NDArray[Any] | None = None) -> NDArray[Any]:
    """A chunk's values. They go straight `into` a contiguous array of its shape, if one is given."""
    if layout.is_text:
        return np.asarray(VLenUTF8().decode(blosc.decompress(_without_crc(data)))).reshape(layout.chunk)
    chunk = np.empty(layout.chunk, layout.dtype) if into is None else into
    blosc.decompress(_without_crc(data), chunk.reshape(-1))
    return chunk


def _with_crc(data: bytes) -> bytes:
    return data + int(google_crc32c.value(data)).to_bytes(4, "little")


def _without_crc(data: bytes) -> bytes:
    body = data[:-4]
    if not body or google_crc32c.value(body) != int.from_bytes(data[-4:], "little"):
        raise DamageError("does not match its checksum")
    return body
