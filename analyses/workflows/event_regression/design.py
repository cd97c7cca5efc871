"""The trials of an analysis: their samples, their predictors, and why any is dropped before it is read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.analyses.signal.epochs import MARKED, OUTSIDE, clear_epochs, round_half_away
from ephyslake.analyses.workflows.event_regression.step import (
    INTERVALS,
    ModelParameters,
    require_labels,
    require_predictors,
)
from ephyslake.store.errors import InputError, listing
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal

Floats = NDArray[np.float64]
KEPT = "kept"
REASONS = (
    KEPT,
    "duplicate",
    "outside",
    "boundary",
    "missing_data",
    "amplitude",
    "missing_predictor",
    "bad_span",
)
_MOST_LEVELS = 20


@dataclass(frozen=True)
class TrialTable:
    """A row an event of the analysed labels, in time order. `raw` and `design` are (trial, predictor)."""

    events: pd.DataFrame
    zeros: NDArray[np.int64]
    offsets: range
    status: NDArray[np.object_]
    names: list[str]
    raw: Floats
    design: Floats
    numeric: NDArray[np.bool_]


def find_trials(events: pd.DataFrame, signal: Signal, parameters: ModelParameters) -> TrialTable:
    clock = signal.clock
    require_labels(parameters.events, events["label"])
    require_predictors(parameters.terms, events.columns)
    events = events.reset_index(drop=True)
    events = events[events["label"].isin(parameters.events)].sort_values("onset", kind="stable")
    first, last = round_half_away(np.array([parameters.tmin, parameters.tmax]) * clock.sfreq)
    if last <= first:
        raise InputError(f"the epoch holds no sample at {clock.sfreq:g} Hz; widen --tmin and --tmax")
    epochs = clear_epochs(signal, events["onset"], first / clock.sfreq, (last - 1) / clock.sfreq)
    causes = [epochs.kept, epochs.reasons == OUTSIDE, epochs.reasons == MARKED]
    status = np.select(causes, [KEPT, "outside", "bad_span"], "boundary").astype(object)
    status[pd.Series(epochs.zeros).duplicated().to_numpy() & (epochs.zeros >= 0)] = "duplicate"

    columns: list[tuple[str, Floats, Floats, bool]] = []
    for term in parameters.terms:
        if term == INTERVALS:
            real = (status != "duplicate") & (epochs.zeros >= 0)
            stretches = (
                events["stretch"].to_numpy() if "stretch" in events else clock.segment_of(epochs.zeros)
            )
            raw = np.full((len(set(parameters.interval_steps)), len(events)), np.nan)
            raw[:, real] = intervals_ms(epochs.zeros[real], stretches[real], clock, parameters)
            for step, values in zip(dict.fromkeys(parameters.interval_steps), raw, strict=True):
                sizes = np.log10(np.abs(values)) if parameters.log_intervals else np.abs(values)
                columns.append((f"t{step}".replace("-", "m"), values, sizes, True))
        else:
            columns += [(name, values, values, numeric) for name, values, numeric in _coded(events, term)]
    names = [column[0] for column in columns]
    if len({*names, "intercept"}) <= len(names):
        raise InputError(
            f"the predictors {listing(names)} and the intercept must differ in name; rename the column"
        )
    raw, design = (np.reshape([column[i] for column in columns], (-1, len(events))).T for i in (1, 2))
    numeric = np.array([column[3] for column in columns], bool)
    return TrialTable(events, epochs.zeros, epochs.offsets, status, names, raw, design, numeric)


def intervals_ms(
    samples: NDArray[np.int64], stretches: NDArray[np.int64], clock: Clock, parameters: ModelParameters
) -> Floats:
    """Signed intervals (step, event). An event that lacks any of them has none."""
    n = len(samples)
    others = np.arange(n) + np.array(list(dict.fromkeys(parameters.interval_steps)))[:, None]
    usable, others = (others >= 0) & (others < n), np.clip(others, 0, n - 1)
    # Sample numbers run on across cropped time, as the original's did; the clock's times do not.
    places = samples if parameters.compat else np.rint(clock.times(samples) * clock.sfreq * 1000) / 1000
    intervals = (places[others] - places) * 1000 / clock.sfreq
    if not parameters.compat:
        usable &= stretches[others] == stretches
    if parameters.max_interval_s is not None:
        usable &= np.abs(intervals) < parameters.max_interval_s * 1000 - 1e-6
    return np.where(usable.all(axis=0), intervals, np.nan)


def _coded(events: pd.DataFrame, name: str) -> list[tuple[str, Floats, bool]]:
    """A column of numbers as it is; one of text as an indicator for each level after the first.

    Labels are always levels: trigger code 4 is not twice code 2.
    """
    text = events[name].astype(object).map(str).str.strip()
    blank = events[name].isna() | text.str.casefold().isin(["", "n/a", "na", "nan", "none"])
    numbers = pd.to_numeric(events[name].where(~blank), errors="coerce").astype(float)
    numeric = (numbers.notna() | blank).all()
    if numeric and name != "label":
        return [(name, numbers.to_numpy(), True)]
    levels = sorted(sorted(set(text[~blank])), key=float if numeric else str)
    if not 2 <= len(levels) <= _MOST_LEVELS:
        raise InputError(
            f"predictor {name!r} is text, and needs 2 to {_MOST_LEVELS} levels; it has {listing(levels, 5)}"
        )
    return [(f"{name}={level}", np.where(blank, np.nan, text == level), False) for level in levels[1:]]
