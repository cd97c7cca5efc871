"""Real sleep EEG with its scorings, and how well two lists of events agree."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.io import loadmat
from scipy.optimize import linear_sum_assignment

from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg

DREAMS_RATES = {1: 100, 3: 50, 5: 200, 7: 200}
_STAGES = {5: "W", 4: "REM", 3: "N1", 2: "N2", 1: "N3", 0: "N3"}


def microvolts(values, sfreq, channels=("C3",)):
    attrs = {"sfreq": sfreq, "units": "uV"}
    return xr.DataArray(np.atleast_2d(values), {"channel": list(channels)}, ("channel", "time"), attrs=attrs)


def hypnogram(stages, epoch_s=30.0):
    return pd.DataFrame({"onset": epoch_s * np.arange(len(stages)), "duration": epoch_s, "stage": stages})


def dreams(data_dir, number):
    """The signal and the hypnogram of one DREAMS excerpt."""
    folder = data_dir / "studies/dreams_spindles"
    values = pd.read_csv(folder / f"excerpt{number}.txt.gz").to_numpy(float).ravel()
    codes = np.loadtxt(folder / f"Hypnogram_excerpt{number}.txt", skiprows=1)
    return microvolts(values, DREAMS_RATES[number]), hypnogram([_STAGES.get(c, "?") for c in codes], 5.0)


def scored_spindles(data_dir, number, scorer):
    """Rows of start and end, or None if this scorer did not mark the excerpt."""
    path = data_dir / f"studies/dreams_spindles/Visual_scoring{scorer}_excerpt{number}.txt"
    return np.loadtxt(path, skiprows=1).cumsum(axis=1) if path.exists() else None


def sleep_cycle(data_dir):
    folder = data_dir / "studies/sleep_cycle"
    changes = pd.read_csv(folder / "segment_stages.csv")
    stages = {
        "onset": changes["Time"],
        "duration": -changes["Time"].diff(-1),
        "stage": changes["Stage"].map(_STAGES),
    }
    return microvolts(loadmat(folder / "segment_data.mat")["data"].ravel(), 100), pd.DataFrame(
        stages
    ).dropna()


def spans_of(result):
    return np.column_stack([result["start_s"], result["end_s"]])


def agreement(ours, theirs):
    """Twice the pairs, and all the events: summed over recordings, their ratio is F1.

    Events are paired one to one where their intersection is over 0.2 of their union.
    """
    starts, ends = (np.broadcast_arrays(ours[:, None, side], theirs[None, :, side]) for side in (0, 1))
    overlaps = (np.min(ends, 0) - np.max(starts, 0)) / (np.max(ends, 0) - np.min(starts, 0)) > 0.2
    return np.array([2 * overlaps[linear_sum_assignment(overlaps, maximize=True)].sum(), sum(overlaps.shape)])


def planted_sleep(minutes, sfreq=100, phase_deg=0.0, noise=0.4, seed=0):
    """1/f noise in µV, with a slow wave every 12 s, and a 13 Hz spindle of 1 s at this phase of every other.

    A phase of None scatters the spindles. At a `noise` of 1, the background alone passes A7's threshold
    on sigma power. Gives the samples, and the times of the troughs and the spindles.
    """
    rng = np.random.default_rng(seed)
    values = (
        noise * 1e6 * resting_eeg(60 * minutes, channels=["C3"], sfreq=sfreq, alpha=0, seed=seed).values[0]
    )
    troughs = np.arange(6.0, 60 * minutes - 6, 12)
    delays = rng.uniform(-1.1, 1.1, len(troughs)) if phase_deg is None else 1.2 * (180 + phase_deg) / 360
    centres = (troughs + delays)[::2]
    lags = np.arange(-2 * sfreq, 2 * sfreq) / sfreq
    wave = -60 * np.cos(2 * np.pi * lags / 1.2) * np.exp(-(((lags - 0.3) / 0.75) ** 4))
    spindle = 40 * np.cos(2 * np.pi * 13 * lags) * np.cos(np.pi * np.clip(lags, -0.5, 0.5)) ** 2
    for shape, times in ((wave, troughs), (spindle, centres)):
        for start in np.rint((times - 2) * sfreq).astype(int):
            values[start : start + len(shape)] += shape
    return values, troughs, centres
