"""EEGLAB datasets, continuous or epoched, with their samples inside or in a `.fdt` file."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files import matfile
from ephyslake.store.files.matfile import as_text
from ephyslake.store.files.ondisk import is_array, whole
from ephyslake.store.files.ondisk.flat import FlatArray
from ephyslake.store.files.ondisk.streams import Plain
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.plugins import lab_modules
from ephyslake.store.readers.annotations import Events, event_attachments, events
from ephyslake.store.readers.assembly import (
    check_width,
    electrodes,
    given_labels,
    head_sized,
    named_file,
    one_stream,
    plain_channels,
)
from ephyslake.store.readers.blocks import CHANNEL, TIME, TRIAL, Matrix
from ephyslake.store.readers.chanlocs import field_numbers, location_points
from ephyslake.store.readers.labels import standard_type
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.timing import NO_RATE, touching
from ephyslake.store.readers.variables import number

FIELDS = frozenset({"data", "srate", "nbchan"})
_BOUNDARY = ("boundary", "-99")  # the number, where all types are numbers
_CHECKED_SAMPLES = 1 << 18
_OWN_COLUMNS = ("type", "latency", "duration", "urevent", "onset", "label")


def struct_source(path: Path, eeg: Mapping[str, Any], options: ReadOptions) -> Source:
    samples, files = _samples(path, eeg, options)
    sfreq = number(eeg["srate"]) or options.sfreq
    if not sfreq:
        raise InputError(NO_RATE)
    locations = matfile.rows(eeg.get("chanlocs"), "labels")
    if locations and len(locations) != samples.width:
        warn(
            f"left out its {len(locations)} channel locations, which do not fit its {samples.width} channels"
        )
        locations = []
    found = _events(matfile.rows(eeg.get("event"), "latency"), sfreq)
    start = number(eeg.get("xmin")) or 0.0
    if samples.size(TRIAL) > 1:
        lengths, attrs = [samples.size(TIME)] * samples.size(TRIAL), {"tmin_s": start}
    else:
        lengths, attrs = (
            _between_boundaries(found, sfreq, samples.length),
            {"first_time_s": start} if start else {},
        )
    channels = _channels(locations, samples.width, options)
    source = one_stream("eeglab", channels, samples, touching(sfreq, lengths), attrs=attrs, files=files)
    attachments = event_attachments(found) | _ica(eeg, source.names())
    if locations:
        info = eeg.get("chaninfo")
        nose = as_text(info.get("nosedir")) if isinstance(info, dict) else ""
        attachments |= electrodes(source.names(), head_sized(location_points(locations, nose)), "head")
    source = replace(source, attachments=attachments)
    for lab in lab_modules("eeglab_fields"):
        source = lab.extend(source, path, {name: _in_memory(eeg[name]) for name in lab.FIELDS if name in eeg})
    return source


def _samples(path: Path, eeg: Mapping[str, Any], options: ReadOptions) -> tuple[Matrix, tuple[Path, ...]]:
    data = eeg["data"]
    width, n_times, n_trials = (int(number(eeg.get(name)) or 0) for name in ("nbchan", "pnts", "trials"))
    n_trials = max(n_trials, 1)
    check_width(width)
    if is_array(data) and data.dtype.kind in "iuf" and 0 not in data.shape:
        for axes in ((CHANNEL, TIME, TRIAL), (CHANNEL, TIME), (TIME, CHANNEL)):
            matrix = Matrix(data, axes)
            if len(axes) == len(data.shape) and matrix.width == width:
                if n_times and matrix.size(TIME) != n_times and matrix.length == n_times * n_trials:
                    # The epochs were saved end to end.
                    shaped = whole(data).reshape(width, n_times, n_trials, order="F")
                    return Matrix(shaped, (CHANNEL, TIME, TRIAL)), (path,)
                return matrix, (path,)
        raise InputError(
            f"its data, of shape {data.shape}, do not fit its {width} channels; save it again in EEGLAB"
        )
    if not isinstance(data, str) or not data:
        raise InputError("holds no samples; save it again in EEGLAB")
    companion = named_file(path, data, [".fdt"], options)
    if companion is None:
        raise InputError(f"its samples are in {data!r}, which is missing; put that file beside it")
    size, needed = companion.stat().st_size, 4 * width * n_times * n_trials
    if size != needed or n_times < 1:
        raise InputError(
            f"{companion.name} has {size} bytes, but {width} channels of {n_times * n_trials} samples take "
            f"{needed}; it is cut short or another dataset's, so copy both files again"
        )
    if companion.suffix.lower() == ".dat":  # early versions wrote channel after channel
        shape, axes = (width, n_trials, n_times), (CHANNEL, TRIAL, TIME)
    else:
        shape, axes = (n_trials, n_times, width), (TRIAL, TIME, CHANNEL)
    return Matrix(FlatArray(Plain(companion), 0, shape, _stored_type(companion)), axes), (path, companion)


def _stored_type(companion: Path) -> np.dtype[Any]:
    """The type of the samples in a .fdt file.

    Nothing states the byte order, but in the wrong one most samples have absurd sizes.
    """
    head = np.fromfile(companion, "<f4", _CHECKED_SAMPLES)

    def absurd(values: NDArray[Any]) -> float:
        sizes = np.abs(values[np.isfinite(values) & (head.view("u4") != 0)])
        return np.count_nonzero((sizes < 1e-20) | (sizes > 1e12)) / max(1, len(sizes))

    if absurd(head) > 0.25 and absurd(head.view(">f4")) < 0.01:
        warn(f"read {companion.name} as big-endian, since its samples make no sense otherwise")
        return np.dtype(">f4")
    return np.dtype("<f4")


def _channels(locations: list[dict[str, Any]], width: int, options: ReadOptions) -> list[Channel]:
    labels = [as_text(row.get("labels")) for row in locations]
    if not any(labels):
        labels = given_labels(width, options, [f"EEG {number:03}" for number in range(width)])
    stated = [standard_type(as_text(row.get("type"))) for row in locations] or [None] * width
    return [
        replace(channel, type=kind or ("eeg" if channel.type == "unknown" else channel.type))
        for channel, kind in zip(plain_channels(labels, options.unit or "uV", options), stated, strict=True)
    ]


def _events(rows: list[dict[str, Any]], sfreq: float) -> Events:
    """EEGLAB's events as ours. Their latencies count samples from 1, on through all epochs."""
    more: dict[str, Any] = {}
    fields = list(rows[0]) if rows else []
    for name in fields:
        if name in _OWN_COLUMNS:
            continue
        if any(isinstance(row[name], str) and row[name] for row in rows):
            more[name] = [as_text(row[name]) for row in rows]
        else:
            column = field_numbers(rows, name)
            if not np.isnan(column).all():
                more[name] = column
    labels = [as_text(row.get("type")) for row in rows]
    onsets = (field_numbers(rows, "latency") - 1) / sfreq
    onsets[(onsets < 0) & (onsets > -1 / sfreq)] = 0  # a boundary before the first sample
    return {**events(onsets, field_numbers(rows, "duration") / sfreq, labels), **more}


def _between_boundaries(found: Events, sfreq: float, length: int) -> list[int]:
    """The lengths of the segments between the boundary events.

    A boundary lies between two samples, or on the first one after a break.
    """
    cuts = {
        math.ceil(onset * sfreq - 1e-3)
        for onset, label in zip(found["onset"].tolist(), found["label"], strict=True)
        if label.strip().lower() in _BOUNDARY and math.isfinite(onset)
    }
    return list(np.diff([0, *sorted(cut for cut in cuts if 0 < cut < length), length]).tolist())


def _ica(eeg: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    weights, sphere, mixing, used = (
        whole(value).astype(float) if is_array(value) else np.empty((0, 0))
        for value in map(eeg.get, ("icaweights", "icasphere", "icawinv", "icachansind"))
    )
    if weights.size == 0:
        return {}
    import xarray as xr

    rows = used.ravel().astype(int) - 1 if used.size else np.arange(len(names))
    sphere = sphere if sphere.size else np.eye(weights.shape[1])
    fits = sphere.shape == (weights.shape[1], len(rows)) and rows.min() >= 0 and rows.max() < len(names)
    unmixing = weights @ sphere if fits else None
    if unmixing is None or not np.isfinite(unmixing).all():
        warn("left out its ICA, which does not fit its channels")
        return {}
    if mixing.shape != unmixing.T.shape:
        mixing = np.linalg.pinv(unmixing)
    variables = {
        "unmixing": (("component", "channel"), unmixing, {"units": "1"}),
        "mixing": (("channel", "component"), mixing, {"units": "1"}),
    }
    coordinates = {"channel": [names[row] for row in rows], "component": np.arange(1, len(unmixing) + 1)}
    return {"ica": xr.Dataset(variables, coordinates)}


def _in_memory(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _in_memory(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_in_memory(item) for item in value]
    return whole(value) if is_array(value) else value
