"""Keeps xarray from importing Dask's arrays in a command that uses none.

xarray imports `dask.array` with its first array, only to check that this is not a Dask array. That takes a
third of the time of a short command. But nothing can be a Dask array before that module is loaded, so the
check is answered here. It goes through a private cache of xarray's, so only our own processes do it, and
where xarray has no such cache, nothing is changed.
"""

import sys
from typing import Any

_wanted = False


class _DaskOnceLoaded:
    """Stands in for xarray's description of Dask."""

    @property
    def type(self) -> tuple[Any, ...]:
        array_class = getattr(sys.modules.get("dask.array"), "Array", None)
        return (array_class,) if array_class else ()

    def __getattr__(self, name: str) -> Any:
        from xarray.namedarray.pycompat import DuckArrayModule

        return getattr(DuckArrayModule("dask"), name)


def allow_in_this_process() -> None:
    """For a process of our own. It imports nothing, since many commands never need xarray."""
    global _wanted
    _wanted = True


def postpone_dask_arrays() -> None:
    """Call this when xarray is loaded, and before it makes an array."""
    cache = getattr(sys.modules.get("xarray.namedarray.pycompat"), "_cached_duck_array_modules", None)
    if _wanted and isinstance(cache, dict):
        cache.setdefault("dask", _DaskOnceLoaded())
