"""xarray Datasets in and out of stores."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from ephyslake.store.catalog.entries import StoreRef
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.timeindex import time_coordinate, whole_clock
from ephyslake.store.zarrio.array import Selection, StoredArray
from ephyslake.store.zarrio.group import Group, GroupWriter
from ephyslake.store.zarrio.layout import plan_layout

# Coordinates up to this length are repeated in the group's metadata, so that opening reads no array.
_INLINE_LENGTH = 4097
# In a variable's encoding: the length of a shard along each dimension, where the default would be slow.
BLOCKS = "ephyslake_blocks"


class OuterArray(BackendArray):
    """The base of lazy arrays for xarray and Dask. A subclass gives `read`, with positions for each axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @abstractmethod
    def read(self, *selection: Selection) -> NDArray[Any]: ...

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return self._outer(key)
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._outer
        )

    def _outer(self, key: tuple[Any, ...]) -> NDArray[Any]:
        selection = [
            range(size)[part] if isinstance(part, slice) else np.atleast_1d(part) % max(size, 1)
            for part, size in zip(key, self.shape, strict=True)
        ]
        dropped = tuple(axis for axis, part in enumerate(key) if isinstance(part, int | np.integer))
        return self.read(*selection).squeeze(dropped)


class _Stored(OuterArray):
    def __init__(self, array: StoredArray) -> None:
        self.array, self.shape, self.dtype = array, array.layout.shape, array.layout.dtype

    def read(self, *selection: Selection) -> NDArray[Any]:
        return self.array.read(*selection)


def lazy_variable(array: StoredArray) -> xr.Variable:
    """A variable that reads only what is selected. It needs no Dask, so it can be used inside a task."""
    return xr.Variable(array.layout.dims, indexing.LazilyIndexedArray(_Stored(array)), dict(array.attrs))


def _stored_behind(variable: xr.Variable) -> StoredArray | None:
    """The stored array that a lazy variable reads, if it reads all of it unchanged."""
    data: Any = variable._data
    if type(data) is indexing.LazilyIndexedArray and isinstance(data.array, _Stored):
        array = data.array.array
        whole = all(isinstance(part, slice) and part.step in (None, 1) for part in data.key.tuple)
        if whole and (variable.dims, variable.shape) == (array.layout.dims, array.layout.shape):
            return array
    return None


def write_dataset(
    writer: GroupWriter, dataset: xr.Dataset, written: Mapping[str, StoredArray] | None = None
) -> StoreRef:
    """Write a Dataset into the writer's store, and finish the store.

    `written` are arrays that tasks have already put there. One that the Dataset holds unchanged, under its
    own name, is kept without a copy. The others are scratch, and are deleted.
    """
    scratch = dict(written or {})
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    adopted = {
        name: scratch.pop(name)
        for name, variable in variables.items()
        if name in scratch and getattr(_stored_behind(variable), "path", None) == scratch[name].path
    }
    aside = GroupWriter(writer.storage, f"{writer.path}/aside", writer.owner)
    clashes = [name for name in scratch if name in variables]
    if clashes:
        # A scratch array lies where a variable must go, and any variable may still read it.
        # So the variables are first written to a temporary place.
        for name in variables.keys() - adopted.keys():
            _add(aside, name, variables[name])
            variables[name] = lazy_variable(aside.arrays[name])
        aside.flush()
        for name in clashes:
            writer.storage.delete_folder(scratch.pop(name).path)
    for name, variable in variables.items():
        if name in adopted:
            writer.keep(replace(adopted[name], attrs=variable.attrs))
        else:
            _add(writer, name, variable)
    for array in scratch.values():
        writer.storage.delete_folder(array.path)
    if clashes:
        writer.storage.delete_folder(aside.path)
    coordinates = [str(name) for name in dataset.coords]
    short = {
        name: _values(variables[name]).tolist()
        for name in coordinates
        if variables[name].ndim <= 1
        and variables[name].size <= _INLINE_LENGTH
        and variables[name].dtype.kind != "c"
    }
    attrs = dict(dataset.attrs)
    if others := [name for name in coordinates if name not in dataset.dims and " " not in name]:
        attrs["coordinates"] = " ".join(others)  # xarray's own convention
    content: dict[str, Any] = {"kind": "dataset", "coordinates": coordinates, "short": short}
    if clock := whole_clock(dataset):
        content["clock"] = [clock.sfreq, clock.onsets, clock.lengths]
    return writer.finish(attrs, content)


def _add(writer: GroupWriter, name: str, variable: xr.Variable) -> None:
    # Computing a lazy `time` takes several temporary arrays of a block's length, so its blocks are short.
    blocks = {"time": 2**19} if variable.dims == (name,) == ("time",) else variable.encoding.get(BLOCKS)
    layout = plan_layout([str(dim) for dim in variable.dims], variable.shape, variable.dtype, blocks)
    writer.add(writer.array(name, layout, variable.attrs), lambda region: _values(variable[region]))


def _values(variable: xr.Variable) -> NDArray[Any]:
    """A variable's values, with every kind of text as an object array of `str`."""
    values = np.asarray(variable.values)
    if values.dtype.kind in "OS":
        return np.array([_text(value) for value in values.flat], object).reshape(values.shape)
    return values.astype(object) if values.dtype.kind in "UT" else values


def _text(value: object) -> str:
    if pd.isna(value):
        return ""
    return value.decode() if isinstance(value, bytes) else str(value)


def coordinate_values(group: Group, name: str) -> NDArray[Any]:
    array, short = group.arrays[name], group.content["short"]
    return np.array(short[name], array.layout.dtype) if name in short else array.read()


def clock_of(group: Group) -> Clock | None:
    """The clock that gives a store's `time`, if it has one. That coordinate then need not be read."""
    stored = group.content.get("clock")
    return Clock(stored[0], *map(tuple, stored[1:])) if stored else None


def group_attrs(group: Group) -> dict[str, Any]:
    return {key: value for key, value in group.attrs.items() if key != "coordinates"}


def open_dataset(group: Group) -> xr.Dataset:
    """A lazy Dataset, with its indexes and short coordinates in memory."""
    variables, coordinates = {}, {}
    clock = clock_of(group)
    for name, array in group.arrays.items():
        if name == "time" and clock:
            continue
        if name not in group.content["coordinates"]:
            variables[name] = lazy_variable(array)
        elif name in group.content["short"] or array.layout.dims == (name,):
            coordinates[name] = xr.Variable(
                array.layout.dims, coordinate_values(group, name), dict(array.attrs)
            )
        else:
            coordinates[name] = lazy_variable(array)
    dataset = assemble(variables, coordinates, group_attrs(group))
    return dataset.assign_coords(time_coordinate(clock)) if clock else dataset


def assemble(
    variables: Mapping[str, xr.Variable], coordinates: Mapping[str, xr.Variable], attrs: Mapping[str, Any]
) -> xr.Dataset:
    """A Dataset in which a table's column may share its name with a dimension."""
    plain = {name: variable for name, variable in coordinates.items() if variable.dims != (name,)}
    indexed = {name: variable for name, variable in coordinates.items() if name not in plain}
    return xr.Dataset({**variables, **plain}, indexed, dict(attrs)).set_coords(list(plain))
