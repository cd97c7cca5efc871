"""Recordings from a session whose groups of channels each have their own rate and times.

Acquisition systems stamp samples and events with one clock. A recording has one set of segments, so this
module decides which groups fit together, and moves the events onto their samples.
"""

import fnmatch
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.channel_types import channel_types
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.readers.annotations import Events, event_attachments
from ephyslake.store.readers.blocks import Joined, Samples, SamplesReader, Span, Stacked
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.timing import stream_of

# A group that is further than this from the largest one becomes a recording of its own.
_MOST_LAG_S = 0.05
_SEARCHED_SAMPLES = 1 << 18


@dataclass(frozen=True)
class StreamGroup:
    """Channels that were sampled together. The onsets of `clock` are on the session's clock.

    `rates` is each segment's rate by that clock, where timestamps show it. A channel of unknown type
    gets one from its label.
    """

    name: str
    channels: Sequence[Channel]
    samples: Samples
    clock: Clock
    rates: Sequence[float] = ()

    @property
    def size(self) -> int:
        return len(self.channels) * self.clock.n_samples

    @property
    def last_times(self) -> NDArray[np.float64]:
        """The time of each segment's last sample."""
        rates = np.asarray(self.rates or self.clock.sfreq)
        return np.asarray(self.clock.onsets + (np.asarray(self.clock.lengths) - 1) / rates)


@dataclass(frozen=True, kw_only=True)
class Session:
    """Groups and events on one clock. `origin` is the date at which that clock read 0."""

    format: str
    groups: Sequence[StreamGroup]
    files: Sequence[Path]
    events: Sequence[Events] = ()
    origin: datetime | None = None
    part: str = ""
    attrs: dict[str, Any] = field(default_factory=dict)


def runs(
    sfreq: float, onsets: ArrayLike, lengths: ArrayLike, slack_s: float = 0.0
) -> tuple[Clock, tuple[float, ...]]:
    """Join stamped records into segments. Gives their clock, and each one's rate by the stamps.

    A record continues the one before if it starts on time, to half a sample plus `slack_s`.
    """
    onsets, lengths = np.asarray(onsets, np.float64), np.asarray(lengths, np.int64)
    onsets, lengths = onsets[lengths > 0], lengths[lengths > 0]
    if len(onsets) == 0:
        return Clock(sfreq, (), ()), ()
    late = np.diff(onsets) - lengths[:-1] / sfreq
    firsts = np.append(0, np.flatnonzero(np.abs(late) > 0.5 / sfreq + slack_s) + 1)
    lasts, totals = np.append(firsts[1:], len(onsets)) - 1, np.add.reduceat(lengths, firsts)
    spans = onsets[lasts] - onsets[firsts]
    rates = np.divide(totals - lengths[lasts], spans, out=np.full(len(spans), sfreq), where=spans > 0)
    return Clock(sfreq, tuple(onsets[firsts].tolist()), tuple(totals.tolist())), tuple(rates.tolist())


def changes(samples: Samples, row: int, step: int = 0) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Where a row of whole numbers starts or does not grow by `step`, and its values there."""
    positions, values = [np.zeros(1, np.int64)], [samples.read([row], 0, 1)[0].astype(np.int64)]
    for start in range(0, samples.length - 1, _SEARCHED_SAMPLES):
        stop = min(start + _SEARCHED_SAMPLES + 1, samples.length)
        block = samples.read([row], start, stop)[0].astype(np.int64)
        found = np.flatnonzero(np.diff(block) != step) + 1
        positions.append(start + found)
        values.append(block[found])
    return np.concatenate(positions), np.concatenate(values)


def chosen(names: Sequence[str], options: ReadOptions) -> set[str]:
    """Those of the streams' names that `--variable` picks, or all."""
    wanted = set() if options.variable else set(names)
    for pattern in options.variable:
        if not (matches := [name for name in names if name == pattern or fnmatch.fnmatch(name, pattern)]):
            raise InputError(f"has no stream {pattern!r}; --variable takes {listing(dict.fromkeys(names))}")
        wanted.update(matches)
    return wanted


def session_sources(session: Session, options: ReadOptions) -> list[Source]:
    """One recording, and a further one for each group that started or paused at other times."""
    filled = [group for group in session.groups if group.size]
    if not filled:
        raise InputError("holds no continuous signal; spike times and snippets are not read")
    wanted = chosen([group.name for group in filled], options)
    groups = _by_rate(_named_apart([group for group in filled if group.name in wanted]))
    sources: list[Source] = []
    while groups:
        main = max(groups, key=lambda group: (group.size, group.clock.sfreq))
        together = [group for group in groups if _lag_s(group, main) <= _MOST_LAG_S + 1 / group.clock.sfreq]
        groups = [group for group in groups if all(group is not other for other in together)]
        part = session.part
        if sources:
            warn(
                f"{main.name} starts or pauses at other times than the rest, so it is a recording of its own"
            )
            part = f"{part}_{main.name}".lstrip("_")
        if any(source.part == part for source in sources):
            part += f"-{len(sources) + 1}"
        sources.append(replace(_source(session, together, main, options), part=part))
    return sources


def _named_apart(groups: list[StreamGroup]) -> list[StreamGroup]:
    """Put the group's name before the labels of a group that shares some with another, as two probes do."""
    owners = Counter(label for label, _ in {(c.label, g.name) for g in groups for c in g.channels})
    return [
        replace(group, channels=[replace(c, label=f"{group.name} {c.label}") for c in group.channels])
        if any(owners[channel.label] > 1 for channel in group.channels)
        else group
        for group in groups
    ]


def _lag_s(group: StreamGroup, other: StreamGroup) -> float:
    if len(group.clock.onsets) != len(other.clock.onsets):
        return np.inf
    return float(np.abs(np.subtract(group.clock.onsets, other.clock.onsets)).max())


def _by_rate(groups: list[StreamGroup]) -> list[StreamGroup]:
    """Merge the groups that have the same rate and, to within a sample, the same segments."""
    alike: list[list[StreamGroup]] = []
    for group in groups:
        clock = group.clock
        for members in alike:
            first = members[0]
            if (
                clock.sfreq == first.clock.sfreq
                and _lag_s(group, first) * clock.sfreq < 1
                and np.abs(np.subtract(clock.lengths, first.clock.lengths)).max() <= 1
            ):
                members.append(group)
                break
        else:
            alike.append([group])
    return [_merged(members) for members in alike]


def _merged(groups: list[StreamGroup]) -> StreamGroup:
    """Merge groups of one rate into one.

    Channels that are sampled in turn may end a sample apart. Each segment is cut to the shortest.
    """
    lengths = tuple(np.min([group.clock.lengths for group in groups], axis=0).tolist())
    parts = []
    for group in groups:
        samples = group.samples
        if group.clock.lengths != lengths:
            warn("left out a segment's last sample where only some of the channels have it")
            firsts = group.clock.borders[:-1].tolist()
            samples = Joined(tuple(Span(samples, *span) for span in zip(firsts, lengths, strict=True)))
        parts.append(samples)
    return replace(
        groups[0],
        channels=[channel for group in groups for channel in group.channels],
        samples=Stacked(tuple(parts)),
        clock=replace(groups[0].clock, lengths=lengths),
    )


def _source(session: Session, groups: list[StreamGroup], main: StreamGroup, options: ReadOptions) -> Source:
    for group in groups:
        if (lag := _lag_s(group, main)) > 1 / min(group.clock.sfreq, main.clock.sfreq):
            warn(
                f"moved {group.name} by up to {lag * 1e3:.3g} ms, to start with {main.name}; "
                "for its exact times, ingest it alone with --variable"
            )
    onsets, first = _onsets(groups, main), main.clock.onsets[0]
    attrs = dict(session.attrs)
    if first:
        attrs["first_time_s"] = first
    if session.origin:
        attrs["start_time"] = (session.origin + timedelta(seconds=first)).isoformat()
    moved = [{**table, "onset": _on_samples(table["onset"], main, onsets)} for table in session.events]
    return Source(
        format=session.format,
        channels=tuple(_channels(groups, options)),
        streams=tuple(stream_of(group.samples, group.clock) for group in groups),
        read=SamplesReader(tuple(group.samples for group in groups)),
        segment_onsets=onsets,
        attrs=attrs,
        attachments=event_attachments(*moved),
        files=tuple(dict.fromkeys(session.files)),
    )


def _channels(groups: list[StreamGroup], options: ReadOptions) -> Iterator[Channel]:
    channels = [replace(c, stream=number) for number, group in enumerate(groups) for c in group.channels]
    for channel, kind in zip(channels, channel_types([c.label for c in channels]), strict=True):
        if channel.type == "unknown":
            # These systems keep their events apart, so an input named Trigger is analog.
            channel = replace(channel, type="misc" if kind == "stim" else kind)
        if channel.unit is None and (channel.gain, channel.offset) == (1, 0):
            channel = replace(channel, gain=options.gain or 1.0, offset=options.offset or 0.0)
        yield channel


def _onsets(groups: list[StreamGroup], main: StreamGroup) -> tuple[float, ...]:
    """The main group's onsets from 0, each moved on as far as it would overlap the segment before."""
    stamped = np.asarray(main.clock.onsets)
    if (back := (main.last_times[:-1] - stamped[1:]).max(initial=0)) > _MOST_LAG_S:
        warn(f"its clock was set back by {back:.3g} s; started a new segment, so check the later events")
    onsets = [0.0]
    for number, step in enumerate(np.diff(stamped).tolist()):
        # A slower stream's last sample may stand for a time past the end of the segment.
        least = max((g.clock.lengths[number] - (0 if g is main else 0.999)) / g.clock.sfreq for g in groups)
        onsets.append(round(onsets[-1] + max(step, least), 9))
    return tuple(onsets)


def _on_samples(
    times: NDArray[np.float64], main: StreamGroup, onsets: tuple[float, ...]
) -> NDArray[np.float64]:
    """Times on the session's clock as times in the recording, so that each keeps its sample."""
    clock = main.clock
    lasts = onsets + (np.asarray(clock.lengths) - 1) / clock.sfreq
    stamped = np.maximum.accumulate(
        np.column_stack([clock.onsets, main.last_times]).ravel() - clock.onsets[0]
    )
    shifts = np.column_stack([onsets, lasts]).ravel() - stamped
    since = times - clock.onsets[0]
    return np.asarray(np.round(since + np.interp(since, stamped, shifts), 9))
