"""The compiled loops over windows and pairs.

A tile's rows are its first channels, and its columns start at `first_column`. Only the pairs above the
diagonal are summed. `spectra` is (bin, channel, real or imaginary, window), in each channel's `units`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.compiled import kernel
from ephyslake.analyses.signal.fir import Floats

Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]
_ROUNDING = 1e-24  # the share of power that is left at right angles to a copy of the same channel


@kernel(fastmath={"reassoc", "contract"})
def taper(samples: NDArray[Any], starts: NDArray[np.int64], window: Floats, tapered: Singles) -> Floats:
    """Fill `tapered` (window, time) with the windows less their means, and give each one's size.

    A window that is flat or incomplete becomes zero, and has the size 0.
    """
    length, sizes = len(window), np.zeros(len(starts))
    for number in range(len(starts)):
        values, target = samples[starts[number] : starts[number] + length], tapered[number]
        first, total, size = np.float64(values[0]), 0.0, 0.0
        for time in range(length):
            total += values[time]
            size += abs(values[time] - first)
        if not 0 < size < np.inf:
            target[:] = 0
            continue
        sizes[number], mean = size, total / length
        for time in range(length):
            target[time] = (values[time] - mean) * window[time]
    return sizes


@kernel
def gather(
    transformed: NDArray[np.complex64], bins: NDArray[np.intp], first: int, channel: int, spectra: Singles
) -> None:
    """Put the `bins` of one channel's FFTs (window, frequency) into `spectra`, from its window `first` on."""
    for number, frequency in enumerate(bins):
        real, imaginary = spectra[number, channel, 0, first:], spectra[number, channel, 1, first:]
        for window in range(len(transformed)):
            real[window] = transformed[window, frequency].real
            imaginary[window] = transformed[window, frequency].imag


@kernel(error_model="numpy")
def keep_phases(spectra: Singles) -> None:
    """Scale each value to a size of 1. A zero stays zero."""
    for frequency in range(spectra.shape[0]):
        for channel in range(spectra.shape[1]):
            real, imaginary = spectra[frequency, channel, 0], spectra[frequency, channel, 1]
            for window in range(len(real)):
                size = max(np.sqrt(real[window] ** 2 + imaginary[window] ** 2), np.float32(1e-30))
                real[window] /= size
                imaginary[window] /= size


@kernel(fastmath={"reassoc", "contract"})
def add_lags(spectra: Singles, units: Floats, first_column: int, sums: Floats) -> None:
    """Add Im X, |Im X| and (Im X)² to `sums` (3, bin, row, column). X is row times conjugate column."""
    _, n_bins, n_rows, n_columns = sums.shape
    for frequency in range(n_bins):
        own = spectra[frequency]
        for row in range(n_rows):
            for column in range(max(0, row + 1 - first_column), n_columns):
                other = np.uint64(first_column + column)
                signed = absolute = squares = np.float32(0)
                for window in range(own.shape[2]):
                    a, b = own[row, 0, window], own[row, 1, window]
                    c, d = own[other, 0, window], own[other, 1, window]
                    lag = b * c - a * d
                    signed += lag
                    absolute += abs(lag)
                    squares += lag * lag
                unit = units[row] * units[other]
                sums[0, frequency, row, column] += signed * unit
                sums[1, frequency, row, column] += absolute * abs(unit)
                sums[2, frequency, row, column] += squares * unit * unit


@kernel(fastmath={"reassoc", "contract"})
def add_cross_spectra(spectra: Singles, units: Floats, first_column: int, sums: Floats) -> None:
    """Add Re X and Im X to `sums` (2, bin, row, column).

    It is apart from `add_lags`, because most requests need the sums of only one of the two.
    """
    _, n_bins, n_rows, n_columns = sums.shape
    for frequency in range(n_bins):
        own = spectra[frequency]
        for row in range(n_rows):
            for column in range(max(0, row + 1 - first_column), n_columns):
                other = np.uint64(first_column + column)
                real = imaginary = np.float32(0)
                for window in range(own.shape[2]):
                    a, b = own[row, 0, window], own[row, 1, window]
                    c, d = own[other, 0, window], own[other, 1, window]
                    real += a * c + b * d
                    imaginary += b * c - a * d
                sums[0, frequency, row, column] += real * units[row] * units[other]
                sums[1, frequency, row, column] += imaginary * units[row] * units[other]


@kernel(fastmath={"reassoc", "contract"})
def add_powers(
    spectra: Singles, units: Floats, usable: Flags, complete: Flags, first_column: int, sums: Floats
) -> None:
    """Add the power of the row and of the column to `sums` (2, bin, row, column).

    A channel's power counts only in the windows in which its partner is `usable` (window, channel).
    A `complete` channel is usable in all.
    """
    _, n_bins, n_rows, n_columns = sums.shape
    n_windows, width = usable.shape
    powers, totals = np.empty((width, n_windows), np.float32), np.empty(width)
    for frequency in range(n_bins):
        for channel in range(width):
            real, imaginary, total = spectra[frequency, channel, 0], spectra[frequency, channel, 1], 0.0
            for window in range(n_windows):
                powers[channel, window] = real[window] * real[window] + imaginary[window] * imaginary[window]
                total += powers[channel, window]
            totals[channel] = total
        for row in range(n_rows):
            for column in range(max(0, row + 1 - first_column), n_columns):
                other = first_column + column
                of_row, of_column = totals[row], totals[other]
                if not (complete[row] and complete[other]):
                    of_row = of_column = 0.0
                    for window in range(n_windows):
                        of_row += powers[row, window] * usable[window, other]
                        of_column += powers[other, window] * usable[window, row]
                sums[0, frequency, row, column] += of_row * units[row] ** 2
                sums[1, frequency, row, column] += of_column * units[other] ** 2


@kernel(fastmath={"reassoc"}, error_model="numpy")
def add_envelope_correlations(
    real: Floats, imaginary: Floats, usable: Flags, first_column: int, sums: Floats
) -> None:
    """Add one window's correlations to `sums` (row, column), for the pairs above the diagonal.

    Each channel's envelope is correlated with that of the part of its partner that is at right angles to it.
    The sizes of the two correlations are averaged.
    """
    length = real.shape[1]
    centred, inverse, spreads = np.empty_like(real), np.empty_like(real), np.zeros(len(real))
    for channel in range(len(real)):
        mean = 0.0
        for time in range(length):
            size = np.sqrt(real[channel, time] ** 2 + imaginary[channel, time] ** 2)
            centred[channel, time], inverse[channel, time] = size, 1 / size
            mean += size / length
        for time in range(length):
            centred[channel, time] -= mean
            spreads[channel] += centred[channel, time] ** 2
    for row in range(sums.shape[0]):
        for column in range(max(0, row + 1 - first_column), sums.shape[1]):
            other = first_column + column
            if not (usable[row] and usable[other]):
                continue
            for own, partner in ((row, other), (other, row)):
                a, b, c, d = real[partner], imaginary[partner], real[own], imaginary[own]
                scale, envelope = inverse[own], centred[own]
                total = squares = products = 0.0
                for time in range(length):
                    across = abs(b[time] * c[time] - a[time] * d[time]) * scale[time]
                    total += across
                    squares += across * across
                    products += across * envelope[time]
                spread = squares - total * total / length
                if spread > _ROUNDING * spreads[partner] and spreads[own] > 0:
                    sums[row, column] += 0.5 * abs(products) / np.sqrt(spread * spreads[own])
