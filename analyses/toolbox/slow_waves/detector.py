"""Slow waves in one trace, by the criteria of YASA (Vallat and Walker 2021; after Massimini et al. 2004)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal.fir import Floats, sinc_lowpass
from ephyslake.analyses.signal.runs import Runs, find_runs, run_lengths, run_of
from ephyslake.analyses.signal.sleep.result import waveform_sums
from ephyslake.analyses.signal.sleep.search import RATE, Detections, Integers, Mask, Trace, cut_around
from ephyslake.analyses.toolbox.slow_waves.step import LONGEST_HALF_S, SlowWavesParameters

_TRANSITION_HZ, _ORDER = 0.2, 1650
_WAVEFORM_S = 2
_REACH = 120  # in samples: a spindle that peaks this near to a trough is coupled to it
MARGIN_S = 2 * LONGEST_HALF_S + 14  # a neighbouring wave, and the filter
SHUFFLES = 999


def detect(parameters: SlowWavesParameters, trace: Trace) -> Detections:
    if parameters.invert:
        trace = trace._replace(values=-trace.values)
    low, high = parameters.slow_hz[0] - _TRANSITION_HZ / 2, parameters.slow_hz[1] + _TRANSITION_HZ / 2
    band = sinc_lowpass(high, RATE, _ORDER) - sinc_lowpass(low, RATE, _ORDER)
    slow = trace.filtered(band)
    starts, middles, stops = _waves(slow, parameters)
    troughs = np.array([a + slow[a:b].argmin() for a, b in zip(starts, middles, strict=True)], np.int64)
    peaks = np.array([a + slow[a:b].argmax() for a, b in zip(middles, stops, strict=True)], np.int64)

    times: dict[str, NDArray[Any]] = {"start_s": starts, "end_s": stops, "trough_s": troughs, "peak_s": peaks}
    crossings = middles - slow[middles] / (slow[middles] - slow[middles - 1])
    features = {
        "duration_s": (stops - starts) / RATE,
        "trough_uv": slow[troughs],
        "peak_uv": slow[peaks],
        "amplitude_uv": slow[peaks] - slow[troughs],
        "slope_uv_per_s": -slow[troughs] / (crossings - troughs) * RATE,
        "frequency_hz": RATE / (stops - starts),
    }
    summed = waveform_sums(cut_around(slow, troughs, _WAVEFORM_S * RATE))
    if parameters.coupling:
        phase = np.arctan2(trace.filtered(_quadrature(band)), slow)
        near = _surroundings(troughs, len(slow))
        times["spindle_s"], features["spindle_phase_deg"], summed["shuffled"] = _coupling(trace, phase, near)
        summed["near_min"] = run_lengths(near) / RATE / 60
    return Detections(np.isfinite(slow), troughs, times, features, summed)


def _waves(slow: Floats, parameters: SlowWavesParameters) -> tuple[Integers, Integers, Integers]:
    """The three zero crossings of each negative half-wave and following positive one that meet the limits."""
    negative = find_runs(slow < 0)
    starts, middles, stops = negative[:-1, 0], negative[:-1, 1], negative[1:, 0]
    if len(starts) == 0:
        return starts, middles, stops
    # A missing sample counts among the positive ones, whose height is then NaN and meets no limit.
    borders = negative.ravel()[:-1]
    depths, heights = -np.minimum.reduceat(slow, borders)[:-1:2], np.maximum.reduceat(slow, borders)[1::2]
    kept = (starts > 0) & np.isfinite(slow[starts - 1])
    kept &= _within(depths, parameters.trough_uv) & _within(heights, parameters.peak_uv)
    kept &= _within(depths + heights, parameters.amplitude_uv)
    kept &= _within((middles - starts) / RATE, parameters.negative_s)
    kept &= _within((stops - middles) / RATE, parameters.positive_s)
    return starts[kept], middles[kept], stops[kept]


def _within(values: Floats, limits: tuple[float, float]) -> Mask:
    return (values > limits[0]) & (values < limits[1])


def _quadrature(coefficients: Floats) -> Floats:
    """The filter whose output is the Hilbert transform of this band-pass filter's."""
    size = 8 * len(coefficients)
    return np.fft.irfft(-1j * np.fft.rfft(coefficients, size), size)[: len(coefficients)]


def _surroundings(troughs: Integers, n_samples: int) -> Runs:
    """For each trough, the samples within reach that are nearer to it than to any other."""
    borders = np.r_[0, (troughs[:-1] + troughs[1:]) // 2, n_samples]
    starts, stops = np.maximum(troughs - _REACH, borders[:-1]), np.minimum(troughs + _REACH, borders[1:])
    return np.column_stack([starts, stops])


def _coupling(trace: Trace, phase: Floats, near: Runs) -> tuple[Floats, Floats, NDArray[np.complex128]]:
    """For each wave: where a spindle peaks near it, the phase there, and unit vectors at shuffled times.

    The trace's points are the spindles' peaks, by rising amplitude. Of two near one wave, the larger counts.
    """
    positions, degrees = np.full((2, len(near)), np.nan)
    shuffled = np.zeros((len(near), SHUFFLES), np.complex128)
    for point, wave in zip(trace.points, run_of(near, trace.points), strict=True):
        if wave >= 0:
            positions[wave], degrees[wave] = point, np.degrees(phase[point])
            phases = phase[near[wave, 0] : near[wave, 1]]
            # Seeded by the spindle's place in the recording, so that the draws do not depend on the blocks.
            rng = np.random.default_rng(trace.origin + point)
            shuffled[wave] = rng.choice(np.exp(1j * phases[np.isfinite(phases)]), SHUFFLES)
    return positions, degrees, shuffled
