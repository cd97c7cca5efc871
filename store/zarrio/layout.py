"""How an array is cut into shards and chunks, and its Zarr v3 metadata."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from ephyslake.store.errors import InputError

SHARD_BYTES = 2**25
_CHUNK_BYTES = 2**18
_TEXT = "string"
_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}
_CHECKSUM = {"name": "crc32c"}
Shape = tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Layout:
    """An array's dimensions, shape and type, and the shapes of its shards (files) and chunks.

    `tight` compresses harder. That pays for samples, and hardly for computed floats.
    """

    dims: tuple[str, ...]
    shape: Shape
    data_type: str
    shard: Shape
    chunk: Shape
    tight: bool = False

    @cached_property
    def is_text(self) -> bool:
        return self.data_type == _TEXT

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(object) if self.is_text else np.dtype(self.data_type).newbyteorder("<")

    @cached_property
    def chunks_per_shard(self) -> Shape:
        return tuple(shard // chunk for shard, chunk in zip(self.shard, self.chunk, strict=True))

    def shards(self) -> Iterator[Shape]:
        """The position of every shard in the grid of shards."""
        counts = (math.ceil(size / shard) for size, shard in zip(self.shape, self.shard, strict=True))
        return itertools.product(*map(range, counts))

    def region(self, shard: Shape) -> tuple[slice, ...]:
        """The part of the array that a shard holds."""
        sides = zip(shard, self.shard, self.shape, strict=True)
        return tuple(slice(i * length, min((i + 1) * length, size)) for i, length, size in sides)

    def metadata(self, attributes: Mapping[str, Any]) -> dict[str, Any]:
        blosc = {
            "cname": "zstd" if self.tight else "lz4",
            "clevel": 1,
            "shuffle": "bitshuffle" if self.tight else "shuffle",
            "typesize": 1 if self.is_text else self.dtype.itemsize,
            "blocksize": 0,
        }
        to_bytes = {"name": "vlen-utf8", "configuration": {}} if self.is_text else _LITTLE_ENDIAN
        codecs: list[object] = [to_bytes, {"name": "blosc", "configuration": blosc}, _CHECKSUM]
        if self.shape:  # Zarr cannot shard a single value
            sharding = {
                "chunk_shape": self.chunk,
                "codecs": codecs,
                "index_codecs": [_LITTLE_ENDIAN, _CHECKSUM],
                "index_location": "end",
            }
            codecs = [{"name": "sharding_indexed", "configuration": sharding}]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.data_type,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.shard}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": {"O": "", "b": False, "f": "NaN", "c": ["NaN", "NaN"]}.get(self.dtype.kind, 0),
            "codecs": codecs,
            "dimension_names": self.dims,
            "attributes": attributes,
        }

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> Self:
        sharding = metadata["codecs"][0]["configuration"] if metadata["shape"] else metadata
        return cls(
            dims=tuple(metadata["dimension_names"]),
            shape=tuple(metadata["shape"]),
            data_type=metadata["data_type"],
            shard=tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            chunk=tuple(sharding.get("chunk_shape", ())),
            tight=sharding["codecs"][1]["configuration"]["cname"] == "zstd",
        )


def data_type_of(dtype: DTypeLike) -> str:
    kind = np.dtype(dtype).kind if isinstance(dtype, np.dtype | str | type) else "O"
    if kind in "OUST":
        return _TEXT
    if kind not in "biufc":
        raise InputError(f"values of type {dtype} cannot be stored; use numbers, booleans or text")
    return np.dtype(dtype).name


def plan_layout(
    dims: Sequence[str], shape: Shape, dtype: DTypeLike, blocks: Mapping[str, int] | None = None
) -> Layout:
    """Choose an array's shards and chunks.

    A shard is one of the `blocks`, if they are given, and else about 32 MB. Leading dimensions are cut first.
    """
    data_type = data_type_of(dtype)
    itemsize = 16 if data_type == _TEXT else np.dtype(data_type).itemsize
    sizes = [max(size, 1) for size in shape]
    if blocks is None:
        shard = _cut(sizes, SHARD_BYTES // itemsize)
    else:
        shard = [min(blocks.get(dim, size), size) for dim, size in zip(dims, sizes, strict=True)]
    chunk = _cut(shard, _CHUNK_BYTES // itemsize)
    for axis, dim in enumerate(dims):
        if blocks and dim in blocks and shard[axis] < sizes[axis]:
            chunk[axis] = _nearest_divisor(shard[axis], chunk[axis])
        else:
            shard[axis] = math.ceil(shard[axis] / chunk[axis]) * chunk[axis]
    return Layout(
        dims=tuple(dims), shape=tuple(shape), data_type=data_type, shard=tuple(shard), chunk=tuple(chunk)
    )


def _cut(sizes: Sequence[int], most_values: int) -> list[int]:
    """The shape of equal pieces of an array that hold at most `most_values` each."""
    pieces = list(sizes)
    for axis, size in enumerate(sizes):
        longest = max(1, most_values // math.prod(sizes[axis + 1 :]))
        pieces[axis] = math.ceil(size / math.ceil(size / longest))
    return pieces


def _nearest_divisor(number: int, wanted: int) -> int:
    small = [d for d in range(1, math.isqrt(number) + 1) if number % d == 0]
    return min([*small, *(number // d for d in small)], key=lambda d: abs(math.log(d / wanted)))
