"""Arrays that stay in a lab's file until a part is asked for. Their handles can go to any worker."""

from typing import Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import NDArray

Box = tuple[slice, ...]


class Array(Protocol):
    """What a handle shares with a NumPy array. It is indexed by one slice of step 1 for each axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, box: Box, /) -> NDArray[Any]: ...


def is_array(value: object) -> TypeGuard[Array]:
    return hasattr(value, "shape") and hasattr(value, "dtype") and not hasattr(value, "nnz")


def whole(array: Array) -> NDArray[Any]:
    return array[(slice(None),) * len(array.shape)]


def bounds(box: Box, shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """Each axis's (start, stop) within its length."""
    ranges = [range(length)[part] for part, length in zip(box, shape, strict=True)]
    return [(span.start, max(span.start, span.stop)) for span in ranges]
