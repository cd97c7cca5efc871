"""A cleaned Welch spectrum with MNE on two cores: `cleaned_welch_mne.py OUT.npy FILE`."""

import sys

import mne
import numpy as np

if __name__ == "__main__":
    mne.set_log_level("error")
    raw = mne.io.read_raw_edf(sys.argv[2], preload=True)
    raw.filter(1, 40, n_jobs=2).notch_filter([50, 100], n_jobs=2).set_eeg_reference("average")
    length = round(2 * raw.info["sfreq"])
    spectrum = raw.compute_psd("welch", n_fft=length, n_overlap=length // 2, window="hann", n_jobs=2)
    np.save(sys.argv[1], spectrum.get_data())
