"""`Source`: the description of a recording, with a function that reads its samples.

Readers make one from a file, and steps make one for a derived recording. The lake stores both alike.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

from ephyslake.store.errors import InputError, Skip
from ephyslake.store.model.channel_types import brain_positions, channel_types

if TYPE_CHECKING:
    from pathlib import Path

    from numpy.typing import NDArray

MAX_CHANNELS = 65_536
IMPORTED = "result:"  # starts the name of an attachment that is an imported result
CHANNEL_EDITS = "channel_edits"  # the attachment with people's new names and types for channels


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One channel. Its value in `unit` is `count * gain + offset`.

    `label` is as the file wrote it. `unit` is None where nothing says it. `type` uses MNE's words (eeg,
    ecog, seeg, eog, ecg, emg, stim, misc, ...). `stream` is a position in `Source.streams`.
    """

    label: str
    unit: str | None = None
    gain: float = 1.0
    offset: float = 0.0
    type: str = "unknown"
    stream: int = 0


@dataclass(frozen=True, kw_only=True)
class Stream:
    """The channels that share a rate: one array (channel, sample), with its segments end to end."""

    sfreq: float
    dtype: str
    segment_lengths: tuple[int, ...]

    @property
    def n_samples(self) -> int:
        return sum(self.segment_lengths)


class BlockReader(Protocol):
    """Reads any block of counts. It is pickled to workers and called from several threads at once."""

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
        """Counts (row, sample). `rows` number the stream's own channels, in any order."""


def no_samples(stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
    """The `BlockReader` of an imported result, which has nothing to read."""
    raise Skip("no_samples", "it is an imported result, with no samples; ingest its raw recording")


@dataclass(frozen=True, kw_only=True)
class Source:
    """A recording's description, and the way to its samples.

    segment_onsets
        Seconds from the start, the first being 0. Segments may touch (a cut, pre-cut epochs) but not overlap.
    attrs
        JSON values that describe the samples: `start_time` (ISO 8601), `first_time_s`, `tmin_s` of pre-cut
        epochs, `files` (name, onset and start time of each joined file). Never a patient's identity.
    metadata
        Catalog columns that the file or its tree states, as text.
    attachments
        By name, a DataFrame, a Dataset or a JSON value. The shared ones are `events` (onset, duration,
        label, any more), `stages` (onset, duration, stage), `electrodes` (name, x, y, z in metres, frame,
        optional region), `bad_channels` (a list of names), `mesh` and `ica`. A saved result is the Dataset
        `result:<analysis>`; a source that holds only that has no channels.
    files
        Every file that was read, so that a change to any of them is noticed.
    part
        Tells apart several recordings from one file; it is appended to the id.
    renamed
        People's new names for channels, by the name that the file gives them.
    mixed
        Whether each channel is computed from many, so that reading all at once costs little more than one.
    """

    format: str
    channels: tuple[Channel, ...] = ()
    streams: tuple[Stream, ...] = ()
    read: BlockReader = no_samples
    segment_onsets: tuple[float, ...] = (0.0,)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    metadata: Mapping[str, str] = field(default_factory=dict)
    attachments: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    part: str = ""
    renamed: Mapping[str, str] = field(default_factory=dict)
    mixed: bool = False

    def rows(self, stream: int) -> list[int]:
        """The positions in `channels` of one stream's rows."""
        return [position for position, channel in enumerate(self.channels) if channel.stream == stream]

    def names(self) -> list[str]:
        names = channel_names([channel.label for channel in self.channels])
        return [self.renamed.get(name, name) for name in names]

    def with_inferred_types(self) -> Source:
        """A copy in which channels of unknown type have the type that their label suggests, if any."""
        if all(channel.type != "unknown" for channel in self.channels):
            return self
        suggested = channel_types([channel.label for channel in self.channels])
        channels = (
            replace(channel, type=kind) if channel.type == "unknown" and kind != "unknown" else channel
            for channel, kind in zip(self.channels, suggested, strict=True)
        )
        return replace(self, channels=tuple(channels))

    def edited(self, edits: Mapping[str, Mapping[str, str]]) -> Source:
        """A copy with the attachment `channel_edits` applied: new `names` and `types`, by old name."""
        stored = channel_names([channel.label for channel in self.channels])
        names = [edits["names"].get(name, name) for name in stored]
        channels = []
        for channel, old, new, suggested in zip(
            self.channels, stored, names, channel_types(names), strict=True
        ):
            kind = suggested if new != old and suggested != "unknown" else channel.type
            channels.append(replace(channel, type=edits["types"].get(old, kind)))
        return replace(self, channels=tuple(channels), renamed=edits["names"])

    @cached_property
    def main_stream(self) -> int:
        """The stream that holds the most samples of the brain; without any, the largest."""
        if len(self.streams) == 1:
            return 0
        widths = Counter(self.channels[position].stream for position in brain_positions(self.channels))
        return self._largest(widths) if widths else self.largest_stream

    @property
    def largest_stream(self) -> int:
        """The stream that holds the most samples; on a tie, the faster."""
        return self._largest(Counter(channel.stream for channel in self.channels))

    def _largest(self, widths: Mapping[int, int]) -> int:
        return max(widths, key=lambda s: (widths[s] * self.streams[s].n_samples, self.streams[s].sfreq))

    @property
    def duration_s(self) -> float:
        """The time from the start to the end of the last segment, gaps included."""
        lasts = [stream.segment_lengths[-1] / stream.sfreq for stream in self.streams]
        return self.segment_onsets[-1] + max(lasts, default=0.0)

    def check(self) -> None:
        """Refuse a description that cannot be true, before anything is stored."""
        if len(self.channels) > MAX_CHANNELS:
            raise InputError(f"has {len(self.channels)} channels; the limit is {MAX_CHANNELS}")
        if {channel.stream for channel in self.channels} != set(range(len(self.streams))):
            raise InputError("its channels and sampling rates do not match up; check the file's header")
        for channel in self.channels:
            if not (math.isfinite(channel.gain) and math.isfinite(channel.offset)):
                raise InputError(f"channel {channel.label!r} has no finite gain and offset; check the header")
        for stream in self.streams:
            if not 0 < stream.sfreq < math.inf:
                raise InputError(f"its sampling rate is {stream.sfreq}; give the true one with --sfreq")
            if len(stream.segment_lengths) != len(self.segment_onsets) or min(stream.segment_lengths) < 1:
                raise InputError("holds no samples, or an empty segment; check that it was saved whole")
            onsets = self.segment_onsets
            for onset, length, following in zip(onsets, stream.segment_lengths, onsets[1:], strict=False):
                if not following > onset + (length - 1) / stream.sfreq:
                    raise InputError(f"its time runs backwards at {following:g} s; split the file there")


def channel_names(labels: Sequence[str]) -> list[str]:
    """Unique names from labels. Padding goes, a blank label gets its number, and a repeat `-2`, `-3`."""
    bare = [label.strip(" \t\0").rstrip(". ") or str(number) for number, label in enumerate(labels, 1)]
    written, seen = set(bare), set()
    names = []
    for base in bare:
        name, copy = base, 1
        while name in seen or (copy > 1 and name in written):
            copy += 1
            name = f"{base}-{copy}"
        seen.add(name)
        names.append(name)
    return names
