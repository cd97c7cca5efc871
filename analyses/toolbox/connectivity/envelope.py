"""The correlation of orthogonalised amplitude envelopes (Hipp et al. 2012)."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.cleaning.filters import cleaning_filter
from ephyslake.analyses.signal.epochs import read_epochs
from ephyslake.analyses.signal.filtered import band_passed
from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.toolbox.connectivity.kernels import add_envelope_correlations
from ephyslake.analyses.toolbox.connectivity.tiles import Sums, Tile, add_to, tile_sums, windows_of
from ephyslake.store.model.signal import Signal

_TILE_CHANNELS = 64


def envelope_tiles(
    signal: Signal, bands: dict[str, tuple[float, float]], window_s: float, context: Context
) -> Iterator[tuple[slice, slice, Sums]]:
    """For each tile: its rows and columns, and `envelope` and `n_envelope_windows` (band, row, column)."""
    starts, length = windows_of(signal, window_s, "--envelope-window-s")
    function = partial(_sums, list(bands.values()), length)
    for rows, columns, sums in tile_sums(function, signal, starts, length, _TILE_CHANNELS, context):
        means = sums["correlation"] / np.maximum(sums["count"], 1)
        yield rows, columns, {"envelope": means, "n_envelope_windows": sums["count"]}


def _sums(bands: list[tuple[float, float]], length: int, tile: Tile, starts: NDArray[np.int64]) -> Sums:
    # The filter would hide that a window was flat.
    recorded = np.concatenate([usable for _, usable in _batches(tile.signal, starts, length)])
    sfreq, by_band = tile.signal.sfreq, []
    for low, high in bands:
        taps = cleaning_filter(sfreq, low or None, high if high < sfreq / 2 else None, None)
        filtered = band_passed(tile.signal, taps, padding="odd")
        total: Sums = {}
        done = 0
        for windows, usable in _batches(filtered, starts, length):
            usable &= recorded[done : done + len(windows)]
            done += len(windows)
            counts = tile.counts(usable)
            correlations = np.zeros_like(counts)
            for values, own in zip(windows, usable, strict=True):
                add_envelope_correlations(values, _hilbert(values), own, tile.columns.start, correlations)
            add_to(total, {"correlation": correlations, "count": counts})
        by_band.append(total)
    return {name: np.stack([total[name] for total in by_band]) for name in by_band[0]}


def _batches(
    signal: Signal, starts: NDArray[np.int64], length: int
) -> Iterator[tuple[Floats, NDArray[np.bool_]]]:
    """Windows (window, channel, time), and which are usable. Flat or incomplete ones are set to zero."""
    for _, windows in read_epochs(signal.read, len(signal.names), starts, length):
        with np.errstate(invalid="ignore"):
            span = np.ptp(windows, axis=-1)
        usable = np.isfinite(span) & (span > 0)
        windows[~usable] = 0
        yield windows, usable


def _hilbert(values: Floats) -> Floats:
    """The imaginary part of the analytic signal. The inverse FFT drops that of the bins without a phase."""
    size = scipy.fft.next_fast_len(values.shape[-1], real=True)
    turned = scipy.fft.irfft(-1j * scipy.fft.rfft(values, size), size)
    return np.ascontiguousarray(turned[..., : values.shape[-1]])
