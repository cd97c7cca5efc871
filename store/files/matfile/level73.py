"""MAT version 7.3: HDF5, with axes reversed and MATLAB's classes in attributes."""

import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ephyslake.store.files.matfile import values
from ephyslake.store.files.ondisk import hdf

_SMALL_BYTES = 1 << 16


def variable_names(path: Path) -> list[str]:
    with hdf.open_file(path) as file:
        return _names(file)


def load(path: Path, names: Collection[str] | None, form: values.ValueForm) -> Iterator[tuple[str, Any]]:
    with hdf.open_file(path) as file:
        converter = _Converter(form)
        for name in _names(file):
            if names is None or name in names:
                yield name, converter.value(getattr(converter.member(file, name), "id", None), 0)


def _names(file: h5py.File) -> list[str]:
    return [name for name in file if not name.startswith("#")]


def _attribute(node: Any, name: bytes) -> Any:
    attribute = h5py.h5a.open(node, name)
    if attribute.shape not in ((), (1,)):
        return None
    value = np.empty(attribute.shape, attribute.dtype)
    attribute.read(value)
    return value.item()


def _class(node: Any) -> str:
    name = _attribute(node, b"MATLAB_class") if h5py.h5a.exists(node, b"MATLAB_class") else ""
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


class _Converter:
    def __init__(self, form: values.ValueForm) -> None:
        self.form = form
        self.known: dict[int, Any] = {}  # many references may share an object

    def value(self, node: Any, depth: int) -> Any:
        """The Python value of one MATLAB variable, field or cell.

        `node` is a low-level id: events are thousands of datasets, and h5py's objects are slow.
        """
        if depth > values.MAX_DEPTH:
            raise ValueError(f"it nests deeper than {values.MAX_DEPTH} levels")
        if not isinstance(node, h5py.h5g.GroupID | h5py.h5d.DatasetID):
            return None
        address = h5py.h5o.get_info(node).addr
        if address not in self.known:
            if h5py.h5a.exists(node, b"MATLAB_object_decode"):
                self.known[address] = None
            elif isinstance(node, h5py.h5g.GroupID):
                self.known[address] = self.group(h5py.Group(node), depth)
            else:
                self.known[address] = self.dataset(node, depth)
        return self.known[address]

    def dataset(self, node: Any, depth: int) -> Any:
        if not self.form.follow_links:
            hdf.refuse_outside_storage(node)
        kind, dtype, shape = _class(node), node.dtype, node.shape
        if h5py.h5a.exists(node, b"MATLAB_empty") and _attribute(node, b"MATLAB_empty"):
            if kind in ("cell", "struct"):
                return []
            return "" if kind == "char" else self.form.numbers(np.empty((0, 0)))
        if h5py.check_ref_dtype(dtype):
            return values.cell(self.referenced(h5py.Dataset(node), depth), shape[::-1])
        n_bytes = math.prod(shape) * dtype.itemsize
        if dtype.kind not in "iufb" and dtype.names != ("real", "imag"):
            return None
        if dtype.kind in "iuf" and kind not in ("char", "logical") and self.form.leaves_in_file(n_bytes):
            return hdf.stored_array(h5py.Dataset(node), transposed=True)
        if 0 < n_bytes <= _SMALL_BYTES:
            array = np.empty(shape, dtype)
            node.read(h5py.h5s.ALL, h5py.h5s.ALL, array)
        else:
            array = hdf.load_dataset(h5py.Dataset(node))
        array = np.atleast_2d(array["real"] + 1j * array["imag"] if dtype.names else array).T
        if kind == "char":
            return values.text(array)
        native = np.dtype(bool) if kind == "logical" else array.dtype.newbyteorder("=")
        return self.form.numbers(array.astype(native, copy=False))

    def referenced(self, node: h5py.Dataset, depth: int) -> list[Any]:
        references, file = np.ravel(hdf.load_dataset(node)), node.file.id
        return [self.value(h5py.h5r.dereference(reference, file), depth + 1) for reference in references]

    def member(self, group: h5py.Group, name: str) -> Any:
        return hdf.child(group, name, self.form.follow_links)

    def group(self, node: h5py.Group, depth: int) -> Any:
        members = {name: self.member(node, name) for name in node if name not in self.form.without_fields}
        if "MATLAB_sparse" in node.attrs:
            parts = {name: np.ravel(hdf.load_dataset(member)) for name, member in members.items()}
            data = parts.get("data", np.empty(0)).astype(bool if _class(node.id) == "logical" else np.float64)
            shape = (int(node.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1)
            return values.sparse(data, parts.get("ir", np.empty(0)), parts["jc"], shape)
        # A struct array keeps each field as references that, unlike a cell's, have no class.
        if members and all(
            isinstance(member, h5py.Dataset) and h5py.check_ref_dtype(member.dtype) and not _class(member.id)
            for member in members.values()
        ):
            columns = [self.referenced(member, depth) for member in members.values()]
            return values.struct([dict(zip(members, row, strict=True)) for row in zip(*columns, strict=True)])
        return {name: self.value(getattr(member, "id", None), depth + 1) for name, member in members.items()}
