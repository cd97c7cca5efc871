"""One channel, block by block: its rectified samples, those that can be used, and the two features."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal import runs as rs
from ephyslake.analyses.signal.reading import microvolts
from ephyslake.analyses.signal.runs import Runs, clip_runs
from ephyslake.store.model.signal import Signal

Floats = NDArray[np.float64]

BLOCK = 2**20
DROPOUT_S = 1.0

SEGMENT, HOP = 5000, 4500
LOWEST_HZ = 40.0
_GAMMA, _BETA, _VOICES = 3.0, 20.0, 8  # the time-bandwidth product is γβ = 60


def gaussian_window(half_width: int) -> Floats:
    window = np.exp(-0.5 * (2.5 * np.arange(-half_width, half_width + 1) / half_width) ** 2)
    return np.asarray(window / window.sum())


def live_runs(values: Floats, sfreq: float, first: int) -> Runs:
    """All but the dropouts: samples that are not finite, or constant for `DROPOUT_S` or longer."""
    flat = rs.constant_runs(values, math.ceil(DROPOUT_S * sfreq), first)
    live = rs.complement_runs(flat, first, first + len(values))
    finite = np.isfinite(values)
    return live if finite.all() else rs.intersect_runs(live, rs.find_runs(finite, first))


@dataclass(frozen=True)
class Block:
    """Samples `start` to `stop`. `amplitude` and `live` begin at `first`, and take in the margins."""

    start: int
    stop: int
    first: int
    amplitude: Floats
    live: Runs

    @property
    def core(self) -> Floats:
        return self.amplitude[self.start - self.first : self.stop - self.first]

    def usable(self, runs: Runs) -> Runs:
        """The live parts of `runs`, without the margins."""
        return rs.intersect_runs(rs.clip_runs(runs, self.start, self.stop), self.live)


@dataclass(frozen=True, kw_only=True)
class FeatureSource:
    """A `Signal` of one channel, and how its features are made."""

    signal: Signal
    half_widths: tuple[int, int]
    features: tuple[str, str]
    compat: bool

    @property
    def _reach(self) -> int:
        return max(*self.half_widths, SEGMENT if "power" in self.features else 0)

    def blocks(self, wanted: Runs | None = None) -> Iterator[Block]:
        """Every block, or those that hold a `wanted` sample. None crosses a segment's end."""
        margin = 0 if self.compat else self._reach + math.ceil(DROPOUT_S * self.signal.sfreq)
        for low, high in self.signal.clock.segments:
            for start in range(low, high, BLOCK):
                stop = min(start + BLOCK, high)
                if wanted is not None and not len(rs.clip_runs(wanted, start, stop)):
                    continue
                first = max(start - margin, low)
                values = microvolts(self.signal, first, min(stop + margin, high))
                live = (
                    rs.as_runs([start, stop]) if self.compat else live_runs(values, self.signal.sfreq, first)
                )
                yield Block(start, stop, first, np.abs(values, out=values), live)

    def feature_values(self, block: Block, series: Runs) -> list[Floats]:
        """The two features of the block's samples within `series`. At other samples they mean nothing."""
        if self.compat:
            return self._joined(block, series)
        stretches = rs.intersect_runs(block.live, series) - block.first
        core = slice(block.start - block.first, block.stop - block.first)
        return [values[core] for values in self._compute(block.amplitude, stretches, block.first)]

    def _joined(self, block: Block, series: Runs) -> list[Floats]:
        """As the original: the runs are laid end to end, with zeros before and after."""
        reach, length = self._reach, int(rs.run_lengths(series).sum())
        start, stop = rs.covered_before(series, [block.start, block.stop]).tolist()

        def margin(low: int, high: int) -> list[Floats]:
            samples = rs.sample_at(series, np.arange(max(low, 0), min(high, length)))
            pieces = rs.join_runs([np.column_stack([samples, samples + 1])]).tolist()
            read = [np.abs(microvolts(self.signal, *piece)) for piece in pieces]
            return [np.zeros(max(-low, 0)), *read, np.zeros(max(high - length, 0))]

        inside = rs.run_mask(series, block.start, block.stop)
        joined = np.concatenate(
            [*margin(start - reach, start), block.core[inside], *margin(stop, stop + reach)]
        )
        features = [np.zeros(len(inside)), np.zeros(len(inside))]
        computed = self._compute(joined, rs.as_runs([0, len(joined)]), start - reach)
        for feature, values in zip(features, computed, strict=True):
            feature[inside] = values[reach:-reach]
        return features

    def _compute(self, amplitude: Floats, stretches: Runs, first: int) -> Iterator[Floats]:
        from ephyslake.analyses.workflows.off_periods import kernels

        for kind, half_width in zip(self.features, self.half_widths, strict=True):
            if kind == "power":
                yield wavelet_power(amplitude, stretches, first, self.signal.sfreq)
            else:
                values = np.zeros(len(amplitude))
                kernels.smooth(amplitude, stretches, gaussian_window(half_width), values)
                yield values


def wavelet_power(
    values: NDArray[np.float64], stretches: Runs, first: int, sfreq: float
) -> NDArray[np.float64]:
    """The feature within each stretch. Segments are counted from sample 0, and `values` begin at `first`."""
    from scipy import fft

    total, count = np.zeros(len(values)), np.zeros(len(values))
    for origin in range(max(first, 0) // HOP * HOP - first, len(values), HOP):
        for start, stop in clip_runs(stretches, origin, origin + SEGMENT):
            pad = (stop - start) // 2
            mirrored = np.pad(values[start:stop], pad, mode="symmetric")
            transform = fft.ifft(_filters(len(mirrored), sfreq) * fft.fft(mirrored))
            total[start:stop] += np.abs(transform[:, pad : pad + stop - start]).mean(axis=0)
            count[start:stop] += 1
    return total / np.maximum(count, 1)


def _response(ratio: NDArray[np.float64]) -> NDArray[np.float64]:
    """The gain at a frequency over the peak's. It is 2 there, so a sine's magnitude is its amplitude."""
    return 2 * ratio**_BETA * np.exp(_BETA / _GAMMA * (1 - ratio**_GAMMA))


def peak_frequencies(sfreq: float) -> NDArray[np.float64]:
    """From the wavelet whose gain has halved at the Nyquist frequency, down to `LOWEST_HZ`."""
    ratios = np.linspace(1, 2, 10_001)
    highest = sfreq / 2 / np.interp(-1.0, -_response(ratios), ratios)
    return np.asarray(
        highest / 2 ** (np.arange(np.floor(_VOICES * np.log2(highest / LOWEST_HZ)) + 1) / _VOICES)
    )


@lru_cache(maxsize=2)
def _filters(length: int, sfreq: float) -> NDArray[np.float64]:
    bins = np.arange(length)
    frequencies = np.where(bins <= length // 2, bins * sfreq / length, 0.0)
    return _response(frequencies / peak_frequencies(sfreq)[:, None])
