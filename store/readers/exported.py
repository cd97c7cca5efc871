"""The MAT files that `ephyslake export` writes, with their rates, segments, events and stages."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ephyslake.store.errors import InputError
from ephyslake.store.files.matfile import as_texts
from ephyslake.store.files.ondisk import is_array, whole
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.readers.blocks import CHANNEL, TIME, Matrix, SamplesReader
from ephyslake.store.readers.timing import stream_of
from ephyslake.store.readers.variables import texts

NAMES = frozenset({"data", "Fs", "channel_names", "units", "types", "segments", "events", "bad_channels"})


def exported_source(format: str, values: Mapping[str, Any]) -> Source:
    segments = _table(values["segments"])
    onsets = tuple(segments["onset"].tolist())
    channels, matrices, streams = [], [], []
    suffixes = itertools.chain([""], map(str, itertools.count(2)))
    for stream, suffix in enumerate(itertools.takewhile(lambda suffix: f"data{suffix}" in values, suffixes)):
        matrix, sfreq = Matrix(values[f"data{suffix}"], (CHANNEL, TIME)), float(values[f"Fs{suffix}"])
        described = [texts(values[name + suffix]) or [] for name in ("channel_names", "units", "types")]
        lengths = tuple(round(duration * sfreq) for duration in segments["duration"].tolist())
        if sum(lengths) != matrix.length or any(len(column) != matrix.width for column in described):
            raise InputError(f"data{suffix} no longer fits its segments or names; read it with --variable")
        for label, unit, kind in zip(*described, strict=True):
            channels.append(Channel(label=label, unit=unit, type=kind, stream=stream))
        matrices.append(matrix)
        streams.append(stream_of(matrix, Clock(sfreq, onsets, lengths)))
    start = values.get("start_time")
    source = Source(
        format=format,
        channels=tuple(channels),
        streams=tuple(streams),
        read=SamplesReader(tuple(matrices)),
        segment_onsets=onsets,
        attrs={"start_time": start} if isinstance(start, str) and start else {},
    )
    found = {name: _table(values.get(name, {})) for name in ("events", "stages", "electrodes")}
    found["bad_channels"] = texts(values["bad_channels"]) or []
    return replace(source, attachments={name: value for name, value in found.items() if len(value)})


def _table(struct: Mapping[str, Any]) -> Any:
    import pandas as pd

    def column(value: Any) -> Any:
        if isinstance(value, list):
            return as_texts(value)
        return whole(value).ravel() if is_array(value) else np.ravel(value)

    return pd.DataFrame({name: column(value) for name, value in struct.items()})
