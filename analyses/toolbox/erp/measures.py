"""Peaks and fractional-area latencies of averaged waveforms (Luck 2014)."""

from collections.abc import Sequence

import numpy as np

from ephyslake.analyses.signal.fir import Floats


def window_measures(
    erp: Floats, times: Floats, windows: Sequence[slice], polarities: Sequence[str | None]
) -> Floats:
    """The peak's amplitude, its latency and the half-area latency (3, ..., window) of `erp` (..., time).

    All three are NaN where the waveform is zero throughout, or never has the window's polarity.
    """
    measures = np.full((3, *erp.shape[:-1], len(windows)), np.nan)
    for number, (window, polarity) in enumerate(zip(windows, polarities, strict=True)):
        values, at = erp[..., window], times[window]
        if polarity is None:
            size = np.abs(values)
        else:
            size = np.maximum(values if polarity == "positive" else -values, 0)
        peak = size.argmax(axis=-1)
        amplitude = np.take_along_axis(values, peak[..., None], axis=-1)[..., 0]
        area = np.cumsum(size, axis=-1) - (size + size[..., :1]) / 2  # by the trapezoid rule
        half = (area >= area[..., -1:] / 2).argmax(axis=-1)
        measures[..., number] = np.where(size.max(axis=-1) > 0, [amplitude, at[peak], at[half]], np.nan)
    return measures
