"""A cleaned ERP with MNE: `erp_mne.py OUT.npy FILE EVENTS.tsv JOBS`."""

import sys

import mne
import numpy as np

if __name__ == "__main__":
    mne.set_log_level("error")
    raw = mne.io.read_raw_edf(sys.argv[2], preload=True)
    raw.filter(0.1, 30, n_jobs=int(sys.argv[4])).set_eeg_reference("average")
    onsets, labels = np.loadtxt(sys.argv[3], str, skiprows=1, usecols=(0, 2), unpack=True)
    raw.set_annotations(mne.Annotations(onsets.astype(float), 0, labels))
    epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.8, baseline=(None, 0), preload=True)
    np.save(sys.argv[1], [epochs[label].average().get_data() for label in ("standard", "target")])
