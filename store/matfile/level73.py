"""MAT version 7.3: HDF5, with axes reversed and MATLAB's classes in attributes."""

import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ephyslake.store.matfile import values
from ephyslake.store.ondisk import hdf


def variable_names(path: Path) -> list[str]:
    with hdf.open_file(path) as file:
        return _names(file)


def load(path: Path, names: Collection[str] | None, form: values.Form) -> Iterator[tuple[str, Any]]:
    with hdf.open_file(path) as file:
        converter = _Converter(file, form)
        for name in _names(file):
            if names is None or name in names:
                yield name, converter.value(hdf.child(file, name), 0)


def _names(file: h5py.File) -> list[str]:
    return [name for name in file if not name.startswith("#")]


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


class _Converter:
    def __init__(self, file: h5py.File, form: values.Form) -> None:
        self.file, self.form = file, form
        self.known: dict[int, Any] = {}  # many references may share an object

    def value(self, node: Any, depth: int) -> Any:
        if depth > values.MAX_DEPTH:
            raise ValueError(f"it nests deeper than {values.MAX_DEPTH} levels")
        if not isinstance(node, h5py.Group | h5py.Dataset):
            return None
        address = h5py.h5o.get_info(node.id).addr
        if address not in self.known:
            convert = self.group if isinstance(node, h5py.Group) else self.dataset
            is_object = h5py.h5a.exists(node.id, b"MATLAB_object_decode")
            self.known[address] = None if is_object else convert(node, depth)
        return self.known[address]

    def dataset(self, node: h5py.Dataset, depth: int) -> Any:
        hdf.refuse_outside_storage(node)
        kind, dtype = _class(node), node.dtype
        if h5py.h5a.exists(node.id, b"MATLAB_empty") and node.attrs["MATLAB_empty"]:
            if kind in ("cell", "struct"):
                return []
            return "" if kind == "char" else self.form.numbers(np.empty((0, 0)))
        if h5py.check_ref_dtype(dtype):
            return values.cell(self.referenced(node, depth), node.shape[::-1])
        is_numeric = dtype.kind in "iuf" and kind not in ("char", "logical")
        if is_numeric and self.form.leaves_in_file(math.prod(node.shape) * dtype.itemsize):
            return hdf.stored_array(node, transposed=True)
        array = np.atleast_2d(hdf.load_dataset(node)).T
        if dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        elif dtype.kind not in "iufb":
            return None
        if kind == "char":
            return values.text(array)
        native = np.dtype(bool) if kind == "logical" else array.dtype.newbyteorder("=")
        return self.form.numbers(array.astype(native, copy=False))

    def referenced(self, node: h5py.Dataset, depth: int) -> list[Any]:
        references = np.ravel(hdf.load_dataset(node))
        return [
            self.value(self.file[reference], depth + 1) if reference else None for reference in references
        ]

    def group(self, node: h5py.Group, depth: int) -> Any:
        members = {name: hdf.child(node, name) for name in node if name not in self.form.without_fields}
        if "MATLAB_sparse" in node.attrs:
            parts = {name: np.ravel(hdf.load_dataset(member)) for name, member in members.items()}
            data = parts.get("data", np.empty(0)).astype(bool if _class(node) == "logical" else np.float64)
            shape = (int(node.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1)
            return values.sparse(data, parts.get("ir", np.empty(0)), parts["jc"], shape)
        # A struct array keeps each field as references that, unlike a cell's, have no class.
        if members and all(
            isinstance(member, h5py.Dataset) and h5py.check_ref_dtype(member.dtype) and not _class(member)
            for member in members.values()
        ):
            columns = [self.referenced(member, depth) for member in members.values()]
            return values.struct([dict(zip(members, row, strict=True)) for row in zip(*columns, strict=True)])
        return {name: self.value(member, depth + 1) for name, member in members.items()}
