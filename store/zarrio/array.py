"""An array in a store: written a whole shard at a time, and checked whenever it is read."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import DamageError
from ephyslake.store.storage import Storage
from ephyslake.store.zarrio.layout import Layout, Shape
from ephyslake.store.zarrio.shards import (
    EncodedShard,
    ShardRecord,
    decode_chunk,
    decode_index,
    index_size,
    shard_name,
)

_SMALL_SHARD_BYTES = 2**18
Selection = range | Sequence[int] | NDArray[np.integer[Any]]
_Part = slice | NDArray[np.intp]
# Along one axis: a chunk's number in its shard, the part of the chunk to read, and where that part goes.
_Piece = tuple[int, _Part, _Part]


def damaged(owner: str, path: str, cause: str) -> DamageError:
    return DamageError(f"{owner} is damaged: {path} {cause}; run `ephyslake verify LAKE --repair`")


@dataclass(frozen=True, eq=False, slots=True)
class StoredArray:
    """One Zarr array of a store.

    `owner` names the recording or result in errors. `shards` has a record for each shard that is written.
    """

    storage: Storage
    path: str
    layout: Layout
    owner: str
    shards: Mapping[str, ShardRecord] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def encode(self, shard: Shape, values: NDArray[Any]) -> tuple[str, EncodedShard]:
        """The path of a shard's file, and its bytes."""
        expected = tuple(part.stop - part.start for part in self.layout.region(shard))
        if values.shape != expected:
            raise ValueError(f"{self.path} needs a block of shape {expected}, not {values.shape}")
        return f"{self.path}/{shard_name(shard)}", EncodedShard(self.layout, values)

    def write(self, shard: Shape, values: NDArray[Any]) -> dict[str, ShardRecord]:
        return write_together([(self, shard, values)])[0]

    def with_shards(self, shards: Mapping[str, ShardRecord]) -> Self:
        return replace(self, shards=shards)

    def read(self, *selection: Selection) -> NDArray[Any]:
        """The values at every combination of the given positions, one list or range an axis."""
        layout = self.layout
        selection = selection or tuple(map(range, layout.shape))
        values = np.empty([len(positions) for positions in selection], layout.dtype)
        axes = [_pieces(*axis) for axis in zip(selection, layout.chunk, layout.chunks_per_shard, strict=True)]
        for shard in itertools.product(*axes):
            name = shard_name(shard)
            chunks = list(itertools.product(*(axis[i] for axis, i in zip(axes, shard, strict=True))))
            try:
                for pieces, data in zip(chunks, self._fetch(name, chunks), strict=True):
                    _place(layout, data, pieces, values)
            except FileNotFoundError:
                raise damaged(self.owner, f"{self.path}/{name}", "is missing") from None
            except DamageError as error:
                raise damaged(self.owner, f"{self.path}/{name}", str(error)) from None
        return values

    def _fetch(self, name: str, chunks: list[tuple[_Piece, ...]]) -> list[bytes]:
        """The encoded bytes of some chunks of the shard `name`, after a check of its size and index."""
        path, record = f"{self.path}/{name}", self.shards[name]
        if not self.layout.shape:
            return [self.storage.read(path)]
        # A small shard comes whole, which saves a second request.
        first = 0 if record.size <= _SMALL_SHARD_BYTES else record.size - index_size(self.layout)
        (data,) = self.storage.read_ranges(path, [(first, record.size)])
        tail = data[-index_size(self.layout) :]
        if first + len(data) != record.size or tail[-4:].hex() != record.tail:
            raise DamageError("is cut short or was changed")
        positions = np.array([[piece[0] for piece in pieces] for pieces in chunks])
        places = decode_index(self.layout, tail)[tuple(positions.T)].tolist()
        if first == 0:
            return [data[offset : offset + length] for offset, length in places]
        return self.storage.read_ranges(path, [(offset, offset + length) for offset, length in places])


def write_together(blocks: Sequence[tuple[StoredArray, Shape, NDArray[Any]]]) -> list[dict[str, ShardRecord]]:
    """Write one shard of each of several arrays, with a single sync. Returns each one's record, by name."""
    files = dict(array.encode(shard, values) for array, shard, values in blocks)
    if files:
        blocks[0][0].storage.write(files)
    return [{path.rpartition("/")[2]: encoded.record} for path, encoded in files.items()]


def _pieces(positions: Selection, chunk: int, chunks_per_shard: int) -> dict[int, list[_Piece]]:
    """The pieces of chunks that hold some positions along one axis, grouped by shard."""
    by_shard: dict[int, list[_Piece]] = {}
    if len(positions) == 0:
        return by_shard

    def add(number: int, source: _Part, target: _Part) -> None:
        by_shard.setdefault(number // chunks_per_shard, []).append(
            (number % chunks_per_shard, source, target)
        )

    if isinstance(positions, range) and positions.step == 1:
        start, stop = positions.start, positions.stop
        for number in range(start // chunk, (stop - 1) // chunk + 1):
            low, high = max(start, number * chunk), min(stop, (number + 1) * chunk)
            add(number, slice(low - number * chunk, high - number * chunk), slice(low - start, high - start))
    elif chunk == 1:
        for target, position in enumerate(positions):
            add(int(position), slice(0, 1), slice(target, target + 1))
    else:
        numbers, within = np.divmod(np.asarray(positions), chunk)
        order = np.argsort(numbers, kind="stable")
        for targets in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            add(int(numbers[targets[0]]), within[targets], targets)
    return by_shard


def _place(layout: Layout, data: bytes, pieces: tuple[_Piece, ...], values: NDArray[Any]) -> None:
    """Decode a chunk, and copy its wanted part into `values`."""
    _, source, target = zip(*pieces, strict=True) if pieces else ((), (), ())
    if np.ndarray in map(type, source):
        values[_crossed(target)] = decode_chunk(layout, data)[_crossed(source)]
        return
    view = values[(*target, ...)]
    if view.shape == layout.chunk and view.flags.c_contiguous and not layout.is_text:
        decode_chunk(layout, data, into=view)
    else:
        view[...] = decode_chunk(layout, data)[(*source, ...)]


def _crossed(parts: tuple[_Part, ...]) -> tuple[NDArray[np.intp], ...]:
    """An index that picks every combination of the parts' positions."""
    return np.ix_(*(np.arange(part.start, part.stop) if isinstance(part, slice) else part for part in parts))
