"""One least-squares fit of the continuous EEG on time-lagged copies of the design (Smith and Kutas 2015)."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.epochs import epoch_batches, trial_tasks
from ephyslake.analyses.workflows.event_regression.design import Floats
from ephyslake.store.errors import InputError, Skip
from ephyslake.store.model.signal import Signal

Samples = NDArray[np.int64]
_MOST_UNKNOWNS = 11_000  # their normal equations take 1 GB


def fit_overlapping(
    signal: Signal, zeros: Samples, design: Floats, dropped: Samples, offsets: range, context: Context
) -> Floats:
    """Betas (coefficient, channel, time) for the trials at `zeros`, whose `design` includes the intercept.

    Samples within the epoch of a `dropped` event are left out, since its response is not modelled.
    """
    length, k = len(offsets), design.shape[1]
    if length * k > _MOST_UNKNOWNS:
        raise InputError(f"--overlap has {length * k} unknowns, over {_MOST_UNKNOWNS}; lower --resample-hz")
    # In each epoch the usable frames are one run, between the nearest dropped epochs on either side.
    bounded = np.r_[-length, np.sort(dropped), signal.n_samples + length]
    following = np.searchsorted(bounded, zeros)
    usable = np.column_stack([bounded[following - 1] + length - zeros, bounded[following] - zeros])

    normal = np.zeros((length, k, length, k))
    ends = np.searchsorted(zeros, zeros + length)
    earlier = np.repeat(np.arange(len(zeros)), ends - np.arange(len(zeros)))
    later = np.concatenate([np.arange(first, end) for first, end in enumerate(ends)])
    lags = zeros[later] - zeros[earlier]
    for lag in np.unique(lags):
        one, two, frames = earlier[lags == lag], later[lags == lag], np.arange(lag, length)
        steps = np.zeros((length + 1, k, k))
        products = design[one, :, None] * design[two, None, :]
        starts, stops = np.clip(usable[one], 0, length).T
        np.add.at(steps, starts, products)
        np.add.at(steps, np.maximum(starts, stops), -products)
        normal[frames, :, frames - lag, :] = np.cumsum(steps, axis=0)[frames]
    # Only the lower triangle is filled; transposed, it is the upper one in the order that LAPACK overwrites.
    matrix = normal.reshape(length * k, -1).T
    largest = matrix.diagonal().max()
    factor, failed = linalg.lapack.dpotrf(matrix, overwrite_a=True, clean=False)
    if failed or linalg.lapack.dpocon(factor, largest)[0] < 1e-11:
        raise Skip("model_failed", "--overlap cannot tell the responses apart: too few or too regular events")

    parts = trial_tasks(len(zeros), len(signal.names) * length)
    tasks = [(zeros[part], design[part], usable[part]) for part in parts]
    sums = sum(context.map(partial(_weighted_sums, signal, offsets), tasks), np.zeros((k, 1, 1)))
    solution = linalg.lapack.dpotrs(factor, sums.transpose(2, 0, 1).reshape(length * k, -1))[0]
    return np.asarray(solution.reshape(length, k, -1).transpose(1, 2, 0))


def _weighted_sums(signal: Signal, offsets: range, task: tuple[Samples, Floats, Samples]) -> Floats:
    zeros, design, usable = task
    sums, frames = np.zeros((design.shape[1], len(signal.names), len(offsets))), np.arange(len(offsets))
    for part, epochs in epoch_batches(signal, zeros, offsets):
        epochs *= ((frames >= usable[part, :1]) & (frames < usable[part, 1:]))[:, None]
        sums += np.tensordot(design[part].T, epochs, 1)
    return sums
