"""Many recordings' results as one lazy Dataset."""

import math
import uuid
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing

from ephyslake.store.errors import warn
from ephyslake.store.model.timeindex import time_coordinate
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
from ephyslake.store.zarrio.layout import SHARD_BYTES

Positions = NDArray[np.intp]


@dataclass(frozen=True)
class _Axis:
    """A joined dimension. For each recording, `sources` gives its own position at each place, or -1."""

    size: int
    labels: NDArray[Any] | None
    sources: Sequence[Positions | range]
    complete: bool


def _join(dim: str, groups: Sequence[Group], sizes: Sequence[int]) -> _Axis:
    labelled = [dim in g.content["coordinates"] and g.arrays[dim].layout.dims == (dim,) for g in groups]
    own = [coordinate_values(g, dim) if has else None for g, has in zip(groups, labelled, strict=True)]
    distinct: dict[Any, NDArray[Any]] = {_fingerprint(values): values for values in own if values is not None}
    by_label = all(has or size == 0 for has, size in zip(labelled, sizes, strict=True)) and bool(distinct)
    if by_label and len(distinct) > 1 and all(pd.Index(values).is_unique for values in distinct.values()):
        every = np.concatenate(list(distinct.values()))
        first = ~pd.Index(_comparable(every)).duplicated()
        labels = every[first] if every.dtype == object else np.sort(every[first])
        wanted = pd.Index(_comparable(labels))
        found = {key: pd.Index(_comparable(values)).get_indexer(wanted) for key, values in distinct.items()}
        absent = np.full(len(labels), -1)
        sources = [absent if values is None else found[_fingerprint(values)] for values in own]
        if dim in ("time", "frequency") and len(labels) > max(sizes) and any(map(_has_holes, found.values())):
            warn(
                f"the recordings differ in their {dim} steps, so each is NaN at the others' values; "
                "select those of one rate before averaging"
            )
        return _Axis(len(labels), labels, sources, complete=all(size == len(labels) for size in sizes))
    places = np.arange(max(sizes))
    by_size = {size: np.where(places < size, places, -1) for size in set(sizes)}
    labels = next(iter(distinct.values())) if by_label and len(distinct) == 1 else None
    return _Axis(len(places), labels, [by_size[size] for size in sizes], complete=len(by_size) == 1)


def _has_holes(sources: Positions) -> bool:
    return bool((np.diff(np.flatnonzero(sources >= 0)) > 1).any())


def _fingerprint(values: NDArray[Any]) -> Any:
    return tuple(values) if values.dtype == object else values.tobytes()


def _comparable(values: NDArray[Any]) -> NDArray[Any]:
    """The same frequency or time, reached by other arithmetic, differs in its last bits."""
    return np.round(values, 9) if values.dtype.kind == "f" else values


class _Stacked(OuterArray):
    """Each of `parts` fills the places that its `sources` name, on every axis."""

    def __init__(
        self, parts: Sequence[tuple[StoredArray, list[Any]]], shape: tuple[int, ...], padded: bool
    ) -> None:
        self.parts, self.shape = parts, shape
        dtype = np.result_type(*{array.layout.dtype for array, _ in parts})
        self.dtype = np.dtype(np.float64) if padded and dtype.kind in "biu" else dtype

    def read(self, *selection: Any) -> NDArray[Any]:
        wanted = [np.asarray(positions, np.intp) for positions in selection]
        fill = "" if self.dtype == object else np.nan if self.dtype.kind in "fc" else 0
        values = np.full([len(positions) for positions in wanted], fill, self.dtype)
        span = [(positions.min(), positions.max()) if len(positions) else (0, -1) for positions in wanted]
        for array, sources in self.parts:
            if any(
                isinstance(s, range) and (s.start > high or s.stop <= low)
                for s, (low, high) in zip(sources, span, strict=True)
            ):
                continue
            own = [
                _own_positions(source, positions) for source, positions in zip(sources, wanted, strict=True)
            ]
            present = [np.flatnonzero(positions >= 0) for positions in own]
            if all(map(len, present)):
                reads = [_as_range(positions[there]) for positions, there in zip(own, present, strict=True)]
                block = array.read(*reads[len(reads) - len(array.layout.dims) :])
                values[np.ix_(*present)] = block.reshape([len(there) for there in present])
        return values


def _own_positions(source: range | Positions, wanted: Positions) -> Positions:
    """A range is where a recording's rows lie in a stacked dimension."""
    if isinstance(source, range):
        return np.where((wanted >= source.start) & (wanted < source.stop), wanted - source.start, -1)
    return np.asarray(source[wanted])


def _as_range(positions: Positions) -> range | Positions:
    return range(positions[0], positions[-1] + 1) if (np.diff(positions) == 1).all() else positions


def _chunked(array: OuterArray, chunks: tuple[int, ...]) -> Any:
    import dask.array as da

    meta = np.empty((0,) * len(array.shape), array.dtype)
    return da.from_array(
        array, chunks, name=f"result-{uuid.uuid4().hex}", meta=meta, fancy=False, asarray=False
    )


def _cached(data: Any) -> Any:
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(data))


def open_single(group: Group) -> xr.Dataset:
    """Large variables are Dask arrays. Small ones are read when first used, and behave as NumPy's."""
    dataset = open_dataset(group)
    for name, variable in dataset.variables.items():
        data = variable._data
        if isinstance(data, indexing.LazilyIndexedArray):
            large = variable.nbytes > SHARD_BYTES
            variable._data = (
                _chunked(data.array, group.arrays[str(name)].layout.shard) if large else _cached(data)
            )
    return dataset


def stack(
    groups: Mapping[str, Group],
    metadata: Mapping[str, Mapping[str, Any]],
    tables: Collection[str] = (),
    main_table: str | None = None,
) -> xr.Dataset:
    """Dimensions are joined by label and padded with NaN; those in `tables` are put end to end."""
    ids, members = list(groups), list(groups.values())
    sizes: dict[str, list[int]] = {}
    for number, group in enumerate(members):
        for array in group.arrays.values():
            for dim, size in zip(array.layout.dims, array.layout.shape, strict=True):
                sizes.setdefault(dim, [0] * len(members))[number] = size
    clocks = {clock_of(group) for group in members}
    clock = clocks.pop() if len(clocks) == 1 else None
    axes = {"time": _Axis(clock.n_samples, None, [range(clock.n_samples)] * len(ids), True)} if clock else {}
    axes |= {dim: _join(dim, members, own) for dim, own in sizes.items() if dim not in (*tables, *axes)}
    starts = {dim: np.cumsum([0, *sizes[dim]]).tolist() for dim in sizes if dim in tables}
    names = dict.fromkeys(name for group in members for name in group.arrays if name != "time" or not clock)
    arrays = {name: [group.arrays.get(name) for group in members] for name in names}
    if main_table not in starts:
        all_in_tables = all(
            set(a.layout.dims) & starts.keys() for group in members for a in group.arrays.values()
        )
        main_table = next(iter(starts)) if starts and all_in_tables else None
    outer = "per_recording" if main_table else "recording"
    is_coordinate = {name for group in members for name in group.content["coordinates"]}
    variables: dict[str, xr.Variable] = {}
    coordinates: dict[str, xr.Variable] = {}
    for name, held in arrays.items():
        first = next(array for array in held if array)
        dims, attrs = first.layout.dims, _attrs(name, [array for array in held if array])
        if dims == (name,) and name in axes and axes[name].labels is not None:
            coordinates[name] = xr.Variable(dims, axes[name].labels, attrs)
        elif name in is_coordinate and (same := _shared(name, dims, members, axes)) is not None:
            coordinates[name] = xr.Variable(dims, same, attrs)
        else:
            variable = _variable(held, dims, axes, starts, outer)
            variable.attrs = attrs
            # Row numbers repeat from one recording to the next, so they can be no index.
            label = f"{name}_label" if dims == (name,) else name
            (coordinates if name in is_coordinate else variables)[label] = variable
    for dim in starts:
        column = "recording" if dim == main_table else f"{dim}_recording"
        coordinates[column] = xr.Variable(dim, np.repeat(np.array(ids, object), sizes[dim]))
    if not main_table or any(outer in variable.dims for variable in variables.values()):
        coordinates[outer] = xr.Variable(outer, np.array(ids, object))
    table = pd.DataFrame([metadata[id] for id in ids], index=ids)
    for column, cells in table.items():
        values = cells.to_numpy() if cells.dtype.kind in "iuf" else cells.fillna("").to_numpy(object)
        taken = column in variables or column in coordinates or column in sizes
        rows = np.repeat(values, sizes[main_table]) if main_table else values
        coordinates[f"recording_{column}" if taken else str(column)] = xr.Variable(main_table or outer, rows)
    every = [group_attrs(group) for group in members]
    common = {
        key: value for key, value in every[0].items() if all(attrs.get(key) == value for attrs in every)
    }
    dataset = assemble(variables, coordinates, common)
    return dataset.assign_coords(time_coordinate(clock)) if clock else dataset


def _variable(
    held: Sequence[StoredArray | None],
    dims: tuple[str, ...],
    axes: Mapping[str, _Axis],
    starts: Mapping[str, list[int]],
    outer: str,
) -> xr.Variable:
    in_table = any(dim in starts for dim in dims)
    parts = []
    for number, array in enumerate(held):
        if array and array.layout.dims == dims:
            sources = [
                range(*starts[d][number : number + 2]) if d in starts else axes[d].sources[number]
                for d in dims
            ]
            parts.append((array, sources if in_table else [range(number, number + 1), *sources]))
    shape = tuple(starts[dim][-1] if dim in starts else axes[dim].size for dim in dims)
    padded = len(parts) < len(held) or sum(dim in starts for dim in dims) > 1
    padded = padded or not all(axes[dim].complete for dim in dims if dim in axes)
    if in_table:  # not Dask, which refuses to pick rows by a condition on a column
        return xr.Variable(dims, _cached(indexing.LazilyIndexedArray(_Stacked(parts, shape, padded))))
    stacked = _Stacked(parts, (len(held), *shape), padded)
    small = math.prod(shape) * stacked.dtype.itemsize <= SHARD_BYTES
    inner = shape if small else max((array.layout.shard for array, _ in parts), key=math.prod)
    return xr.Variable((outer, *dims), _chunked(stacked, (1, *(max(length, 1) for length in inner))))


def _shared(name: str, dims: tuple[str, ...], groups: Sequence[Group], axes: Mapping[str, _Axis]) -> Any:
    """A short coordinate on which all recordings agree needs no `recording` dimension."""
    if not all(name in group.content["short"] for group in groups) or not set(dims) <= axes.keys():
        return None
    known: dict[int, Any] = {}
    seen = set()
    for number, group in enumerate(groups):
        values = group.content["short"][name] if dims else [group.content["short"][name]]
        sources = np.asarray(axes[dims[0]].sources[number]) if dims else np.zeros(1, np.intp)
        if (fingerprint := (repr(values), sources.tobytes())) not in seen:
            seen.add(fingerprint)
            for place, source in enumerate(sources.tolist()):
                if source >= 0 and repr(known.setdefault(place, values[source])) != repr(values[source]):
                    return None
    joined = np.array([known[place] for place in sorted(known)], groups[0].arrays[name].layout.dtype)
    return joined if dims else joined.reshape(())


def _attrs(name: str, arrays: Sequence[StoredArray]) -> dict[str, Any]:
    common = {
        key: value for key, value in arrays[0].attrs.items() if all(a.attrs.get(key) == value for a in arrays)
    }
    if "units" in arrays[0].attrs and "units" not in common:
        units = ", ".join(sorted({str(array.attrs.get("units")) for array in arrays}))
        warn(
            f"the recordings differ in the unit of {name} ({units}); "
            "select those of one unit before comparing"
        )
        common["units"] = "mixed"
    return common
