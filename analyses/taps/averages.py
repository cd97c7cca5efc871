"""A trace averaged around events, at many lags at once."""

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.stats.moments import ratio

Floats = NDArray[np.float64]


def sums_around(trace: Floats, samples: NDArray[np.int64], reach: int) -> Floats:
    """Σ trace[sample + lag] for lags from −`reach` to `reach`. The trace is 0 beyond its ends."""
    padded, total = np.pad(trace, 2 * reach), np.zeros(2 * reach + 1)
    for sample in samples[(samples >= -reach) & (samples < len(trace) + reach)].tolist():
        total += padded[sample + reach : sample + 3 * reach + 1]
    return total


def mean_around(trace: Floats, samples: NDArray[np.int64], reach: int) -> Floats:
    """The mean at each lag, ignoring NaN, over the samples whose window lies inside the trace."""
    inside, known = samples[(samples >= reach) & (samples + reach < len(trace))], np.isfinite(trace)
    counts = len(inside) if known.all() else sums_around(known.astype(float), inside, reach)
    sums = sums_around(np.where(known, trace, 0), inside, reach)
    return np.asarray(ratio(sums, counts))
