"""A recording as a lazy xarray Dataset, and any Dataset as a Zarr folder for plain xarray."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing

from ephyslake.store.catalog.documents import to_json
from ephyslake.store.exporters.contents import BLOCK_VALUES, signals_by_rate
from ephyslake.store.exporters.output import ZARR_MARK
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.timeindex import time_coordinate
from ephyslake.store.storage import open_storage
from ephyslake.store.zarrio.dataset import BLOCKS, OuterArray, write_dataset
from ephyslake.store.zarrio.group import GroupWriter
from ephyslake.store.zarrio.samples import CHUNK_SAMPLES


class _Samples(OuterArray):
    """A signal's values (channel, time), of which only the selected are read."""

    def __init__(self, signal: Signal) -> None:
        self.signal, self.shape = signal, (len(signal.names), signal.n_samples)
        self.dtype = np.dtype(np.float64)

    def read(self, *selection: Any) -> NDArray[np.float64]:
        rows, samples = selection
        values = np.empty((len(rows), len(samples)))
        if not values.size:
            return values
        signal = self.signal.take([int(row) for row in rows])
        if isinstance(samples, range) and samples.step == 1:
            return signal.read(samples.start, samples.stop, out=values)
        # Scattered samples are picked from one block at a time, so that memory stays bounded.
        samples = np.asarray(samples)
        order = np.argsort(samples)
        blocks = samples[order] // max(BLOCK_VALUES // len(rows), 1)
        for places in np.split(order, np.flatnonzero(np.diff(blocks)) + 1):
            first, last = int(samples[places[0]]), int(samples[places[-1]])
            values[:, places] = signal.read(first, last + 1)[:, samples[places] - first]
        return values


def recording_dataset(
    recording: Recording, channels: Sequence[str] | None = None, *, lazy_time: bool = False
) -> xr.Dataset:
    """`signal` (channel, time) in volts and seconds, with tables of events, stages, bad spans and segments.

    Each further rate has the same names, ending in `_2`, `_3` and so on. With `lazy_time`, even a short
    recording's times are worked out only when they are used.
    """
    signals = signals_by_rate(recording, channels)
    if channels is None:
        signals.sort(key=lambda signal: signal.stream != recording.source.main_stream)
    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    for number, signal in enumerate(signals):
        suffix = f"_{number + 1}" if number else ""
        variables[f"signal{suffix}"] = _signal_variable(signal, (f"channel{suffix}", f"time{suffix}"))
        for name, values in _channel_columns(recording, signal).items():
            coordinates[f"{name}{suffix}"] = (f"channel{suffix}", values)
        if number:
            times = signal.clock.times(np.arange(signal.n_samples))
            coordinates[f"time{suffix}"] = (f"time{suffix}", times, {"units": "s"})
    stages = recording.stages.rename(columns={"stage": "label"})
    tables = {"event": recording.events, "stage": stages, "bad_span": recording.bad_spans}
    for dim, table in (tables | {"segment": recording.segments}).items():
        if len(table) or dim == "event":
            variables |= _table_variables(dim, table)
    attrs = {name: value for name, value in recording.attrs.items() if isinstance(value, str | int | float)}
    attrs |= {"recording": recording.id, "metadata": to_json(dict(recording.metadata))}
    dataset = xr.Dataset(variables, coordinates, attrs)
    return dataset.assign_coords(time_coordinate(signals[0].clock, lazy=lazy_time))


def _signal_variable(signal: Signal, dims: tuple[str, str]) -> xr.Variable:
    rows = min(len(signal.names), 128)
    length = CHUNK_SAMPLES * max(BLOCK_VALUES // (rows * CHUNK_SAMPLES), 1)
    attrs = {"units": signal.unit, "sfreq": signal.sfreq, "segment_onsets": list(signal.clock.onsets)}
    # A block spans the channels, since under a reference one channel costs as much as all.
    blocks = dict(zip(dims, (rows, length), strict=True))
    encoding = {"preferred_chunks": blocks, BLOCKS: blocks}
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Samples(signal)), attrs, encoding)


def _channel_columns(recording: Recording, signal: Signal) -> dict[str, NDArray[Any]]:
    columns = {
        "channel": np.array(signal.names, object),
        "unit": np.array(signal.units, object),
        "type": np.array(signal.types, object),
        "bad": np.isin(signal.names, recording.bad_channels),
    }
    if "electrodes" in recording.source.attachments:
        positions = recording.electrodes.reindex(list(signal.names))
        columns |= {axis: positions[axis].to_numpy(float) for axis in "xyz"}
    return columns


def _table_variables(dim: str, table: pd.DataFrame) -> dict[str, xr.Variable]:
    """A table as variables along `dim`, one for each column, as in `event_onset`."""
    variables = {}
    for column, cells in table.items():
        values = cells.to_numpy() if cells.dtype.kind in "biuf" else cells.fillna("").to_numpy(object)
        attrs = {"units": "s"} if column in ("onset", "duration") else {}
        variables[f"{dim}_{column}"] = xr.Variable(dim, values, attrs)
    return variables


def safely_named(dataset: xr.Dataset) -> xr.Dataset:
    """The Dataset with variable names that can be folders on any system.

    Some of them come from users' text.
    """
    taken: set[str] = set()
    renamed = {}
    # The dimensions and data come first, so that it is a metadata column that gives way.
    for name in dict.fromkeys([*dataset.xindexes, *dataset.data_vars, *dataset.variables]):
        safe = re.sub(r"[^\w+-]|^\W", "_", str(name))[:90] or "_"
        while safe.casefold() in taken:
            safe += "_"
        taken.add(safe.casefold())
        if safe != name:
            renamed[name] = safe
    return dataset.rename(renamed) if renamed else dataset


def write_zarr(dataset: xr.Dataset, path: Path) -> None:
    """Write a Dataset as Zarr, a shard at a time, with the writer of the lake's own stores."""
    writer = GroupWriter(open_storage(path.parent), "store", "the export")
    write_dataset(writer, safely_named(dataset).assign_attrs(ZARR_MARK))
    path.with_name("store").rename(path)


def write_recording(recording: Recording, path: Path, channels: Sequence[str] | None = None) -> None:
    write_zarr(recording_dataset(recording, channels), path)
