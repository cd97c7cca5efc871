"""Spectra with known parameters, and EEG that follows them from stage to stage."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.fft
import xarray as xr

from ephyslake.analyses.workflows.corticothalamic_fit.functions import Point, corticothalamic_spectrum

FREQUENCIES = np.arange(1, 180) / 4
WAKE = (5.4, -7, 5.6, -2.8, -0.6, 75, 500, 0.085, 0.1)
SPINDLES = (16.9, -17.9, 1.8, -1.3, -4.2, 45, 185, 0.1, 0.01)
SLOW_WAVES = (17.5, -17.0, 0.9, -1.6, -1.0, 35, 185, 0.1, 0.01)
DREAMING = (5.9, -6.6, 1.2, -0.9, -0.4, 60, 400, 0.085, 0.002)

EPOCH_S = 30
# Each stage's model parameters, and its SD in µV.
STATES = {"W": (WAKE, 15.0), "REM": (DREAMING, 14.0), "N2": (SPINDLES, 25.0), "N3": (SLOW_WAVES, 45.0)}


def simulate_spectrum(point: Point, *, seed: int | None = None) -> xr.DataArray:
    """The model's spectrum; with a seed, times about the noise of one 30 s block."""
    psd = corticothalamic_spectrum(point, FREQUENCIES)
    return psd if seed is None else psd * np.random.default_rng(seed).gamma(11, 1 / 11, len(psd))


def simulate_night(
    epochs: Sequence[str],
    *,
    channels: Sequence[str] = ("Cz",),
    sfreq: int = 128,
    movements: int = 0,
    seed: int = 0,
) -> tuple[xr.DataArray, pd.DataFrame]:
    """A signal in µV with a stage of `STATES` for each 30 s epoch, and its hypnogram.

    Each movement is two seconds of strong broadband noise on all channels.
    """
    rng, length = np.random.default_rng(seed), EPOCH_S * sfreq
    hz = scipy.fft.rfftfreq(length, 1 / sfreq)
    # Like an amplifier's high-pass filter; it also keeps the joins between epochs small.
    high_pass = hz**4 / (hz**4 + 0.4**4)
    shapes = {}
    for stage in set(epochs):
        point, sd = STATES[stage]
        power = corticothalamic_spectrum(point, hz).values * high_pass
        shapes[stage] = sd * np.sqrt(power / power.mean())
    gains = np.array([shapes[stage] for stage in epochs], np.float32)
    samples = np.empty((len(channels), len(epochs) * length), np.float32)
    for row in samples:
        noise = rng.standard_normal((len(epochs), length), np.float32)
        row[:] = scipy.fft.irfft(scipy.fft.rfft(noise) * gains, length).ravel()
    for start in rng.integers(0, samples.shape[1] - 2 * sfreq, movements):
        samples[:, start : start + 2 * sfreq] += rng.normal(0, 80, (len(channels), 2 * sfreq))
    signal = xr.DataArray(
        samples,
        {"channel": list(channels)},
        ("channel", "time"),
        attrs={"units": "uV", "sfreq": float(sfreq)},
    )
    onsets = np.arange(len(epochs)) * float(EPOCH_S)
    return signal, pd.DataFrame({"onset": onsets, "duration": float(EPOCH_S), "stage": list(epochs)})
