"""Channels as weighted sums of other channels: a reference, an interpolation, the removal of components."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal.fir import Floats

_DECIMALS = 14  # weights that agree this far differ only by rounding


class Mixer:
    """Multiplies blocks of samples by a matrix (channel, input).

    Under a common reference, each channel is one input plus a sum that many channels share. Each such sum
    is then worked out once, which takes two passes over the samples in place of a matrix product.
    """

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix
        self._own_inputs = matrix.argmax(axis=1)
        others = matrix.copy()
        others[np.arange(len(matrix)), self._own_inputs] -= 1
        numbers: dict[bytes, int] = {}
        rounded = others.round(_DECIMALS) + 0.0  # the sum turns -0.0 into 0.0
        self._sum_of_row = [numbers.setdefault(row.tobytes(), len(numbers)) for row in rounded]
        self._shared_sums = others[np.unique(self._sum_of_row, return_index=True)[1]]
        self._in_place = np.array_equal(self._own_inputs, np.arange(matrix.shape[1]))

    def __call__(self, values: Floats) -> Floats:
        """The channels (channel, sample) made from `values` (input, sample), which may be overwritten.

        A missing sample spoils only the channels that use its input, whichever others are read with them.
        """
        if len(self._shared_sums) == 1 and self._in_place and not self._shared_sums.any():
            return values
        few_sums = 4 * len(self._shared_sums) <= len(self._matrix)
        with np.errstate(invalid="ignore"):
            weights = self._shared_sums if few_sums else self._matrix
            sums = np.vstack([weights, np.ones(len(values))]) @ values
        if not np.isfinite(sums[-1]).all():  # the last sum takes in every input
            return self._around_missing(values)
        if not few_sums:
            return np.asarray(sums[:-1])
        mixed = values if self._in_place else values[self._own_inputs]
        for row, number in enumerate(self._sum_of_row):
            mixed[row] += sums[number]
        return mixed

    def _around_missing(self, values: NDArray[Any]) -> Floats:
        known = np.isfinite(values)
        spoiled = np.abs(self._matrix) @ ~known > 0
        return np.where(spoiled, np.nan, self._matrix @ np.where(known, values, 0))
