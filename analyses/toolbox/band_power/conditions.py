"""`by`: a spectrum for each sleep stage, or for each kind of task block."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.runs import Runs, as_runs, intersect_runs
from ephyslake.analyses.signal.stages import runs_by_stage
from ephyslake.analyses.signal.usable import span_runs
from ephyslake.analyses.signal.welch import Floats, Integers, Welch
from ephyslake.analyses.toolbox.band_power.step import BY_STAGE
from ephyslake.store.errors import InputError, listing, unknown_name, warn
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.marks import is_bad
from ephyslake.store.model.recording import Recording


def condition_windows(
    recording: Recording, by: Sequence[str], clock: Clock, length: int, step: int
) -> dict[str, Integers]:
    """For each condition, the first samples of the windows that lie wholly in one of its stretches."""
    if tuple(by) != BY_STAGE:
        stretches = _blocks(recording, by, clock)
    elif not (stretches := runs_by_stage(recording.stages, clock)):
        raise InputError(
            "--by stage needs a hypnogram that covers the signal; add one with `ephyslake annotate --stages`"
        )
    windows = {
        name: np.concatenate([np.zeros(0, np.int64), *(np.arange(a, b - length + 1, step) for a, b in runs)])
        for name, runs in stretches.items()
    }
    if short := [name for name, starts in windows.items() if len(starts) == 0]:
        cause = f"no stretch of {listing(short)} holds a whole window of {length / clock.sfreq:g} s"
        if len(short) == len(windows):
            raise InputError(f"{cause}; lower --window-s")
        warn(f"{cause}, so the power there is NaN; lower --window-s")
    return windows


def covered_samples(starts: Integers, length: int) -> int:
    """How many samples lie in at least one of the windows."""
    return int(np.minimum(np.diff(np.sort(starts), append=np.inf), length).sum())


def _blocks(recording: Recording, labels: Sequence[str], clock: Clock) -> dict[str, Runs]:
    """The samples of each label's events. One without a duration lasts until the next event."""
    events = recording.events
    if events.empty:
        raise InputError(
            "--by names event labels, and there are no events; see `ephyslake annotate --events`"
        )
    for label in labels:
        if label not in set(events["label"]):
            raise InputError(f"--by: {unknown_name('event label', label, sorted(set(events['label'])))}")
    events = events[events["label"].isin(labels) | ~events["label"].map(is_bad)]
    onsets = np.r_[np.unique(events["onset"]), np.inf]
    following = onsets[np.searchsorted(onsets[:-1], events["onset"], side="right")]
    lasting = events["duration"] > 0
    if markers := sorted(set(events["label"][~lasting]) & set(labels)):
        warn(f"events of {listing(markers)} have no duration, so each is taken to last until the next event")
    events = events.assign(duration=events["duration"].where(lasting, following - events["onset"]))
    segments = as_runs(clock.segments)
    return {
        label: intersect_runs(span_runs(events[events["label"] == label], clock), segments)
        for label in labels
    }


def condition_means(
    welch: Welch, windows: Sequence[Integers], context: Context
) -> tuple[Floats, NDArray[np.int64]]:
    """The mean density (condition, channel, frequency) in one pass, and its windows (condition, channel)."""
    starts = np.unique(np.concatenate(windows))
    # Events may overlap, so windows are grouped by the set of conditions that they belong to.
    belongs = np.array([np.isin(starts, own) for own in windows])
    sets, groups = np.unique(belongs, axis=1, return_inverse=True)
    means, counts = welch.group_means(starts, groups.ravel(), None, context)
    sums, used = np.tensordot(sets, np.nan_to_num(means) * counts[..., None], 1), sets @ counts
    with np.errstate(invalid="ignore"):
        return sums / used[..., None], used
