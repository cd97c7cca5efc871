"""How an analysis gets its samples: the chosen channels, with their bad spans.

A step's recording is already cleaned as its `clean` asks. The step opens it with `open_signal`, and then
either drops what `clear_of_marks` rejects, or reads `masked`, in which the bad spans are NaN.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.analyses.signal.runs import Runs, as_runs, run_lengths, run_mask, touches, union_runs
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.channel_types import is_ear
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import BlockReader

Channels = str | Sequence[str] | None


def brain_channels(recording: Recording) -> list[str]:
    """The brain channels of the main rate, good or bad. It warns of others that may be the brain's."""
    if not recording.source.channels:
        recording.select()  # raises the Skip of an imported result
    table = recording.channels
    brain = main_brain_channels(recording)
    if not brain:
        raise InputError(
            f"none of {listing(table.index)} is EEG or another brain channel; name some with --channels, or "
            "give their types with `ephyslake annotate --channel-types`"
        )
    if others := [name for name in recording.brain_channels() if name not in brain]:
        warn(f"left out channels at other rates ({listing(others)}); ask for them by name")
    warn_of_untyped(recording)
    return brain


def main_brain_channels(recording: Recording) -> list[str]:
    """The brain channels of the main rate, if there are any."""
    source, brain = recording.source, set(recording.brain_channels())
    named = zip(source.names(), source.channels, strict=True)
    return [name for name, channel in named if name in brain and channel.stream == source.main_stream]


def warn_of_untyped(recording: Recording) -> None:
    """Warn of the channels that do not count as brain channels only because their type is unknown."""
    table, brain = recording.channels, recording.brain_channels()
    rates = set(table["sfreq"][brain])
    doubtful = (table["type"] == "unknown") & (table["unit"] == "V") & table["sfreq"].isin(rates)
    if names := [name for name in table.index[doubtful] if name not in brain and not is_ear(name)]:
        warn(
            f"{listing(names, 6)}: of unknown type, so not taken as brain; if that is wrong, give the "
            "type with `ephyslake annotate --channel-types`"
        )


def good_brain_channels(recording: Recording) -> list[str]:
    """The brain channels of the main rate that are not bad. The step must read `bad_channels`."""
    bad = set(recording.bad_channels)
    good = [name for name in brain_channels(recording) if name not in bad]
    if not good:
        raise InputError("every brain channel is bad; see `ephyslake analyze LAKE quality`, and the marks")
    return good


def all_channels(recording: Recording) -> list[str]:
    """Every channel of the main rate."""
    return list(recording.select().names)


def open_signal(
    recording: Recording,
    channels: Channels = None,
    *,
    default: Callable[[Recording], Sequence[str]] = good_brain_channels,
    conditions: Collection[str] = (),
) -> Signal:
    """The `channels` that a person asked for, else the `default` ones, with their bad spans.

    Events whose label is among the `conditions` are not marks, even if it starts with `bad`.
    """
    names = recording.channel_names.choose(channels, "--channels") or default(recording)
    return with_marks(recording.select(names), recording, conditions)


def with_marks(signal: Signal, recording: Recording, conditions: Collection[str] = ()) -> Signal:
    """The signal with the recording's bad spans on its own clock."""
    spans = recording.bad_spans
    spans = spans[~spans["label"].isin(list(conditions))]
    if spans.empty:
        return replace(signal, bad=())
    shared = span_runs(spans[spans["channel"] == ""], signal.clock)
    own = {name: span_runs(rows, signal.clock) for name, rows in spans.groupby("channel") if name}
    bad = (union_runs(shared, own[name]) if name in own else shared for name in signal.names)
    return replace(signal, bad=tuple(bad))


def span_runs(spans: pd.DataFrame, clock: Clock) -> Runs:
    """The samples of some spans. A mark of no length takes one sample, unless it only marks a cut."""
    onsets, durations = spans["onset"].to_numpy(float), spans["duration"].to_numpy(float)
    # Files round their times, so a span takes the samples that are nearest to its ends.
    slack = 0.5 / clock.sfreq
    starts, stops = clock.first_from(onsets - slack), clock.first_from(onsets + durations - slack)
    instant = (starts == stops) & ~np.isin(starts, clock.borders)
    stops[instant] += 1
    return union_runs(as_runs(np.column_stack([starts, stops])))


def clear_of_marks(signal: Signal, starts: NDArray[np.int64], length: int) -> NDArray[np.bool_]:
    """For each (channel, window), whether the `length` samples from its start touch no bad span."""
    clear = np.ones((len(signal.names), len(starts)), bool)
    for row, runs in enumerate(signal.bad):
        clear[row] = ~touches(runs, starts, length)
    return clear


def marked_anywhere(signal: Signal) -> Runs:
    """The samples at which any of the signal's channels is bad."""
    distinct = {id(runs): runs for runs in signal.bad}  # most channels share one array
    return union_runs(*distinct.values())


def marked_share(signal: Signal) -> NDArray[np.float64]:
    """The share of each channel's samples that lies in bad spans."""
    if not signal.bad:
        return np.zeros(len(signal.names))
    return np.array([run_lengths(runs).sum() / signal.n_samples for runs in signal.bad])


@dataclass(frozen=True)
class _Masked:
    """A `BlockReader` that gives NaN in each row's bad spans."""

    read: BlockReader
    bad: Mapping[int, Runs]

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
        counts = self.read(stream, rows, start, stop)
        values = counts.astype(np.result_type(counts.dtype, np.float32))
        for position, row in enumerate(rows):
            values[position, run_mask(self.bad[row], start, stop)] = np.nan
        return values


def masked(signal: Signal) -> Signal:
    """The signal with NaN in its bad spans, for methods that leave out missing samples."""
    if not any(len(runs) for runs in signal.bad):
        return replace(signal, bad=())
    return replace(
        signal, reader=_Masked(signal.reader, dict(zip(signal.rows, signal.bad, strict=True))), bad=()
    )


def dead_channels(signal: Signal) -> tuple[list[str], list[str]]:
    """The channels that are constant, and those that hold no number.

    Each is read only until it changes, which is mostly at once.
    """
    low, high = np.full((2, len(signal.names)), np.nan)
    start, length = 0, 1000
    while signal.names and start < signal.n_samples:
        values = signal.read(start, min(start + length, signal.n_samples))
        low, high = (
            np.fmin(low, np.fmin.reduce(values, axis=1)),
            np.fmax(high, np.fmax.reduce(values, axis=1)),
        )
        still = np.flatnonzero(~(low < high))
        signal, low, high = signal.take(still.tolist()), low[still], high[still]
        start, length = start + length, 2**22 // max(len(still), 1)
    empty = [name for name, value in zip(signal.names, low, strict=True) if np.isnan(value)]
    return [name for name in signal.names if name not in empty], empty
