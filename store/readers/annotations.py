"""The events and stages that a recording's own file holds, as attachments."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ephyslake.store.errors import warn
from ephyslake.store.model.source import Source
from ephyslake.store.model.stages import standard_stage
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.timing import clock_of

# MNE's words. It leaves these stretches out of epochs, and does not filter across them.
GAP, CUT = "BAD_ACQ_SKIP", ("BAD boundary", "EDGE boundary")
_SAME_TIME_S = 0.00051  # annotations are often rounded to milliseconds
_STATUS_CODES = 1 << 16  # above them, BioSemi's Status holds the amplifier's own flags
_TRIGGER_BLOCK = 1 << 20
_MOST_STEPS_A_SAMPLE = 0.25  # a channel that changes more often is analogue, whatever its name
_SHORTEST_EPOCH_S = 4
_CERTAINLY_SLEEP = re.compile(r"sleep|rem\b|nrem|\bn[23]\b|stage\W*(n\d|[wr]\b|wake)", re.IGNORECASE)

Events = Mapping[str, Any]


def events(onset: ArrayLike, duration: ArrayLike, label: Sequence[str], **columns: Any) -> Events:
    """Columns of events. They are plain arrays, so that a file without events does not load pandas."""
    onsets = np.asarray(onset, dtype=np.float64).reshape(-1)
    durations = np.broadcast_to(np.nan_to_num(np.asarray(duration, dtype=np.float64)), onsets.shape)
    return {"onset": onsets, "duration": durations, "label": list(label), **columns}


def event_attachments(*groups: Events) -> dict[str, Any]:
    """The attachment `events`, in order of time, if there are any."""
    filled = [group for group in groups if len(group["onset"])]
    if not filled:
        return {}
    import pandas as pd

    table, *others = map(pd.DataFrame, filled)
    for other in others:
        table = pd.concat([table, other[~_repeats(other, table)]], ignore_index=True)
    timed = np.isfinite(table["onset"].to_numpy())
    if not timed.all():
        warn(f"left out {np.count_nonzero(~timed)} events that have no time")
        table = table[timed].reset_index(drop=True)
    if not table["onset"].is_monotonic_increasing:
        table = table.sort_values("onset", kind="stable", ignore_index=True)
    return {"events": table}


def _repeats(later: Any, earlier: Any) -> NDArray[np.bool_]:
    """Files often hold their trigger codes again as annotations, whose times FIF keeps as float32."""
    repeats, times = np.zeros(len(later), bool), later["onset"].to_numpy()
    rows_of = earlier.groupby("label").indices
    for label, rows in later.groupby("label").indices.items():
        if label in rows_of:
            known = np.sort(earlier["onset"].to_numpy()[rows_of[label]])
            slack = _SAME_TIME_S + np.abs(times[rows]) * np.finfo(np.float32).eps
            repeats[rows] = np.searchsorted(known, times[rows] - slack) < np.searchsorted(
                known, times[rows] + slack
            )
    return repeats


def with_stages(source: Source) -> Source:
    """Add the hypnogram that a recording's own events hold, if they hold one."""
    table = source.attachments.get("events")
    if table is None or "stages" in source.attachments:
        return source
    names = {label: standard_stage(label.rpartition("/")[2]) for label in set(table["label"].tolist())}
    stages = {label: stage for label, stage in names.items() if stage and not label.strip().isdigit()}
    if not stages:
        return source
    rows = table[table["label"].isin(stages)]
    # N1 and R are also names of stimuli and responses, but those last no epoch.
    is_explicit = rows["label"].str.contains("sleep|stage", case=False)
    rows = rows[is_explicit | (rows["duration"] >= _SHORTEST_EPOCH_S)]
    if not any(_CERTAINLY_SLEEP.search(label) for label in set(rows["label"])):
        return source
    scored = rows[["onset", "duration"]].assign(stage=rows["label"].map(stages)).reset_index(drop=True)
    until_next = np.diff(scored["onset"], append=max(source.duration_s, scored["onset"].iloc[-1]))
    if len(scored) > 2 and np.ptp(until_next[:-1]) < 0.01:  # a mark an epoch, so the last is an epoch too
        until_next[-1] = min(until_next[-1], until_next[0])
    scored["duration"] = scored["duration"].where(scored["duration"] >= 1, until_next)
    return replace(source, attachments={**source.attachments, "stages": scored[scored["duration"] > 0]})


def with_triggers(source: Source, *own: Events, positions: Sequence[int] | None = None) -> Source:
    """Attach the file's `own` events and those of its trigger channels: by default, of all."""
    channels, found = list(source.channels), list(own)
    stims = [position for position, channel in enumerate(channels) if channel.type == "stim"]
    for position in stims if positions is None else positions:
        steps, holds_codes = _trigger_events(source, position)
        found.append(steps)
        unit = channels[position].unit
        if holds_codes and (unit is None or volts_per_unit(unit)):  # writers give every channel one unit
            channels[position] = replace(channels[position], unit="code")
    return replace(
        source, channels=tuple(channels), attachments={**source.attachments, **event_attachments(*found)}
    )


def _trigger_events(source: Source, position: int) -> tuple[Events, bool]:
    """An event for each stretch in which a channel leaves its resting code; and whether all values are whole.

    The resting code is 0, or the commonest if the lines never all go low.
    """
    channel = source.channels[position]
    stream, row = source.streams[channel.stream], source.rows(channel.stream).index(position)
    starts, values, n_steps, last, is_whole = [], [], 0, np.nan, True
    for start in range(0, stream.n_samples, _TRIGGER_BLOCK):
        stop = min(start + _TRIGGER_BLOCK, stream.n_samples)
        counts = source.read(channel.stream, [row], start, stop)[0]
        levels = np.nan_to_num(counts.astype(np.float64) * channel.gain + channel.offset)
        block = np.rint(levels)
        is_whole = is_whole and np.allclose(levels, block, rtol=0, atol=0.01)
        if channel.label.lower() == "status":
            block %= _STATUS_CODES
        steps = np.flatnonzero(np.diff(block, prepend=last))
        n_steps, last = n_steps + len(steps), block[-1]
        if n_steps > max(100, _MOST_STEPS_A_SAMPLE * stop):
            warn(f"channel {channel.label!r} changes too often to hold trigger codes; it gave no events")
            return events([], [], []), False
        starts.append(start + steps)
        values.append(block[steps])
    first, code = np.concatenate(starts), np.concatenate(values)
    lengths = np.diff(first, append=stream.n_samples)
    distinct, which = np.unique(code, return_inverse=True)
    commonest = np.bincount(which, lengths).argmax()
    idles_high = 0 not in distinct and lengths[which == commonest].sum() > 0.5 * stream.n_samples
    active = code != (distinct[commonest] if idles_high else 0)
    labels = [f"{value:.10g}" for value in code[active].tolist()]
    onsets = clock_of(source, channel.stream).times(first[active])
    return events(onsets, lengths[active] / stream.sfreq, labels), is_whole
