"""Spectra with known parameters."""

import numpy as np
import xarray as xr

from ephyslake.analyses.corticothalamic.labelled import Point, corticothalamic_spectrum

FREQUENCIES = np.arange(1, 180) / 4
WAKE = (5.4, -7, 5.6, -2.8, -0.6, 75, 500, 0.085, 0.1)
SPINDLES = (16.9, -17.9, 1.8, -1.3, -4.2, 45, 185, 0.1, 0.01)
SLOW_WAVES = (17.5, -17.0, 0.9, -1.6, -1.0, 35, 185, 0.1, 0.01)
DREAMING = (5.9, -6.6, 1.2, -0.9, -0.4, 60, 400, 0.085, 0.002)


def simulate_spectrum(point: Point, *, seed: int | None = None) -> xr.DataArray:
    """The model's spectrum; with a seed, times about the noise of one 30 s block."""
    psd = corticothalamic_spectrum(point, FREQUENCIES)
    return psd if seed is None else psd * np.random.default_rng(seed).gamma(11, 1 / 11, len(psd))
