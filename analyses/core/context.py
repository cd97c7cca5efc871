"""`Context`: what a step gets from whoever runs it, namely its inputs and ways to work in parallel.

The class here works serially and in memory. A run on a lake passes a subclass that uses Dask and the store.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ephyslake.analyses.core.recording import Recording

if TYPE_CHECKING:
    import xarray as xr

Item = TypeVar("Item")
Value = TypeVar("Value")
Region = Mapping[str, slice]
BlockFunction = Callable[[Region], Mapping[str, NDArray[Any]]]
VariableSpecs = Mapping[
    str, tuple[tuple[str, ...], DTypeLike]
]  # each variable's dimensions and type, by name


@dataclass(frozen=True)
class Member:
    """One recording of a group, with the results that the group step reads, by input name."""

    recording: Recording
    inputs: Mapping[str, Any] = field(default_factory=dict)


class Context:
    """The third argument of an analysis: its inputs, and ways to work in parallel.

    `inputs` holds, by name, the lazy Dataset or the Recording of each input that is switched on.
    """

    def __init__(self, inputs: Mapping[str, Any] | None = None) -> None:
        self.inputs: Mapping[str, Any] = inputs or {}

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        """`function` of each item, in parallel, yielded in order.

        Parameters
        ----------
        function : callable
            It is pickled: use `functools.partial` of a module's function with light handles (a `Signal`, a
            lazy input).
        items : iterable
            They are pickled too.

        Returns
        -------
        iterator
            The values. A few dozen are held at once, so keep them small.

        Examples
        --------
        >>> import ephyslake
        >>> list(ephyslake.Context().map(abs, [-1, -2]))
        [1, 2]
        """
        return (function(item) for item in items)

    def blockwise(
        self,
        function: BlockFunction,
        *,
        sizes: Mapping[str, int],
        blocks: Mapping[str, int],
        variables: VariableSpecs,
    ) -> dict[str, xr.Variable]:
        """Make arrays that are too large for memory. Each block is a task, which stores its own values.

        `sizes` gives every dimension's length, and `blocks` the block length of those that are split.
        `variables` maps a name to (dimensions, dtype); each must have every split dimension. `function`
        gets a slice for each split dimension, and returns that block of each variable. The variables come
        back lazy. One that is put in the result unchanged, under its name, is not copied; the rest are
        scratch, and are deleted.
        """
        import xarray as xr

        arrays = {
            name: xr.Variable(dims, np.empty([sizes[dim] for dim in dims], dtype))
            for name, (dims, dtype) in variables.items()
        }
        parts = list(regions(sizes, blocks))
        for region, values in zip(parts, self.map(function, parts), strict=True):
            for name, array in arrays.items():
                array.data[tuple(region.get(str(dim), slice(None)) for dim in array.dims)] = values[name]
        return arrays

    def checkpoint(
        self, name: str, compute: Callable[[], Mapping[str, NDArray[Any]]]
    ) -> Mapping[str, NDArray[Any]]:
        """Call `compute` and save its arrays, or return those that an interrupted run saved under `name`.

        It also works inside a mapped function, since a context can be pickled.
        """
        return compute()


class DaskContext(Context):
    """A context whose `map` runs on Dask, for a plain function whose tasks are heavy enough to gain."""

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        return on_dask(function, items)


def on_dask(function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
    """`function` of each item, in order, on the Dask scheduler that is in use."""
    from dask import config, threaded
    from dask.base import compute
    from dask.delayed import delayed

    # One node holds the data, so that it is sent once and not with every task.
    shared = delayed([function], traverse=False)
    # Looking for a cluster would import `distributed`; where that is not loaded, there is none.
    local = "distributed" not in sys.modules and config.get("scheduler", None) is None
    tasks = [delayed(_call)(shared, item) for item in items]
    values: list[Value] = list(compute(*tasks, scheduler=threaded.get if local else None))
    return iter(values)


def _call(function: list[Callable[[Item], Value]], item: Item) -> Value:
    return function[0](item)


def regions(sizes: Mapping[str, int], blocks: Mapping[str, int]) -> Iterator[dict[str, slice]]:
    """Every block, as a slice for each split dimension."""
    cuts = [spans(sizes[dim], length) for dim, length in blocks.items()]
    return (dict(zip(blocks, region, strict=True)) for region in itertools.product(*cuts))


def spans(size: int, length: int) -> list[slice]:
    """`range(size)` in pieces of `length`."""
    return [slice(start, min(start + length, size)) for start in range(0, size, length)]
