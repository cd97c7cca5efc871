"""Morlet power and inter-trial coherence of 100 epochs × 64 channels × 30 frequencies, beside MNE."""

from functools import partial
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from mne.time_frequency import tfr_array_morlet

from ephyslake.analyses import time_frequency
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg

SFREQ, FREQUENCIES = 256, np.arange(4.0, 34)
MARGIN = 102  # the wavelets' reach. MNE's epochs need it too, to have no edges from -0.5 to 1.5 s.


def main(folder: Path, quick: bool) -> None:
    n_trials, n_channels = (20, 8) if quick else (100, 64)
    signal = resting_eeg(3 * n_trials + 1, channels=[f"E{n}" for n in range(n_channels)], sfreq=SFREQ)
    events = pd.DataFrame({"onset": 1 + 3 * np.arange(n_trials), "label": "cue"})
    samples = SFREQ * events["onset"].to_numpy()[:, None] + np.arange(-128 - MARGIN, 385 + MARGIN)
    epochs = np.ascontiguousarray(signal.values[:, samples].swapaxes(0, 1))

    def ours(width: int, decimate: int) -> np.ndarray:
        result = time_frequency(signal[:width], events=events, frequencies=FREQUENCIES, decimate=decimate)
        return result["power"].values[0]

    def peer(width: int, decimate: int) -> np.ndarray:
        options = {"output": "avg_power_itc", "decim": slice(MARGIN, -MARGIN, decimate)}
        return (
            tfr_array_morlet(epochs[:, :width], SFREQ, FREQUENCIES, FREQUENCIES / 2, **options).real / SFREQ
        )

    for decimate in (1, 4):
        # This also loads and compiles both.
        np.testing.assert_allclose(ours(2, decimate), peer(2, decimate), rtol=1e-4)
        mine, theirs = harness.cpu_times(*(partial(side, n_channels, decimate) for side in (ours, peer)))
        work = f"time-frequency: {n_trials} epochs × {n_channels} channels, decimate={decimate}, CPU time"
        harness.compare(work, mine, "MNE", theirs, "at least 10×")


if __name__ == "__main__":
    harness.run(main)
