"""The spectra of windows, as EEGLAB's `spectopo` takes them: Hamming, end to end, no detrending."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.context import spans
from ephyslake.analyses.signal.spectra import frames, periodograms, taper
from ephyslake.analyses.spectral_comparison.bands import Floats
from ephyslake.store.model.signal import Signal

Starts = NDArray[np.int64]

_SQUARE_MICROVOLTS = 1e12
_VALUES_A_READ = 2**22


def reads(signal: Signal, starts: Starts, length: int, multiple: int = 1) -> list[Starts]:
    """The windows in runs small enough to read at once, each a whole number of `multiple`."""
    size = max(_VALUES_A_READ // (len(signal.names) * length * multiple), 1) * multiple
    return [starts[part] for part in spans(len(starts), size)]


def window_spectra(signal: Signal, starts: Starts, length: int) -> Iterator[tuple[Floats, Floats]]:
    """For each channel, its windows (window, sample) and their densities (window, frequency) in µV²/Hz."""
    window = taper("hamming", length, symmetric=True)
    # A channel at a time stays in the processor's cache.
    for samples in signal.read(int(starts[0]), int(starts[-1]) + length):
        windows = frames(samples, length, 1)[starts - starts[0]]
        with np.errstate(invalid="ignore", over="ignore"):
            density = periodograms(windows, window, signal.sfreq) * _SQUARE_MICROVOLTS
        yield windows, density
