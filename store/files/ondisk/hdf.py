"""HDF5 datasets, reached without leaving their file unless that was asked for."""

import itertools
import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.ondisk import Array, Box, bounds
from ephyslake.store.files.ondisk.flat import FlatArray
from ephyslake.store.files.ondisk.streams import Plain

_MOST_LINKS = 16
_BEST_COMPRESSION = 2000  # zlib reaches about 1,030
_FREELY_LOADED_BYTES = 1 << 26
_FREELY_STREAMED_BYTES = 1 << 34
_LEAST_INFLATED_BYTES = 1 << 14  # HDF5's own loop is quicker over smaller chunks
_FILTERS = h5py.h5z


def open_file(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)  # network drives and read-only folders refuse locks
    except OSError as error:
        if "locking" in str(error):  # this process has it open already, with locks
            return h5py.File(path, "r")
        raise


def child(group: h5py.Group, name: str, follow_links: bool = False, _depth: int = 0) -> Any:
    """The object at a path below `group`, or None. Each link on the way is looked at before it is taken."""
    node = group.file if name.startswith("/") else group
    for part in filter(None, name.split("/")):
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if link is None or _depth > _MOST_LINKS:
            return None
        if isinstance(link, h5py.SoftLink):
            node = child(node, link.path, follow_links, _depth + 1)
        elif isinstance(link, h5py.ExternalLink) and not follow_links:
            raise _leaves_file(name)
        elif (node := node.get(part)) is None:
            raise InputError(
                f"{name!r} is damaged, or links to a missing file; copy it again, with any others"
            )
    if isinstance(node, h5py.Dataset) and not follow_links:
        refuse_outside_storage(node.id)
    return node


def refuse_outside_storage(dataset: h5py.h5d.DatasetID) -> None:
    if _is_elsewhere(dataset):
        raise _leaves_file(h5py.Dataset(dataset).name)


def _is_elsewhere(dataset: h5py.h5d.DatasetID) -> bool:
    layout = dataset.get_create_plist()
    return bool(layout.get_layout() == h5py.h5d.VIRTUAL or layout.get_external_count())


def _leaves_file(name: str) -> InputError:
    return InputError(f"{name!r} links to data in another file; if you trust it, add --follow-links")


def load_dataset(dataset: h5py.Dataset) -> Any:
    _check_claim(dataset, _FREELY_LOADED_BYTES)
    return dataset[()]


def _check_claim(dataset: h5py.Dataset, allowed_anyway: int) -> None:
    claimed = math.prod(dataset.shape or ()) * dataset.dtype.itemsize
    if claimed > allowed_anyway and not _is_elsewhere(dataset.id):
        stored_bytes = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
        if claimed > _BEST_COMPRESSION * stored_bytes:
            raise InputError(
                f"{dataset.name!r} claims {claimed} bytes, but the file holds {stored_bytes}; save it again"
            )


def stored_array(dataset: h5py.Dataset, transposed: bool = False) -> Array:
    """A handle on a numeric dataset; `transposed` gives MATLAB's order of axes."""
    path, shape = Path(dataset.file.filename), dataset.shape[:: -1 if transposed else 1]
    offset = dataset.id.get_offset() if dataset.id.get_storage_size() else None
    if offset is not None and not _is_elsewhere(dataset.id) and _is_plain_type(dataset):
        return FlatArray(Plain(path), offset, shape, dataset.dtype, fortran=transposed)
    return HdfArray(path, dataset.name, shape, dataset.dtype.newbyteorder("="), transposed)


def _is_plain_type(dataset: h5py.Dataset) -> bool:
    """Whether the stored bytes are NumPy's, unlike those of a 24-bit integer."""
    return dataset.dtype.kind in "iuf" and bool(dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype))


def check_written(array: Array) -> None:
    """Warn if parts of a signal were never written, since HDF5 reads those as zeros."""
    if not isinstance(array, HdfArray):
        return
    with open_file(array.path) as file:
        dataset = file[array.name]
        if _is_elsewhere(dataset.id):
            return
        if dataset.id.get_storage_size() == 0:
            raise InputError(f"{array.name!r} has a shape, but its samples were never written; save it again")
        _check_claim(dataset, _FREELY_STREAMED_BYTES)
        if dataset.chunks:
            expected = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
            if (missing := expected - dataset.id.get_num_chunks()) > 0:
                warn(
                    f"{missing} of {expected} chunks of {array.name!r} were never written; "
                    "they read as its fill value"
                )


@dataclass(frozen=True)
class HdfArray:
    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    transposed: bool = False

    def __getitem__(self, box: Box, /) -> NDArray[Any]:
        spans = bounds(box, self.shape)[:: -1 if self.transposed else 1]
        try:
            with open_file(self.path) as file:
                values = _read(file[self.name], spans).astype(self.dtype, copy=False)
        except (OSError, KeyError, RuntimeError, ValueError, zlib.error) as error:
            cause = " ".join(str(error).split())[:160]
            raise InputError(
                f"{self.name!r} cannot be read ({cause}); save it again, plain or with gzip"
            ) from error
        return values.T if self.transposed else values


def _read(dataset: h5py.Dataset, spans: list[tuple[int, int]]) -> NDArray[Any]:
    """Read a box of a dataset.

    h5py holds one lock over all threads, so gzip chunks are fetched raw and inflated outside it.
    """
    layout, chunks, dtype = dataset.id.get_create_plist(), dataset.chunks, dataset.dtype
    filters = [layout.get_filter(number)[0] for number in range(layout.get_nfilters())]
    shuffled = filters == [_FILTERS.FILTER_SHUFFLE, _FILTERS.FILTER_DEFLATE]
    chunk_bytes = math.prod(chunks or ()) * dtype.itemsize
    is_gzip = shuffled or filters == [_FILTERS.FILTER_DEFLATE]
    if not is_gzip or chunk_bytes < _LEAST_INFLATED_BYTES or not _is_plain_type(dataset):
        return np.asarray(dataset[tuple(slice(*span) for span in spans)])
    out = np.empty([stop - start for start, stop in spans], dtype)
    grid = [
        range(start - start % size, stop, size) for (start, stop), size in zip(spans, chunks, strict=True)
    ]
    for corner in itertools.product(*grid):
        parts = [(max(a, c), min(b, c + n)) for (a, b), c, n in zip(spans, corner, chunks, strict=True)]
        target = tuple(slice(a - start, b - start) for (a, b), (start, _) in zip(parts, spans, strict=True))
        try:
            skipped_filters, packed = dataset.id.read_direct_chunk(corner)
        except (OSError, RuntimeError, ValueError):  # never written
            skipped_filters = True
        if skipped_filters:
            out[target] = dataset[tuple(slice(*part) for part in parts)]
            continue
        inflater = zlib.decompressobj()
        raw = np.frombuffer(inflater.decompress(packed, chunk_bytes + 1), np.uint8)
        if not inflater.eof:
            raise ValueError("a chunk is cut short, or holds more than it should")
        if shuffled:
            raw = np.stack(list(raw.reshape(dtype.itemsize, -1)), axis=1)
        inner = tuple(slice(a - c, b - c) for (a, b), c in zip(parts, corner, strict=True))
        out[target] = raw.view(dtype).reshape(chunks)[inner]
    return out
