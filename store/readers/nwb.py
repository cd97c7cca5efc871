"""NWB 2: each electrical series is a recording, and the tables of intervals are its events."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ephyslake.store.errors import InputError, listing
from ephyslake.store.files.ondisk import hdf
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Channel, Source, channel_names
from ephyslake.store.readers.annotations import Events, event_attachments, events
from ephyslake.store.readers.assembly import check_width, given_labels, one_stream
from ephyslake.store.readers.blocks import CHANNEL, TIME, Matrix, vector
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.timing import NO_RATE, clock_from_times, touching
from ephyslake.store.readers.variables import number, texts

_MAX_DEPTH = 4
_NAME_COLUMNS = ("label", "channel_name", "name")


def series_sources(file: h5py.File, options: ReadOptions) -> list[Source]:
    found: dict[str, h5py.Group] = {}
    for top in ("acquisition", "processing"):
        _find_series(hdf.child(file, top, options.follow_links), top, found, options)
    if not found:
        has_spikes = ", only spike times, which are not read" if "units" in list(file) else ""
        raise InputError(
            f"holds no continuous signal (no ElectricalSeries){has_spikes}; ingest the raw data's file"
        )
    leaves = [path.rpartition("/")[2] for path in found]
    parts = leaves if len(set(leaves)) == len(leaves) else [path.replace("/", "-") for path in found]
    wanted = {word.strip("/").removesuffix("/data") for word in options.variable}
    if unknown := wanted - {*found, *leaves}:
        raise InputError(f"has no series {listing(sorted(unknown))}; --variable can be {listing(found)}")
    chosen = [
        (p, part)
        for p, leaf, part in zip(found, leaves, parts, strict=True)
        if not wanted or wanted & {p, leaf}
    ]
    return [
        replace(_source(file, found[path], options), part=part if len(chosen) > 1 else "")
        for path, part in chosen
    ]


def _find_series(node: Any, path: str, found: dict[str, h5py.Group], options: ReadOptions) -> None:
    if not isinstance(node, h5py.Group) or path.count("/") > _MAX_DEPTH:
        return
    if texts(node.attrs.get("neurodata_type")) == ["ElectricalSeries"]:
        if node not in found.values():
            found[path] = node
        return
    for name in node:
        if not isinstance(node.get(name, getlink=True), h5py.SoftLink) and name != "data":
            _find_series(hdf.child(node, name, options.follow_links), f"{path}/{name}", found, options)


def _source(file: h5py.File, series: h5py.Group, options: ReadOptions) -> Source:
    data = hdf.child(series, "data", options.follow_links)
    if (
        not isinstance(data, h5py.Dataset)
        or data.ndim not in (1, 2)
        or data.dtype.kind not in "iuf"
        or not data.size
    ):
        raise InputError(
            f"{series.name} holds no samples by time and channel; choose another with --variable"
        )
    samples = Matrix(hdf.stored_array(data), (TIME, CHANNEL)[: data.ndim])
    hdf.check_written(samples.array)
    clock, first_time = _clock(series, samples.length, options)
    check_width(samples.width)
    table = _electrode_rows(file, series, samples.width, options)
    stated = next((table[column] for column in _NAME_COLUMNS if column in table), None)
    labels = stated or given_labels(samples.width, options, table.get("id", ()))
    factors = hdf.child(series, "channel_conversion", options.follow_links)
    gains = np.ones(samples.width) if factors is None else np.ravel(hdf.load_dataset(factors)).astype(float)
    conversion, offset = _scalar(data, "conversion", 1.0), _scalar(data, "offset", 0.0)
    unit = (texts(data.attrs.get("unit")) or ["V"])[0]
    attachments = event_attachments(*_intervals(file, first_time, options))
    if "location" in table:  # NWB's x, y and z have no agreed unit
        import pandas as pd

        nowhere = dict.fromkeys("xyz", np.nan)
        attachments["electrodes"] = pd.DataFrame(
            {"name": channel_names(labels), **nowhere, "frame": "unknown", "region": table["location"]}
        )
    return one_stream(
        "nwb",
        [
            Channel(label=label, unit=unit or None, gain=gain * conversion, offset=offset)
            for label, gain in zip(labels, gains.tolist(), strict=True)
        ],
        samples,
        clock,
        attrs=_start(file, first_time, options),
        attachments=attachments,
        files=tuple(dict.fromkeys([Path(file.filename), Path(data.file.filename)])),
    )


def _scalar(dataset: h5py.Dataset, name: str, default: float) -> float:
    """A dataset's attribute as a number, or `default`.

    Single-precision attributes are read as the decimals that were meant: 1e-06, not 9.99999997e-07.
    """
    value = dataset.attrs.get(name)
    found = number(str(value) if isinstance(value, np.float32) else value)
    return default if found is None else found


def _clock(series: h5py.Group, length: int, options: ReadOptions) -> tuple[Clock, float]:
    start, stamps = (
        hdf.child(series, name, options.follow_links) for name in ("starting_time", "timestamps")
    )
    if isinstance(stamps, h5py.Dataset):
        if stamps.shape != (length,):
            raise InputError(
                f"{series.name} has {stamps.size} timestamps for {length} samples; write it again"
            )
        return clock_from_times(
            vector(hdf.stored_array(stamps)), stated=None, user_sfreq=options.sfreq, unit_s=1.0
        )
    sfreq = (_scalar(start, "rate", 0.0) if start is not None else None) or options.sfreq
    if not sfreq:
        raise InputError(f"{series.name} {NO_RATE}")
    return touching(sfreq, [length]), 0.0 if start is None else number(hdf.load_dataset(start)) or 0.0


def _columns(table: h5py.Group, options: ReadOptions) -> dict[str, Any]:
    """A table's columns of one number or text a row."""
    columns = {}
    names = list(table)
    for name in names:
        column = hdf.child(table, name, options.follow_links)
        is_ragged = name.endswith("_index") or f"{name}_index" in names
        if isinstance(column, h5py.Dataset) and column.ndim == 1 and not is_ragged:
            if h5py.check_string_dtype(column.dtype):
                columns[name] = np.array(texts(hdf.load_dataset(column)) or [], dtype=object)
            elif column.dtype.kind in "iufb":
                columns[name] = hdf.load_dataset(column)
    return columns


def _electrode_rows(
    file: h5py.File, series: h5py.Group, width: int, options: ReadOptions
) -> dict[str, list[str]]:
    region = hdf.child(series, "electrodes", options.follow_links)
    table = hdf.child(file, "general/extracellular_ephys/electrodes", options.follow_links)
    if (
        not isinstance(region, h5py.Dataset)
        or not isinstance(table, h5py.Group)
        or region.dtype.kind not in "iu"
    ):
        return {}
    rows = np.ravel(hdf.load_dataset(region))
    if len(rows) != width:
        raise InputError(
            f"{series.name} has {width} channels but {len(rows)} electrodes, "
            "so it may be transposed; write it again"
        )
    return {name: [str(value) for value in column[rows]] for name, column in _columns(table, options).items()}


def _intervals(file: h5py.File, first_time: float, options: ReadOptions) -> list[Events]:
    group = hdf.child(file, "intervals", options.follow_links)
    if not isinstance(group, h5py.Group):
        return []
    found: list[Events] = []
    for name in group:
        table = hdf.child(group, name, options.follow_links)
        columns = _columns(table, options) if isinstance(table, h5py.Group) else {}
        if "start_time" in columns:
            start = columns.pop("start_time")
            stop, labels = columns.pop("stop_time", start), columns.pop("label", [name] * len(start))
            more = {key: values for key, values in columns.items() if key not in ("id", "onset", "duration")}
            found.append(
                {**events(start - first_time, stop - start, [str(label) for label in labels]), **more}
            )
    return found


def _start(file: h5py.File, first_time: float, options: ReadOptions) -> dict[str, Any]:
    attrs: dict[str, Any] = {"first_time_s": first_time} if first_time else {}
    for name in ("session_start_time", "timestamps_reference_time"):
        dataset = hdf.child(file, name, options.follow_links)
        if isinstance(dataset, h5py.Dataset) and (words := texts(hdf.load_dataset(dataset))):
            with suppress(ValueError, OverflowError):
                attrs["start_time"] = (
                    datetime.fromisoformat(words[0]) + timedelta(seconds=first_time)
                ).isoformat()
    return attrs
