"""Finds the cycles in the artefact's intensity. Positions are samples of one stretch."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal.epochs import round_half_away
from ephyslake.analyses.signal.fir import moving_mean
from ephyslake.analyses.signal.runs import Runs, as_runs, find_runs, run_lengths
from ephyslake.analyses.stats.moments import Floats, ratio

REST_S = 5.0
_SHORTEST_S = 2.0
_ORIGINAL_REACH_S, _ORIGINAL_ON_S = 35.0, 34.0
# Noise in the intensity has about this many independent values a second. A match over a short time must
# be this many standard errors high, so that a long recording without stimulation gives no cycle by chance.
_FREEDOM_HZ, _STANDARD_ERRORS = 1.5, 5.5


@dataclass(frozen=True)
class Cycle:
    """One cycle of stimulation. `start` is the foot of the ramp, and may lie before the stretch."""

    start: int
    match: float
    measured: int


def ideal_cycle(plateau_s: float, ramp_s: float, rate: float) -> Floats:
    """The intensity of an ideal cycle: from -1 to 1 and back, with 5 s of rest on either side."""
    rest, ramp, plateau = round_half_away(np.array([REST_S, ramp_s, plateau_s]) * rate)
    rise = np.r_[np.full(rest, -1.0), np.linspace(-1, 1, ramp)]
    return np.concatenate([rise, np.ones(plateau), rise[::-1]])


def original_runs(mask: NDArray[np.bool_], longer_than: int = -1) -> Runs:
    """Each run as the last false sample before it and its own last sample, from 0."""
    runs = np.maximum(find_runs(mask) - 1, 0)
    return runs[run_lengths(runs) > longer_than]


def strong_runs(intensity: Floats, rate: float) -> Runs:
    """Where the smoothed intensity stays over 2 s above the midpoint of its two levels."""
    smooth = moving_mean(np.nan_to_num(intensity), round(_SHORTEST_S * rate))
    if not ((smooth > 0).any() and (smooth < 0).any()):
        return as_runs([])
    threshold = (np.median(smooth[smooth > 0]) + np.median(smooth[smooth < 0])) / 2
    return original_runs(smooth > threshold, round(_SHORTEST_S * rate))


def original_mask(intensity: Floats, ideal: Floats, rate: float) -> NDArray[np.bool_]:
    """34 s from wherever the ideal cycle fits each strong run best, however badly."""
    from scipy.signal import correlate

    rest, reach, on = (round(seconds * rate) for seconds in (REST_S, _ORIGINAL_REACH_S, _ORIGINAL_ON_S))
    padded, mask = np.pad(np.nan_to_num(intensity), (rest, reach)), np.zeros(len(intensity), bool)
    for candidate in strong_runs(intensity, rate)[:, 0].tolist():
        fits = correlate(padded[candidate : candidate + rest + reach + 1].astype(float), ideal, method="fft")
        start = candidate + int(fits.argmax()) - (len(ideal) - 1)
        mask[max(start, 0) : max(start + on + 1, 0)] = True
    return mask


def matched_cycles(
    intensity: Floats, between: Floats, ideal: Floats, rate: float, min_match: float
) -> list[Cycle]:
    """Where the intensity correlates with the ideal cycle, or with as much of it as the stretch shows."""
    from scipy.signal import find_peaks, oaconvolve

    known = np.isfinite(intensity)
    values, ones, rest = (
        np.where(known, intensity, 0).astype(float),
        np.ones(len(ideal)),
        round(REST_S * rate),
    )

    def slide(series: NDArray[Any], template: Floats) -> Floats:
        return np.asarray(oaconvolve(series.astype(float), template[::-1]))

    n, ideal_sum, total = np.round(slide(known, ones)), slide(known, ideal), slide(values, ones)
    ideal_squares = slide(known, ideal**2) - ratio(ideal_sum**2, n)
    products = slide(values, ideal) - ratio(ideal_sum * total, n)
    squares = slide(values**2, ones) - ratio(total**2, n)
    # Enough of both levels must be in view: about a second of the rarer one.
    visible = (ideal_squares > 3 * rate) & (squares > 1e-9 * n)
    match = np.nan_to_num(ratio(products, np.sqrt(np.where(visible, ideal_squares * squares, 0))))
    evidence = np.arctanh(np.clip(match, 0, 0.999)) * np.sqrt(np.maximum(n, 0) * _FREEDOM_HZ / rate)
    score = np.where((match >= min_match) & (evidence >= _STANDARD_ERRORS), match, 0)
    cycles = []
    for peak in find_peaks(score, height=min_match, distance=len(ideal) - 2 * rest)[0].tolist():
        first = peak - len(ideal) + 1
        seen = first + np.flatnonzero(np.pad(known[max(first, 0) : peak + 1], (max(-first, 0), 0)))
        template = ideal[seen - first] - ideal[seen - first].mean()
        if template @ between[seen] < 0.5 * (template @ values[seen]):
            cycles.append(Cycle(first + rest, float(match[peak]), _width(values, first, ideal, rate)))
    return cycles


def _width(values: Floats, first: int, ideal: Floats, rate: float) -> int:
    """For how many samples around a cycle the intensity is above half its height."""
    reach = len(ideal) // 2
    around = moving_mean(values[max(first - reach, 0) : first + len(ideal) + reach], math.ceil(rate))
    low, high = np.quantile(around, [0.05, 0.9])
    return int(run_lengths(find_runs(around > (low + high) / 2)).max(initial=0))


def best_shift(amplitudes: Floats, positions: NDArray[Any], ideal: Floats, reach: int) -> int:
    """By how much to move a cycle, from each harmonic's amplitude (harmonic, time) at `positions` of `ideal`.

    Harmonics count by how clearly they show it: those that hold only noise would blur the ramps.
    """
    known = np.isfinite(amplitudes).all(axis=0)
    values = amplitudes[:, known] - amplitudes[:, known].mean(axis=1, keepdims=True, dtype=np.float64)
    templates = ideal.take(positions[known] - np.arange(-reach, reach + 1)[:, None], mode="clip")
    templates -= templates.mean(axis=1, keepdims=True)
    templates /= np.linalg.norm(templates, axis=1, keepdims=True) + np.finfo(float).tiny
    heights = values @ templates[reach]
    weights = np.nan_to_num(ratio(np.maximum(heights, 0), np.vecdot(values, values) - heights**2))
    return int(np.argmax(templates @ (weights @ values))) - reach if weights.any() else 0
