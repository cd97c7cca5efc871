"""What every export of a recording takes from it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.stages import standard_stage

BLOCK_VALUES = 1 << 22
# The standard texts of EDF+, where they are not `Sleep stage` and our name.
_EDF_STAGES = {"N4": "Sleep stage 4", "NREM": "Sleep stage N", "REM": "Sleep stage R", "MT": "Movement time"}


def signals_by_rate(recording: Recording, channels: Sequence[str] | None = None) -> list[Signal]:
    """The chosen channels, or all, as one signal a rate; the one with the most samples comes first."""
    source = recording.source
    if not source.channels or (channels is not None and len(channels) == 0):
        return [recording.select(channels)]  # which says why not
    streams = dict(zip(source.names(), (channel.stream for channel in source.channels), strict=True))
    names = (
        list(streams)
        if channels is None
        else recording.channel_names.choose(channels, recording.id) or list(streams)
    )
    groups: dict[int, list[str]] = {}
    for name in names:
        groups.setdefault(streams[name], []).append(name)
    signals = [recording.select(group) for group in groups.values()]
    return sorted(signals, key=lambda signal: (-len(signal.names) * signal.n_samples, -signal.sfreq))


def block_spans(signal: Signal) -> Iterator[tuple[int, int]]:
    step = max(1, BLOCK_VALUES // len(signal.names))
    return ((start, min(start + step, signal.n_samples)) for start in range(0, signal.n_samples, step))


def gaps_s(clock: Clock) -> NDArray[np.float64]:
    """The time between each segment and the next; 0 at a cut."""
    onsets = np.array(clock.onsets)
    gaps = np.diff(onsets) - np.array(clock.lengths[:-1]) / clock.sfreq
    return np.where(gaps * clock.sfreq < 0.5, 0.0, gaps)


def annotations(recording: Recording) -> pd.DataFrame:
    """Events, with the bad spans and the hypnogram that they lack: `onset`, `duration` and `label`."""
    events, stages = recording.events[["onset", "duration", "label"]], recording.stages
    spans = recording.bad_spans
    if len(spans):
        events = with_marks(
            events, list(dict.fromkeys(spans[events.columns].itertuples(index=False, name=None)))
        )
    if stages.empty:
        return events
    stated = {(round(onset, 3), standard_stage(label)) for onset, _, label in events.to_numpy()}
    rows = [
        (onset, duration, _EDF_STAGES.get(stage, f"Sleep stage {stage}"))
        for onset, duration, stage in stages[["onset", "duration", "stage"]].to_numpy()
        if (round(onset, 3), stage) not in stated
    ]
    return with_marks(events, rows)


def with_marks(events: pd.DataFrame, marks: Sequence[tuple[Any, Any, str]]) -> pd.DataFrame:
    """Add rows (onset, duration, label) that are not there yet."""
    present = {(round(onset, 6), label) for onset, _, label in events.to_numpy()}
    rows = [*events.to_numpy().tolist(), *(m for m in marks if (round(m[0], 6), m[2]) not in present)]
    table = pd.DataFrame(rows, columns=events.columns).astype({"onset": float, "duration": float})
    return table.sort_values("onset", kind="stable", ignore_index=True)
