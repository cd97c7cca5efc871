"""The original alignment: one shift, from the stored network prediction, and its decision trees."""

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.workflows.event_regression.align_clocks.drift import ClockFit, mean_around
from ephyslake.analyses.workflows.event_regression.align_clocks.sensors import Floats, standardized

_REACH, _NEAR_REACH, _CLOSEST_TAPS = 30_000, 3_000, 200  # samples, at any rate
_LEAST_BEND = {"2021-06": 0.15, "2021-12": 0.163}
_LEAST_LEAD = 0.15


def fit_shift(model: Floats, bend: Floats, taps: NDArray[np.int64], sfreq: float, tree: str) -> ClockFit:
    distinct = np.unique(taps)
    spaced = distinct[np.diff(distinct, append=np.iinfo(np.int32).max) >= _CLOSEST_TAPS]
    model = standardized(model)
    force, bent = mean_around(model, spaced, _REACH), np.abs(mean_around(standardized(bend), spaced, _REACH))
    if np.isnan(force).all():
        return ClockFit(n_taps=0, failed_rule=f"no tap has {_REACH} samples on both sides")
    # The original's index is one too high.
    shift, bend_shift = (int(np.nanargmax(mean)) - _REACH + 1 for mean in (force, bent))
    failed = ""
    if bent.max() < _LEAST_BEND[tree]:
        failed = f"the mean bend peaks at {bent.max():.3f} SDs, under {_LEAST_BEND[tree]}"
    elif abs(shift - bend_shift) > sfreq:
        failed = f"force and bend peak {abs(shift - bend_shift) / sfreq:.2f} s apart, over 1 s"
    elif tree == "2021-12" and (lead := _lead(mean_around(model, spaced + shift, _NEAR_REACH))) < _LEAST_LEAD:
        failed = f"the most prominent peak leads by {lead:.3f}, under {_LEAST_LEAD}"
    return ClockFit(
        n_taps=len(spaced), offset_s=shift / sfreq, peak_score=np.nanmax(force), failed_rule=failed
    )


def _lead(mean: Floats) -> float:
    """By how much the most prominent wide peak of the smoothed mean beats the next."""
    from scipy.interpolate import make_smoothing_spline
    from scipy.signal import find_peaks

    lags = np.arange(len(mean), dtype=float)
    smooth = make_smoothing_spline(lags, np.nan_to_num(mean), lam=99)(lags).round(
        12
    )  # rounding errors are no peaks
    prominences = np.sort(np.r_[0, 0, find_peaks(smooth, width=100)[1]["prominences"]])
    return float(prominences[-1] - prominences[-2])
