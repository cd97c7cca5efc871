"""Welch's method over a whole signal, block by block (Welch 1967)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.signal.spectra import density_scale, frames, tapered_fft, window_ffts, window_starts
from ephyslake.analyses.signal.usable import clear_of_marks
from ephyslake.store.model.signal import Signal

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_BLOCK_SAMPLES = 2**20  # of each channel in a task, at most
_BLOCK_VALUES = 2**23  # of all its channels together
_FEW_WINDOWS = 250
_BATCH_VALUES = 2**17  # stays in the processor's cache
# Single precision errs by about 3e-7 × √(mean power / a bin's power / windows). While that ratio of powers is
# under _SAFE_RATIO times the number of windows, this is a tenth of the 1e-4 that is promised. Rounding that
# repeats does not average out, so no more than _MOST_AVERAGED windows count.
_SAFE_RATIO, _MOST_AVERAGED = 1000, 1000


class Spectrum(NamedTuple):
    """The mean density (channel, frequency), and for each channel how many windows it rests on.

    `flat` counts the used windows in which the channel is constant, if the mean was not removed.
    """

    density: Floats
    used: Integers
    flat: Integers


class _Block(NamedTuple):
    """One task's share: some channels, and the first samples of some windows."""

    rows: slice
    starts: Integers


@dataclass(frozen=True)
class Welch:
    """The mean spectrum of a signal's windows under one `taper`.

    A window that touches a bad span or a missing sample is left out for that channel.
    """

    signal: Signal
    taper: Floats
    demean: bool = True

    @property
    def frequencies(self) -> Floats:
        return np.arange(len(self.taper) // 2 + 1) * self.signal.sfreq / len(self.taper)

    def starts(self, step: int) -> Integers:
        """The first sample of each window, when one begins every `step` samples of each segment."""
        return window_starts(self.signal.clock, len(self.taper), step)

    def mean(self, starts: Integers, context: Context) -> Spectrum:
        """The mean over the windows at the rising `starts`; NaN for a channel with no usable window."""
        width = len(self.signal.names)
        power = np.zeros((width, len(self.frequencies)))
        used, flat = np.zeros((2, width), np.int64)
        blocks = list(self._blocks(starts))
        for block, sums in zip(blocks, context.map(self._block_sums, blocks), strict=True):
            power[block.rows] += sums.density
            used[block.rows] += sums.used
            flat[block.rows] += sums.flat
        with np.errstate(invalid="ignore"):
            return Spectrum(power * self._scale() / used[:, None], used, flat)

    def group_means(
        self, starts: Integers, groups: Integers, weights: Floats | None, context: Context
    ) -> tuple[Floats, Integers]:
        """The mean (group, channel, frequency) of each group of windows, and its count (group, channel).

        `groups` numbers each window from 0. `weights` (frequency, band) sums the frequencies into bands.
        """
        scale = density_scale(self.taper, self.signal.sfreq)
        n_values = len(scale) if weights is None else weights.shape[1]
        sums = np.zeros((groups.max(initial=-1) + 1, len(self.signal.names), n_values))
        counts = np.zeros(sums.shape[:2], np.int64)
        tasks = [(block, groups[np.searchsorted(starts, block.starts)]) for block in self._blocks(starts)]
        work = partial(self._group_sums, None if weights is None else weights * scale[:, None])
        for (block, numbers), (part, used) in zip(tasks, context.map(work, tasks), strict=True):
            sums[np.unique(numbers), block.rows] += part
            counts[np.unique(numbers), block.rows] += used
        sums *= self._scale() if weights is None else self._squared_gains()
        with np.errstate(invalid="ignore"):
            return sums / counts[..., None], counts

    def _squared_gains(self) -> Floats:
        """The factor from counts² to the unit². With the mean removed, the work is done on stored counts."""
        return np.square(self.signal.gains)[:, None] if self.demean else np.ones((1, 1))

    def _scale(self) -> Floats:
        return density_scale(self.taper, self.signal.sfreq) * self._squared_gains()

    def _blocks(self, starts: Integers) -> Iterator[_Block]:
        """The tasks that cover the windows. Short segments share one."""
        if len(starts) == 0:
            return
        width, length = len(self.signal.names), len(self.taper)
        if self.signal.mixed:  # reading a few channels would cost as much as reading all
            rows, samples = width, min(max(_BLOCK_VALUES // width, 8 * length), _BLOCK_SAMPLES)
        else:
            samples = _BLOCK_SAMPLES
            rows = max(1, _BLOCK_VALUES // min(max(samples, length), self.signal.n_samples))
        for part in np.split(starts, np.flatnonzero(np.diff(starts // samples)) + 1):
            for some in spans(width, rows):
                yield _Block(some, part)

    def _read(self, block: _Block) -> tuple[NDArray[Any], Integers, NDArray[np.bool_]]:
        """The block's samples, its windows' starts in them, and which (channel, window) can be used."""
        signal, length = self.signal.take(block.rows), len(self.taper)
        first, stop = int(block.starts[0]), int(block.starts[-1]) + length
        values = signal.counts(first, stop) if self.demean else signal.read(first, stop)
        starts = block.starts - first
        usable = clear_of_marks(signal, block.starts, length)
        if values.dtype.kind == "f":
            for row, samples in enumerate(values):
                missing = np.flatnonzero(~np.isfinite(samples))
                usable[row] &= np.searchsorted(missing, starts + length) == np.searchsorted(missing, starts)
        return values, starts, usable

    def _block_sums(self, block: _Block) -> Spectrum:
        """The block's sums of squared FFTs, before any scaling."""
        values, starts, usable = self._read(block)
        if len(starts) <= _FEW_WINDOWS and usable.all():
            power = self._sum_channels(values, starts)
        else:
            power = np.array(
                [self._sum_channel(row, starts[keep]) for row, keep in zip(values, usable, strict=True)]
            )
        flat = np.zeros(len(values), np.int64)
        if not self.demean:
            for row, samples in enumerate(values):
                windows = frames(samples, len(self.taper), 1)[starts[usable[row]]]
                flat[row] = (windows == windows[:, :1]).all(axis=1).sum()
        return Spectrum(power, usable.sum(axis=1), flat)

    def _sum_channels(self, values: NDArray[Any], starts: Integers) -> Floats:
        """The sums of all channels, several at a time, since one has too few windows to repay the calls."""
        length = len(self.taper)
        windows, sums = frames(values, length, 1), []
        for rows in spans(len(values), max(1, _BATCH_VALUES // (length * len(starts)))):
            parts = tapered_fft(windows[rows, starts], self.taper, demean=self.demean).view(np.float64)
            sums.append(np.einsum("cwf,cwf->cf", parts, parts))
        power = np.concatenate(sums)
        return np.asarray(power[:, ::2] + power[:, 1::2])

    def _sum_channel(self, samples: NDArray[Any], starts: Integers) -> Floats:
        """One channel's sum, in single precision where that is exact enough."""
        if samples.dtype.itemsize <= 2 and len(starts) > _FEW_WINDOWS:
            power = self._sum_as(np.float32, samples, starts)
            if power.mean() <= power.min() * _SAFE_RATIO * min(len(starts), _MOST_AVERAGED):
                return power
        return self._sum_as(np.float64, samples, starts)

    def _sum_as(self, dtype: type, samples: NDArray[Any], starts: Integers) -> Floats:
        power = np.zeros(2 * (len(self.taper) // 2 + 1))
        for _, spectra in window_ffts(samples, starts, self.taper.astype(dtype), demean=self.demean):
            parts: NDArray[Any] = spectra.view(dtype)  # real and imaginary parts in turn
            power += np.einsum("wf,wf->f", parts, parts)
        return power[::2] + power[1::2]

    def _group_sums(self, weights: Floats | None, task: tuple[_Block, Integers]) -> tuple[Floats, Integers]:
        """Sums and counts for the groups that occur in the block, in rising order."""
        values, starts, usable = self._read(task[0])
        present, groups = np.unique(task[1], return_inverse=True)
        n_values = len(self.frequencies) if weights is None else weights.shape[1]
        sums = np.zeros((len(present), len(values), n_values))
        for row, keep in enumerate(usable):
            own = groups[keep]
            for batch, spectra in window_ffts(values[row], starts[keep], self.taper, demean=self.demean):
                power = spectra.real**2 + spectra.imag**2
                firsts = np.flatnonzero(np.diff(own[batch], prepend=-1))
                by_run = np.add.reduceat(power if weights is None else power @ weights, firsts)
                np.add.at(sums[:, row], own[batch][firsts], by_run)
        counts = [np.bincount(groups[keep], minlength=len(present)) for keep in usable]
        return sums, np.transpose(counts)
