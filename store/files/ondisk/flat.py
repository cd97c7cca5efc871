"""An array whose numbers lie one after another."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.files.ondisk import Box, bounds
from ephyslake.store.files.ondisk.streams import Deflated, Fill, Plain

_SLAB_BYTES = 1 << 20
_WORTH_A_SEEK = 16_384


@dataclass(frozen=True)
class FlatArray:
    """An array whose values lie one after another in a file or a compressed stream.

    `stored` is the type in the file, with its byte order. With `fortran`, the first axis runs fastest.
    """

    stream: Plain | Deflated
    offset: int
    shape: tuple[int, ...]
    stored: np.dtype[Any]
    fortran: bool = False
    read_as: np.dtype[Any] | None = None

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.newbyteorder("=") if self.read_as is None else self.read_as

    def __getitem__(self, box: Box, /) -> NDArray[Any]:
        order = -1 if self.fortran else 1
        spans = bounds(box, self.shape)[::order]
        out = np.empty([stop - start for start, stop in spans], self.stored)
        if out.size:
            with self.stream.open() as fill:
                _read(fill, self.offset, self.shape[::order], spans, out)
        return (out.T if self.fortran else out).astype(self.dtype, copy=False)


def _read(
    fill: Fill, offset: int, shape: tuple[int, ...], spans: list[tuple[int, int]], out: NDArray[Any]
) -> None:
    (first, stop), row_bytes = spans[0], math.prod(shape[1:]) * out.itemsize
    if out.shape[1:] == shape[1:]:
        fill(offset + first * row_bytes, out.reshape(-1).view(np.uint8).data)
    elif row_bytes - out[0].nbytes > _WORTH_A_SEEK:
        for row in range(first, stop):
            _read(fill, offset + row * row_bytes, shape[1:], spans[1:], out[row - first])
    else:
        buffer = np.empty((max(1, min(_SLAB_BYTES // row_bytes, len(out))), *shape[1:]), out.dtype)
        inner = (slice(None), *(slice(*span) for span in spans[1:]))
        for row in range(first, stop, len(buffer)):
            slab = buffer[: stop - row]
            fill(offset + row * row_bytes, slab.reshape(-1).view(np.uint8).data)
            out[row - first : row - first + len(slab)] = slab[inner]
