"""Windows of a signal: where they lie, their tapers, their FFTs and their one-sided densities."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike, NDArray

from ephyslake.store.errors import UsageError, listing
from ephyslake.store.model.clock import Clock

_BATCH_VALUES = 2**18  # stays in the processor's cache
_COSINE_TAPERS = {"boxcar": (1.0, 0.0), "hann": (0.5, 0.5), "hamming": (0.54, 0.46)}


def taper(name: str, length: int, *, symmetric: bool = False) -> NDArray[np.float64]:
    """A window by its SciPy name. The common ones are made here, as `scipy.signal` is slow to import."""
    if name in _COSINE_TAPERS and length > 1:
        level, swing = _COSINE_TAPERS[name]
        period = length - 1 if symmetric else length
        return np.asarray(level - swing * np.cos(2 * np.pi * np.arange(length) / period))
    from scipy.signal import get_window

    try:
        return np.asarray(get_window(name, length, fftbins=not symmetric))
    except ValueError:
        raise UsageError(f"unknown window {name!r}; use hann, hamming, blackman or boxcar") from None


def frames(values: NDArray[Any], length: int, step: int) -> NDArray[Any]:
    """A view (..., window, sample) of every whole window along the last axis."""
    if values.shape[-1] < length:
        return np.empty((*values.shape[:-1], 0, length), values.dtype)
    return sliding_window_view(values, length, axis=-1)[..., ::step, :]


def window_batches(
    values: NDArray[Any], starts: NDArray[np.int64], length: int, count: int
) -> Iterator[tuple[slice, NDArray[Any]]]:
    """The windows at the rising `starts`, `count` at a time.

    Yields each batch's place among `starts`, and its samples (window, sample). Those are a view, and no copy,
    if the windows are evenly spaced.
    """
    every, steps = frames(values, length, 1), np.diff(starts)
    even = len(steps) > 0 and steps.min() == steps.max()
    view = every[starts[0] : starts[-1] + 1 : steps[0]] if even else None
    for first in range(0, len(starts), count):
        batch = slice(first, min(first + count, len(starts)))
        yield batch, every[starts[batch]] if view is None else view[batch]


def window_starts(clock: Clock, length: int, step: int) -> NDArray[np.int64]:
    """The first sample of every whole window. Each segment has a grid of its own."""
    return np.concatenate([np.arange(start, stop - length + 1, step) for start, stop in clock.segments])


def density_scale(window: NDArray[Any], sfreq: float, n_fft: int | None = None) -> NDArray[np.float64]:
    """For each frequency, the factor from |FFT|² to a one-sided density."""
    n_fft = n_fft or len(window)
    scale = np.full(n_fft // 2 + 1, 2 / (sfreq * np.sum(np.square(window, dtype=np.float64))))
    scale[0] /= 2
    if n_fft % 2 == 0:
        scale[-1] /= 2
    return scale


def tapered_fft(
    windows: NDArray[Any], window: NDArray[Any], *, demean: bool, n_fft: int | None = None
) -> NDArray[Any]:
    """The real FFT of each window (..., sample) under the taper `window`, in the taper's precision."""
    if not demean:
        return _rfft(windows, window, n_fft, out=None)
    batch, ones = windows.astype(window.dtype, order="C"), np.ones_like(window)
    means = batch @ ones / len(window)
    batch -= means[..., None]
    if window.dtype == np.float32 and np.abs(means).max() > 128:
        # Single precision rounds a large mean, so part of it is still there.
        batch -= (batch @ ones / len(window))[..., None]
    return _rfft(batch, window, n_fft, out=batch)


def _rfft(
    windows: NDArray[Any], window: NDArray[Any], n_fft: int | None, out: NDArray[Any] | None
) -> NDArray[Any]:
    """The real FFT of `windows` times `window`. The product is written to `out`, if there is one."""
    length = len(window)
    if n_fft not in (None, length):
        import scipy.fft  # it pads faster than NumPy's, but takes 0.2 s to import

        return np.asarray(scipy.fft.rfft(np.multiply(windows, window, out, dtype=window.dtype), n_fft))
    if window.dtype == np.float64:
        is_boxcar = windows.dtype == np.float64 and (window == 1).all()
        return np.fft.rfft(windows if is_boxcar else np.multiply(windows, window, out))
    # NumPy works in single precision only if it also divides by the length, so the taper makes up for that.
    return np.fft.rfft(np.multiply(windows, window * length, out, dtype=window.dtype), norm="forward")


def window_ffts(
    values: NDArray[Any], starts: NDArray[np.int64], window: NDArray[Any], *, demean: bool
) -> Iterator[tuple[slice, NDArray[Any]]]:
    """The FFTs (window, frequency) of one channel's windows, a batch of the rising `starts` at a time."""
    for batch, windows in window_batches(values, starts, len(window), max(1, _BATCH_VALUES // len(window))):
        yield batch, tapered_fft(windows, window, demean=demean)


def periodograms(
    windows: NDArray[Any],
    window: NDArray[Any],
    sfreq: float,
    *,
    demean: bool = False,
    n_fft: int | None = None,
    dtype: DTypeLike = np.float64,
) -> NDArray[np.float64]:
    """The density (..., frequency) of each window (..., sample), worked out in `dtype`."""
    spectrum = tapered_fft(windows, window.astype(dtype), demean=demean, n_fft=n_fft)
    return np.asarray(
        (spectrum.real**2 + spectrum.imag**2) * density_scale(window, sfreq, n_fft).astype(dtype)
    )


def above_nyquist(bands: Iterable[str], sfreq: float) -> str:
    """The cause, for a message, why these bands cannot be measured."""
    return f"a rate of {sfreq:g} Hz shows frequencies up to {sfreq / 2:g} Hz, too low for {listing(bands)}"
