"""Zero-phase FIR filters: windowed-sinc design, and convolution of any block within its segments."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError

Floats = NDArray[np.float64]
Padding = Literal["edge", "reflect", "odd", "constant"]  # odd is a reflection about the last sample's value
_FRAME_SAMPLES = 1 << 13  # the shortest FFT worth its overhead
_WORK_SAMPLES = 1 << 17  # transformed at once: small enough to stay in the cache


def sinc_lowpass(cutoff: float, sfreq: float, order: int) -> Floats:
    """`order + 1` Hamming-windowed coefficients that sum to 1, with −6 dB at `cutoff` Hz."""
    lags = np.arange(order + 1) - order / 2
    coefficients = np.sinc(2 * cutoff / sfreq * lags) * np.hamming(order + 1)
    return np.asarray(coefficients / coefficients.sum())


def windowed_sinc(sfreq: float, fmin: float | None, fmax: float | None) -> Floats:
    """The filter that passes `fmin` to `fmax` Hz; None leaves that side open.

    The transition width and the order follow EEGLAB's rule (Widmann, Schröger and Maess 2015).
    """
    edges, nyquist = [edge for edge in (fmin, fmax) if edge is not None], sfreq / 2
    if not edges:
        return np.ones(1)
    if not (0 < edges[0] <= edges[-1] < nyquist) or fmin == fmax:
        shown = " to ".join(f"{edge:g}" for edge in edges)
        raise InputError(f"a filter edge of {shown} Hz must lie between 0 and half the rate, {nyquist:g} Hz")
    limits = []
    if fmin is not None:
        limits.append(fmin)
    if fmax is not None:
        limits.append(nyquist - fmax)
    width = min(max(edges[0] / 4, 2.0), *limits)
    order = 2 * math.ceil(round(3.3 * sfreq / (2 * width), 6))
    if fmax is None:
        coefficients = np.zeros(order + 1)
        coefficients[order // 2] = 1.0
    else:
        coefficients = sinc_lowpass(fmax + width / 2, sfreq, order)
    return coefficients if fmin is None else coefficients - sinc_lowpass(fmin - width / 2, sfreq, order)


def fast_length(length: int) -> int:
    """A length of at least `length` whose FFT is fast, because it is a product of 2, 3 and 5.

    SciPy has `next_fast_len` for this, but importing it would add 0.2 s to every command that filters.
    """
    odd_factors: list[int] = [3**threes * 5**fives for threes in range(4) for fives in range(4)]
    return min(odd << (math.ceil(length / odd) - 1).bit_length() for odd in odd_factors)


def frame_step(taps: int) -> int:
    """The number of output samples in one FFT frame for a filter. Blocks of a multiple waste no work."""
    return fast_length(max(6 * taps, _FRAME_SAMPLES)) - taps + 1


def convolve_valid(values: NDArray[Any], coefficients: Floats, out: NDArray[Any] | None = None) -> Floats:
    """The part of the convolution of each row (row, sample) that needs no padding, by overlap-save.

    It is written to `out`, or to a new array. A sample that is not finite makes NaN of exactly the outputs
    that it reaches.
    """
    taps = len(coefficients)
    length = values.shape[1] - taps + 1
    filtered = np.empty((len(values), length)) if out is None else out
    if taps == 1:
        return np.asarray(np.multiply(values, coefficients[0], filtered))
    hop = math.ceil(length / math.ceil(length / frame_step(taps)))
    size = fast_length(hop + taps - 1)
    response = np.fft.rfft(coefficients, size)
    height = min(len(values), 2 * max(1, _WORK_SAMPLES // (2 * size)))  # NumPy transforms rows in pairs
    frames, spectra = np.empty((height, size)), np.empty((height, len(response)), complex)
    for top in range(0, len(values), max(height, 1)):
        for start in range(0, length, hop):
            target = filtered[top : top + height, start : start + hop]
            source = values[top : top + height, start : start + hop + taps - 1]
            frame, spectrum = frames[: len(source)], spectra[: len(source)]
            missing = _transform(source, frame, spectrum)
            spectrum *= response
            target[:] = np.fft.irfft(spectrum, size, out=frame)[:, taps - 1 : source.shape[1]]
            if missing is not None:
                seen = np.pad(np.cumsum(missing, axis=1), ((0, 0), (1, 0)))
                target[seen[:, taps:] > seen[:, :-taps]] = np.nan
    return filtered


def _transform(source: NDArray[Any], frame: Floats, spectrum: NDArray[Any]) -> NDArray[np.bool_] | None:
    """Fill `spectrum` with the FFT of `source`. Missing samples count as 0; if there are any, say where."""
    frame[:, : source.shape[1]] = source
    frame[:, source.shape[1] :] = 0
    with np.errstate(invalid="ignore"):
        np.fft.rfft(frame, out=spectrum)
    if np.isfinite(spectrum[:, 0]).all():  # this bin is the sum of the samples
        return None
    np.fft.rfft(np.nan_to_num(frame, copy=False, posinf=0, neginf=0), out=spectrum)
    return np.asarray(~np.isfinite(source))


def read_with_margins(
    read: Callable[[int, int], NDArray[Any]],
    segment: tuple[int, int],
    start: int,
    stop: int,
    margin: int,
    padding: Padding,
) -> NDArray[Any]:
    """Samples of a segment with `margin` more on each side, made up by `padding` beyond its ends."""
    first, end = segment
    values = read(max(start - margin, first), min(stop + margin, end))
    lacking = ((0, 0), (max(first - start + margin, 0), max(stop + margin - end, 0)))
    if not any(lacking[1]):
        return values
    if padding == "odd":
        return np.pad(values, lacking, mode="reflect", reflect_type="odd")
    return np.pad(values, lacking, mode=padding)


def filter_block(
    read: Callable[[int, int], NDArray[Any]],
    segments: Sequence[tuple[int, int]],
    coefficients: Floats,
    start: int,
    stop: int,
    *,
    padding: Padding = "edge",
) -> Floats:
    """Samples `start` to `stop` of the filtered signal (row, sample). They do not depend on the block.

    `read(start, stop)` gives raw samples, and is asked for half the filter's length more on each side. Each
    of `segments` (start, stop) is filtered alone, with the delay removed. The filter's length must be odd.
    """
    half = len(coefficients) // 2
    pieces = []
    for first, end in segments:
        low, high = max(start, first), min(stop, end)
        if low < high:
            padded = read_with_margins(read, (first, end), low, high, half, padding)
            pieces.append(convolve_valid(padded, coefficients))
    if not pieces:
        return np.asarray(read(start, start), np.float64)
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)


def filter_array(values: NDArray[Any], coefficients: Floats, *, padding: Padding = "edge") -> Floats:
    """Filter one unbroken stretch in memory, along its last axis."""
    rows, length = values.reshape(-1, values.shape[-1]), values.shape[-1]
    filtered = filter_block(
        lambda a, b: rows[:, a:b], [(0, length)], coefficients, 0, length, padding=padding
    )
    return filtered.reshape(values.shape)


def moving_mean(values: NDArray[Any], span: int) -> Floats:
    """A centred moving mean. An even `span` is made one less, and the window shrinks towards the ends."""
    positions = np.arange(len(values))
    reach = np.minimum((span - 1) // 2, np.minimum(positions, positions[::-1]))
    sums = np.r_[0, np.cumsum(values, dtype=np.float64)]
    return np.asarray((sums[positions + reach + 1] - sums[positions - reach]) / (2 * reach + 1))
