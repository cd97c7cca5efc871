"""Finding the independent components that are blinks.

The method follows icablinkmetrics (Pontifex, Miskovic and Laszlo 2017).
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.decomposition import Decomposition, Floats
from ephyslake.analyses.signal.epochs import epoch_batches, find_epochs
from ephyslake.analyses.signal.filtered import band_passed
from ephyslake.analyses.signal.fir import windowed_sinc
from ephyslake.analyses.stats.moments import pearson_matrix
from ephyslake.store.errors import InputError
from ephyslake.store.model.signal import Signal

_FEWEST_BLINKS, _HEIGHT_SD, _APART_S, _HALF_WINDOW_S = 4, 5, 0.3, 0.15
_LEAST_CORRELATION, _LEAST_REDUCTION = 0.8, 0.1


def find_blinks(channel: Signal) -> NDArray[np.int64]:
    """The sample at the peak of each blink on one ocular channel."""
    from scipy.signal import find_peaks

    slow = band_passed(channel, windowed_sinc(channel.sfreq, 1, 10))
    trace = np.nan_to_num(slow.read(0, slow.n_samples)[0])
    trace *= np.sign(np.sum((trace - trace.mean()) ** 3))  # by the skew, so that blinks point up
    trace -= np.median(trace)
    height = _HEIGHT_SD * 1.4826 * np.median(np.abs(trace))
    return np.asarray(find_peaks(trace, height=height, distance=max(_APART_S * channel.sfreq, 1))[0])


def blink_components(signal: Signal, ocular: list[str], ica: Decomposition, context: Context) -> list[int]:
    """The 0-based components that follow the mean blink of any ocular channel, and account for much of it."""
    eyes, rows = [signal.names.index(name) for name in ocular], ica.rows_in(signal.names)
    means = list(context.map(partial(_mean_blink, signal), eyes))
    most = max(count for count, _ in means)
    if most < _FEWEST_BLINKS:
        raise InputError(f"found {most} blinks, and {_FEWEST_BLINKS} are needed")
    flagged = np.zeros(len(ica.unmixing), bool)
    for eye, (count, blink) in zip(eyes, means, strict=True):
        if count >= _FEWEST_BLINKS:
            activations = ica.unmixing @ blink[rows]
            left = ((blink[rows] - ica.mixing.T[:, :, None] * activations[:, None]) ** 2).sum(axis=(1, 2))
            alike = np.abs(pearson_matrix(activations, blink[[eye]])[:, 0]) >= _LEAST_CORRELATION
            flagged |= alike & (left <= (1 - _LEAST_REDUCTION) * (blink[rows] ** 2).sum())
    return np.flatnonzero(flagged).tolist()


def _mean_blink(signal: Signal, eye: int) -> tuple[int, Floats]:
    """The number of blinks on the channel `eye`, and their mean (channel, time) on all channels."""
    peaks = signal.clock.times(find_blinks(signal.take([eye])))
    windows = find_epochs(signal.clock, peaks, -_HALF_WINDOW_S, _HALF_WINDOW_S)
    count, total = 0, np.zeros((len(signal.names), len(windows.offsets)))
    for _, epochs in epoch_batches(signal, windows.zeros[windows.kept], windows.offsets):
        whole = epochs[np.isfinite(epochs).all(axis=(1, 2))]
        count += len(whole)
        total += (whole - whole[:, :, :1]).sum(axis=0)
    return count, total / max(count, 1)
