"""A filtered, re-referenced copy with MNE: `preprocess_mne.py OUT_raw.fif FILE JOBS`."""

import sys

import mne

if __name__ == "__main__":
    mne.set_log_level("error")
    raw = mne.io.read_raw_edf(sys.argv[2], preload=True)
    # EEGLAB's rule, which `preprocess` follows, gives both edges the same transition.
    raw.filter(0.1, 30, l_trans_bandwidth=0.1, h_trans_bandwidth=0.1, n_jobs=int(sys.argv[3]))
    raw.set_eeg_reference("average").save(sys.argv[1], overwrite=True)
