"""Band power block by block, for comparing two recordings where there are no people to shuffle."""

import math
from collections.abc import Sequence

import numpy as np

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.usable import clear_of_marks
from ephyslake.analyses.workflows.compare_spectra.bands import Floats, band_means, decibels
from ephyslake.analyses.workflows.compare_spectra.spectrum import SQUARE_MICROVOLTS, spectopo
from ephyslake.store.model.signal import Signal

BLOCK_S = 10.0


def windows_per_block(signals: Sequence[Signal], frequencies: Floats) -> int:
    """How many windows make a block, which is an epoch or 10 s.

    The log of a mean is biased by its count, so all blocks must hold equally many.
    """
    counts = []
    for signal in signals:
        length, segments = _window_length(signal, frequencies), signal.clock.lengths
        epoched = len(segments) > 1 and len(set(segments)) == 1 and segments[0] < BLOCK_S * signal.sfreq
        counts.append(segments[0] // length if epoched else math.ceil(BLOCK_S * signal.sfreq / length))
    return math.lcm(*counts)


def block_band_power(signal: Signal, *, frequencies: Floats, bins: list[slice], per_block: int) -> Floats:
    """Band power in dB (block, band, channel), less the blocks in which a channel is zero or not finite."""
    length = _window_length(signal, frequencies)
    columns = np.rint(frequencies * length / signal.sfreq).astype(np.intp)
    welch = spectopo(signal, length)
    starts = welch.starts(length)
    starts = starts[clear_of_marks(signal, starts, length).all(axis=0)]
    starts = starts[: len(starts) - len(starts) % per_block]
    chosen = np.equal.outer(np.arange(len(welch.frequencies)), columns) * SQUARE_MICROVOLTS
    means, counts = welch.group_means(starts, np.arange(len(starts)) // per_block, chosen, Context())
    blocks = band_means(decibels(means[(counts == per_block).all(axis=1)]), bins)
    return np.asarray(blocks[np.isfinite(blocks).all(axis=(1, 2))])


def _window_length(signal: Signal, frequencies: Floats) -> int:
    return round(signal.sfreq / float(frequencies[1] - frequencies[0]))
