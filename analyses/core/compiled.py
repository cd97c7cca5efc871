"""Numba kernels, cached on disk wherever that is possible."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit`, cached and free of the GIL. Dask does the parallel work, so kernels are serial."""

    def compile_lazily(function: Function) -> Function:
        settings: Any = {"nogil": True} | options
        try:
            return cast(Function, numba.njit(**(settings | {"cache": True}))(function))
        except RuntimeError:  # neither the install nor the user's cache folder can be written
            return cast(Function, numba.njit(**(settings | {"cache": False}))(function))

    return compile_lazily if function is None else compile_lazily(function)
