"""What a person looks at to choose components, and the scores behind the suggestion."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.decomposition import Floats, blocks_of
from ephyslake.analyses.signal.epochs import epoch_batches, find_epochs, trial_tasks
from ephyslake.analyses.signal.eyes import looks_ocular
from ephyslake.analyses.signal.runs import as_runs, clip_runs
from ephyslake.analyses.signal.spectra import frames, periodograms, taper
from ephyslake.analyses.stats.two_sample import t_tail
from ephyslake.store.model.signal import Signal

_BASELINE_S, _BIN_S, _BINS, _LAG_S, _SPECTRUM_S, _TOP_HZ = 0.2, 0.1, 10, 0.02, 2.0, 60.0
_IMAGE_ROWS, _SHOWN_RATE = 40, 50.0


def event_locked(
    signal: Signal, unmixing: Floats, onsets: Floats, window: tuple[float, float], context: Context
) -> xr.Dataset:
    """Each component's mean, its trials averaged into at most 40 rows, and the test of its last second."""
    epochs = find_epochs(signal.clock, onsets, window[0], window[1] - 1 / signal.sfreq)
    zeros, times = np.unique(epochs.zeros[epochs.kept]), epochs.times
    shown = np.arange(window[0] * _SHOWN_RATE, window[1] * _SHOWN_RATE).round() / _SHOWN_RATE
    bins = np.floor(times / _BIN_S + 1e-9) == np.arange(-_BINS, 0)[:, None]
    nearest = np.abs(times - shown[:, None]) <= max(1 / _SHOWN_RATE, 1 / signal.sfreq) / 2 + 1e-9
    averages = np.vstack([nearest, bins[bins.any(axis=1)]]).astype(float)
    averages /= np.maximum(averages.sum(axis=1, keepdims=True), 1)
    baseline = times <= min(times[0] + _BASELINE_S, 0) + 1e-9
    averages -= baseline / baseline.sum()

    row_of = np.arange(len(zeros)) * min(_IMAGE_ROWS, len(zeros)) // max(len(zeros), 1)
    tasks = [(zeros[part], row_of[part]) for part in trial_tasks(len(zeros), len(signal.names) * len(times))]
    counts, sums = np.zeros(_IMAGE_ROWS), np.zeros((_IMAGE_ROWS, len(unmixing), len(averages)))
    squares = np.zeros(sums.shape[1:])
    for part in context.map(partial(_sum_rows, signal, unmixing, epochs.offsets, averages), tasks):
        counts, sums, squares = counts + part[0], sums + part[1], squares + part[2]
    n = counts.sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, image = sums.sum(axis=0) / n, sums / counts[:, None, None]
        t = (mean / np.sqrt(np.maximum(squares - n * mean**2, 0) / (n * (n - 1))))[:, len(shown) :]
    return xr.Dataset(
        {
            "mean": (("component", "time"), mean[:, : len(shown)]),
            "trial_image": (("trial_row", "component", "time"), image[..., : len(shown)].astype(np.float32)),
            "deflection_p": ("component", t_tail(t, n - 1).min(axis=1, initial=1)),
            "n_trials": int(n),
        },
        {"time": ("time", shown, {"units": "s"}), "trial_row": np.arange(1, _IMAGE_ROWS + 1)},
    )


def _sum_rows(
    signal: Signal, unmixing: Floats, offsets: range, averages: Floats, task: tuple[NDArray[np.int64], ...]
) -> tuple[Floats, Floats, Floats]:
    zeros, row_of = task
    counts, sums = np.zeros(_IMAGE_ROWS), np.zeros((_IMAGE_ROWS, len(unmixing), len(averages)))
    squares = np.zeros(sums.shape[1:])
    for part, epochs in epoch_batches(signal, zeros, offsets):
        for row, values in zip(row_of[part], unmixing @ (epochs @ averages.T), strict=True):
            if np.isfinite(values).all():
                counts[row] += 1
                sums[row] += values
                squares += values**2
    return counts, sums, squares


def continuous(signal: Signal, unmixing: Floats, context: Context) -> xr.Dataset:
    """Each component's spectrum, and its autocorrelation at 20 ms, from windows of 2 s."""
    length = min(round(_SPECTRUM_S * signal.sfreq), max(signal.clock.lengths))
    frequencies = np.fft.rfftfreq(length, 1 / signal.sfreq)
    count, power, moments = 0, np.zeros((len(unmixing), len(frequencies))), np.zeros((3, len(unmixing)))
    for part in context.map(partial(_sum_windows, signal, unmixing, length), blocks_of(signal)):
        count, power, moments = count + part[0], power + part[1], moments + part[2]
    shown = (frequencies > 0) & (frequencies <= _TOP_HZ)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, square, lagged = moments / count
        variables = {
            "spectrum": (("component", "frequency"), power[:, shown] / count, {"units": "1/Hz"}),
            "autocorrelation": ("component", (lagged - mean**2) / (square - mean**2)),
        }
    return xr.Dataset(variables, {"frequency": ("frequency", frequencies[shown], {"units": "Hz"})})


def _sum_windows(signal: Signal, unmixing: Floats, length: int, block: slice) -> tuple[int, Floats, Floats]:
    lag = min(max(round(_LAG_S * signal.sfreq), 1), length - 1)
    activations = unmixing @ signal.read(block.start, block.stop)
    pieces = clip_runs(as_runs(signal.clock.segments), block.start, block.stop) - block.start
    windows = np.hstack([frames(activations[:, start:stop], length, length) for start, stop in pieces])
    windows = windows[:, np.isfinite(windows).all(axis=(0, 2))]
    power = periodograms(windows, taper("hann", length), signal.sfreq, demean=True).sum(axis=1)
    moments = [windows, windows**2, windows[..., lag:] * windows[..., :-lag]]
    return windows.shape[1], power, np.array([moment.mean(axis=2).sum(axis=1) for moment in moments])


def objections(scores: xr.Dataset, premotor: bool) -> list[str]:
    """For each component, why it is not suggested; empty if it is."""
    ocular = (scores["ocular_share"] >= 0.3) | scores["ocular_peak"] | (scores["ocular_correlation"] >= 0.5)
    ocular |= looks_ocular(scores["frontal_contrast"].values, scores["autocorrelation"].values)
    rules = {"ocular": ocular, "one channel": scores["focality"] > 0.6}
    if premotor:
        rules["noisy"] = ~(scores["autocorrelation"] >= 0.3)
        rules["flat before the event"] = ~(scores["deflection_p"] < 0.01 / _BINS)
    return [
        ", ".join(name for name, failed in rules.items() if failed.values[i])
        for i in range(scores.sizes["component"])
    ]
