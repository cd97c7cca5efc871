"""Recordings made from labelled arrays, so that every analysis also runs with no lake."""

import json
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ephyslake.store.errors import InputError
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.marks import BAD_SPANS, EVENT_MARKS, marks_among, span_table
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.source import Channel, Source, Stream
from ephyslake.store.model.timeindex import whole_clock
from ephyslake.store.model.units import UNKNOWN


@dataclass(frozen=True)
class ArrayReader:
    """Reads blocks of anything (channel, sample) that can be sliced: NumPy, Dask or an xarray Variable."""

    array: Any

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
        if len(rows) == 0 or list(rows) != list(range(rows[0], rows[-1] + 1)):
            return np.asarray(self.array[:, start:stop][list(rows)])
        # Neighbouring rows need no copy. The samples are the caller's own, so nobody may change them.
        block = np.asarray(self.array[rows[0] : rows[-1] + 1, start:stop]).view()
        block.flags.writeable = False
        return block


def as_recording(signal: xr.DataArray | Recording, **attachments: Any) -> Recording:
    """Wrap an array (channel, time) as a recording, without loading it.

    A recording may be passed too. The `attachments` then replace its own of the same name.
    """
    if not isinstance(signal, Recording):
        return Recording(str(signal.name or "signal"), array_source(signal, **attachments))
    added = {name: value for name, value in attachments.items() if value is not None}
    if not added:
        return signal
    if "events" in added:  # new events must not drop the recording's marks
        own_marks = signal.marked(lambda label: label != "")
        added[EVENT_MARKS] = pd.concat([own_marks, marks_among(added["events"])])
    source = replace(signal.source, attachments=ChainMap(added, cast(Any, signal.source.attachments)))
    return Recording(signal.id, source, signal.metadata)


def array_source(signal: xr.DataArray, **attachments: Any) -> Source:
    """Describe an array (channel, time).

    The rate and the gaps come from the `time` coordinate in seconds, else from `attrs["sfreq"]`. The unit
    comes from a `unit` coordinate, else from `attrs["units"]`. Times are kept as they are, even off zero.
    """
    if "channel" not in signal.dims:
        signal = signal.expand_dims("channel")
    if set(signal.dims) != {"channel", "time"}:
        raise InputError(f"the array has dimensions {signal.dims}; it needs (channel, time)")
    signal = signal.transpose("channel", "time")
    width = signal.sizes["channel"]

    def per_channel(coordinate: str, default: ArrayLike) -> list[str]:
        values = signal[coordinate].values if coordinate in signal.coords else default
        return [str(value) for value in np.broadcast_to(values, width)]

    labels = per_channel("channel", np.arange(1, width + 1))
    units = per_channel("unit", signal.attrs.get("units", UNKNOWN))
    clock = _clock(signal)
    if BAD_SPANS in signal.attrs:
        spans = span_table(json.loads(signal.attrs[BAD_SPANS]))
        attachments = {BAD_SPANS: spans[spans["channel"].isin(["", *labels])], **attachments}
    return Source(
        format="array",
        channels=tuple(
            Channel(label=label, unit=None if unit == UNKNOWN else unit, type=kind)
            for label, unit, kind in zip(labels, units, per_channel("type", "unknown"), strict=True)
        ),
        streams=(Stream(sfreq=clock.sfreq, dtype=str(signal.dtype), segment_lengths=clock.lengths),),
        read=ArrayReader(signal.variable),
        segment_onsets=clock.onsets,
        attachments={name: value for name, value in attachments.items() if value is not None},
    ).with_inferred_types()


def _clock(signal: xr.DataArray) -> Clock:
    """The rate and the segments of an array. An irregular step in its `time` starts a new segment."""
    stated, length = signal.attrs.get("sfreq"), signal.sizes["time"]
    if length == 0:
        raise InputError("the array holds no samples; check its selection in time")
    if "time" not in signal.coords or length == 1:
        if stated is None:
            raise InputError(
                'the array has no rate; give it a `time` coordinate in seconds, or attrs["sfreq"]'
            )
        return Clock(float(stated), (0.0,), (length,))
    if clock := whole_clock(signal):
        return clock
    times = signal["time"].values
    if times.dtype.kind in "mM":
        times = (times - times[0]) / np.timedelta64(1, "s")
    steps = np.diff(times.astype(np.float64))
    if not (steps > 0).all():
        raise InputError("the array's `time` coordinate does not rise throughout; sort it first")
    usual = float(np.median(steps))
    regular = np.abs(steps - usual) < 0.5 * usual
    if not regular.any():
        raise InputError("the array's `time` coordinate has no regular step; resample it first")
    sfreq = float(f"{1 / steps[regular].mean():.12g}")
    # attrs outlive decimation, so the stated rate counts only where the coordinate bears it out.
    if stated is not None and abs(stated / sfreq - 1) < 1e-4:
        sfreq = float(stated)
    cuts = np.searchsorted(times, np.asarray(signal.attrs.get("segment_onsets", ())) - 1e-6 * usual)
    borders = np.unique(np.concatenate([[0, length], np.flatnonzero(~regular) + 1, cuts]).astype(np.int64))
    return Clock(sfreq, tuple(times[borders[:-1]].astype(float).tolist()), tuple(np.diff(borders).tolist()))
