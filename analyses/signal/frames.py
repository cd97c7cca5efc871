"""Filtering by a gain at each frequency, in FFT frames with margins.

`Piece` is one frame. `Frames` covers a whole signal, and resamples its output to 100 Hz.
Its frames lie on a grid that starts with each segment, so no value depends on which block asks for it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from ephyslake.analyses.signal.dropouts import without_dropouts
from ephyslake.analyses.signal.notch import Notches
from ephyslake.analyses.signal.reading import Samples, centre, pieces, read_padded
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal

RATE = 100.0
MARGIN_S = 4.0
_FRAME = 10_000
_MISSING_REACH = 100
_BLOCK_VALUES = 2**24
_LANES = 4  # SciPy transforms this many rows at once, and more would leave the cache

Spectra = NDArray[np.complex64]


@dataclass(frozen=True)
class Size:
    """The size of a frame: `n_in` samples at `sfreq` last exactly as long as `n_out` at the output rate."""

    n_in: int
    n_out: int
    sfreq: float

    @property
    def frequencies(self) -> NDArray[np.float64]:
        return np.asarray(fft.rfftfreq(self.n_in, 1 / self.sfreq))


# From the real FFT of a frame (channel, bin) to series at the output rate (channel, series, n_out).
Transform = Callable[[Spectra, Size], Samples]


@dataclass(frozen=True)
class Piece:
    """Samples of one segment in a single frame, for filtering at the signal's own rate.

    `values` (channel, sample) has a margin on both sides, and `core` is where the piece lies in it.
    """

    values: Samples
    core: slice
    sfreq: float

    @classmethod
    def read(cls, signal: Signal, segment: int, start: int, stop: int) -> "Piece":
        """Read samples `start` to `stop`, counted from the segment's start. Past its ends it is mirrored."""
        margin = round(MARGIN_S * signal.sfreq)
        n = fft.next_fast_len(stop - start + 2 * margin, real=True)
        values = read_padded(signal, segment, start - margin, start - margin + n)
        return cls(values, slice(margin, margin + stop - start), signal.sfreq)

    @property
    def frequencies(self) -> NDArray[np.float64]:
        return np.asarray(fft.rfftfreq(self.values.shape[-1], 1 / self.sfreq))

    def filtered(self, values: NDArray[Any], notches: Notches, *gains: ArrayLike) -> list[NDArray[Any]]:
        """Filter the frame's `values` by the notches and then by each of the `gains`, one result for each.

        A gain has a value for each of `frequencies`.
        """
        n = values.shape[-1]
        spectrum = fft.rfft(values) * notches.gain(n, self.sfreq).astype(values.dtype)
        return [fft.irfft(spectrum * gain, n) for gain in gains]


@dataclass(frozen=True)
class Frames:
    """A whole signal as overlapping FFT frames, to which a `Transform` can be applied block by block.

    With `periodic`, each segment is continued by its other end, as in one FFT of all of it. Otherwise it is
    mirrored. With `flat_is_missing`, dropouts count as missing samples.
    """

    signal: Signal
    periodic: bool = False
    flat_is_missing: bool = False

    @cached_property
    def _step(self) -> Fraction:
        """Input samples for each output sample. An odd input rate moves the output a little off 100 Hz."""
        return Fraction(self.signal.sfreq / RATE).limit_denominator(400)

    @cached_property
    def clock(self) -> Clock:
        """The clock of the output."""
        source = self.signal.clock
        lengths = tuple(math.ceil(length / self._step) for length in source.lengths)
        return Clock(float(Fraction(source.sfreq) / self._step), source.onsets, lengths)

    @property
    def blocks(self) -> dict[str, int]:
        """Block lengths that hold whole frames and a bounded number of input values."""
        size, margin = self._layout(_FRAME)
        frames = int(np.clip(_BLOCK_VALUES // (_LANES * size.n_in), 1, 8))
        channels = int(np.clip(_BLOCK_VALUES // (frames * size.n_in), 1, 16))
        return {"channel": channels, "time": frames * (size.n_out - 2 * margin)}

    def _layout(self, length: int) -> tuple[Size, int]:
        """The frame for a segment of `length` output samples, and its margin in output samples."""
        up, down = self._step.denominator, self._step.numerator
        margin = math.ceil(MARGIN_S * RATE / up) * up
        units = fft.next_fast_len(math.ceil(min(_FRAME, length + 2 * margin) / up), real=True)
        return Size(units * down, units * up, self.signal.sfreq), margin

    def apply(self, transform: Transform, n_series: int, rows: slice, span: slice) -> Samples:
        """Output samples `span` of some channels (channel, series, time); NaN within 1 s of missing input."""
        signal = self.signal.take(rows)
        output = np.empty((len(signal.names), n_series, span.stop - span.start), np.float32)
        for segment, part in pieces(self.clock, span):
            origin = int(self.clock.borders[segment])
            target = output[..., part.start - span.start : part.stop - span.start]
            self._fill(target, transform, signal, segment, part.start - origin)
        return output

    def _fill(self, target: Samples, transform: Transform, signal: Signal, segment: int, start: int) -> None:
        """Fill `target` with one segment's output from its sample `start` on, frame by frame."""
        size, margin = self._layout(self.clock.lengths[segment])
        hop, stop = size.n_out - 2 * margin, start + target.shape[-1]
        firsts = range(start // hop * hop, stop, hop)
        begin, last = (int((first - margin) * self._step) for first in (firsts[0], firsts[-1]))
        values = read_padded(signal, segment, begin, last + size.n_in, periodic=self.periodic)
        for first in firsts:
            at = int((first - margin) * self._step) - begin
            low, high = max(first, start), min(first + hop, stop)
            kept = slice(low - first + margin, high - first + margin)
            for row in range(0, len(values), _LANES):
                frame = values[row : row + _LANES, at : at + size.n_in]
                frame = without_dropouts(frame, size.sfreq) if self.flat_is_missing else frame
                series = _transformed(frame, transform, size)
                target[row : row + _LANES, :, low - start : high - start] = series[..., kept]


def _transformed(frame: Samples, transform: Transform, size: Size) -> Samples:
    """The transform of one frame, with NaN near its missing samples."""
    centred, missing = centre(frame)
    series = transform(fft.rfft(centred), size)
    if missing is not None:
        positions = np.arange(size.n_out)[:, None] + [-_MISSING_REACH, _MISSING_REACH + 1]
        ends = np.clip(positions * size.n_in // size.n_out, 0, size.n_in - 1).astype(np.intp)
        counts = missing.cumsum(axis=-1)
        near = (counts[:, ends[:, 1]] > counts[:, ends[:, 0]]) | missing[:, ends[:, 0]]
        series[np.broadcast_to(near[:, None], series.shape)] = np.nan
    return series


def decimate(series: Samples, n_out: int) -> Samples:
    """A periodic series at a whole multiple of the output rate, low-passed and brought down to it."""
    n = series.shape[-1]
    if n == n_out:
        return series
    return np.asarray(fft.irfft(fft.rfft(series) * _antialias(n, n // n_out), n)[..., :: n // n_out])


@lru_cache(maxsize=16)
def _antialias(n: int, factor: int) -> Samples:
    """The gain of the usual polyphase resampler: a sinc of ten lobes a side in a Kaiser window."""
    lags = np.arange(-10 * factor, 10 * factor + 1)
    taps = np.zeros(n)
    taps[lags] = np.sinc(lags / factor) * np.kaiser(len(lags), 5.0)
    return np.asarray(fft.rfft(taps / taps.sum()).real, np.float32)
