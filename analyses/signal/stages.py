"""The stage of any time or sample, from a hypnogram of intervals (`onset`, `duration`, `stage`)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ephyslake.analyses.signal.runs import Runs, as_runs
from ephyslake.store.errors import InputError
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.stages import STAGES, UNSCORED

# Onsets and durations that were written as text rarely add up exactly.
_SLACK_S = 1e-6


def interval_at(stages: pd.DataFrame, times: ArrayLike) -> NDArray[np.intp]:
    """The position of the row that holds each time, or -1. Of overlapping rows, the later onset wins."""
    seconds = np.asarray(times, dtype=np.float64)
    onsets, ends = _bounds(stages)
    edges = np.unique(np.concatenate([[-np.inf], onsets, ends]))
    owners = np.full(len(edges), -1, dtype=np.intp)
    firsts, lasts = np.searchsorted(edges, onsets), np.searchsorted(edges, ends)
    for row in np.argsort(onsets, kind="stable"):
        owners[firsts[row] : lasts[row]] = row
    return np.asarray(owners[np.searchsorted(edges, seconds + _SLACK_S, side="right") - 1])


def stage_at(stages: pd.DataFrame, times: ArrayLike) -> NDArray[np.str_]:
    """The stage at each time in seconds; `?` where the hypnogram says nothing."""
    return np.asarray(np.array([*stages["stage"], UNSCORED], dtype=str)[interval_at(stages, times)])


def stage_spans(stages: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """All samples in order, as runs of one stage within one segment: `start`, `stop` and `stage`."""
    edges = np.unique(np.concatenate([clock.borders, *map(clock.first_from, _bounds(stages))]))
    starts = edges[:-1]
    labels = stage_at(stages, clock.times(starts))
    begins = np.isin(starts, clock.borders)
    begins[1:] |= labels[1:] != labels[:-1]
    starts = starts[begins]
    return pd.DataFrame({"start": starts, "stop": [*starts[1:], clock.n_samples], "stage": labels[begins]})


def runs_by_stage(stages: pd.DataFrame, clock: Clock) -> dict[str, Runs]:
    """The samples of each scored stage that occurs, in the usual order. N4 counts as N3."""
    if stages.empty:
        return {}
    table = stage_spans(stages.replace({"stage": {"N4": "N3"}}), clock)
    found = {str(name): as_runs(rows[["start", "stop"]]) for name, rows in table.groupby("stage")}
    return {name: found[name] for name in (*STAGES, *found) if name in found and name != UNSCORED}


def check_hypnogram(stages: pd.DataFrame, end_s: float, epoch_s: float = 30.0, way_out: str = "") -> None:
    """Refuse a hypnogram that ends more than an epoch from the recording's end. An empty one is accepted.

    Unscored rows may run on past the end: Sleep-EDF pads every night to 24 hours with them.
    """
    if stages.empty:
        return
    ends = _bounds(stages)[1]
    last_scored = ends[stages["stage"].to_numpy() != UNSCORED].max(initial=0.0)
    too_long = last_scored > end_s + epoch_s + _SLACK_S
    if too_long or ends.max() < end_s - epoch_s - _SLACK_S:
        raise InputError(
            f"the hypnogram is {last_scored if too_long else ends.max():g} s long and the recording "
            f"{end_s:g} s, more than one {epoch_s:g} s epoch apart; check the stage file and its --epoch-s"
            + (f", or {way_out}" if way_out else "")
        )


def _bounds(stages: pd.DataFrame) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    onsets = stages["onset"].to_numpy(np.float64)
    return onsets, onsets + stages["duration"].to_numpy(np.float64)
