"""Five band envelopes of some channels, the plain way or MNE's: `envelopes.py plain|mne IN.npy OUT.npy`.

Prints the seconds of the work alone, on two threads, so that scaling it up does not multiply the start-up.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
from scipy import fft, signal

SFREQ = 1024
BANDS = [(4, 7), (8, 15), (18, 30), (33, 55), (70, 150)]
CENTRES = 4.074928654 * 2 ** (np.arange(40) / 7)


def plain(data: np.ndarray) -> np.ndarray:
    """A full-rate inverse FFT for each of the 31 Gaussian filters. Each is made once, for all channels."""
    frequencies = fft.rfftfreq(data.shape[1], 1 / SFREQ)
    spectra, envelopes = fft.rfft(data), []
    for low, high in BANDS:
        centres, total = CENTRES[(low <= CENTRES) & (high >= CENTRES)], np.zeros(data.shape)
        for centre in centres:
            weights = 2 * np.exp(-((frequencies - centre) ** 2) / (2 * 0.39**2 * 2 * centre))
            weights[0] = 0
            total += np.abs(fft.ifft(spectra * weights, data.shape[1]))
        envelopes.append(signal.resample_poly(total / len(centres), 100, SFREQ, axis=1))
    return np.stack(envelopes, axis=1)


def with_mne(data: np.ndarray) -> np.ndarray:
    raw = mne.io.RawArray(data, mne.create_info(len(data), SFREQ, "ecog"))
    bands = (raw.copy().filter(*edges).apply_hilbert(envelope=True).resample(100) for edges in BANDS)
    return np.stack([band.get_data() for band in bands], axis=1)


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    method, halves = {"plain": plain, "mne": with_mne}[sys.argv[1]], np.split(np.load(sys.argv[2]), 2)
    method(halves[0][:1, : 20 * SFREQ])  # MNE imports its parts when they are first used
    started = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        envelopes = np.concatenate(list(pool.map(method, halves)))
    print(time.perf_counter() - started)
    np.save(sys.argv[3], envelopes)
