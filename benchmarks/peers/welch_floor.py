"""The floor: float32 Welch on two threads over the memory-mapped file, storing nothing.

Usage: welch_floor.py OUT.npy FILE.edf. It knows the file's layout, and that a window is two of its records.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.fft

SFREQ, WIDTH, GAIN = 256, 64, 1e-7
BATCH = 4  # windows of every channel, which stay in the processor's cache
records = np.memmap(sys.argv[2], "<i2", "r", offset=256 * (WIDTH + 1)).reshape(-1, WIDTH, SFREQ)
taper = np.hanning(2 * SFREQ + 1)[:-1].astype(np.float32)
ones = np.ones(SFREQ, np.float32)


def summed_power(part):
    """Of the squared real and imaginary parts, over the windows of some records."""
    power, buffer = np.zeros((WIDTH, 2 * SFREQ + 2)), np.empty((BATCH, WIDTH, 2 * SFREQ), np.float32)
    for first in range(0, len(part) - 1, BATCH):
        seconds = part[first : first + BATCH + 1].astype(np.float32)
        windows = buffer[: len(seconds) - 1]
        np.multiply(seconds[:-1], taper[:SFREQ], out=windows[..., :SFREQ])
        np.multiply(seconds[1:], taper[SFREQ:], out=windows[..., SFREQ:])
        spectra = scipy.fft.rfft(windows)
        # Under a Hann taper, a window's mean lies in the first two bins alone.
        sums = seconds @ ones
        spectra[..., :2] -= (sums[:-1] + sums[1:])[..., None] * np.float32([0.5, -0.25])
        parts = spectra.view(np.float32)
        power += np.einsum("wcf,wcf->cf", parts, parts)
    return power


middle = len(records) // 2
with ThreadPoolExecutor(2) as pool:
    squares = sum(pool.map(summed_power, map(np.asarray, (records[: middle + 1], records[middle:]))))
psd = squares[:, ::2] + squares[:, 1::2]
psd *= 2 * GAIN**2 / (SFREQ * np.sum(taper.astype(float) ** 2) * (len(records) - 1))
psd[:, [0, -1]] /= 2
np.save(sys.argv[1], psd)
