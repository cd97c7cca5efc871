"""Writing, opening and checking a store, which is one Zarr group.

The group's `zarr.json` lists the checksum of every other file, and an entry holds that of `zarr.json`.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import PurePosixPath
from typing import Any

from numpy.typing import NDArray

from ephyslake.store.catalog.documents import checksum, digest, new_store_path, to_json
from ephyslake.store.catalog.entries import StoreRef
from ephyslake.store.errors import InputError, StorageError
from ephyslake.store.storage import Storage
from ephyslake.store.zarrio.array import StoredArray, damaged
from ephyslake.store.zarrio.layout import SHARD_BYTES, Layout, plan_layout
from ephyslake.store.zarrio.shards import ShardRecord, shard_name

_OURS = "ephyslake"
_parse_at = json.JSONDecoder().raw_decode


@dataclass(frozen=True)
class Group:
    """An opened store.

    `content` is what only this package reads: a recording's description, a table, or short coordinates.
    """

    attrs: Mapping[str, Any]
    content: Any
    arrays: Mapping[str, StoredArray]


class GroupWriter:
    """Builds a store that nothing refers to until its `StoreRef` is committed.

    `about` are attributes for people who open the store without this package. They are no part of its
    identity, and `open_group` leaves them out.
    """

    def __init__(self, storage: Storage, path: str, owner: str) -> None:
        self.storage, self.path, self.owner = storage, path, owner
        self.arrays: dict[str, StoredArray] = {}
        self.about: Mapping[str, Any] = {}
        self._unwritten: dict[str, list[bytes]] = {}

    def array(self, name: str, layout: Layout, attrs: Mapping[str, Any] | None = None) -> StoredArray:
        """A new, empty array in this store. It becomes part of the group only when it is passed to `keep`."""
        if not re.fullmatch(r"\w[\w .+-]{0,99}(?<![ .])", name) or name.lower() == "zarr.json":
            raise InputError(f"{name!r} cannot name a variable; use letters, digits and underscores")
        return StoredArray(self.storage, f"{self.path}/{name}", layout, self.owner, attrs=attrs or {})

    def keep(self, array: StoredArray) -> None:
        """Make an array whose shards are written part of the group."""
        name = array.path.rpartition("/")[2]
        for other in self.arrays:
            if other.casefold() == name.casefold():
                raise InputError(
                    f"the variables {other} and {name} are one folder on macOS and Windows; rename one"
                )
        self.arrays[name] = array

    def add(self, array: StoredArray, values: Callable[[tuple[slice, ...]], NDArray[Any]]) -> None:
        """Write and keep an array, asking for one shard's region at a time."""
        records = {}
        for shard in array.layout.shards():
            path, encoded = array.encode(shard, values(array.layout.region(shard)))
            self._unwritten[path] = list(encoded)
            records[shard_name(shard)] = encoded.record
            if sum(len(part) for parts in self._unwritten.values() for part in parts) > SHARD_BYTES // 8:
                self.flush()
        self.keep(array.with_shards(records))

    def add_small(self, name: str, dim: str, values: NDArray[Any], attrs: Mapping[str, Any]) -> None:
        self.add(self.array(name, plan_layout([dim], values.shape, values.dtype), attrs), values.__getitem__)

    def flush(self) -> None:
        self.storage.write(self._unwritten)
        self._unwritten = {}

    def finish(
        self, attrs: Mapping[str, Any], content: Mapping[str, Any], identity: object = None
    ) -> StoreRef:
        """Write the metadata and sync. The store's digest covers `identity`, by default all that it holds."""
        metadata = {name: array.layout.metadata(array.attrs) for name, array in self.arrays.items()}
        ours = {"content": content, "shards": {name: array.shards for name, array in self.arrays.items()}}
        if self.about:
            ours["hidden_by_about"] = {name: attrs.get(name) for name in self.about}
        root = {
            "zarr_format": 3,
            "node_type": "group",
            # As text, so that a Dataset opened by plain xarray can be saved as NetCDF.
            "attributes": {**attrs, **self.about, _OURS: to_json(ours)},
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": metadata},
        }
        document = to_json(root).encode()
        self._unwritten |= {
            f"{self.path}/{name}/zarr.json": [to_json(m).encode()] for name, m in metadata.items()
        }
        self._unwritten[f"{self.path}/zarr.json"] = [document]
        self.flush()
        folders = [array.path for array in self.arrays.values()]
        self.storage.sync_folders([*folders, self.path, *map(str, PurePosixPath(self.path).parents)])
        present = self.storage.files(self.path, deep=True)
        for name, array in self.arrays.items():
            for shard, record in array.shards.items():
                stat = present.get(f"{name}/{shard}")
                if stat is None or stat.size != record.size:
                    raise StorageError(f"{array.path}/{shard} vanished while it was written; run this again")
        if identity is None:
            identity = [attrs, content, [[n, a.attrs, values_identity(a)] for n, a in self.arrays.items()]]
        return StoreRef(self.path, checksum(document), digest(identity))


def values_identity(array: StoredArray) -> list[object]:
    """What identifies an array's values, whatever the compressor and the order in which it was written."""
    contents = [array.shards[shard_name(shard)].content for shard in array.layout.shards()]
    return [array.layout.dims, array.layout.shape, array.layout.data_type, contents]


@contextmanager
def new_group(storage: Storage, folder: str, hint: str, owner: str) -> Iterator[GroupWriter]:
    """A writer whose files are removed if the work fails. What a crash leaves, `gc` removes."""
    writer = GroupWriter(storage, new_store_path(folder, hint), owner)
    try:
        yield writer
    except BaseException:
        with suppress(OSError):
            storage.delete_folder(writer.path)
        raise


def open_group(storage: Storage, ref: StoreRef, owner: str) -> Group:
    return GroupReader(storage).open(ref, owner)


class GroupReader:
    """Opens many stores. Those of a cohort mostly have the same arrays and coordinates, word for word.

    Such parts are parsed and held once, so the groups of one reader must not be changed.
    """

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._arrays = lru_cache(maxsize=64)(_parse_arrays)
        self._last_content: tuple[str, Any] = ("", None)

    def open(self, ref: StoreRef, owner: str) -> Group:
        document = _read_checked(self._storage, owner, f"{ref.path}/zarr.json", ref.checksum).decode()
        # `GroupWriter.finish` fixes the order of the keys, and the checksum vouches that it wrote this.
        attrs, end = _parse_at(document, document.index('"attributes":') + len('"attributes":'))
        content, ours = self._split(attrs.pop(_OURS))
        for name, hidden in ours.get("hidden_by_about", {}).items():
            attrs[name] = hidden
            if hidden is None:
                del attrs[name]
        arrays = {}
        for name, layout, own_attrs in self._arrays(document[end:]):
            shards = {shard: ShardRecord(*record) for shard, record in ours["shards"][name].items()}
            arrays[name] = StoredArray(self._storage, f"{ref.path}/{name}", layout, owner, shards, own_attrs)
        return Group(attrs, content, arrays)

    def _split(self, text: str) -> tuple[Any, dict[str, Any]]:
        """Parse the attribute `ephyslake` into its `content`, which comes first, and its other keys.

        If the content is the same text as in the last store, it is not parsed again.
        """
        start, content = self._last_content
        if not (start and text.startswith(start)):
            content, end = _parse_at(text, len('{"content":'))
            start = text[: end + len(",")]
            self._last_content = start, content
        return content, json.loads("{" + text[len(start) :])


def _parse_arrays(tail: str) -> list[tuple[str, Layout, Mapping[str, Any]]]:
    """Each array's name, layout and attributes, from what follows the attributes in a `zarr.json`."""
    arrays = json.loads("{" + tail.removeprefix(","))["consolidated_metadata"]["metadata"]
    return [
        (name, Layout.from_metadata(metadata), metadata["attributes"]) for name, metadata in arrays.items()
    ]


def check_group(
    storage: Storage, ref: StoreRef, owner: str, parallel_map: Callable[..., Iterator[int]]
) -> int:
    """Read every file of a store against its checksum, and give their size."""
    small: list[tuple[str, str]] = []
    large: list[tuple[str, str]] = []
    for array in open_group(storage, ref, owner).arrays.values():
        small.append(
            (f"{array.path}/zarr.json", checksum(to_json(array.layout.metadata(array.attrs)).encode()))
        )
        for name, record in array.shards.items():
            files = large if record.size > 2**20 else small
            files.append((f"{array.path}/{name}", record.checksum))
    check = partial(_read_checked_size, storage, owner)
    return sum([*map(check, small), *parallel_map(check, large)])


def _read_checked_size(storage: Storage, owner: str, file: tuple[str, str]) -> int:
    return len(_read_checked(storage, owner, *file))


def _read_checked(storage: Storage, owner: str, path: str, expected: str) -> bytes:
    try:
        data = storage.read(path)
    except FileNotFoundError:
        raise damaged(owner, path, "is missing") from None
    if checksum(data) != expected:
        raise damaged(owner, path, "does not match its checksum")
    return data
