"""The default alignment: predict contact, then find the offset and drift that put taps on its peaks."""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.stats.moments import ratio
from ephyslake.analyses.workflows.event_regression.align_clocks.sensors import Floats, standardized
from ephyslake.analyses.workflows.event_regression.align_clocks.step import ClockFitParameters

RATE = 100.0
FEWEST_PRESSES, FEWEST_TAPS, TAPS_FOR_DRIFT = 30, 30, 100
_SPAN_FOR_DRIFT_S, _DRIFT_STEP_S = 300.0, 0.02
_LEAST_PEAK, _MOST_RIVAL = 6.0, 0.7


@dataclass(frozen=True, kw_only=True)
class ClockFit:
    """The offset and the drift between the phone's clock and the EEG's.

    A tap at u seconds belongs at u + offset_s + drift_ppm × 1e-6 × (u − centre_s).
    """

    n_taps: int
    offset_s: float = np.nan
    drift_ppm: float = 0.0
    centre_s: float = 0.0
    peak_score: float = np.nan
    peak_ratio: float = np.nan
    rival_ratio: float = np.nan
    failed_rule: str = ""
    scores: Floats = field(default_factory=lambda: np.empty(0))

    def corrected(self, taps_s: Floats) -> Floats:
        return taps_s + self.offset_s + self.drift_ppm * 1e-6 * (taps_s - self.centre_s)


def at_rate(trace: Floats, sfreq: float) -> Floats:
    """A slow trace at 100 Hz, z-scored, with 0 for NaN."""
    grid = np.arange(int((len(trace) - 1) / sfreq * RATE) + 1) * (sfreq / RATE)
    return np.asarray(np.interp(grid, np.arange(len(trace)), np.nan_to_num(standardized(trace))))


def contact_trace(bend: Floats, presses_s: Floats) -> Floats:
    """Ridge regression from ±500 ms of bend (at 100 Hz) to a bump at each press, applied everywhere."""
    features = sliding_window_view(np.pad(bend, 50), 101)[:, ::2]
    times = np.arange(len(bend)) / RATE
    bounded = np.r_[-np.inf, presses_s, np.inf]
    following = np.searchsorted(bounded, times)
    distance = np.minimum(times - bounded[following - 1], bounded[following] - times)
    rows = np.flatnonzero(distance <= 2)
    target = np.exp(-0.5 * (distance[rows] / 0.03) ** 2)
    gram, cross, total = np.zeros((51, 51)), np.zeros(51), np.zeros(51)
    for part in spans(len(rows), 20_000):
        block = features[rows[part]]
        gram += block.T @ block
        cross += block.T @ (target[part] - target.mean())
        total += block.sum(axis=0)
    gram += 0.01 * len(rows) * np.eye(51) - np.outer(total, total) / len(rows)
    return standardized(np.einsum("tf,f->t", features, np.linalg.solve(gram, cross)))


def fit_clock(trace: Floats, taps_s: Floats, parameters: ClockFitParameters) -> ClockFit:
    """Maximise the mean of `trace` (at 100 Hz) at the corrected taps, and judge the peak."""
    n, most_offset = len(taps_s), parameters.max_offset_s
    if n < FEWEST_TAPS:
        return ClockFit(n_taps=n, failed_rule=f"only {n} taps lie near the recording, under {FEWEST_TAPS}")
    centre, span = float(taps_s.mean()), float(np.ptp(taps_s))
    drifting = span >= _SPAN_FOR_DRIFT_S and n >= TAPS_FOR_DRIFT and parameters.max_drift_ppm > 0
    # Drift is searched as the seconds gained over the whole span, on the same scale as the offset.
    most_gain = parameters.max_drift_ppm * 1e-6 * span if drifting else 0.0
    share, reach = (taps_s - centre) / (span or 1), int(most_offset * RATE)
    offsets, grid = np.arange(-reach, reach + 1) / RATE, np.arange(len(trace)) / RATE

    def scan(gain: float) -> Floats:
        return sums_around(trace, np.rint((taps_s + gain * share) * RATE).astype(np.int64), reach) / n

    def loss(point: Floats) -> float:
        gain = point[1] if drifting else 0.0
        return -float(np.interp(taps_s + point[0] + gain * share, grid, trace, 0, 0).mean())

    steps = int(most_gain / _DRIFT_STEP_S)
    gain = max(np.arange(-steps, steps + 1) * _DRIFT_STEP_S, key=lambda gain: scan(gain).max())
    offset = offsets[scan(gain).argmax()]
    start = np.array([offset, gain] if drifting else [offset])
    simplex = np.vstack([start, start + np.eye(len(start)) / RATE])
    options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-9}
    from scipy import optimize  # slow to import, and most recordings need no alignment

    best = optimize.minimize(loss, start, method="Nelder-Mead", options=options)
    offset, gain, peak = float(best.x[0]), float(best.x[1]) if drifting else 0.0, -float(best.fun)

    scores = scan(gain)
    distant = scores[np.abs(offsets - offset) > 1]
    level = float(np.median(distant))
    peak_ratio = (peak - level) / max(1.4826 * float(np.median(np.abs(distant - level))), 1e-12)
    rival_ratio = (float(distant.max()) - level) / max(peak - level, 1e-12)
    rules = {
        f"the peak stands {peak_ratio:.1f} robust SDs high, under {_LEAST_PEAK:g}": peak_ratio < _LEAST_PEAK,
        f"another peak is {rival_ratio:.2f} times as high, over {_MOST_RIVAL:g}": rival_ratio > _MOST_RIVAL,
        "the offset is at its limit, --max-offset-s": abs(offset) >= most_offset - 0.5 / RATE,
        "the drift is at its limit, --max-drift-ppm": drifting and abs(gain) >= most_gain,
    }
    return ClockFit(
        n_taps=n,
        offset_s=offset,
        drift_ppm=gain / (span or 1) * 1e6,
        centre_s=centre,
        peak_score=peak,
        peak_ratio=peak_ratio,
        rival_ratio=rival_ratio,
        failed_rule="; ".join(rule for rule, failed in rules.items() if failed),
        scores=scores,
    )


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
