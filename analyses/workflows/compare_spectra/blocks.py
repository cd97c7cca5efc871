"""Band power block by block, for comparing two recordings where there are no people to shuffle."""

import math
from collections.abc import Sequence

import numpy as np

from ephyslake.analyses.signal.spectra import window_starts
from ephyslake.analyses.workflows.compare_spectra.bands import Floats, band_means, decibels
from ephyslake.analyses.workflows.compare_spectra.spectrum import reads, window_spectra
from ephyslake.store.model.signal import Signal

BLOCK_S = 10.0


def windows_per_block(signals: Sequence[Signal], frequencies: Floats) -> int:
    """An epoch, or 10 s. The log of a mean is biased by its count, so all blocks must hold equally many."""
    counts = []
    for signal in signals:
        length, segments = _window_length(signal, frequencies), signal.clock.lengths
        epoched = len(segments) > 1 and len(set(segments)) == 1 and segments[0] < BLOCK_S * signal.sfreq
        counts.append(segments[0] // length if epoched else math.ceil(BLOCK_S * signal.sfreq / length))
    return math.lcm(*counts)


def block_band_power(signal: Signal, *, frequencies: Floats, bins: list[slice], per_block: int) -> Floats:
    """(block, band, channel) in dB, without the blocks in which a channel is zero or not finite."""
    length = _window_length(signal, frequencies)
    columns = np.rint(frequencies * length / signal.sfreq).astype(np.intp)
    starts = window_starts(signal.clock, length, length)
    found = [np.empty((0, len(bins), len(signal.names)))]
    for run in reads(signal, starts[: len(starts) - len(starts) % per_block], length, per_block):
        means = [
            density[:, columns].reshape(-1, per_block, len(columns)).mean(axis=1)
            for _, density in window_spectra(signal, run, length)
        ]
        found.append(band_means(decibels(np.stack(means, axis=1)), bins))
    blocks = np.concatenate(found)
    return np.asarray(blocks[np.isfinite(blocks).all(axis=(1, 2))])


def _window_length(signal: Signal, frequencies: Floats) -> int:
    return round(signal.sfreq / float(frequencies[1] - frequencies[0]))
