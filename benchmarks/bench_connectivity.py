"""Spectral connectivity of all pairs of 64 channels over 600 windows, beside mne-connectivity.

That is no dependency of the product. `make bench` installs it, through the extra `bench`.
"""

from functools import partial
from pathlib import Path

import harness
import numpy as np
import xarray as xr
from mne_connectivity import spectral_connectivity_epochs

from ephyslake.analyses import connectivity
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg
from ephyslake.analyses.toolbox.band_power.step import BANDS

SFREQ = 256
CHOICES = (["wpli2_debiased"], ["wpli2_debiased", "coh", "imcoh", "plv", "wpli"])


def ours(signal: xr.DataArray, measures: list[str]) -> np.ndarray:
    return connectivity(signal, measures=measures)[measures].to_array().values


def peer(epochs: np.ndarray, measures: list[str]) -> np.ndarray:
    lows, highs = zip(*BANDS.values(), strict=True)
    options = {"mode": "fourier", "fmin": lows, "fmax": highs, "faverage": True, "verbose": "error"}
    found = spectral_connectivity_epochs(epochs, method=measures, sfreq=SFREQ, **options)
    found = found if isinstance(found, list) else [found]
    return np.stack([np.moveaxis(one.get_data("dense"), -1, 0) for one in found])


def main(folder: Path, quick: bool) -> None:
    n_windows, n_channels = (60, 16) if quick else (600, 64)
    signal = resting_eeg(2 * n_windows, channels=[f"E{n}" for n in range(n_channels)], sfreq=SFREQ)
    epochs = np.ascontiguousarray(signal.values.reshape(n_channels, n_windows, -1).swapaxes(0, 1))
    # This also loads and compiles both.
    both = ours(signal[:, : 40 * SFREQ], CHOICES[-1]), peer(epochs[:20], CHOICES[-1])
    np.testing.assert_allclose(*np.tril(both, -1), atol=1e-4)
    for measures in CHOICES:
        work = f"connectivity: {', '.join(measures)}; {n_channels} channels × {n_windows} windows, CPU time"
        mine, theirs = harness.cpu_times(partial(ours, signal, measures), partial(peer, epochs, measures))
        harness.compare(work, mine, "mne-connectivity", theirs, "at least 20×")


if __name__ == "__main__":
    harness.run(main)
