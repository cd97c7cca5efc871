"""R peaks after Pan and Tompkins (1985), with zero-phase filters.

Blocks give their candidate peaks in parallel; the adaptive thresholds then run over the candidates alone.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ephyslake.analyses.signal.frames import Piece
from ephyslake.analyses.signal.notch import Notches
from ephyslake.analyses.signal.reading import centre
from ephyslake.store.model.signal import Signal

CANDIDATE = np.dtype([(name, float) for name in ("energy", "slope", "up_s", "up", "down_s", "down")])
_INTEGRATION_S = 0.15
_REFRACTORY_S = 0.2
_T_WAVE_S = 0.36
_OVERDUE = 1.66
_LEARNING_S = 3.0

Candidates = NDArray[np.void]


def candidates(lead: Signal, notches: Notches, block: tuple[int, int, int]) -> Candidates:
    """The peaks of the integrated squared slope in (segment, start, stop), samples counted in the segment.

    Each has the time and height of the trace's highest and lowest point nearby.
    """
    segment, start, stop = block
    piece = Piece.read(lead, segment, start, stop)
    sfreq, margin, frequencies = lead.sfreq, piece.core.start, piece.frequencies
    values, missing = centre(piece.values)
    high_pass = 1 - 1 / (1 + (frequencies / 5) ** 4)
    slope_gain = high_pass * 1j * frequencies / (1 + (frequencies / 15) ** 4)
    trace_gain = high_pass / (1 + (frequencies / 30) ** 4)
    slope, trace = piece.filtered(values[0].astype(np.float64), notches, slope_gain, trace_gain)
    reach = round(_INTEGRATION_S * sfreq / 2)
    energy = ndimage.uniform_filter1d(slope**2, 2 * reach + 1)
    highest = (energy == ndimage.maximum_filter1d(energy, 2 * round(_REFRACTORY_S * sfreq) + 1)) & (
        energy > 0
    )
    if missing is not None:
        highest &= ~missing[0]
    peaks = margin + np.flatnonzero(highest[piece.core])
    around = peaks[:, None] + np.arange(-reach, reach + 1)
    found = np.empty(len(peaks), CANDIDATE)
    found["energy"], found["slope"] = energy[peaks], np.abs(slope[around]).max(axis=1)
    for name, signed in (("up", trace), ("down", -trace)):
        top = around[:, 0] + signed[around].argmax(axis=1)
        before, height, after = signed[top - 1], signed[top], signed[top + 1]
        bend = np.maximum(2 * height - before - after, np.finfo(float).tiny + np.abs(after - before))
        samples = top + (after - before) / (2 * bend) + start - margin
        found[name], found[f"{name}_s"] = height, lead.clock.onsets[segment] + samples / sfreq
    return found


def beat_times(found: Candidates) -> NDArray[np.float64]:
    """The R peaks among the candidates of one unbroken stretch, in seconds."""
    if len(found) == 0:
        return np.empty(0)
    # Where a lead has come off, only rounding errors are left to peak.
    found = found[found["energy"] > 1e-4 * np.quantile(found["energy"], 0.9)]
    beats = found[_adaptive_choice(found["up_s"], found["energy"], found["slope"])]
    upright = len(beats) == 0 or np.median(beats["up"]) >= np.median(beats["down"])
    return np.asarray(beats["up_s" if upright else "down_s"])


def _adaptive_choice(
    times: NDArray[np.float64], energies: NDArray[np.float64], slopes: NDArray[np.float64]
) -> list[int]:
    beats: list[int] = []
    intervals: deque[float] = deque(maxlen=8)
    signal = noise = 0.0
    settled = -np.inf
    for number, (time, energy) in enumerate(zip(times.tolist(), energies.tolist(), strict=True)):
        if time - settled > _LEARNING_S:  # at the start, and when an artefact has left the threshold too high
            signal = float(energies[number : np.searchsorted(times, time + _LEARNING_S)].max()) / 2
            noise, settled = 0.0, time
        threshold = noise + 0.25 * (signal - noise)
        if intervals and time - times[beats[-1]] > _OVERDUE * sum(intervals) / len(intervals):
            first = max(int(np.searchsorted(times, times[beats[-1]] + _T_WAVE_S)), number - 20)
            if first < number and energies[first:number].max() > threshold / 2:
                beats.append(first + int(energies[first:number].argmax()))
                signal += 0.25 * (energies[beats[-1]] - signal)
        since = time - times[beats[-1]] if beats else np.inf
        t_wave = since < _T_WAVE_S and slopes[number] < slopes[beats[-1]] / 2
        if energy > threshold and since > _REFRACTORY_S and not t_wave:
            if since < _LEARNING_S:
                intervals.append(since)
            beats.append(number)
            signal += 0.125 * (min(energy, 4 * signal) - signal)
            settled = time
        else:
            noise += 0.125 * (energy - noise)
    return beats
