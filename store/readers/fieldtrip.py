"""FieldTrip's raw data and its averages: `trial` or `avg`, with `time` and `label`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ephyslake.store.errors import InputError
from ephyslake.store.files.ondisk import Array, is_array, whole
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Source
from ephyslake.store.readers.annotations import event_attachments, events
from ephyslake.store.readers.assembly import METRES_PER, electrodes, one_stream, plain_channels
from ephyslake.store.readers.blocks import CHANNEL, TIME, TRIAL, Joined, Matrix, vector
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.timing import clock_from_times, spaced, touching
from ephyslake.store.readers.variables import number, texts

FIELDS = frozenset({"trial", "time", "label"})
AVERAGE_FIELDS = frozenset({"avg", "time", "label"})
_TYPES = {"trigger": "stim", "megmag": "mag", "meggrad": "mag", "megplanar": "grad", "refmag": "ref_meg"}
_TYPES |= {"refgrad": "ref_meg"} | {kind: kind for kind in ("eeg", "eog", "ecg", "emg", "ecog", "seeg")}
_NOSE_FIRST = ("ctf", "4d", "bti", "eeglab", "als")  # x to the nose, y to the left


def struct_source(path: Path, data: Mapping[str, Any], options: ReadOptions) -> Source:
    labels = texts(data["label"]) or []
    trials, times = (value if isinstance(value, list) else [value] for value in (data["trial"], data["time"]))
    if not trials or len(trials) != len(times) or not all(map(is_array, trials + times)):
        raise InputError(
            "its FieldTrip struct needs a matrix and a time axis for each trial; check it in FieldTrip"
        )
    time_axes = [vector(time) for time in times]
    matrices = [_matrix(t, len(labels), axis.length) for t, axis in zip(trials, time_axes, strict=True)]
    stated = number(data.get("fsample"))
    clock, _ = clock_from_times(time_axes[0], stated=stated, user_sfreq=options.sfreq, unit_s=1.0)
    firsts = [float(axis.read([0], 0, 1)[0, 0]) for axis in time_axes for _ in range(matrices[0].size(TRIAL))]
    if not np.isfinite(firsts).all():
        raise InputError("a trial's time axis has missing values; check the struct with ft_checkdata")
    lengths = [matrix.size(TIME) for matrix in matrices for _ in range(matrix.size(TRIAL))]
    attrs: dict[str, Any] = {"first_time_s": firsts[0]} if firsts[0] else {}
    if len(lengths) > 1:
        clock = _trial_clock(clock.sfreq, lengths, data.get("sampleinfo"))
        attrs = {"tmin_s": firsts[0]} if np.ptp(firsts) < 0.5 / clock.sfreq else {"trial_tmin_s": firsts}
    # `elec.chanunit` is left aside: FieldTrip fills it with V whatever the samples are in.
    units = _by_label(data.get("grad"), "chanunit") | _by_label(data.get("hdr"), "chanunit")
    types = _by_label(data.get("grad"), "chantype") | _by_label(data.get("hdr"), "chantype")
    channels = [
        replace(channel, type=_TYPES.get(types.get(channel.label, ""), channel.type))
        for channel in plain_channels(labels, [units.get(label) for label in labels], options)
    ]
    source = one_stream("fieldtrip", channels, Joined(tuple(matrices)), clock, attrs=attrs)
    found = _trial_events(data.get("trialinfo"), clock, firsts) | _electrodes(data.get("elec"), source)
    return replace(source, attachments=found)


def average_source(path: Path, data: Mapping[str, Any], options: ReadOptions) -> Source:
    """The output of `ft_timelockanalysis`, as one epoch."""
    one_trial = {name: value for name, value in data.items() if name not in ("trialinfo", "sampleinfo")}
    source = struct_source(path, one_trial | {"trial": data["avg"]}, options)
    attrs: dict[str, Any] = {"tmin_s": source.attrs.get("first_time_s", 0.0)}
    counts = data.get("dof")
    if is_array(counts) and 0 not in counts.shape:
        attrs["n_averaged"] = [int(np.nanmax(whole(counts)))]
    return replace(source, attrs=attrs)


def _matrix(trial: Array, n_channels: int, n_times: int) -> Matrix:
    if trial.dtype.kind not in "iuf":
        raise InputError("its trials are not real numbers; save the signal itself, not a transform of it")
    for axes in ((CHANNEL, TIME), (TIME, CHANNEL), (TRIAL, CHANNEL, TIME)):
        matrix = Matrix(trial, axes)
        if len(trial.shape) == len(axes) and (matrix.width, matrix.size(TIME)) == (n_channels, n_times):
            return matrix
    raise InputError(
        f"a trial of shape {trial.shape} does not fit its {n_channels} labels and {n_times} times; "
        "check the struct with ft_checkdata"
    )


def _trial_clock(sfreq: float, lengths: list[int], sampleinfo: Any) -> Clock:
    """A clock with a segment for each trial.

    Trials keep their places in the recording, unless they overlap.
    """
    if is_array(sampleinfo) and sampleinfo.shape == (len(lengths), 2):
        first, last = whole(sampleinfo).astype(float).T
        if np.array_equal(last - first + 1, lengths) and (first[1:] > last[:-1]).all():
            return spaced(sfreq, ((first - first[0]) / sfreq).tolist(), lengths)
    return touching(sfreq, lengths)


def _by_label(struct: Any, field: str) -> dict[str, str]:
    fields = struct if isinstance(struct, dict) else {}
    labels, values = texts(fields.get("label")) or [], texts(fields.get(field)) or []
    pairs = zip(labels, values, strict=True) if len(labels) == len(values) else ()
    return {label: value for label, value in pairs if value not in ("unknown", "")}


def _trial_events(trialinfo: Any, clock: Clock, firsts: list[float]) -> dict[str, Any]:
    """An event at each trial's time zero, labelled by the first column of `trialinfo`."""
    if (
        not is_array(trialinfo)
        or trialinfo.shape[0] != len(clock.onsets)
        or 0 in trialinfo.shape
        or len(firsts) != len(clock.onsets)
    ):
        return {}
    columns = whole(trialinfo).reshape(len(firsts), -1).T
    more = {f"trialinfo_{number}": column for number, column in enumerate(columns[1:], 2)}
    labels = [f"{code:.10g}" for code in columns[0].tolist()]
    return event_attachments(events(np.subtract(clock.onsets, firsts), 0.0, labels, **more))


def _electrodes(elec: Any, source: Source) -> dict[str, Any]:
    if not isinstance(elec, dict) or str(elec.get("unit")) not in METRES_PER:
        return {}
    labels, points = texts(elec.get("label")) or [], elec.get("chanpos", elec.get("elecpos"))
    if not is_array(points) or points.shape != (len(labels), 3):
        return {}
    placed = whole(points) * METRES_PER[elec["unit"]]
    if str(elec.get("coordsys")).lower() in _NOSE_FIRST:
        placed = placed[:, [1, 0, 2]] * (-1, 1, 1)
    known = dict(zip(labels, placed, strict=True))
    rows = [known.get(channel.label, np.zeros(3)) for channel in source.channels]
    return electrodes(source.names(), rows, "unknown")
