"""How a cleaning carries an artefact beyond the span that marks it: in time, and to other channels.

A long high-pass reaches for many seconds, but only a large, one-sided artefact shows that far. So the
spread is measured: a span grows for as long as what leaks out of it exceeds a quarter of the SD beside it.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ephyslake.analyses.signal.fir import Floats, convolve_valid
from ephyslake.analyses.signal.reading import reading_ahead
from ephyslake.analyses.signal.usable import span_runs
from ephyslake.store.model.marks import COLUMNS, span_table
from ephyslake.store.model.signal import Signal

_NEIGHBOURHOOD_S = 2.0
_TOLERATED_SD = 0.25


def mixed_spans(
    spans: pd.DataFrame, recorded: Sequence[str], names: Sequence[str], matrix: Floats
) -> pd.DataFrame:
    """The spans after mixing. One on a `recorded` channel goes to all `names` that `matrix` makes from it."""
    users = {name: np.array(names)[matrix[:, column] != 0].tolist() for column, name in enumerate(recorded)}
    rows = []
    for onset, duration, label, channel in spans[COLUMNS].itertuples(index=False):
        rows += [(onset, duration, label, user) for user in users.get(channel, [channel])]
    return span_table(rows)


def widened(spans: pd.DataFrame, signal: Signal, good: list[int], coefficients: Floats) -> pd.DataFrame:
    """The spans, with what the filter spreads. One for all channels is judged on the `good` rows."""
    if len(coefficients) == 1 or spans.empty:
        return spans
    row_of = {name: row for row, name in enumerate(signal.names)}
    margins = np.zeros((len(spans), 2))
    good_channels = reading_ahead(signal.take(good), round(_NEIGHBOURHOOD_S * signal.sfreq)) if good else None
    for number in np.argsort(spans["onset"].to_numpy(), kind="stable"):
        channel = spans["channel"].iloc[number]
        if channel in row_of:
            judged = signal.take([row_of[channel]])
        elif channel or good_channels is None:  # a channel of another rate, or no good one
            continue
        else:
            judged = good_channels
        runs = span_runs(spans.iloc[[number]], signal.clock)
        if len(runs):
            margins[number] = _margins(judged, int(runs[0, 0]), int(runs[0, 1]), coefficients)
    before, after = margins.T / signal.sfreq
    return spans.assign(onset=spans["onset"] - before, duration=spans["duration"] + before + after)


def _margins(signal: Signal, start: int, stop: int, coefficients: Floats) -> tuple[int, int]:
    """The samples to add before and after. The filter does not cross a segment's end."""
    half, near = len(coefficients) // 2, round(_NEIGHBOURHOOD_S * signal.sfreq)
    first, last = signal.clock.segment_of([start, stop - 1]).tolist()
    low, high = int(signal.clock.borders[first]), int(signal.clock.borders[last + 1])
    left = signal.read(max(start - near, low), start)
    head = signal.read(start, min(stop, start + half, int(signal.clock.borders[first + 1])))
    tail = head if head.shape[1] == stop - start else signal.read(max(start, stop - half), stop)
    right = signal.read(stop, min(stop + near, high))
    before = _reach(right[:, ::-1], head[:, ::-1], left[:, ::-1], coefficients)
    return min(before, start - low), min(_reach(left, tail, right, coefficients), high - stop)


def _reach(behind: Floats, inside: Floats, ahead: Floats, coefficients: Floats) -> int:
    """How many samples of `ahead` the samples `inside` the span spoil, with any step from `behind`."""
    half = len(coefficients) // 2
    if ahead.shape[1] < 2:
        return 0
    level = np.median(ahead, axis=1, keepdims=True)
    spread = 1.4826 * np.median(np.abs(ahead - level), axis=1, keepdims=True)
    past = np.zeros((len(ahead), half))
    if behind.shape[1]:
        past[:] = np.median(behind, axis=1, keepdims=True) - level
    past[:, half - inside.shape[1] :] = inside - level
    past = np.nan_to_num(past / np.where(spread > 0, spread, np.inf))
    # The highest peak rings longest at a low-pass, and the largest area at a high-pass.
    worst = np.unique([np.abs(past).max(axis=1).argmax(), np.abs(past.sum(axis=1)).argmax()])
    leaked = convolve_valid(np.pad(past[worst], ((0, 0), (0, 2 * half))), coefficients)
    return int(np.flatnonzero((np.abs(leaked) > _TOLERATED_SD).any(axis=0)).max(initial=-1)) + 1
