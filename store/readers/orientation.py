"""Which axis of a bare array is time, and whether the other holds channels or trials."""

import re
from dataclasses import dataclass

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.ondisk import Array
from ephyslake.store.readers.blocks import CHANNEL, TIME, TRIAL, Matrix
from ephyslake.store.readers.variables import long_axes

_CLEAR_RATIO, _LEAST_RATIO = 8, 2
_LONGEST_TRIAL_S = 30
_FEWEST_TRIALS = 5
_DOUBTFUL_ROWS, _DOUBTFUL_S = 16, 5


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What the file and the user say about a matrix's axes.

    `has_siblings` means that other variables of its shape lie beside it, as if each were one electrode.
    """

    name: str
    axes: tuple[str, ...] = ()
    n_times: int | None = None
    n_labels: int | None = None
    has_siblings: bool = False


def orient(array: Array, evidence: Evidence) -> Matrix:
    """Find the time axis, and take a matrix's other axis as channels; see `channels_or_trials`."""
    shape = long_axes(array)
    if len(shape) == 1:
        return _matrix(array, [TIME])
    what = f"{evidence.name} ({'×'.join(map(str, shape))})"
    if evidence.axes:
        if len(evidence.axes) != len(shape):
            raise InputError(f"{what} has {len(shape)} axes, but --axes names {len(evidence.axes)}")
        return _matrix(array, list(evidence.axes))
    times = [axis for axis, length in enumerate(shape) if length == evidence.n_times]
    labelled = [axis for axis, length in enumerate(shape) if length == evidence.n_labels]
    if len(shape) == 3:
        if len(times) != 1 or len(labelled) != 1 or times == labelled:
            raise InputError(
                f"{what} does not say which axis is which; give them, as --axes channel,time,trial"
            )
        axes = [TRIAL] * 3
        axes[labelled[0]], axes[times[0]] = CHANNEL, TIME
        return _matrix(array, axes)
    if len(times) == 1:
        time = times[0]
    elif len(labelled) == 1:
        time = 1 - labelled[0]
    elif max(shape) < _LEAST_RATIO * min(shape):
        raise InputError(f"{what} could lie either way; give --axes channel,time or --axes time,channel")
    else:
        time = shape.index(max(shape))
        if max(shape) < _CLEAR_RATIO * min(shape):
            warn(f"took the longer axis of {what} as time; if it is not, say so with --axes")
    return _matrix(array, [TIME if axis == time else CHANNEL for axis in range(2)])


def channels_or_trials(matrix: Matrix, evidence: Evidence, sfreq: float) -> Matrix:
    """Decide whether a matrix's rows are channels or, if they are short, one electrode's trials."""
    n_rows, seconds = matrix.width, matrix.size(TIME) / sfreq
    if evidence.axes or n_rows in (1, evidence.n_labels) or TRIAL in matrix.axes:
        return matrix
    as_trials = Matrix(matrix.array, tuple(TRIAL if axis == CHANNEL else axis for axis in matrix.axes))
    is_short = seconds <= _LONGEST_TRIAL_S and n_rows >= _FEWEST_TRIALS
    if re.search("trial|epoch|sweep", evidence.name, re.IGNORECASE):
        return as_trials
    if is_short and (evidence.has_siblings or evidence.n_labels == 1 or n_rows > matrix.size(TIME)):
        warn(
            f"took each variable as one channel's {n_rows} trials; if they are channels, give {_flag(matrix)}"
        )
        return as_trials
    if n_rows >= _DOUBTFUL_ROWS and seconds <= _DOUBTFUL_S:
        warn(f"took {evidence.name} as {n_rows} channels; if they are trials, give {_flag(as_trials)}")
    return matrix


def _flag(matrix: Matrix) -> str:
    return "--axes " + ",".join(filter(None, matrix.axes))


def _matrix(array: Array, long_names: list[str]) -> Matrix:
    return Matrix(array, tuple("" if length == 1 else long_names.pop(0) for length in array.shape))
