"""The fit of one spectrum, in log10 of power (Donoghue et al. 2020).

The background is `offset - log10(knee + f ** exponent)`. A peak is a Gaussian: a row of centre, height and
standard deviation.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.toolbox.spectral_peaks.step import SpectralPeaksParameters

# In standard deviations of a peak: how near it may lie to an edge of the range, how far it must stay clear
# of its neighbour, and how far the fit may move it.
_EDGE, _OVERLAP, _DRIFT = 1.0, 0.75, 3.0
_HALF_HEIGHT = np.sqrt(2 * np.log(2))  # where a Gaussian has half its height, in standard deviations
_TOLERANCE = 1e-5


class Background(NamedTuple):
    offset: float
    knee: float
    exponent: float

    def at(self, hz: Floats) -> Floats:
        return np.asarray(self.offset - np.log10(self.knee + hz**self.exponent))


def gaussians(hz: Floats, peaks: Floats) -> Floats:
    """The sum of the peaks at each frequency."""
    centre, height, sd = peaks.T[..., None]
    return np.asarray((height * np.exp(-0.5 * ((hz - centre) / sd) ** 2)).sum(axis=0))


def fit_spectrum(hz: Floats, power: Floats, parameters: SpectralPeaksParameters) -> tuple[Background, Floats]:
    """The background and the peaks, by rising frequency. `power` is finite, and in log10."""
    background = _fit_background(hz, power, parameters.knee)
    below = power <= background.at(hz)  # peaks pull the first fit upward
    if below.sum() > 2:
        background = _fit_background(hz[below], power[below], parameters.knee)
    flattened = power - background.at(hz)
    peaks = _without_doubtful(hz, _guess_peaks(hz, flattened, parameters))
    if len(peaks):
        peaks = _fit_peaks(hz, flattened, peaks, parameters.peak_width_hz)
    return _fit_background(hz, power - gaussians(hz, peaks), parameters.knee), peaks


def _fit_background(hz: Floats, power: Floats, knee: bool) -> Background:
    slope, offset = np.polyfit(np.log10(hz), power, 1)
    if not knee:
        return Background(offset, 0.0, -slope)
    # The knee is sought as a frequency, since the term itself spans many orders of magnitude.

    def background(values: Floats) -> Background:
        return Background(values[0], values[1] ** values[2], values[2])

    start = [offset, hz[0], np.clip(-slope, 0.5, 10)]
    bounds = ([-np.inf, 0, 0], [np.inf, np.inf, 20])
    return background(least_squares(lambda values: background(values).at(hz) - power, start, bounds=bounds).x)


def _guess_peaks(hz: Floats, flattened: Floats, parameters: SpectralPeaksParameters) -> Floats:
    """Take off the highest peak again and again, until what is left looks like noise."""
    rest, guesses = flattened.copy(), []
    narrowest, widest = np.array(parameters.peak_width_hz) / 2
    for _ in range(parameters.max_peaks):
        top = int(rest.argmax())
        if rest[top] <= max(parameters.peak_threshold * rest.std(), parameters.min_peak_height):
            break
        # The nearer of the two flanks, since the other may run into a neighbour.
        half_width = np.abs(hz[rest <= rest[top] / 2] - hz[top]).min(initial=np.inf)
        guesses.append([hz[top], rest[top], np.clip(half_width / _HALF_HEIGHT, narrowest, widest)])
        rest -= gaussians(hz, np.array(guesses[-1:]))
    return np.reshape(guesses, (-1, 3))


def _without_doubtful(hz: Floats, peaks: Floats) -> Floats:
    """Drop the peaks at an edge of the range, and the lower of two that overlap."""
    peaks = peaks[np.minimum(peaks[:, 0] - hz[0], hz[-1] - peaks[:, 0]) > _EDGE * peaks[:, 2]]
    peaks = peaks[np.argsort(peaks[:, 0], kind="stable")]
    centre, height, sd = peaks.T
    kept = np.ones(len(peaks), bool)
    for left, right in pairwise(range(len(peaks))):
        if centre[right] - centre[left] < _OVERLAP * (sd[left] + sd[right]):
            kept[left if height[left] <= height[right] else right] = False
    return np.asarray(peaks[kept])


def _fit_peaks(hz: Floats, flattened: Floats, guesses: Floats, widths: tuple[float, float]) -> Floats:
    def misfit(values: Floats) -> Floats:
        return gaussians(hz, values.reshape(-1, 3)) - flattened

    def derivatives(values: Floats) -> Floats:
        centre, height, sd = values.reshape(-1, 3).T[..., None]
        distance = (hz - centre) / sd
        by_height = np.exp(-0.5 * distance**2)
        by_centre = height * by_height * distance / sd
        return np.stack([by_centre, by_height, by_centre * distance], axis=1).reshape(len(values), -1).T

    low = np.tile([hz[0], 0, widths[0] / 2], (len(guesses), 1))
    high = np.tile([hz[-1], np.inf, widths[1] / 2], (len(guesses), 1))
    low[:, 0] = np.maximum(low[:, 0], guesses[:, 0] - _DRIFT * guesses[:, 2])
    high[:, 0] = np.minimum(high[:, 0], guesses[:, 0] + _DRIFT * guesses[:, 2])
    tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), _TOLERANCE)
    fit = least_squares(misfit, guesses.ravel(), derivatives, (low.ravel(), high.ravel()), **tolerances)
    peaks = fit.x.reshape(-1, 3)
    return np.asarray(peaks[np.argsort(peaks[:, 0])])
