"""The A7 spindle detector (Lacourse et al. 2019), on one trace.

Four measures are taken in windows of 0.3 s, which begin every 0.1 s. Each step of 0.1 s then gets the mean of
the three windows that cover it, and spindles are runs of steps.
"""

import numpy as np

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.signal.fir import Floats, sinc_lowpass
from ephyslake.analyses.signal.runs import Runs, find_runs, run_lengths, run_samples
from ephyslake.analyses.signal.sleep.result import waveform_sums
from ephyslake.analyses.signal.sleep.search import RATE, Detections, Integers, Mask, Trace, cut_around
from ephyslake.analyses.signal.spectra import frames
from ephyslake.analyses.toolbox.spindles.step import BROAD_HZ, LONGEST_S, SpindlesParameters

_STEP, _WINDOW = 10, 30  # in samples
_BASELINE, _LEAST_BASELINE = 301, 100  # in windows: 30 s and 10 s
_SIGMA_ORDER = 166  # transitions of 2 Hz, which follow the authors' Butterworth filter most closely
_BROAD = np.pad(sinc_lowpass(30, RATE, 100), 500) - sinc_lowpass(0.3, RATE, 1100)
MARGIN_S = 30 + LONGEST_S + 8  # the baseline, a spindle, and the filter


def detect(parameters: SpindlesParameters, trace: Trace) -> Detections:
    low, high = (sinc_lowpass(edge, RATE, _SIGMA_ORDER) for edge in parameters.sigma_hz)
    broad, sigma = trace.filtered(_BROAD), trace.filtered(high - low)
    measures = Measures(broad, sigma, trace.in_stages, parameters.sigma_hz)
    runs = _STEP * _spindle_steps(measures, parameters)
    troughs, peaks, features = _describe(sigma, runs)
    searched = np.zeros(len(sigma), bool)
    searched[: _STEP * len(measures.judged)] = np.repeat(measures.judged, _STEP)
    times = {"start_s": runs[:, 0], "end_s": runs[:, 1], "peak_s": peaks}
    return Detections(searched, peaks, times, features, waveform_sums(cut_around(broad, troughs, RATE)))


class Measures:
    """A7's measures of each step. The two z scores cost most, so they are worked out only on request.

    judged
        Whether a step is usable, and has enough usable signal around it for a baseline.
    """

    def __init__(self, broad: Floats, sigma: Floats, in_stages: Mask, sigma_hz: tuple[float, float]) -> None:
        broad, sigma = frames(broad, _WINDOW, _STEP), frames(sigma, _WINDOW, _STEP)
        broad = broad - broad.mean(axis=1, keepdims=True)
        power, covariance = _dot(sigma, sigma) / _WINDOW, _dot(sigma, broad) / _WINDOW
        variances = (power - sigma.mean(axis=1) ** 2) * _dot(broad, broad) / _WINDOW
        with np.errstate(invalid="ignore", divide="ignore"):
            self.absolute_power = _per_step(np.log10(power))
            self.correlation = _per_step(covariance / np.sqrt(variances))
            self._relative = np.log10(_band_power(broad, sigma_hz) / _band_power(broad, BROAD_HZ))
        self._covariance = np.log10(1 + np.maximum(covariance, 0))

        # A window's baseline is the nearest 30 s of usable windows in the stages, none over 30 s away.
        windows, usable = np.arange(len(power)), np.isfinite(self._relative)
        in_baselines = usable & in_stages[_STEP * windows + _WINDOW // 2]
        self._pool, before = np.flatnonzero(in_baselines), np.r_[0, np.cumsum(in_baselines)]
        first = before[np.maximum(windows - _BASELINE + 1, 0)]
        self._stop = before[np.minimum(windows + _BASELINE, len(windows))]
        self._first = np.maximum(np.minimum(before[:-1] - _BASELINE // 2, self._stop - _BASELINE), first)
        self._has_baseline = usable & (self._stop - self._first >= _LEAST_BASELINE)
        self.judged = np.isfinite(_per_step(np.where(self._has_baseline, 0.0, np.nan)))

    def relative_power(self, steps: Mask) -> Floats:
        return self._z(self._relative, steps)

    def covariance(self, steps: Mask) -> Floats:
        return self._z(self._covariance, steps)

    def _z(self, values: Floats, steps: Mask) -> Floats:
        """The z at these steps, against the values of the baseline from its 10th to its 90th percentile."""
        wanted = np.flatnonzero((steps[:-2] | steps[1:-1] | steps[2:]) & self._has_baseline)
        pool = frames(np.r_[values[self._pool], np.zeros(_BASELINE)].astype(np.float32), _BASELINE, 1)
        z = np.full(len(values), np.nan)
        for part in spans(len(wanted), 256):
            windows = wanted[part]
            sizes = np.minimum(self._stop[windows] - self._first[windows], _BASELINE)[:, None]
            baselines = pool[self._first[windows]]
            if sizes.min() < _BASELINE:
                baselines[np.arange(_BASELINE) >= sizes] = 1e9  # sorted past the end
            baselines.sort()
            tenth = (sizes + 4) // 10
            low, high = (np.take_along_axis(baselines, at, axis=1) for at in (tenth, sizes - 1 - tenth))
            inner = (baselines >= low) & (baselines <= high)
            kept, count = (baselines - low) * inner, inner.sum(axis=1)
            mean = kept.sum(axis=1) / count
            with np.errstate(invalid="ignore", divide="ignore"):
                z[windows] = (values[windows] - low[:, 0] - mean) / np.sqrt(
                    _dot(kept, kept) / count - mean**2
                )
        return _per_step(z)


def _dot(these: Floats, those: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", these, those))


def _per_step(values: Floats) -> Floats:
    """The mean of the three windows that cover each step; NaN where there are fewer."""
    padded = np.pad(values, 2, constant_values=np.nan)
    return (padded[:-2] + padded[1:-1] + padded[2:]) / 3


def _band_power(windows: Floats, band: tuple[float, float]) -> Floats:
    """The sum over a band of each window's periodogram, under a Hann taper and padded to 2 s.

    That sum is a quadratic form in the window's 30 samples, which is far cheaper than the FFT.
    """
    hz, seconds = np.arange(np.ceil(2 * band[0]), np.floor(2 * band[1]) + 1) / 2, np.arange(_WINDOW) / RATE
    waves = np.exp(2j * np.pi * np.outer(seconds, hz)) * np.hanning(_WINDOW)[:, None]
    return _dot(windows @ (waves @ waves.conj().T).real, windows)


def _spindle_steps(measures: Measures, parameters: SpindlesParameters) -> Runs:
    """The spindles, as runs of steps.

    A spindle passes all four thresholds at some step, and lasts while power and covariance pass theirs.
    """
    if not measures.judged.any():
        return find_runs(measures.judged)
    strong = measures.judged & (measures.absolute_power > parameters.absolute_power)
    cores = strong & (measures.correlation > parameters.correlation)
    cores &= measures.relative_power(cores) > parameters.relative_power
    lasting = np.zeros(len(strong), bool)
    lasting[run_samples(_holding(find_runs(strong), cores))] = True
    lasting &= measures.covariance(lasting) > parameters.covariance
    runs = _holding(find_runs(lasting), cores)
    seconds = run_lengths(runs) * _STEP / RATE
    whole = measures.judged[runs[:, 0] - 1] & measures.judged[runs[:, 1]]  # not cut by a bad span or a gap
    return runs[whole & (seconds >= parameters.spindle_s[0]) & (seconds <= parameters.spindle_s[1])]


def _holding(runs: Runs, steps: Mask) -> Runs:
    """The runs that hold any of the steps."""
    before = np.r_[0, np.cumsum(steps)]
    return np.asarray(runs[before[runs[:, 1]] > before[runs[:, 0]]])


def _describe(sigma: Floats, runs: Runs) -> tuple[Integers, Integers, dict[str, Floats]]:
    """Each spindle's deepest trough and its largest deflection, and its columns of the table."""
    lengths = run_lengths(runs)
    offsets = np.arange(lengths.max(initial=2))
    waves = np.where(offsets < lengths[:, None], sigma.take(runs[:, :1] + offsets, mode="clip"), np.nan)
    before, after = waves[:, :-1], waves[:, 1:]
    crosses = ((before < 0) != (after < 0)) & np.isfinite(after)
    with np.errstate(invalid="ignore", divide="ignore"):
        crossings = np.where(crosses, offsets[:-1] + before / (before - after), np.nan)
        span_s = (np.fmax.reduce(crossings, axis=1) - np.fmin.reduce(crossings, axis=1)) / RATE
        frequency = (crosses.sum(axis=1) - 1) / 2 / span_s
    features = {
        "duration_s": lengths / RATE,
        "amplitude_uv": np.nanmax(waves, axis=1) - np.nanmin(waves, axis=1),
        "frequency_hz": frequency,
    }
    return (
        runs[:, 0] + np.nanargmin(waves, axis=1),
        runs[:, 0] + np.nanargmax(np.abs(waves), axis=1),
        features,
    )
