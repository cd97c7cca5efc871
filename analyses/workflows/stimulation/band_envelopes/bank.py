"""The Gaussian filter bank.

A filter touches few bins, and moving them down to 0 Hz leaves the magnitude of its output as it is. So
each needs only a short inverse FFT, at a rate that suits its width.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ephyslake.analyses.signal.frames import RATE, Size, Spectra, decimate
from ephyslake.analyses.signal.notch import Notches
from ephyslake.analyses.signal.reading import Samples
from ephyslake.analyses.workflows.stimulation.band_envelopes.step import Edges, centres
from ephyslake.store.errors import InputError, warn

_REACH_SIGMAS = 5
# A magnitude has cusps, so it is wider than its filter. At this rate its aliases stay under 1 % of its SD.
_RATE_SIGMAS = 30
_TAPER_HZ = 0.4


def sigma(centre: float) -> float:
    return 0.39 * math.sqrt(2 * centre)


def bands_below_nyquist(bands: Mapping[str, Edges], sfreq: float) -> dict[str, Edges]:
    usable = {name: edges for name, edges in bands.items() if edges[1] <= sfreq / 2}
    if not usable:
        raise InputError(f"every band reaches above Nyquist ({sfreq / 2:g} Hz); give lower ones with --bands")
    for name, (low, high) in bands.items():
        if name not in usable:
            warn(f"left out {name} ({low:g}-{high:g} Hz): it reaches above Nyquist ({sfreq / 2:g} Hz)")
    return usable


@dataclass(frozen=True)
class Gaussians:
    """Analytic Gaussian filters behind some notches, as (centre, sigma) in Hz."""

    filters: tuple[tuple[float, float], ...]
    notches: Notches

    @classmethod
    def of_band(cls, edges: Edges, notches: Notches) -> "Gaussians":
        return cls(tuple((centre, sigma(centre)) for centre in centres(edges)), notches)

    def magnitudes(self, spectra: Spectra, size: Size) -> Samples:
        """Each filter's amplitude (channel, filter, time), at a whole multiple of the output rate."""
        firsts, weights = _weights(self, size)
        n = size.n_out * math.ceil(_RATE_SIGMAS * max(width for _, width in self.filters) / RATE)
        shifted, width = np.zeros((len(spectra), len(firsts), n), np.complex64), weights.shape[1]
        for row, first in enumerate(firsts):
            np.multiply(spectra[:, first : first + width], weights[row], out=shifted[:, row, :width])
        return np.asarray(np.abs(fft.ifft(shifted, norm="forward", overwrite_x=True)))

    def envelope(self, spectra: Spectra, size: Size) -> Samples:
        return decimate(self.magnitudes(spectra, size).mean(axis=1), size.n_out)

    def phase(self, spectra: Spectra, size: Size) -> Samples:
        """The angle of the filters' mean output at each output sample."""
        first, weights = _summed_weights(self, size)
        n = size.n_in if self.notches.compat else size.n_out
        # Sampling a signal at fewer instants folds its bins onto each other.
        laps = np.zeros((len(spectra), math.ceil((first + len(weights)) / n) * n), np.complex64)
        laps[:, first : first + len(weights)] = spectra[:, first : first + len(weights)] * weights
        analytic = fft.ifft(laps.reshape(len(spectra), -1, n).sum(axis=1), norm="forward")
        if self.notches.compat:
            from scipy.signal import resample_poly

            step = Fraction(size.n_out, size.n_in)
            analytic = resample_poly(np.sign(analytic), step.numerator, step.denominator, axis=-1)
        return np.asarray(np.angle(analytic), np.float32)


@lru_cache(maxsize=8)
def analytic_gain(notches: Notches, size: Size) -> NDArray[np.float64]:
    """The notches and the analytic mask, scaled for an inverse FFT that does not divide."""
    frequencies = size.frequencies
    # A step at 0 Hz or at Nyquist would ring for longer than a frame's margin.
    taper = -np.expm1(-((np.minimum(frequencies, size.sfreq / 2 - frequencies) / _TAPER_HZ) ** 2))
    return np.asarray(notches.gain(size.n_in, size.sfreq) * taper * 2 / size.n_in)


@lru_cache(maxsize=64)
def _weights(bank: Gaussians, size: Size) -> tuple[list[int], Samples]:
    """Each filter's first bin, and its weights (filter, bin) from there."""
    frequencies, per_hz = size.frequencies, size.n_in / size.sfreq
    middles, sigmas = np.array(bank.filters).T
    width = min(math.ceil(2 * _REACH_SIGMAS * sigmas.max() * per_hz), len(frequencies))
    firsts = np.clip(np.round(middles * per_hz).astype(int) - width // 2, 0, len(frequencies) - width)
    bins = firsts[:, None] + np.arange(width)
    shapes = np.exp(-0.5 * ((frequencies[bins] - middles[:, None]) / sigmas[:, None]) ** 2)
    weights = shapes * analytic_gain(bank.notches, size)[bins]
    # Products that are nearly zero in float32 are very slow on most processors.
    return firsts.tolist(), np.where(weights * size.n_in < 1e-9, 0, weights).astype(np.float32)


@lru_cache(maxsize=64)
def _summed_weights(bank: Gaussians, size: Size) -> tuple[int, Samples]:
    firsts, weights = _weights(bank, size)
    total = np.zeros(max(firsts) + weights.shape[1], np.float32)
    for first, row in zip(firsts, weights, strict=True):
        total[first : first + len(row)] += row
    return min(firsts), total[min(firsts) :]
