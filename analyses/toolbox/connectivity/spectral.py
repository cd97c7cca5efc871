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
_READ_VALUES = 2**22
_VECTOR = 32  # the compiled loops take this many windows at once, and are slow on a remainder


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
        if "cross" in sums:
            kernels.add_cross_spectra(spectra, units, columns.start, sums["cross"])
            complete = np.asarray(usable[: batch.stop - batch.start].all(axis=0))
            kernels.add_powers(spectra, units, usable, complete, columns.start, sums["powers"])
        if "phase" in sums:
            kernels.keep_phases(spectra)
            kernels.add_cross_spectra(spectra, np.ones(width), columns.start, sums["phase"])
    return sums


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
    first = 0
    while first < len(starts):
        last = int(np.searchsorted(starts, starts[first] + _READ_VALUES // width - length, side="right"))
        part = slice(first, max(last, first + 1))
        counts = signal.counts(int(starts[first]), int(starts[part.stop - 1]) + length)
        within, tapered = starts[part] - starts[first], np.empty((part.stop - first, length), np.float32)
        for channel, row in enumerate(counts):
            samples = np.ascontiguousarray(row, np.result_type(row.dtype, np.float32))
            sizes[part, channel] = kernels.taper(samples, within, window, tapered)
            kernels.gather(scipy.fft.rfft(tapered), bins, first, channel, spectra)
        first = part.stop
    return spectra, sizes
