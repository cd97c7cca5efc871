"""The method's filters, done the plain way on a whole array, to compare with."""

import numpy as np
import xarray as xr
from scipy import signal

CENTRES = 4.074928654 * 2 ** (np.arange(40) / 7)


def labelled(values, sfreq):
    return xr.DataArray(np.atleast_2d(values), dims=("channel", "time"), attrs={"sfreq": sfreq, "units": "V"})


def filtered(values, sfreq, centre, sigma):
    frequencies = np.fft.fftfreq(len(values), 1 / sfreq)
    weights = 2 * (frequencies > 0) * np.exp(-((frequencies - centre) ** 2) / (2 * sigma**2))
    return np.fft.ifft(np.fft.fft(values) * weights)


def band_outputs(values, sfreq, edges):
    centres = CENTRES[(edges[0] <= CENTRES) & (edges[1] >= CENTRES)]
    return np.array([filtered(values, sfreq, centre, 0.39 * np.sqrt(2 * centre)) for centre in centres])


def at_100_hz(values, sfreq):
    return signal.resample_poly(values, 100, sfreq)


def original_notch(values, sfreq, lines, keep=False):
    corners = [0, *(line + step for line in lines for step in (-1, -0.5, 0.5, 1)), sfreq / 2]
    gains = np.array([1, *[1, 0, 0, 1] * len(lines), 1])
    return signal.filtfilt(signal.firwin2(1001, corners, 1 - gains if keep else gains, fs=sfreq), 1, values)
