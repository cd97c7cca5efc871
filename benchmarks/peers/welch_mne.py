"""The Welch spectra of EDF files with MNE on two cores: `welch_mne.py OUT.npy FILE_OR_FOLDER`."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mne
import numpy as np


def spectrum(path, n_jobs=1):
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    length = round(2 * raw.info["sfreq"])
    options = {
        "n_fft": length,
        "n_overlap": length // 2,
        "window": "hann",
        "n_jobs": n_jobs,
        "verbose": "error",
    }
    return raw.compute_psd("welch", **options).get_data()


if __name__ == "__main__":
    source = Path(sys.argv[2])
    if source.is_dir():
        with ProcessPoolExecutor(2) as pool:
            np.save(sys.argv[1], list(pool.map(spectrum, sorted(source.iterdir()), chunksize=10)))
    else:
        np.save(sys.argv[1], spectrum(source, n_jobs=int(sys.argv[3])))
