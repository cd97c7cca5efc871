"""From a hypnogram to the samples that train the mixture, give the baseline, and are searched."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.analyses.signal.runs import Runs, as_runs, intersect_runs, join_runs, run_lengths
from ephyslake.analyses.signal.stages import stage_spans
from ephyslake.store.errors import InputError, warn
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.stages import UNSCORED

STATES = ("W", "NREM", "REM", "MT")
MIN_EPISODE_EPOCHS = 3
_LONGEST_EPOCH_S = 60.0


@dataclass(frozen=True)
class Scoring:
    """The hypnogram as runs of samples.

    `nrem` and `wake` are episodes without their first and last epoch; `scored` is all of `STATES`.
    """

    epoch_s: float
    nrem: Runs
    wake: Runs
    scored: Runs


def read_scoring(stages: pd.DataFrame, clock: Clock, epoch_s: float | None, compat: bool) -> Scoring:
    stages = _with_one_nrem(stages).sort_values("onset")
    if not stages["stage"].isin(STATES).any():
        raise InputError(
            "has no scoring of wake and sleep; add it with `ephyslake annotate LAKE ID --stages FILE "
            "--epoch-s 4`, or leave the recording out with --where"
        )
    epoch_s = epoch_s or _epoch_length(stages)
    segments = as_runs(clock.segments)

    def interiors(state: str) -> Runs:
        episodes = _episodes(stages[stages["stage"] == state])
        episodes = episodes[np.diff(episodes)[:, 0] > (MIN_EPISODE_EPOCHS - 0.5) * epoch_s]
        times = episodes + np.array([epoch_s, -epoch_s])
        runs = _original_samples(times, clock, np.ceil) if compat else clock.first_from(times)
        return intersect_runs(runs[run_lengths(runs) > 0], segments)

    rows = stages[stages["stage"].isin(STATES)]
    _check_one_state(rows)
    if compat:
        scored = _original_samples(_epochs(_episodes(rows), epoch_s), clock, lambda x: np.floor(x) + 1)
    else:
        scored = clock.first_from(_episodes(rows))
    scored = intersect_runs(join_runs([scored[run_lengths(scored) > 0]]), segments)
    return Scoring(epoch_s, interiors("NREM"), interiors("W"), scored)


def check_length(stages: pd.DataFrame, clock: Clock, epoch_s: float, compat: bool) -> None:
    """Warn if the hypnogram and the recording differ in length.

    It is no error, since files are padded to a full day, and people score a part.
    """
    ends = stages["onset"] + stages["duration"]
    scored, recorded = float(ends[stages["stage"] != UNSCORED].max()), _end_s(clock)
    if scored > recorded + epoch_s + 1e-6 or ends.max() < recorded - epoch_s - 1e-6:
        warn(
            f"the scoring is {scored:g} s long and the recording {recorded:g} s, more than one {epoch_s:g} s "
            f"epoch apart, so only their overlap is used; unless that is meant, ingest it again with the "
            f"exact --sfreq (now {clock.sfreq:.10g}; keep the fraction) and the right --stages and --epoch-s"
        )
    elif compat and (scored - recorded) * clock.sfreq >= 1:
        warn("the last epoch reaches past the recording and is skipped; without --compat its start is used")


def state_bouts(stages: pd.DataFrame, clock: Clock) -> tuple[Runs, NDArray[np.str_]]:
    """All samples as runs of one state, and those states."""
    spans = stage_spans(_with_one_nrem(stages), clock)
    return as_runs(spans[["start", "stop"]]), spans["stage"].to_numpy(str)


def _with_one_nrem(stages: pd.DataFrame) -> pd.DataFrame:
    return stages.assign(stage=stages["stage"].replace(dict.fromkeys(["N1", "N2", "N3", "N4"], "NREM")))


def _check_one_state(rows: pd.DataFrame) -> None:
    """Refuse rows that give one time two states. `rows` are sorted by onset."""
    onsets, states = rows["onset"].to_numpy(), rows["stage"].to_numpy()
    overlap = onsets[1:] < (onsets + rows["duration"].to_numpy())[:-1] - 1e-3
    conflicts = np.flatnonzero(overlap & (states[1:] != states[:-1]))
    if len(conflicts):
        row = conflicts[0]
        raise InputError(
            f"its scoring has both {states[row]} and {states[row + 1]} at {onsets[row + 1]:g} s; "
            "give each epoch one state"
        )


def _end_s(clock: Clock) -> float:
    return clock.onsets[-1] + clock.lengths[-1] / clock.sfreq


def _epoch_length(stages: pd.DataFrame) -> float:
    """The rows' common length. Rows may be whole episodes, and the last may be cut short."""
    durations = stages["duration"].to_numpy()[: max(len(stages) - 1, 1)]
    microseconds = int(np.gcd.reduce(np.round(durations * 1e6).astype(np.int64)))
    if not 0.5 <= microseconds / 1e6 <= _LONGEST_EPOCH_S:
        raise InputError("its scoring does not show how long an epoch is; give --epoch-s")
    return float(durations.min()) if abs(durations.min() * 1e6 - microseconds) < 1 else microseconds / 1e6


def _episodes(rows: pd.DataFrame) -> NDArray[np.float64]:
    """The onset and end in seconds of each chain of rows."""
    onsets = rows["onset"].to_numpy(np.float64)
    ends = np.maximum.accumulate(onsets + rows["duration"].to_numpy(np.float64))
    apart = onsets[1:] > ends[:-1] + 1e-6
    return np.column_stack([np.r_[onsets[:1], onsets[1:][apart]], np.r_[ends[:-1][apart], ends[-1:]]])


def _epochs(episodes: NDArray[np.float64], epoch_s: float) -> NDArray[np.float64]:
    onsets = np.concatenate([np.arange(onset, end - epoch_s / 2, epoch_s) for onset, end in episodes])
    return np.asarray((np.round(onsets / epoch_s)[:, None] + [0, 1]) * epoch_s)


def _original_samples(times: NDArray[np.float64], clock: Clock, first: Callable[[Any], Any]) -> Runs:
    """Samples `first(t0 fs)` to `floor(t1 fs)`, counted from 1. What reaches past the end is skipped."""
    if len(clock.onsets) > 1 or clock.onsets[0]:
        raise InputError("has gaps or cuts, which the original method cannot take; leave out --compat")
    samples = np.round(times * clock.sfreq, 6)
    runs = as_runs(np.column_stack([first(samples[:, 0]) - 1, np.floor(samples[:, 1])]))
    return runs[runs[:, 1] <= clock.n_samples]
