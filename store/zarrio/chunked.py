"""The Dask arrays in which stored results are handed out."""

import functools
import uuid
from collections.abc import Callable
from typing import Any, cast

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from ephyslake.store.zarrio.array import Selection
from ephyslake.store.zarrio.dataset import OuterArray
from ephyslake.store.zarrio.stacked import compact

_OPERATORS = ("add", "sub", "mul", "truediv", "pow")
# The methods through which xarray selects from an array and computes with it.
_METHODS = (
    *("__array_ufunc__", "__abs__", "__neg__", "astype", "copy", "rechunk", "transpose"),
    *(f"__{side}{operator}__" for operator in _OPERATORS for side in ("", "r")),
)


class _CountsAsDask(type):
    """Makes a class equal to `da.Array`, since xarray refuses to compute unequal array classes together."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is da.Array

    def __hash__(cls) -> int:
        return hash(da.Array)


class ResultArray(da.Array, metaclass=_CountsAsDask):
    """A Dask array whose selections read only their own values, and which has a median over all its axes.

    Dask would read a whole chunk, which holds many recordings. And it refuses that median, since it needs all
    the values in memory; but xarray asks for it whenever one number for each recording is grouped, as in
    `alpha.groupby("group").median()`. So what is computed from a `ResultArray` is one again.
    """

    _made_from: tuple[str, OuterArray]

    def __getitem__(self, key: Any) -> Any:
        name, source = getattr(self, "_made_from", ("", None))
        # An assignment renames the array, and its values are then no longer those of the source.
        if source is not None and name == self.name and _is_outer(key, self.ndim):
            selected = _Selected(source, key)
            if 0 not in selected.shape:
                axes = zip(self.chunksize, selected.positions, strict=True)
                return chunked(selected, tuple(int(size) for size, own in axes if own.ndim))
        return _as_result(cast(Any, super()).__getitem__(key))

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if func in (np.median, np.nanmedian) and len(args) == 1 and kwargs in ({}, {"axis": None}):
            args, kwargs = (np.ravel(self),), {"axis": 0}
        return _as_result(cast(Any, super()).__array_function__(func, types, args, kwargs))


class _Selected(OuterArray):
    """A part of another array. An axis that was picked by a number is dropped."""

    def __init__(self, array: OuterArray, key: tuple[Any, ...]) -> None:
        self.array, self.dtype = array, array.dtype
        self.positions = [_positions(part, size) for part, size in zip(key, array.shape, strict=True)]
        self.shape = tuple(len(own) for own in self.positions if own.ndim)

    def read(self, *selection: Selection) -> NDArray[Any]:
        wanted = iter(selection)
        own = [own[np.asarray(next(wanted), np.intp)] if own.ndim else own[None] for own in self.positions]
        return self.array.read(*map(compact, own)).reshape([len(positions) for positions in selection])


def _positions(part: Any, size: int) -> NDArray[np.intp]:
    if isinstance(part, slice):
        return np.arange(*part.indices(size))
    if np.any(part >= size) or np.any(part < -size):
        raise IndexError(f"a position is outside an axis of length {size}")
    return np.asarray(part % size)


def _is_outer(key: object, ndim: int) -> bool:
    """Whether the key has a slice or a number for every axis, or a list of numbers for at most one."""
    if not isinstance(key, tuple) or len(key) != ndim:
        return False
    lists = [part for part in key if not isinstance(part, slice | int | np.integer)]
    return len(lists) <= 1 and all(
        isinstance(part, np.ndarray) and part.ndim == 1 and part.dtype.kind == "i" for part in lists
    )


def _as_result(value: Any) -> Any:
    if type(value) is da.Array:
        return cast(Any, ResultArray)(value.dask, value.name, value.chunks, meta=value._meta)
    return value


def _giving_results(method: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a method of Dask's array so that it returns a `ResultArray`."""

    @functools.wraps(method)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        return _as_result(method(*args, **kwargs))

    return wrapped


for _name in _METHODS:
    setattr(ResultArray, _name, _giving_results(getattr(da.Array, _name)))


def chunked(array: OuterArray, chunks: tuple[int, ...]) -> ResultArray:
    """The array as a Dask array with these chunks."""
    meta, name = np.empty((0,) * len(array.shape), array.dtype), f"result-{uuid.uuid4().hex}"
    plain = da.from_array(array, chunks, name=name, meta=meta, fancy=False, asarray=False)
    result: ResultArray = _as_result(plain)
    result._made_from = name, array
    return result
