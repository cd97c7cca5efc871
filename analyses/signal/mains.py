"""Finding the mains frequency: a line at 50 or 60 Hz that stands above its neighbourhood."""

import numpy as np

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.spectra import taper
from ephyslake.analyses.signal.welch import Welch
from ephyslake.store.model.signal import Signal

MAINS_HZ = (50, 60)
_WINDOW_S, _EXCERPTS, _WINDOWS_AN_EXCERPT = 2.0, 6, 10
_LEAST_DB = 3.0


def find_mains(signal: Signal) -> tuple[int | None, float]:
    """The mains frequency, or None if no line shows; and the line's height in dB.

    The height is the upper quartile over channels, in up to two minutes taken from across the recording.
    """
    length = min(round(_WINDOW_S * signal.sfreq), max(signal.clock.lengths))
    welch = Welch(signal, taper("hann", length))
    starts = welch.starts(length)
    firsts = np.linspace(0, max(len(starts) - _WINDOWS_AN_EXCERPT, 0), _EXCERPTS).astype(int)
    chosen = np.unique(np.add.outer(firsts, np.arange(min(_WINDOWS_AN_EXCERPT, len(starts)))))
    density, used, _ = welch.mean(starts[chosen], Context())
    frequencies, heights = welch.frequencies, {}
    step = signal.sfreq / length
    for line in MAINS_HZ:
        distance = np.abs(frequencies - line)
        on, around = distance <= step / 2 + 1e-9, (distance >= 2 * step) & (distance <= max(5, 4 * step))
        if line + step >= signal.sfreq / 2 or not around.any():
            continue
        floor = np.median(density[:, around], axis=1)
        if (live := floor > 0).any():
            heights[line] = float(
                10 * np.log10(np.quantile(density[live][:, on].max(axis=1) / floor[live], 0.75))
            )
    if not heights:
        return None, np.nan
    best = max(heights, key=heights.__getitem__)
    # The mean of few windows is noisy, so a line must stand higher to be believed.
    needed = max(_LEAST_DB, 10 * np.log10(1 + 4 / np.sqrt(max(np.median(used), 1))))
    return (best if heights[best] >= needed else None), heights[best]
