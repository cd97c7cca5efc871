"""Real and simulated EEG, and faults to plant in it."""

import mne
import numpy as np
import pandas as pd
import xarray as xr

import ephyslake
from ephyslake.analyses.core.plain import recording_of
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers import ReadOptions, open_sources


def open_file(path):
    """A recording straight from its file."""
    (source,) = open_sources(path, ReadOptions())
    return ephyslake.Recording.of(Recording(path.stem, source))


def marks(*rows):
    """Events from rows of onset, duration, label and optionally a channel."""
    return pd.DataFrame([(*row, "")[:4] for row in rows], columns=["onset", "duration", "label", "channel"])


def recording(values, names, sfreq, *, types=None, **attachments):
    coords = {"channel": list(names)} | ({"type": ("channel", list(types))} if types else {})
    signal = xr.DataArray(values, coords, ("channel", "time"), attrs={"sfreq": sfreq, "units": "V"})
    return recording_of(signal, **attachments)


def raw_array(values, names, sfreq, annotations=(), types="eeg"):
    """An MNE Raw. Annotations are rows of onset, duration, label and optionally a channel."""
    raw = mne.io.RawArray(values, mne.create_info(list(names), sfreq, types), verbose="error")
    for onset, duration, label, *channel in annotations:
        raw.annotations.append(onset, duration, label, ch_names=[channel])
    return raw


def plant(kind, values, row, sfreq, rng):
    """Spoil one channel of `values` (channel, time) in place."""
    size, n = np.median(values.std(axis=1)), values.shape[1]
    if kind == "flat":
        values[row] = rng.choice([0, 1e-4]) + rng.choice([0, 1e-8]) * rng.standard_normal(n)
    elif kind == "noisy":
        values[row] += 2 * size * rng.standard_normal(n)
    elif kind == "gain":
        values[row] *= 10
    elif kind == "unconnected":  # as large and as smooth as EEG, but shared with no other channel
        spectrum = np.fft.rfft(values[row])
        values[row] = np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))), n)
    elif kind == "hum":
        values[row] += 3 * size * np.sin(2 * np.pi * rng.choice([50, 60]) * np.arange(n) / sfreq)


def plant_movement(values, onset_s, sfreq, rng, duration_s=1.5):
    """A slow swing with some muscle, of five times the signal's size and a different gain on each channel."""
    n, size = round(duration_s * sfreq), np.median(values.std(axis=1))
    swing = np.sin(2 * np.pi * rng.uniform(1.5, 4) * np.arange(n) / sfreq) * np.hanning(n) ** 0.25
    burst = 7 * swing * rng.normal(0, 1, (len(values), 1)) + 0.3 * rng.standard_normal((len(values), n))
    start = round(onset_s * sfreq)
    values[:, start : start + n] += size * burst
