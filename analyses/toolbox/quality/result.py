"""The quality of a recording as one Dataset, and the finding in words."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.signal import eyes
from ephyslake.analyses.signal.mains import find_mains
from ephyslake.analyses.signal.runs import (
    Runs,
    as_runs,
    complement_runs,
    intersect_runs,
    run_lengths,
    union_runs,
)
from ephyslake.analyses.signal.stages import stage_at
from ephyslake.analyses.signal.usable import brain_channels, open_signal, span_runs
from ephyslake.analyses.toolbox.quality.channels import score_channels
from ephyslake.analyses.toolbox.quality.measures import MEASURES, Measurer, lay_windows
from ephyslake.analyses.toolbox.quality.spans import ALL_CHANNELS, EPOCH, Judge, limits_by_stage
from ephyslake.store.errors import InputError, counted, listing
from ephyslake.store.model.marks import is_good, span_table
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.stages import UNSCORED

_SAMPLED_VALUES = 1 << 18  # the typical second is found among this many, so memory does not grow with length
_FEWEST_SAMPLES = 16
_PAD_S = 0.25  # an artefact's edge may be too small a part of the next second to mark it
_WORTH_A_LOOK = 0.7, 0.1  # a usable share under the first, or a share of bad channels over the second


def assess(recording: Recording, context: Context) -> xr.Dataset:
    signal = open_signal(recording, default=brain_channels)
    starts, length = lay_windows(signal.clock)
    if length < _FEWEST_SAMPLES:
        raise InputError(
            f"a second of it holds {length} samples without a gap, and quality needs {_FEWEST_SAMPLES}"
        )
    names = np.array(signal.names)
    marked = np.isin(names, recording.bad_channels)
    measurer = Measurer(signal, starts, length, np.flatnonzero(~marked).tolist())
    table = context.blockwise(
        measurer,
        sizes={"measure": len(MEASURES), "channel": len(names), "window": len(starts)},
        blocks={"window": measurer.block},
        variables={"table": (("measure", "channel", "window"), np.float32)},
    )["table"]
    blocks = spans(len(starts), EPOCH * max(1, _SAMPLED_VALUES // (4 * EPOCH * len(names))))
    stride = -(-len(starts) // max(_SAMPLED_VALUES // len(names), 1024))
    sample = np.concatenate(
        [table[:, :, b].values[..., -b.start % stride :: stride].copy() for b in blocks], axis=-1
    )

    kinds, degrees = np.array(signal.types), eyes.degrees_from_eyes(recording, signal.names)
    groups = [np.flatnonzero(kinds == kind).tolist() for kind in np.unique(kinds)]
    scores = score_channels(
        sample, measurer.lasting_correlation(context), groups, marked, eyes.near_eyes(degrees)
    )
    vouched = np.isin(names, recording.attachment("good_channels") or []) & ~marked
    bad = marked | ((scores["reason"] != "").to_numpy() & ~vouched)
    reasons = np.select([marked, vouched], ["marked", ""], scores.pop("reason").to_numpy(str))

    stages = stage_at(recording.stages, signal.clock.times(starts + length // 2))
    stage_names, stage_of = np.unique(stages, return_inverse=True)
    limits = limits_by_stage(sample, stages[::stride], stage_names, np.array(signal.units) == "V")
    judge = Judge(
        table,
        limits,
        stage_names == UNSCORED,
        np.flatnonzero(~bad),
        eyes.near_eyes(degrees),
        eyes.far_from_eyes(degrees),
    )
    windows = defaultdict(list)
    tasks = [] if bad.all() else [(block, stage_of[block]) for block in blocks]
    for part in context.map(judge, tasks):
        for key, runs in part.items():
            windows[key].append(np.column_stack([starts[runs[:, 0]], starts[runs[:, 1] - 1] + length]))
    found = {
        key: _as_spans(np.concatenate(parts), key[1], signal, recording) for key, parts in windows.items()
    }

    line_hz, line_db = find_mains(signal if bad.all() else signal.take(np.flatnonzero(~bad).tolist()))
    shares = _bad_time_shares(signal, found)
    result = xr.Dataset(
        {"bad": ("channel", bad), "reason": ("channel", reasons), "bad_time_share": ("channel", shares)}
        | {name: ("channel", scores[name].to_numpy(float)) for name in scores.columns},
        {"channel": list(signal.names), "type": ("channel", list(signal.types))},
    )
    result["amplitude"].attrs["units"] = signal.unit
    result["usable_share"] = 0.0 if bad.all() else 1 - shares[~bad].mean()
    result["end_s"] = (), recording.source.duration_s, {"units": "s"}
    result["line_hz"] = (), float(line_hz or np.nan), {"units": "Hz"}
    result["line_db"] = (), line_db, {"units": "dB"}
    for column, values in _span_rows(signal, found).items():
        is_time = column in ("onset", "duration")
        result[f"span_{column}"] = (
            "span",
            values.to_numpy(float if is_time else str),
            {"units": "s" if is_time else "1"},
        )
    for variable in result.data_vars.values():
        variable.attrs.setdefault("units", "1")
    return result


def _as_spans(runs: Runs, row: int, signal: Signal, recording: Recording) -> Runs:
    """Bad runs as spans to report.

    They are padded within their segments, and leave out what a person has marked as good.
    """
    clock, pad = signal.clock, round(_PAD_S * signal.sfreq)
    low, high = (
        clock.borders[clock.segment_of(runs[:, 0])],
        clock.borders[clock.segment_of(runs[:, 1] - 1) + 1],
    )
    padded = union_runs(
        np.column_stack([np.maximum(runs[:, 0] - pad, low), np.minimum(runs[:, 1] + pad, high)])
    )
    good = recording.marked(is_good)
    good = good[good["channel"].isin([""] if row == ALL_CHANNELS else ["", signal.names[row]])]
    doubted = complement_runs(span_runs(good, clock), 0, clock.n_samples)
    return intersect_runs(intersect_runs(padded, doubted), as_runs(clock.segments))


def _bad_time_shares(signal: Signal, found: dict[tuple[str, int], Runs]) -> NDArray[np.float64]:
    """For each channel, the share of its time in people's spans or in those that were found."""
    shares = np.empty(len(signal.names))
    for row in range(len(shares)):
        own = [runs for (_, owner), runs in found.items() if owner in (row, ALL_CHANNELS)]
        shares[row] = run_lengths(union_runs(*own, *signal.bad[row : row + 1])).sum() / signal.n_samples
    return shares


def _span_rows(signal: Signal, found: dict[tuple[str, int], Runs]) -> pd.DataFrame:
    rows = [
        (onset, length / signal.sfreq, label, "" if row == ALL_CHANNELS else signal.names[row])
        for (label, row), runs in found.items()
        for onset, length in zip(signal.clock.times(runs[:, 0]), run_lengths(runs), strict=True)
    ]
    return span_table(sorted(rows))


def summary(result: xr.Dataset) -> str:
    parts = result[["bad", "reason", "usable_share", "line_hz"]].compute()
    if "recording" not in parts.dims:
        parts = parts.expand_dims(recording=[result.attrs.get("recording", "")])
    bad = (parts["bad"] == 1).transpose("recording", "channel").values
    reasons = parts["reason"].transpose("recording", "channel").values
    judged, usable = parts["bad"].notnull().sum("channel").values, parts["usable_share"].values
    lines = Counter(f"{hz:g} Hz" if hz > 0 else "no line" for hz in parts["line_hz"].values)
    if len(usable) == 1:
        named = [
            f"{name} ({reason})"
            for name, reason in zip(parts["channel"].values[bad[0]], reasons[bad], strict=True)
        ]
        which = f": {listing(named)}" if named else ""
        return (
            f"{bad.sum()} of {counted(int(judged[0]), 'brain channel')} bad{which}. "
            f"{usable[0]:.0%} of the time is usable. Mains: {next(iter(lines))}."
        )
    counts = bad.sum(axis=1)
    doubtful = np.flatnonzero((usable < _WORTH_A_LOOK[0]) | (counts > _WORTH_A_LOOK[1] * judged))
    worst = sorted(doubtful, key=lambda row: usable[row] * (1 - counts[row] / judged[row]))
    look = [
        f"{parts['recording'].values[row]} ({counts[row]} bad, {usable[row]:.0%} usable)" for row in worst
    ]
    typical = "1 bad channel" if np.median(counts) == 1 else f"{np.median(counts):g} bad channels"
    return (
        f"{len(usable)} recordings: a median of {typical} (at most "
        f"{counts.max()}), and {np.median(usable):.0%} of the time usable (at least {usable.min():.0%}). "
        f"Mains: {listing(f'{line} in {count}' for line, count in lines.most_common())}.\n"
        + _most_often_bad(parts["channel"].values, bad, reasons)
        + (f"Look at {listing(look, 8)}." if look else "No recording stands out.")
    )


def _most_often_bad(names: NDArray[np.str_], bad: NDArray[np.bool_], reasons: NDArray[np.str_]) -> str:
    """A line on the bad channels, or nothing. `bad` and `reasons` are (recording, channel)."""
    counts, channels = bad.sum(axis=0), []
    for column in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
        causes = Counter(", ".join(reasons[bad[:, column], column]).split(", "))
        why = listing(cause for cause, _ in causes.most_common())
        channels.append(f"{names[column]} in {counted(int(counts[column]), 'recording')} ({why})")
    return f"Most often bad: {listing(channels, 5)}.\n" if channels else ""
