"""The events and stages that a recording's own file holds, as attachments."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ephyslake.store.errors import warn
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.model.stages import standard_stage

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

    tables = [pd.DataFrame(group) for group in filled]
    table = tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
    if len(tables) > 1:  # files often hold their trigger codes again as annotations
        keys = [table["onset"].round(5), table["label"]]
        group = pd.Series(np.repeat(np.arange(len(tables)), list(map(len, tables))))
        table = table[group == group.groupby(keys, dropna=False).transform("min")].reset_index(drop=True)
    timed = np.isfinite(table["onset"].to_numpy())
    if not timed.all():
        warn(f"left out {np.count_nonzero(~timed)} events that have no time")
        table = table[timed].reset_index(drop=True)
    if not table["onset"].is_monotonic_increasing:
        table = table.sort_values("onset", kind="stable", ignore_index=True)
    return {"events": table}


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


def trigger_events(source: Source, position: int) -> Events:
    """An event for each stretch in which a trigger channel leaves its resting code.

    The resting code is 0, or the commonest if the lines never all go low.
    """
    channel = source.channels[position]
    stream, row = source.streams[channel.stream], source.rows(channel.stream).index(position)
    starts, values, n_steps, last = [], [], 0, np.nan
    for start in range(0, stream.n_samples, _TRIGGER_BLOCK):
        stop = min(start + _TRIGGER_BLOCK, stream.n_samples)
        block = _codes(channel, source.read(channel.stream, [row], start, stop)[0])
        steps = np.flatnonzero(np.diff(block, prepend=last))
        n_steps, last = n_steps + len(steps), block[-1]
        if n_steps > max(100, _MOST_STEPS_A_SAMPLE * stop):
            warn(f"channel {channel.label!r} changes too often to hold trigger codes; it gave no events")
            return events([], [], [])
        starts.append(start + steps)
        values.append(block[steps])
    first, code = np.concatenate(starts), np.concatenate(values)
    lengths = np.diff(first, append=stream.n_samples)
    distinct, which = np.unique(code, return_inverse=True)
    commonest = np.bincount(which, lengths).argmax()
    idles_high = 0 not in distinct and lengths[which == commonest].sum() > 0.5 * stream.n_samples
    active = code != (distinct[commonest] if idles_high else 0)
    clock = Clock(stream.sfreq, source.segment_onsets, stream.segment_lengths)
    labels = [f"{value:.10g}" for value in code[active].tolist()]
    return events(clock.times(first[active]), lengths[active] / stream.sfreq, labels)


def _codes(channel: Channel, counts: NDArray[Any]) -> NDArray[np.float64]:
    codes = np.nan_to_num(np.rint(counts.astype(np.float64) * channel.gain + channel.offset))
    return np.asarray(codes % _STATUS_CODES if channel.label.lower() == "status" else codes)
