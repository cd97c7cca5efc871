"""The floor: float32 Welch on two threads over the memory-mapped file, storing nothing."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.fft

SFREQ, WIDTH, GAIN, BATCH = 256, 64, 1e-7, 256
records = np.memmap(sys.argv[2], "<i2", "r", offset=256 * (WIDTH + 1)).reshape(-1, WIDTH, SFREQ)
taper = np.hanning(2 * SFREQ + 1)[:-1].astype(np.float32)


def channel(number):
    power = np.zeros(SFREQ + 1)
    for first in range(0, len(records) - 1, BATCH):
        samples = records[first : first + BATCH + 1, number].astype(np.float32).ravel()
        windows = np.lib.stride_tricks.sliding_window_view(samples, 2 * SFREQ)[::SFREQ]
        spectra = scipy.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * taper)
        power += (spectra.real**2 + spectra.imag**2).sum(axis=0)
    return power


with ThreadPoolExecutor(2) as pool:
    psd = np.array(list(pool.map(channel, range(WIDTH))))
psd *= 2 * GAIN**2 / (SFREQ * np.sum(taper.astype(float) ** 2) * (len(records) - 1))
psd[:, [0, -1]] /= 2
np.save(sys.argv[1], psd)
