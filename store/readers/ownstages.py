"""The hypnogram among a recording's own events."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ephyslake.store.errors import listing, warn
from ephyslake.store.model.source import Source
from ephyslake.store.model.stages import standard_stage

if TYPE_CHECKING:
    import pandas as pd

_SHORTEST_EPOCH_S = 4
_EPOCHS_S = (30, 20, 10, 5, 4)
_SLACK_S = 0.1
_CERTAINLY_SLEEP = re.compile(r"sleep|rem\b|nrem|\bn[23]\b|stage\W*(n\d|[wr]\b|wake)", re.IGNORECASE)
_NUMBERED = ("N1", "N2", "N3", "N4")


def with_stages(source: Source) -> Source:
    """Add the hypnogram that a recording's own events hold, if they hold one."""
    table = source.attachments.get("events")
    if table is None or "stages" in source.attachments:
        return source
    words = {label: label.rpartition("/")[2].strip() for label in set(table["label"].tolist())}
    stages = {label: stage for label, word in words.items() if (stage := standard_stage(word))}
    if all(words[label].isdigit() for label in stages):
        return source
    rows = table[["onset", "duration"]].assign(
        word=table["label"].map(words), stage=table["label"].map(stages)
    )
    rows = _scoring(rows)
    if rows.empty:
        return source
    scored = rows[["onset", "duration", "stage"]].reset_index(drop=True)
    until_next = np.diff(scored["onset"], append=max(source.duration_s, scored["onset"].iloc[-1]))
    if len(scored) > 2 and np.ptp(until_next[:-1]) < 0.01:  # a mark an epoch, so the last is an epoch too
        until_next[-1] = min(until_next[-1], until_next[0])
    scored["duration"] = scored["duration"].where(scored["duration"] >= 1, until_next)
    return replace(source, attachments={**source.attachments, "stages": scored[scored["duration"] > 0]})


def _scoring(rows: pd.DataFrame) -> pd.DataFrame:
    """The events that are stages. `N1`, `R` and `2` also name stimuli and responses, so they need proof."""
    is_digit = rows["word"].str.fullmatch(r"\d")
    is_named = rows["stage"].notna() & ~is_digit
    lasts = rows["duration"] >= _SHORTEST_EPOCH_S
    is_stage = is_named & (lasts | rows["word"].str.contains("sleep|stage", case=False))
    if (
        not is_stage.any()
        and rows["stage"][is_named].nunique() > 2
        and _epoch_of(rows["onset"][is_named]) >= 20
    ):
        is_stage = is_named
    if not is_stage.any():
        return rows[is_stage]
    has_marks = (rows["duration"][is_stage] < 1).any()
    on_grid = _on_grid(rows["onset"], rows["onset"][is_stage])
    if has_marks:
        # A mark lasts until the next, so to pass over one would stretch the stage before it.
        is_plain = (rows["word"].str.len() > 2) & rows["stage"].isin(["W", "REM", "NREM", *_NUMBERED])
        is_stage |= is_named & (is_plain | on_grid)
    # Beside W and REM, with no other name for the NREM stages, 1 to 4 are those.
    found = set(rows["stage"][is_stage])
    numbers = is_digit & (lasts | (on_grid & has_marks))
    if not found & {"W", "REM"} or found & {"NREM", *_NUMBERED}:
        numbers &= False
    is_stage |= numbers & rows["stage"].notna()
    if not _is_sleep(rows[is_stage]):
        return rows.iloc[:0]
    if left_out := sorted(set(rows["word"][~is_stage & (numbers | (is_named & has_marks))])):
        warn(
            f"took its annotations as a hypnogram, but not some named {listing(left_out, 6)}; "
            "if those are stages, give the file as --stages too, with --stage-codes"
        )
    return rows[is_stage]


def _is_sleep(rows: pd.DataFrame) -> bool:
    if any(_CERTAINLY_SLEEP.search(word) for word in set(rows["word"])):
        return True
    return {"W", "N1", "N2"} <= set(rows["stage"]) and _epoch_of(rows["onset"]) >= 20


def _epoch_of(onsets: pd.Series) -> float:
    """The longest usual epoch of whose multiples all onsets are apart; 0 if there is none."""
    return next((epoch_s for epoch_s in _EPOCHS_S if _are_multiples(onsets - onsets.min(), epoch_s).all()), 0)


def _on_grid(onsets: pd.Series, scored: pd.Series) -> pd.Series:
    """Which onsets begin an epoch of the scoring whose stages begin at `scored`."""
    epoch_s = _epoch_of(scored)
    return _are_multiples(onsets - scored.min(), epoch_s) if epoch_s else onsets.isin(scored)


def _are_multiples(seconds: pd.Series, step_s: float) -> pd.Series:
    return (seconds - (seconds / step_s).round() * step_s).abs() <= _SLACK_S
