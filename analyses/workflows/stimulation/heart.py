"""What the cycles do to the heartbeat."""

import numpy as np
import xarray as xr

from ephyslake.analyses.stats.moments import Floats, Moments, ratio
from ephyslake.analyses.stats.two_sample import benjamini_hochberg, one_sample_t
from ephyslake.analyses.workflows.stimulation.comparisons import compare_trials
from ephyslake.analyses.workflows.stimulation.spectra import SIDES

_MEASURES = ["rr_mean", "rr_sd", "rr_rms", "lf_hf", "onset_slope", "offset_slope"]
_FREQUENCIES = np.arange(4, 41) / 100
_LOW_BAND = _FREQUENCIES < 0.15
_SLOPE_S = 3.0
_RR_EDGES = np.arange(25, 201) / 100


def heart_effects(
    heart: xr.Dataset, onsets: Floats, offsets: Floats, side_s: float, *, compat: bool
) -> xr.Dataset:
    """The intervals between beats after against before each onset, and their slope at onsets and offsets."""
    beats, intervals = heart["beat_s"].values, heart["rr_s"].values
    midpoints = beats - np.nan_to_num(intervals) / 2

    def series(start_s: float, stop_s: float) -> tuple[Floats, Floats]:
        times = np.arange(start_s + 0.01, stop_s - 0.005, 0.01)
        return times, np.interp(times, midpoints, intervals, np.nan, np.nan)

    values = np.full((4, len(onsets), 2), np.nan)
    spectra, counts = np.full((2, len(_FREQUENCIES), len(onsets)), np.nan), np.zeros((2, len(_RR_EDGES) - 1))
    for trial, side in np.ndindex(len(onsets), 2):
        start = onsets[trial] + (side - 1) * side_s
        moments = Moments.of(series(start, start + side_s)[1])
        inside = (midpoints > start) & (midpoints < start + side_s) & np.isfinite(intervals)
        counts[side] += np.histogram(intervals[inside], _RR_EDGES)[0]
        power = spectra[side, :, trial] = _lomb_scargle(midpoints[inside], intervals[inside])
        rms = np.sqrt(moments.mean**2 + ratio(moments.squares, moments.n))
        values[:, trial, side] = (
            moments.mean,
            moments.sd,
            rms,
            ratio(power[_LOW_BAND].sum(), power[~_LOW_BAND].sum()),
        )
    outcome = compare_trials(values, "ks", compat=compat)
    slopes = np.array(
        [[_slope(*series(t - _SLOPE_S, t + _SLOPE_S)) for t in ends] for ends in (onsets, offsets)]
    )
    t, p = one_sample_t(slopes)
    p = np.r_[outcome.p, p]
    return xr.Dataset(
        {
            "heart_change": (
                "heart_measure",
                np.r_[outcome.change, Moments.of(slopes).mean],
                {"units": "mixed"},
            ),
            "heart_statistic": ("heart_measure", np.r_[outcome.statistic, t], {"units": "1"}),
            "heart_p": ("heart_measure", p, {"units": "1"}),
            "heart_p_adjusted": ("heart_measure", p if compat else benjamini_hochberg(p), {"units": "1"}),
            "rr_count": (("side", "rr"), counts, {"units": "1"}),
            "rr_power": (("side", "rr_frequency"), Moments.of(spectra).mean, {"units": "s^2"}),
        },
        coords={
            "heart_measure": _MEASURES,
            "side": SIDES,
            "rr": ("rr", (_RR_EDGES[1:] + _RR_EDGES[:-1]) / 2, {"units": "s"}),
            "rr_frequency": ("rr_frequency", _FREQUENCIES, {"units": "Hz"}),
        },
    )


def _lomb_scargle(times: Floats, values: Floats) -> Floats:
    from scipy.signal import lombscargle

    if len(times) < 8:
        return np.full(len(_FREQUENCIES), np.nan)
    return np.asarray(lombscargle(times - times[0], values - values.mean(), 2 * np.pi * _FREQUENCIES))


def _slope(times: Floats, values: Floats) -> float:
    centred = times - times.mean()
    return float(centred @ values / (centred @ centred))
