"""Sums of periodograms over a block of windows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.signal.spectra import frames, window_batches, window_starts
from ephyslake.store.model.signal import Signal

_BLOCK_SAMPLES = 2**20
_BLOCK_VALUES = 2**23
_FEW_WINDOWS = 250
_BATCH_VALUES = 2**17  # stays in the processor's cache
# Single precision errs by about 3e-7 × √(mean power / a bin's power / windows). Up to this ratio a window,
# that is a tenth of the 1e-4 that is promised. Rounding that repeats does not average out, hence the cap.
_SAFE_RATIO, _MOST_AVERAGED = 1000, 1000


class Block(NamedTuple):
    rows: slice
    starts: NDArray[np.int64]  # of its windows


class Sums(NamedTuple):
    """Of squared FFTs in counts: over all windows, and where asked for, each window's in each band."""

    power: NDArray[np.float64]
    used: NDArray[np.int64]
    in_bands: NDArray[np.float64] | None


@dataclass(frozen=True)
class Welch:
    signal: Signal
    taper: NDArray[np.float64]
    step: int
    band_weights: NDArray[np.float64] | None  # (frequency, band)

    def blocks(self) -> Iterator[Block]:
        """Short segments share a block."""
        length = len(self.taper)
        starts = window_starts(self.signal.clock, length, self.step)
        if len(starts):
            rows = max(1, _BLOCK_VALUES // min(max(_BLOCK_SAMPLES, length), self.signal.n_samples))
            for part in np.split(starts, np.flatnonzero(np.diff(starts // _BLOCK_SAMPLES)) + 1):
                yield from (Block(some, part) for some in spans(len(self.signal.names), rows))

    def __call__(self, block: Block) -> Sums:
        first = int(block.starts[0])
        counts = self.signal.take(block.rows).counts(first, int(block.starts[-1]) + len(self.taper))
        if self.band_weights is None and len(block.starts) <= _FEW_WINDOWS and counts.dtype.kind != "f":
            return Sums(
                self._sum_short(counts, block.starts - first), np.full(len(counts), len(block.starts)), None
            )
        power, used, in_bands = zip(
            *(self._channel(row, block.starts - first) for row in counts), strict=True
        )
        return Sums(
            np.array(power), np.array(used), None if self.band_weights is None else np.array(in_bands)
        )

    def _sum_short(self, counts: NDArray[Any], starts: NDArray[np.int64]) -> NDArray[np.float64]:
        """Several channels a batch, since one has too few windows to repay the calls."""
        length = len(self.taper)
        windows, sums = frames(counts, length, 1), []
        for rows in spans(len(counts), max(1, _BATCH_VALUES // (length * len(starts)))):
            batch = windows[rows, starts].astype(np.float64)
            batch -= batch.mean(axis=-1, keepdims=True)
            batch *= self.taper
            parts = scipy.fft.rfft(batch, overwrite_x=True).view(np.float64)
            sums.append(np.einsum("cwf,cwf->cf", parts, parts))
        power = np.concatenate(sums)
        return np.asarray(power[:, ::2] + power[:, 1::2])

    def _channel(self, counts: NDArray[Any], starts: NDArray[np.int64]) -> tuple[Any, int, Any]:
        length, whole = len(self.taper), np.ones(len(starts), bool)
        if counts.dtype.kind == "f" and not (finite := np.isfinite(counts)).all():
            missing = np.concatenate([[0], np.cumsum(~finite)])
            whole = missing[starts + length] == missing[starts]
        starts = starts[whole]
        power = None
        if counts.dtype.itemsize <= 2 and self.band_weights is None and len(starts) > _FEW_WINDOWS:
            power, _ = self._sum(counts, starts, np.float32)
            if power.mean() > power.min() * _SAFE_RATIO * min(len(starts), _MOST_AVERAGED):
                power = None
        if power is not None:
            return power, len(starts), None
        power, kept = self._sum(counts, starts, np.float64)
        if self.band_weights is None:
            return power, len(starts), None
        in_bands = np.full((len(whole), self.band_weights.shape[1]), np.nan)
        in_bands[whole] = kept
        return power, len(starts), in_bands

    def _sum(self, counts: NDArray[Any], starts: NDArray[np.int64], dtype: type) -> tuple[Any, Any]:
        length, weights = len(self.taper), self.band_weights
        taper: NDArray[Any] = self.taper.astype(dtype)
        power = np.zeros(2 * (length // 2 + 1))
        in_bands = np.empty((len(starts), 0 if weights is None else weights.shape[1]))
        ones = np.ones_like(taper)
        for part, windows in window_batches(counts, starts, length, max(1, _BATCH_VALUES // length)):
            batch: NDArray[Any] = windows.astype(dtype, order="C")
            means = batch @ ones / length
            batch -= means[:, None]
            if dtype is np.float32 and np.abs(means).max() > 128:  # its rounding is left behind
                batch -= (batch @ ones / length)[:, None]
            batch *= taper
            parts = scipy.fft.rfft(batch, overwrite_x=True).view(dtype)
            power += np.einsum("wf,wf->f", parts, parts)
            if weights is not None:
                in_bands[part] = np.square(parts) @ np.repeat(weights, 2, axis=0)
        return power[::2] + power[1::2], in_bands
