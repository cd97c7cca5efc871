"""Dropouts: stretches in which a signal stays constant, as its amplifier was disconnected or saturated."""

import math

import numpy as np

from ephyslake.analyses.signal.reading import Samples
from ephyslake.analyses.signal.runs import constant_runs

DROPOUT_S = 1.0


def without_dropouts(values: Samples, sfreq: float) -> Samples:
    """The samples (channel, time), with NaN where a row is constant for `DROPOUT_S` or longer.

    The input is not changed.
    """
    length = max(math.ceil(DROPOUT_S * sfreq), 4)
    # Such a run holds four successive probes, so most rows need no closer look.
    probes = values[:, :: length // 4]
    same = probes[:, 1:] == probes[:, :-1]
    suspect = np.flatnonzero((same[:, :-2] & same[:, 1:-1] & same[:, 2:]).any(axis=1))
    cleaned = values.copy() if len(suspect) else values
    for row in suspect:
        for start, stop in constant_runs(values[row], length).tolist():
            cleaned[row, start:stop] = np.nan
    return cleaned
