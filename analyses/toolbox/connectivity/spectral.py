"""The measures that come from cross-spectra, as mne-connectivity's `mode="fourier"` defines them."""

import math
from collections.abc import Collection, Iterator
from functools import partial

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.signal.spectra import taper
from ephyslake.analyses.toolbox.connectivity import kernels
from ephyslake.analyses.toolbox.connectivity.tiles import Sums, Tile, tile_sums, windows_of
from ephyslake.store.errors import InputError
from ephyslake.store.model.signal import Signal

_TILE_VALUES = 2**19  # pairs times frequencies
_SPECTRA_VALUES = 2**21
_READ_VALUES = 2**21
_CHANNEL_VALUES = 2**17  # of one channel at a time, which stay in the processor's cache
_VECTOR = 32  # the compiled loop takes this many windows at once, and is slow on a remainder


def spectral_tiles(
    signal: Signal,
    measures: Collection[str],
    bands: dict[str, tuple[float, float]],
    window_s: float,
    context: Context,
) -> Iterator[tuple[slice, slice, Sums]]:
    """For each tile: its rows and columns, and each measure (band, row, column) with `n_windows`."""
    starts, length = windows_of(signal, window_s, "--window-s")
    # The bins at 0 Hz and at half the rate have no phase.
    bins = np.arange(1, (length + 1) // 2)
    frequencies, slack = bins * signal.sfreq / length, 0.01 * signal.sfreq / length
    inside = np.array(
        [(frequencies >= low - slack) & (frequencies <= high + slack) for low, high in bands.values()]
    )
    for name, row in zip(bands, inside, strict=True):
        if not row.any():
            raise InputError(
                f"band {name} holds no frequency of windows of {window_s:g} s; widen it, or raise --window-s"
            )
    used = inside.any(axis=0)
    weights = inside[:, used] / inside.sum(axis=1, keepdims=True)
    function = partial(_sums, measures, bins[used], length)
    width = max(8, math.isqrt(_TILE_VALUES // int(used.sum())))
    for rows, columns, sums in tile_sums(function, signal, starts, length, width, context):
        with np.errstate(invalid="ignore", divide="ignore"):
            means = {name: np.tensordot(weights, _in_each_bin(name, sums), 1) for name in measures}
        yield rows, columns, means | {"n_windows": sums["count"]}


def _in_each_bin(measure: str, sums: Sums) -> Floats:
    """A measure (bin, row, column), from the sums over all windows."""
    if measure == "plv":
        return np.asarray(np.sqrt(sums["phase"][0] ** 2 + sums["phase"][1] ** 2) / sums["count"])
    if measure in ("coh", "imcoh"):
        real, imaginary = sums["cross"]
        size = np.sqrt(real**2 + imaginary**2) if measure == "coh" else imaginary
        return np.asarray(size / np.sqrt(sums["powers"][0] * sums["powers"][1]))
    signed, absolute, squares = sums["lags"]
    if measure == "wpli":
        return np.where(absolute > 0, np.abs(signed) / absolute, 0)
    return np.where(absolute**2 > squares, (signed**2 - squares) / (absolute**2 - squares), 0)


def _sums(
    measures: Collection[str], bins: NDArray[np.intp], length: int, tile: Tile, starts: NDArray[np.int64]
) -> Sums:
    """The sums (..., bin, row, column) that the measures need. An unusable window adds nothing."""
    rows, columns, width = tile.rows, tile.columns, len(tile.signal.names)
    shape = (len(bins), rows.stop - rows.start, columns.stop - columns.start)
    sums = {"count": np.zeros(shape[1:])}
    if "wpli" in measures or "wpli2_debiased" in measures:
        sums["lags"] = np.zeros((3, *shape))
    if "coh" in measures or "imcoh" in measures:
        sums["cross"], sums["powers"] = np.zeros((2, 2, *shape))
    if "plv" in measures:
        sums["phase"] = np.zeros((2, *shape))
    for batch in spans(len(starts), _whole_vectors(_SPECTRA_VALUES // (len(bins) * width))):
        spectra, sizes = _spectra(tile.signal, starts[batch], length, bins)
        usable = sizes > 0
        sums["count"] += tile.counts(usable)
        # Each channel is brought near 1, so that fourth powers fit single precision whatever its unit.
        units = np.where(usable.any(axis=0), sizes.max(axis=0), 1)
        spectra /= units.astype(np.float32)[:, None, None]
        units *= np.copysign(1, tile.signal.gains)
        if "lags" in sums:
            kernels.add_lags(spectra, units, columns.start, sums["lags"])
        if "cross" in sums or "phase" in sums:
            for number, one_bin in enumerate(spectra):  # a bin stays in the processor's cache
                _add_products(one_bin, units, usable, tile, sums, number)
    return sums


def _add_products(
    spectra: kernels.Singles, units: Floats, usable: kernels.Flags, tile: Tile, sums: Sums, number: int
) -> None:
    """Add the sums that are matrix products, for the bin `number`, whose `spectra` are overwritten."""
    rows, columns = tile.rows, tile.columns
    powers = spectra[:, 0] ** 2 + spectra[:, 1] ** 2
    if "cross" in sums:
        sums["cross"][:, number] += _cross_spectra(spectra, tile) * np.outer(units[rows], units[columns])
        # A channel's power counts only in the windows in which its partner is usable.
        beside = powers @ usable.astype(np.float32) * units[:, None] ** 2
        sums["powers"][0, number] += beside[rows, columns]
        sums["powers"][1, number] += beside[columns, rows].T
    if "phase" in sums:
        spectra /= np.maximum(np.sqrt(powers), 1e-30)[:, None]
        sums["phase"][:, number] += _cross_spectra(spectra, tile)


def _cross_spectra(spectra: kernels.Singles, tile: Tile) -> kernels.Singles:
    """The real and imaginary parts (2, row, column) of row times conjugate column, summed over windows."""
    parts = spectra.reshape(2 * len(spectra), -1)
    products = (parts @ parts.T).reshape(len(spectra), 2, len(spectra), 2)[tile.rows, :, tile.columns]
    return np.array(
        [products[:, 0, :, 0] + products[:, 1, :, 1], products[:, 1, :, 0] - products[:, 0, :, 1]]
    )


def _whole_vectors(count: int) -> int:
    return _VECTOR * max(1, math.ceil(count / _VECTOR))


def _spectra(
    signal: Signal, starts: NDArray[np.int64], length: int, bins: NDArray[np.intp]
) -> tuple[NDArray[np.float32], Floats]:
    """The spectra of the stored counts, as the kernels take them, and the sizes (window, channel).

    Unusable windows fill up the last vector. No measure depends on a channel's offset, or on more of its
    gain than the sign.
    """
    window, width = taper("hann", length, symmetric=True), len(signal.names)
    spectra = np.zeros((len(bins), width, 2, _whole_vectors(len(starts))), np.float32)
    sizes = np.zeros((spectra.shape[-1], width))
    # Under a new reference, reading a few channels costs as much as reading all.
    height = width if signal.mixed else min(width, 8)
    most = min(_READ_VALUES // height, _CHANNEL_VALUES)
    first = 0
    while first < len(starts):
        last = int(np.searchsorted(starts, starts[first] + most - length, side="right"))
        part = slice(first, max(last, first + 1))
        within, tapered = starts[part] - starts[first], np.empty((part.stop - first, length), np.float32)
        for rows in spans(width, height):
            counts = signal.take(rows).counts(int(starts[first]), int(starts[part.stop - 1]) + length)
            counts = np.ascontiguousarray(counts, np.result_type(counts.dtype, np.float32))
            for channel, row in enumerate(counts, rows.start):
                sizes[part, channel] = kernels.taper(row, within, window, tapered)
                kernels.gather(scipy.fft.rfft(tapered), bins, first, channel, spectra)
        first = part.stop
    return spectra, sizes
