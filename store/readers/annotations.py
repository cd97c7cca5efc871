"""The events that a recording's own file holds, as attachments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ephyslake.store.errors import counted, warn
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.timing import clock_of

# MNE's words. It leaves these stretches out of epochs, and does not filter across them.
GAP, CUT = "BAD_ACQ_SKIP", ("BAD boundary", "EDGE boundary")
_SAME_TIME_S = 0.00051  # annotations are often rounded to milliseconds
_STATUS_CODES = 1 << 16  # above them, BioSemi's Status holds the amplifier's own flags
_TRIGGER_BLOCK = 1 << 20
_MOST_STEPS_A_SAMPLE = 0.25  # a channel that changes more often is analogue, whatever its name
_MOST_BETWEEN_CODES = 0.02  # so is one with a larger share of samples midway between whole values
_HIGH_BYTE = 0xFF00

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
        warn(f"left out {counted(int(np.count_nonzero(~timed)), 'event')} without a time")
        table = table[timed].reset_index(drop=True)
    if not table["onset"].is_monotonic_increasing:
        table = table.sort_values("onset", kind="stable", ignore_index=True)
    return {"events": table}


def _repeats(later: Any, earlier: Any) -> NDArray[np.bool_]:
    """Which of the `later` events repeat one of the `earlier` ones.

    Files often hold their trigger codes again as annotations, whose times FIF keeps as float32.
    """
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


def with_triggers(source: Source, *own: Events, positions: Sequence[int] | None = None) -> Source:
    """Attach the file's `own` events and those of its trigger channels: by default, of all."""
    channels, found = list(source.channels), list(own)
    stims = [position for position, channel in enumerate(channels) if channel.type == "stim"]
    for position in stims if positions is None else positions:
        steps, channels[position] = _trigger_events(source, position)
        found.append(steps)
    return replace(
        source, channels=tuple(channels), attachments={**source.attachments, **event_attachments(*found)}
    )


class _Steps(NamedTuple):
    """The samples at which a channel's rounded value changes, and its value from each of them on."""

    firsts: NDArray[np.int64]
    codes: NDArray[np.float64]
    is_whole: bool  # whether rounding changed no value by more than the channel can resolve


def _trigger_events(source: Source, position: int) -> tuple[Events, Channel]:
    """An event for each stretch in which a channel leaves its resting code, and the channel with its unit."""
    channel = source.channels[position]
    stream = source.streams[channel.stream]
    steps = _steps(source, position, channel)
    if not (steps and steps.is_whole) and np.dtype(stream.dtype).kind in "iu":
        # Some writers give the codes the calibration of the EEG.
        uncalibrated = replace(channel, gain=1.0, offset=0.0, unit="code")
        counted = _steps(source, position, uncalibrated)
        if counted and counted.codes.min() == 0 and not _is_ttl(counted, channel):
            warn(
                f"the values of trigger channel {channel.label!r} are not whole; took its counts as the codes"
            )
            steps, channel = counted, uncalibrated
    if steps is None:
        warn(f"channel {channel.label!r} changes too often to hold trigger codes; it gave no events")
        return events([], [], []), channel
    if steps.is_whole and (channel.unit is None or volts_per_unit(channel.unit)):
        channel = replace(channel, unit="code")  # writers give every channel one unit
    steps = _without_floating_bits(steps, channel.label, stream.n_samples)
    active = steps.codes != _resting_code(steps, stream.n_samples)
    labels = [f"{code:.10g}" for code in steps.codes[active].tolist()]
    onsets = clock_of(source, channel.stream).times(steps.firsts[active])
    lengths = np.diff(steps.firsts, append=stream.n_samples)
    return events(onsets, lengths[active] / stream.sfreq, labels), channel


def _steps(source: Source, position: int, channel: Channel) -> _Steps | None:
    """The steps of a channel with this gain and offset, or None if it is analogue."""
    length, row = source.streams[channel.stream].n_samples, source.rows(channel.stream).index(position)
    firsts, codes, last = [], [], np.nan
    n_steps = n_between = 0
    largest_error = 0.0
    for start in range(0, length, _TRIGGER_BLOCK):
        stop = min(start + _TRIGGER_BLOCK, length)
        counts = source.read(channel.stream, [row], start, stop)[0]
        levels = np.nan_to_num(counts.astype(np.float64) * channel.gain + channel.offset)
        block = np.rint(levels)
        errors = np.abs(levels - block)
        largest_error = max(largest_error, float(errors.max()))
        n_between += int(np.count_nonzero(errors > 0.4))
        if channel.label.lower() == "status":
            block %= _STATUS_CODES
        changes = np.flatnonzero(np.diff(block, prepend=last))
        n_steps, last = n_steps + len(changes), block[-1]
        is_noisy = (
            n_between > _MOST_BETWEEN_CODES * stop and np.mean(np.diff(levels) != 0) > _MOST_STEPS_A_SAMPLE
        )
        if n_steps > max(100, _MOST_STEPS_A_SAMPLE * stop) or (n_steps > 1 and is_noisy):
            return None
        firsts.append(start + changes)
        codes.append(block[changes])
    resolution = min(0.99 * abs(channel.gain), 0.2) if counts.dtype.kind in "iu" else 0.0
    return _Steps(np.concatenate(firsts), np.concatenate(codes), largest_error <= max(resolution, 0.01))


def _is_ttl(counted: _Steps, channel: Channel) -> bool:
    """Whether a channel's counts reach a volt. It then records a pulse's voltage, and no code."""
    return bool(counted.codes.max() * abs(channel.gain) * (volts_per_unit(channel.unit) or 0) >= 1)


def _resting_code(steps: _Steps, n_samples: int) -> float:
    """A trigger channel's code between events: 0, or the commonest if its lines never all go low."""
    distinct, which = np.unique(steps.codes, return_inverse=True)
    totals = np.bincount(which, np.diff(steps.firsts, append=n_samples))
    return float(distinct[totals.argmax()]) if 0 not in distinct and totals.max() > 0.5 * n_samples else 0.0


def _without_floating_bits(steps: _Steps, label: str, n_samples: int) -> _Steps:
    """The steps without the bits that no cable drove.

    With an 8-bit cable, inputs 9 to 16 may float high. They are no part of the codes that were sent.
    """
    if len(steps.codes) < 2 or np.abs(steps.codes).max() >= _STATUS_CODES:
        return steps
    codes = steps.codes.astype(np.int64) % _STATUS_CODES
    floating = int(np.bitwise_and.reduce(codes)) & _HIGH_BYTE
    # Codes such as 1001 and 1002 share high bits too, so it takes two of these three signs.
    rests_on_them = _resting_code(steps, n_samples) % _STATUS_CODES == floating
    if not floating or sum([rests_on_them, floating == _HIGH_BYTE, label.lower() == "status"]) < 2:
        return steps
    warn(f"channel {label!r} has the bits {floating:#06x} set throughout; left them out of its events' codes")
    return steps._replace(codes=(codes - floating).astype(np.float64))
