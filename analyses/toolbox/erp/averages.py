"""From running sums over the trials to the labelled result."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.epochs import epoch_batches, trial_tasks
from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.signal.summaries import channel_facts
from ephyslake.analyses.signal.trials.conditions import holds_averages, is_stored_difference
from ephyslake.analyses.signal.trials.selection import (
    Trials,
    baseline_samples,
    choose_trials,
    window_coordinates,
    window_samples,
)
from ephyslake.analyses.toolbox.erp.measures import window_measures
from ephyslake.analyses.toolbox.erp.step import ErpParameters
from ephyslake.store.errors import InputError, listing
from ephyslake.store.model.recording import Recording

_VOLTS = {"units": "V"}
_SECONDS = {"units": "s"}
_MOST_DEFAULT_WINDOWS = 10
_BATCH_VALUES = 1 << 18  # stays in the processor's cache


def averages(recording: Recording, parameters: ErpParameters, context: Context) -> xr.Dataset:
    trials = choose_trials(recording, parameters)
    pairs = {text: _pair(text, trials.names) for text in parameters.differences or ()}
    times = np.array(trials.offsets) / trials.rate
    windows = parameters.windows or _default_windows(times)
    samples = window_samples(times, windows)
    baseline = baseline_samples(times, parameters.baseline) if parameters.baseline else None

    trials, means, errors = _means_and_errors(trials, baseline, samples, context)
    if holds_averages(recording):  # their trials are gone
        errors[:] = np.nan
    names, counts = [*trials.names, *pairs], trials.counts
    for one, other in pairs.values():
        # Errors add in squares only between independent averages.
        shared = (trials.weights[one] * trials.weights[other])[trials.kept].any()
        error = np.hypot(errors[one], errors[other]) + (np.nan if shared else 0)
        means, errors = np.vstack([means, [means[one] - means[other]]]), np.vstack([errors, [error]])
        counts = np.append(counts, round(counts[one] * counts[other] / (counts[one] + counts[other] or 1)))

    erp, polarities = means[..., : len(times)], [(parameters.polarity or {}).get(name) for name in windows]
    peak, peak_latency, half_area_latency = window_measures(erp, times, samples, polarities)
    is_difference = [name in pairs or is_stored_difference(recording, name) for name in names]
    by_window, by_time = ("condition", "channel", "window"), ("condition", "channel", "time")
    result = xr.Dataset(
        {
            "mean_amplitude": (by_window, means[..., len(times) :], _VOLTS),
            "sme": (by_window, errors[..., len(times) :], _VOLTS),
            "peak_amplitude": (by_window, peak, _VOLTS),
            "peak_latency": (by_window, peak_latency, _SECONDS),
            "half_area_latency": (by_window, half_area_latency, _SECONDS),
            "erp": (by_time, erp, _VOLTS),
            "standard_error": (by_time, errors[..., : len(times)], _VOLTS),
            "n_trials": ("condition", counts.astype(np.int64), {"units": "1"}),
            "difference": ("condition", is_difference, {"units": "1"}),
            "n_dropped": trials.tally()["n_dropped"].reindex(condition=names, fill_value=0),
        },
        {"condition": names, "time": ("time", times, {"units": "s"}), **window_coordinates(windows)},
    )
    return result.merge(channel_facts(trials.signal, recording))


def _means_and_errors(
    trials: Trials, baseline: slice | None, windows: list[slice], context: Context
) -> tuple[Trials, Floats, Floats]:
    """The trials that are left, and their mean and its standard error (condition, channel, value).

    The values are the epoch's samples, and then its mean in each window.
    """
    width, length, kept = len(trials.signal.names), len(trials.offsets), trials.kept
    sums, faults = np.zeros((2, len(trials.names), width, length + len(windows))), []
    tasks = [kept[part] for part in trial_tasks(len(kept), width * length)]
    for part, found in context.map(partial(_sums, trials, baseline, windows), tasks):
        sums += part
        faults += found
    trials = trials.without(faults)
    counts = trials.counts[:, None, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        means = sums[0] / counts
        errors = np.sqrt(np.maximum(sums[1] / counts - means**2, 0) / (counts - 1))
    return trials, means, np.where(counts > 1, errors, np.nan)


def _sums(
    trials: Trials, baseline: slice | None, windows: list[slice], events: NDArray[np.intp]
) -> tuple[Floats, list[NDArray[np.object_]]]:
    """The sums of some events' values and of their squares, and the faults of those left out."""
    length = len(trials.offsets)
    sums, faults = np.zeros((2, len(trials.names), len(trials.signal.names), length + len(windows))), []
    batches = epoch_batches(trials.signal, trials.zeros[events], trials.offsets, batch_values=_BATCH_VALUES)
    for batch, epochs in batches:
        faults.append(trials.faults(epochs))
        good = faults[-1] == ""
        epochs[~good] = 0  # they get no weight, but a missing sample times 0 would still be NaN
        weights = trials.weights[:, events[batch]] * good
        values = np.empty((*epochs.shape[:2], sums.shape[-1]))
        np.subtract(epochs, _mean(epochs[..., baseline])[..., None] if baseline else 0, values[..., :length])
        for number, window in enumerate(windows, length):
            values[..., number] = _mean(values[..., :length][..., window])
        sums[0] += np.tensordot(weights, values, 1)
        sums[1] += np.tensordot(weights, np.square(values, values), 1)
    return sums, faults


def _mean(values: Floats) -> Floats:
    """The mean along the last axis. On short rows, a product is several times as fast as `mean`."""
    return np.asarray(values @ np.ones(values.shape[-1]) / values.shape[-1])


def _default_windows(times: Floats) -> dict[str, tuple[float, float]]:
    """Windows of 100 ms from the event on, or of a multiple of that in a long epoch."""
    start = max(round(times[0] * 1000), 0) if times[-1] > 0 else round(times[0] * 1000)
    span = (1.5 * times[-1] - 0.5 * times[-2:][0]) * 1000 - start  # to half a sample past the last
    step = max(1, min(100 * math.ceil(span // 100 / _MOST_DEFAULT_WINDOWS), int(span)) or int(span))
    starts = range(start, start + step * max(1, int(span // step)), step)
    return {f"{at} to {at + step} ms": (at / 1000, (at + step) / 1000) for at in starts}


def _pair(text: str, names: Sequence[str]) -> tuple[int, int]:
    """The two conditions of a difference such as `target-non-target`."""
    if text in names:
        raise InputError(f"{text!r} is a condition already; take it out of --differences")
    for place, letter in enumerate(text):
        one, other = text[:place].strip(), text[place + 1 :].strip()
        if letter == "-" and one in names and other in names:
            return names.index(one), names.index(other)
    raise InputError(
        f"the difference {text!r} does not name two conditions; write A-B with two of {listing(names)}"
    )
