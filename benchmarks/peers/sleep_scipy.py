"""Sleep spectra as a lab would script them: `scipy.signal.spectrogram` a channel at a time.

Usage: sleep_scipy.py NIGHT.edf OUT_FOLDER PROCESSES. It saves each channel's `s`, `nspec` and `rejected`.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import edfio
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import spectrogram


def one_channel(path, folder, number):
    signal = edfio.read_edf(path).signals[number]
    samples, sfreq = signal.data, round(signal.sampling_frequency)
    hz, _, power = spectrogram(samples, sfreq, "boxcar", 4 * sfreq, 3 * sfreq, detrend=False)

    def windows(values):
        return sliding_window_view(values, 4 * sfreq)[::sfreq]

    peak = np.abs(samples).max()
    clipped = windows(np.abs(samples) > (peak - 3 if peak <= 500 else 9999)).sum(axis=1) >= 10
    sd = windows(samples).std(axis=1, ddof=1)
    band = (hz > 30) & (hz < 45)
    high = np.trapezoid(power[band], hz[band], axis=0)
    edges = np.flatnonzero(np.diff(samples[1:] == samples[:-1], prepend=False, append=False)).reshape(-1, 2)
    flat = np.zeros(len(samples), bool)
    for start, stop in edges[edges[:, 1] - edges[:, 0] - 1 > sfreq / 2]:
        flat[start:stop] = True
    large, noisy = sd >= sd.mean() + 4.5 * sd.std(ddof=1), high >= high.mean() + 3 * high.std(ddof=1)
    rejected = np.column_stack([clipped, large, noisy, windows(flat).any(axis=1)])

    clean, kept = ~rejected.any(axis=1), (hz > 0) & (hz < 45)
    sums = sliding_window_view(power[kept] * clean, 27, axis=1).sum(axis=-1)
    with np.errstate(invalid="ignore"):
        s = sums / np.trapezoid(sums, hz[kept], axis=0)
    np.savez(
        folder / f"{signal.label}.npz", s=s, nspec=np.convolve(clean, np.ones(27), "valid"), rejected=rejected
    )


if __name__ == "__main__":
    night, out = Path(sys.argv[1]), Path(sys.argv[2])
    out.mkdir(exist_ok=True)
    with ProcessPoolExecutor(int(sys.argv[3])) as pool:
        list(pool.map(partial(one_channel, night, out), range(edfio.read_edf(night).num_signals)))
