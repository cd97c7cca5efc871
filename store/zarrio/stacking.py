"""Many recordings' results as one lazy Dataset."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing

from ephyslake.store.errors import listing, warn
from ephyslake.store.model.timeindex import time_coordinate
from ephyslake.store.zarrio import joining
from ephyslake.store.zarrio.array import StoredArray
from ephyslake.store.zarrio.dataset import (
    OuterArray,
    assemble,
    clock_of,
    coordinate_values,
    group_attrs,
    open_dataset,
)
from ephyslake.store.zarrio.group import Group
from ephyslake.store.zarrio.joining import Axis
from ephyslake.store.zarrio.layout import SHARD_BYTES
from ephyslake.store.zarrio.stacked import Part, StackedArray

# A Dask task costs several times as much as reading a small result, so one chunk holds many recordings.
_CHUNK_BYTES = 2**23
_CHUNK_RECORDINGS = 256


class RecordingResult(NamedTuple):
    """One recording's result. `channel_types` reads the recording's own, for a result that states none."""

    id: str
    group: Group
    metadata: Mapping[str, Any]
    channel_types: Callable[[], Mapping[str, str]]


def open_single(group: Group, *, dask: bool = True) -> xr.Dataset:
    """One result. Large variables are Dask arrays; small ones are read when first used, as NumPy arrays."""
    dataset = open_dataset(group)
    for name, variable in dataset.variables.items():
        data = variable._data
        if isinstance(data, indexing.LazilyIndexedArray):
            large = dask and variable.nbytes > SHARD_BYTES
            shard = group.arrays[str(name)].layout.shard
            variable._data = _chunked(data.array, shard) if large else _cached(data.array)
    return dataset


def stack(
    members: Sequence[RecordingResult],
    tables: Collection[str] = (),
    main_table: str | None = None,
    *,
    dask: bool = True,
) -> xr.Dataset:
    """The results of a cohort, with the metadata as coordinates.

    Dimensions are joined by label and padded with NaN; those in `tables` are put end to end.
    """
    cohort = _Cohort(members, tables, main_table, dask)
    variables: dict[str, xr.Variable] = {}
    coordinates: dict[str, xr.Variable] = {}
    coordinate_names = {name for group in cohort.groups for name in group.content["coordinates"]}
    for name in cohort.names:
        if name in coordinate_names:
            coordinates |= cohort.coordinate(name)
        else:
            variables[cohort.label(name)] = cohort.variable(name)
    coordinates |= cohort.id_coordinates(variables)
    coordinates |= cohort.metadata_coordinates(taken={*variables, *coordinates, *cohort.sizes})
    dataset = assemble(variables, coordinates, _common([group_attrs(group) for group in cohort.groups]))
    padded = {dim: axis for dim, axis in cohort.axes.items() if not axis.complete}
    if padded:
        ids = [member.id for member in members]
        dataset.encoding[joining.OWN_POSITIONS] = {
            dim: dict(zip(ids, axis.sources, strict=True)) for dim, axis in padded.items()
        }
    return dataset.assign_coords(time_coordinate(cohort.clock)) if cohort.clock else dataset


class _Cohort:
    """Where each recording's values go in the stack.

    sizes
        For each dimension, its length in each recording; 0 where a recording lacks it.
    starts
        For each table, the first row of each recording, and then the number of rows.
    axes
        How the other dimensions are joined.
    outer
        The dimension over recordings. Beside a main table, `recording` is that table's column.
    """

    def __init__(
        self, members: Sequence[RecordingResult], tables: Collection[str], main_table: str | None, dask: bool
    ) -> None:
        self.members, self.groups, self.dask = members, [member.group for member in members], dask
        clocks = {clock_of(group) for group in self.groups}
        self.clock = clocks.pop() if len(clocks) == 1 else None
        self.names = dict.fromkeys(name for group in self.groups for name in group.arrays)
        if self.clock:
            del self.names["time"]
        self.types = self._channel_types()
        self.new_labels = joining.intracranial_labels(self.types)
        self.sizes = _sizes(self.groups)
        self.starts = {dim: np.cumsum([0, *own]).tolist() for dim, own in self.sizes.items() if dim in tables}
        self.axes = {dim: self._axis(dim) for dim in self.sizes if dim not in tables}
        self.main_table = main_table if main_table in self.starts else self._only_table()
        self.outer = "per_recording" if self.main_table else "recording"

    def _channel_types(self) -> list[Mapping[str, str]]:
        """Each recording's channel types by name, from its result or else from the recording itself."""
        if len(self.members) == 1 and "type" not in self.names:
            return [{}]
        if not any(map(joining.names_channels, self.names)):
            return [{}] * len(self.members)
        types = [_stated_types(group) for group in self.groups]
        unstated = [number for number, stated in enumerate(types) if not stated]
        storage = next(array.storage for group in self.groups for array in group.arrays.values())
        read = storage.each(lambda number: self.members[number].channel_types(), unstated)
        for number, own in zip(unstated, read, strict=True):
            types[number] = own
        return types

    def _axis(self, dim: str) -> Axis:
        if dim == "time" and self.clock:
            return Axis(self.clock.n_samples, None, [range(self.clock.n_samples)] * len(self.groups), True)
        own: list[NDArray[Any] | None] = []
        read: dict[int, NDArray[Any]] = {}
        for number, group in enumerate(self.groups):
            if dim not in group.content["coordinates"] or group.arrays[dim].layout.dims != (dim,):
                own.append(None)
                continue
            # Recordings that share their content share their short coordinates.
            key = id(group.content if dim in group.content["short"] else group)
            if key not in read:
                read[key] = coordinate_values(group, dim)
            own.append(joining.relabelled(read[key], self._labels(dim, number)))
        return joining.join(dim, own, self.sizes[dim])

    def _labels(self, name: str, number: int) -> Mapping[str, str]:
        """The new channel labels that apply to one recording's array."""
        if joining.names_channels(name) and self.groups[number].arrays[name].layout.is_text:
            return self.new_labels[number]
        return {}

    def _only_table(self) -> str | None:
        """The first table, if the result holds nothing but tables. It is then the main one."""
        arrays = (array for group in self.groups for array in group.arrays.values())
        if all(self.starts.keys() & array.layout.dims for array in arrays):
            return next(iter(self.starts), None)
        return None

    def _arrays(self, name: str) -> dict[int, StoredArray]:
        """The arrays of this name, by the number of each recording that has one."""
        return {n: group.arrays[name] for n, group in enumerate(self.groups) if name in group.arrays}

    def _dims(self, name: str) -> tuple[str, ...]:
        return next(group.arrays[name] for group in self.groups if name in group.arrays).layout.dims

    def label(self, name: str) -> str:
        """An array's name in the stack.

        One that is named after its dimension gets `_label`. Its values repeat from one recording to the next,
        so it can be no index.
        """
        return f"{name}_label" if self._dims(name) == (name,) else name

    def coordinate(self, name: str) -> dict[str, xr.Variable]:
        """A coordinate under its name in the stack. It runs over recordings only where they differ."""
        dims = self._dims(name)
        if name == "type" and dims == ("channel",) and any(map(_stated_types, self.groups)):
            # A lab's own column keeps its name, since programs group by it.
            taken = any("type" in member.metadata for member in self.members)
            return {"channel_type" if taken else "type": self._type_coordinate()}
        values = self.axes[name].labels if dims == (name,) and name in self.axes else None
        if values is None:
            values = self._shared(name, dims)
        if values is None:
            return {self.label(name): self.variable(name)}
        return {name: xr.Variable(dims, values, _attrs(name, list(self._arrays(name).values())))}

    def _type_coordinate(self) -> xr.Variable:
        """The channels' types, also of the recordings whose results do not state them."""
        if "channel" not in self.axes:
            return self.variable("type")
        axis = self.axes["channel"]
        table = np.full((len(self.groups), axis.size), "", object)
        for row, group, types, sources in zip(table, self.groups, self.types, axis.sources, strict=True):
            if "channel" in group.arrays:
                kinds = [
                    types.get(name, joining.UNKNOWN_TYPE) for name in coordinate_values(group, "channel")
                ]
                row[:] = np.array([*kinds, ""], object)[sources]  # -1 picks the empty text
        agreed = [joining.agreed_type(column) for column in table.T]
        if None in agreed:
            return xr.Variable((self.outer, "channel"), table)
        return xr.Variable("channel", np.array(agreed, object))

    def _shared(self, name: str, dims: tuple[str, ...]) -> NDArray[Any] | None:
        """The values of a short coordinate on which all recordings agree."""
        if not all(name in group.content["short"] for group in self.groups) or set(dims) - self.axes.keys():
            return None
        known: dict[int, Any] = {}
        seen = set()
        for number, group in enumerate(self.groups):
            values = group.content["short"][name] if dims else [group.content["short"][name]]
            if labels := self._labels(name, number):
                values = [labels.get(value, value) for value in values]
            sources = np.asarray(self.axes[dims[0]].sources[number]) if dims else np.zeros(1, np.intp)
            # Compared as text, so that NaN equals NaN.
            if (fingerprint := (repr(values), sources.tobytes())) not in seen:
                seen.add(fingerprint)
                for place, source in enumerate(sources.tolist()):
                    if source >= 0 and repr(known.setdefault(place, values[source])) != repr(values[source]):
                        return None
        joined = np.array([known[place] for place in sorted(known)], self.groups[0].arrays[name].layout.dtype)
        return joined if dims else joined.reshape(())

    def variable(self, name: str) -> xr.Variable:
        """One variable of all recordings. A table's rows go end to end; any other gains a dimension."""
        dims, parts = self._dims(name), self._parts(name)
        attrs = _attrs(name, [part.array for part in parts])
        shape = tuple(self.starts[dim][-1] if dim in self.starts else self.axes[dim].size for dim in dims)
        tables = [axis for axis, dim in enumerate(dims) if dim in self.starts]
        complete = all(self.axes[dim].complete for dim in dims if dim in self.axes)
        padded = len(parts) < len(self.groups) or len(tables) > 1 or not complete
        if tables:  # not Dask, which refuses to pick rows by a condition on a column
            return xr.Variable(dims, _cached(StackedArray(parts, shape, tables[0], padded)), attrs)
        dims, stacked = (self.outer, *dims), StackedArray(parts, (len(self.groups), *shape), 0, padded)
        chunks = _chunks(stacked, parts)
        if self.dask:
            return xr.Variable(dims, _chunked(stacked, chunks), attrs)
        return xr.Variable(
            dims, _cached(stacked), attrs, {"preferred_chunks": dict(zip(dims, chunks, strict=True))}
        )

    def _parts(self, name: str) -> list[Part]:
        dims, parts, unlike = self._dims(name), [], []
        in_table = bool(self.starts.keys() & dims)
        for number, array in self._arrays(name).items():
            if array.layout.dims != dims:
                unlike.append(self.members[number].id)
                continue
            sources: list[joining.Positions | range] = [] if in_table else [range(number, number + 1)]
            for dim in dims:
                rows = self.starts.get(dim)
                sources.append(
                    range(rows[number], rows[number + 1]) if rows else self.axes[dim].sources[number]
                )
            parts.append(Part(array, sources, self._labels(name, number)))
        if unlike:
            warn(
                f"{name} of {listing(unlike, 4)} does not have the dimensions ({', '.join(dims)}), "
                "so it is left empty; open those recordings by themselves"
            )
        return parts

    def id_coordinates(self, variables: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
        """The recording of each row of each table, and of each place along the outer dimension."""
        ids, coordinates = np.array([member.id for member in self.members], object), {}
        for dim in self.starts:
            column = "recording" if dim == self.main_table else f"{dim}_recording"
            coordinates[column] = xr.Variable(dim, np.repeat(ids, self.sizes[dim]))
        if not self.main_table or any(self.outer in variable.dims for variable in variables.values()):
            coordinates[self.outer] = xr.Variable(self.outer, ids)
        return coordinates

    def metadata_coordinates(self, taken: Collection[str]) -> dict[str, xr.Variable]:
        """The metadata columns. One whose name is `taken` by the result gets `recording_` in front.

        Beside a main table, each is a column of that table, and as `per_NAME` also runs over the recordings.
        """
        coordinates = {}
        for column, cells in pd.DataFrame([member.metadata for member in self.members]).items():
            values = cells.to_numpy() if cells.dtype.kind in "iuf" else cells.fillna("").to_numpy(object)
            name = f"recording_{column}" if column in taken else str(column)
            if self.main_table:
                if self.outer in taken and f"per_{name}" not in taken:
                    coordinates[f"per_{name}"] = xr.Variable(self.outer, values)
                values = np.repeat(values, self.sizes[self.main_table])
            coordinates[name] = xr.Variable(self.main_table or self.outer, values)
        return coordinates


def _sizes(groups: Sequence[Group]) -> dict[str, list[int]]:
    sizes: dict[str, list[int]] = {}
    for number, group in enumerate(groups):
        for array in group.arrays.values():
            for dim, size in zip(array.layout.dims, array.layout.shape, strict=True):
                if dim not in sizes:
                    sizes[dim] = [0] * len(groups)
                sizes[dim][number] = size
    return sizes


def _stated_types(group: Group) -> Mapping[str, str]:
    """A result's coordinate `type`, by channel name. Empty if it has none."""
    for name in ("channel", "type"):
        if name not in group.content["coordinates"] or group.arrays[name].layout.dims != ("channel",):
            return {}
    return dict(zip(coordinate_values(group, "channel"), coordinate_values(group, "type"), strict=True))


def _chunks(stacked: StackedArray, parts: Sequence[Part]) -> tuple[int, ...]:
    """A stack's Dask chunks: several whole recordings if they are small, and else one shard of one."""
    inner = tuple(max(size, 1) for size in stacked.shape[1:])
    size = math.prod(inner) * stacked.dtype.itemsize
    if size > SHARD_BYTES:
        return (1, *max((part.array.layout.shard for part in parts), key=math.prod))
    return (min(max(_CHUNK_BYTES // size, 1), _CHUNK_RECORDINGS), *inner)


def _chunked(array: OuterArray, chunks: tuple[int, ...]) -> Any:
    from ephyslake.store.zarrio.chunked import chunked  # importing Dask's arrays takes 0.3 s

    return chunked(array, chunks)


def _cached(array: OuterArray) -> Any:
    """The array in xarray's own lazy wrapper, which reads it on first use and then keeps the values."""
    lazy: Any = indexing.LazilyIndexedArray(array)
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


def _common(every: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The attributes on which all agree."""
    return {key: value for key, value in every[0].items() if all(attrs.get(key) == value for attrs in every)}


def _attrs(name: str, arrays: Sequence[StoredArray]) -> dict[str, Any]:
    """The attributes on which a variable's arrays agree. Units that differ become `mixed`, with a warning."""
    common = _common([array.attrs for array in arrays])
    if "units" in arrays[0].attrs and "units" not in common:
        units = ", ".join(sorted({str(array.attrs.get("units")) for array in arrays}))
        warn(
            f"the recordings differ in the unit of {name} ({units}); "
            "select those of one unit before comparing"
        )
        common["units"] = "mixed"
    return common
