"""The events and stages that a recording's own file holds, as attachments."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ephyslake.store.errors import warn
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Source

_TRIGGER_BLOCK = 1 << 20
_MOST_STEPS_A_SAMPLE = 0.25  # a channel that changes more often is analogue, whatever its name

Events = Mapping[str, Any]


def events(onset: ArrayLike, duration: ArrayLike, label: Sequence[str], **columns: Any) -> Events:
    """Columns of events. They are plain arrays, so that a file without events does not load pandas."""
    onsets = np.asarray(onset, dtype=np.float64).reshape(-1)
    durations = np.broadcast_to(np.nan_to_num(np.asarray(duration, dtype=np.float64)), onsets.shape)
    return {"onset": onsets, "duration": durations, "label": list(label), **columns}


def event_attachments(*groups: Events) -> dict[str, Any]:
    """`events` in order of time, and `stages` where some of them name sleep stages."""
    filled = [group for group in groups if len(group["onset"])]
    if not filled:
        return {}
    import pandas as pd

    tables = [pd.DataFrame(group) for group in filled]
    table = tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
    timed = np.isfinite(table["onset"].to_numpy())
    if not timed.all():
        warn(f"left out {np.count_nonzero(~timed)} events that have no time")
        table = table[timed].reset_index(drop=True)
    if not table["onset"].is_monotonic_increasing:
        table = table.sort_values("onset", kind="stable", ignore_index=True)
    return {"events": table}


def trigger_events(source: Source, position: int, codes: Callable[[NDArray[Any]], NDArray[Any]]) -> Events:
    """An event for each stretch in which a trigger channel leaves its resting code.

    `codes` takes counts to codes. The resting code is 0, or the commonest if the lines never all go low.
    """
    channel = source.channels[position]
    stream, row = source.streams[channel.stream], source.rows(channel.stream).index(position)
    starts, values, n_steps, last = [], [], 0, np.nan
    for start in range(0, stream.n_samples, _TRIGGER_BLOCK):
        stop = min(start + _TRIGGER_BLOCK, stream.n_samples)
        block = np.nan_to_num(codes(source.read(channel.stream, [row], start, stop)[0]))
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
