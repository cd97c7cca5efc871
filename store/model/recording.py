"""A recording as analyses and notebooks see it, whether it lies in a lake, a file or memory."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ephyslake.store.errors import InputError, UndeclaredError, listing, warn
from ephyslake.store.model.channel_names import ChannelNames
from ephyslake.store.model.channel_types import brain_positions
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.marks import BAD_SPANS, EVENT_MARKS, is_bad, marks_among, tidy_spans
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import Source, no_samples
from ephyslake.store.model.units import standard_unit

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from mne.io import BaseRaw


class Recording:
    """Samples, and what is known about them.

    Inside an analysis it shows only the attachments and metadata columns that the analysis declared,
    because only those are part of the result's key.
    """

    def __init__(self, id: str, source: Source, metadata: Mapping[str, Any] | None = None) -> None:
        self.id = id
        self.source = source
        self.metadata: Mapping[str, Any] = source.metadata if metadata is None else metadata

    def __repr__(self) -> str:
        return f"<Recording {self.id!r}: {len(self.source.channels)} channels, {self.source.duration_s:g} s>"

    @property
    def attrs(self) -> Mapping[str, Any]:
        """Facts from the file, such as `start_time`."""
        return self.source.attrs

    def attachment(self, name: str) -> Any:
        """A side table, Dataset or choice by name, or None."""
        return self.source.attachments.get(name)

    @property
    def channels(self) -> pd.DataFrame:
        """A row a channel, in file order: `label`, `sfreq`, `unit`, `type`, `source_unit` and `bad`."""
        import pandas as pd

        channels, streams = self.source.channels, self.source.streams
        table = pd.DataFrame(
            {
                "label": [channel.label for channel in channels],
                "sfreq": [streams[channel.stream].sfreq for channel in channels],
                "unit": [standard_unit(channel.unit)[0] for channel in channels],
                "type": [channel.type for channel in channels],
                "source_unit": [channel.unit or "" for channel in channels],
            },
            index=pd.Index(self.source.names(), name="name"),
        )
        with suppress(UndeclaredError):
            table["bad"] = table.index.isin(self.bad_channels)
        return table

    @property
    def channel_names(self) -> ChannelNames:
        """The lookup that finds this recording's channels from what people type."""
        channels = self.source.channels
        labels, types = [channel.label for channel in channels], [channel.type for channel in channels]
        return ChannelNames(self.source.names(), labels, types, self.brain_channels)

    def brain_channels(self) -> list[str]:
        """The channels that record the brain, good or bad."""
        names = self.source.names()
        return [names[position] for position in brain_positions(self.source.channels)]

    @property
    def bad_channels(self) -> list[str]:
        return list(self.attachment("bad_channels") or [])

    @property
    def bad_spans(self) -> pd.DataFrame:
        """The stretches that analyses leave out: `onset`, `duration`, `label` and `channel`."""
        return self.marked(is_bad)

    def marked(self, wanted: Callable[[str], bool]) -> pd.DataFrame:
        """The marks whose label is `wanted`, as a table like `bad_spans`."""
        table = self._marks
        return table[table["label"].map(wanted).astype(bool)].reset_index(drop=True)

    @cached_property
    def _marks(self) -> pd.DataFrame:
        attachments = self.source.attachments
        tables = [attachments.get(BAD_SPANS)]
        # A recording that was derived with its marks ignored still has them among its events.
        if not self.attrs.get("marks_ignored"):
            if EVENT_MARKS in attachments:
                tables.append(attachments[EVENT_MARKS])
            elif "events" in attachments:
                tables.append(marks_among(self.events))
        return tidy_spans((table for table in tables if table is not None), self.channel_names)

    @property
    def events(self) -> pd.DataFrame:
        """`onset` and `duration` in seconds, `label`, and any other columns of the source."""
        return self._intervals("events", "label")

    @property
    def stages(self) -> pd.DataFrame:
        """The hypnogram: `onset` and `duration` in seconds, and `stage`. Empty if there is none."""
        return self._intervals("stages", "stage")

    @property
    def electrodes(self) -> pd.DataFrame:
        """By channel name: `x`, `y`, `z` in metres (NaN if unknown), their `frame`, and `region`."""
        from ephyslake.store.model.positions import electrode_table

        return electrode_table(self.source.names(), self.attachment("electrodes"))

    @property
    def segments(self) -> pd.DataFrame:
        """The stretches without a gap or cut: `onset` and `duration` in seconds."""
        import pandas as pd

        if not self.source.streams:
            return pd.DataFrame({"onset": [], "duration": []})
        stream = self.source.streams[self.source.main_stream]
        durations = [length / stream.sfreq for length in stream.segment_lengths]
        return pd.DataFrame({"onset": self.source.segment_onsets, "duration": durations})

    def signal(self, channels: str | Sequence[str] | None = None) -> xr.DataArray:
        """A lazy float64 array (channel, time), in seconds and volts, at the channels' own rate."""
        return self.labelled(self.select(channels))

    def labelled(self, selected: Signal) -> xr.DataArray:
        """Some of its channels as a lazy array, with the recording's facts as attributes."""
        signal = selected.to_xarray()
        signal.attrs |= {
            key: self.attrs[key] for key in ("start_time", "first_time_s", "cleaning") if key in self.attrs
        }
        spans = self.marked(is_bad)
        if len(spans):  # so that the plain functions leave them out too
            own = spans[spans["channel"].isin(["", *signal["channel"].values])]
            signal.attrs[BAD_SPANS] = json.dumps(own.to_numpy().tolist())
        return signal

    def select(self, channels: str | Sequence[str] | None = None) -> Signal:
        """A `Signal` that reads the named channels; by default, all those of the main rate."""
        source, names = self.source, self.source.names()
        if not source.channels:
            no_samples(0, (), 0, 0)  # raises the Skip of an imported result
        if channels is not None and len(channels) == 0:
            raise InputError(f"{self.id}: no channel was asked for; it has {listing(names)}")
        wanted = self.channel_names.choose(channels, self.id)
        if wanted is None:
            positions = source.rows(source.main_stream)
            named = zip(names, source.channels, strict=True)
            left_out = [name for name, channel in named if channel.stream != source.main_stream]
            if left_out:
                warn(
                    f"{self.id}: left out channels at other rates ({listing(left_out)}); ask for them by name"
                )
        else:
            position_of = {name: position for position, name in enumerate(names)}
            positions = [position_of[name] for name in wanted]
        chosen = [source.channels[position] for position in positions]
        number = chosen[0].stream
        if any(channel.stream != number for channel in chosen):
            rates = (f"{names[p]} {source.streams[source.channels[p].stream].sfreq:g} Hz" for p in positions)
            raise InputError(
                f"{self.id}: the channels differ in rate ({listing(rates)}); ask for one rate at a time"
            )
        row_of = {position: row for row, position in enumerate(source.rows(number))}
        units, factors = zip(*(standard_unit(channel.unit) for channel in chosen), strict=True)
        stream = source.streams[number]
        return Signal(
            names=tuple(names[position] for position in positions),
            units=units,
            types=tuple(channel.type for channel in chosen),
            gains=tuple(channel.gain * factor for channel, factor in zip(chosen, factors, strict=True)),
            offsets=tuple(channel.offset * factor for channel, factor in zip(chosen, factors, strict=True)),
            clock=Clock(stream.sfreq, source.segment_onsets, stream.segment_lengths),
            reader=source.read,
            stream=number,
            mixed=source.mixed,
            rows=tuple(row_of[position] for position in positions),
        )

    def to_mne(self, channels: Sequence[str] | None = None) -> BaseRaw:
        """An `mne.io.Raw` with the events, gaps, channel types and positions."""
        from ephyslake.store.exporters.mne_objects import to_mne

        try:
            return to_mne(self, channels)
        except UndeclaredError:
            raise UndeclaredError(
                'the analysis calls to_mne; declare reads=["events", "stages", "bad_channels", "electrodes"]'
            ) from None

    def _intervals(self, name: str, text_column: str) -> pd.DataFrame:
        import pandas as pd

        table = self.attachment(name)
        if table is None:
            table = pd.DataFrame({"onset": [], "duration": [], text_column: []})
        return table.astype({"onset": float, "duration": float, text_column: str})
