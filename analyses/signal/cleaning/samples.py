"""The samples of a cleaned recording: each block is mixed, filtered and resampled as it is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.cleaning import Cleaning
from ephyslake.analyses.core.recording import Recording
from ephyslake.analyses.signal.cleaning.filters import harmonics, stream_filter
from ephyslake.analyses.signal.cleaning.montage import Montage
from ephyslake.analyses.signal.decomposition import rounding_sd
from ephyslake.analyses.signal.filtered import Filtered, computed
from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.signal.resampling import PASSED_SHARE, resampled
from ephyslake.analyses.signal.runs import as_runs
from ephyslake.store.model.channel_types import BRAIN_TYPES
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import BlockReader, Channel, Source, Stream
from ephyslake.store.model.units import UNKNOWN

_FILTERED_TYPES = (*BRAIN_TYPES, "eog", "ecg", "emg", "unknown")


class _Group(NamedTuple):
    """Channels that are cleaned alike, and their rows in the cleaned stream."""

    signal: Signal
    rows: list[int]


@dataclass(frozen=True)
class _CleanedReader:
    """Reads a stream that the cleaning has `changed` from its groups, and any other as it was recorded."""

    original: BlockReader
    changed: Mapping[int, Sequence[_Group]]

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
        if stream not in self.changed:
            return self.original(stream, rows, start, stop)
        values = np.empty((len(rows), stop - start))
        for group in self.changed[stream]:
            position_of = {row: position for position, row in enumerate(group.rows)}
            targets = [number for number, row in enumerate(rows) if row in position_of]
            if not targets:
                continue
            block = group.signal.take([position_of[rows[number]] for number in targets]).counts(start, stop)
            if len(targets) == len(rows):  # spares a copy
                return block
            values[targets] = block
        return values


def cleaned_source(recording: Recording, cleaning: Cleaning, montage: Montage, mains: int | None) -> Source:
    """The recording's source, cleaned. The montage and a new rate apply to the main stream alone."""
    source, names = recording.source, recording.source.names()
    streams, changed = list(source.streams), {}
    channels = dict(zip(names, source.channels, strict=True))
    mixed = not np.array_equal(montage.matrix, np.eye(montage.matrix.shape[1]))
    attrs = dict(source.attrs) | {"cleaning": str(cleaning), "interpolated": montage.interpolated}
    for number, stream in enumerate(source.streams):
        is_main = number == source.main_stream
        signal = recording.select([names[position] for position in source.rows(number)])
        if is_main:
            new_names, matrix, rate = montage.names, montage.matrix, cleaning.resample_hz or stream.sfreq
        else:
            new_names, matrix, rate = list(signal.names), np.eye(len(signal.names)), stream.sfreq
        coefficients = stream_filter(cleaning, stream.sfreq, mains)
        if len(coefficients) == 1 and rate == stream.sfreq and not (is_main and mixed):
            continue
        # A bipolar channel has the unit and the type of its first electrode.
        electrodes = [montage.pairs[name][0] if name in montage.pairs else name for name in new_names]
        like = signal.take([signal.names.index(name) for name in electrodes])
        changed[number] = _groups(signal, like, matrix, coefficients, rate)
        clock = changed[number][0].signal.clock
        streams[number] = Stream(sfreq=clock.sfreq, dtype="float64", segment_lengths=clock.lengths)
        for name, unit, kind in zip(new_names, like.units, like.types, strict=True):
            label = name if name in montage.pairs else channels[name].label
            channels[name] = Channel(
                label=label, unit=None if unit == UNKNOWN else unit, type=kind, stream=number
            )
        if is_main:
            noise = rounding_sd(recording, signal.names, matrix, coefficients)
            attrs["rounding_sd"] = dict(zip(new_names, noise.tolist(), strict=True))

    if montage.pairs:
        other_rates = [name for name in names if channels[name].stream != source.main_stream]
        ordered = tuple(replace(channels[name], label=name) for name in [*montage.names, *other_rates])
        described = replace(source, channels=ordered, renamed={})
    else:
        described = replace(source, channels=tuple(channels.values()))
    if cleaning.bad_spans == "ignore":
        attrs["marks_ignored"] = True
    if cleaning.ica:
        attrs["ica_tried"] = True
    attrs |= _frequencies_left(cleaning, source.streams[source.main_stream].sfreq, mains)
    read = _CleanedReader(source.read, changed) if changed else source.read
    return replace(described, streams=tuple(streams), read=read, attrs=attrs, mixed=mixed)


def _groups(signal: Signal, like: Signal, matrix: Floats, coefficients: Floats, rate: float) -> list[_Group]:
    """A stream's new channels, described by `like`, as those to filter, trigger codes, and the rest."""
    rows_of: dict[str, list[int]] = {}
    for row, (kind, unit) in enumerate(zip(like.types, like.units, strict=True)):
        if kind in _FILTERED_TYPES and unit in ("V", UNKNOWN):
            treatment = "filtered"
        elif kind == "stim":
            treatment = "codes"
        else:
            treatment = "rest"
        rows_of.setdefault(treatment, []).append(row)
    groups = []
    for treatment, rows in rows_of.items():
        taps = coefficients if treatment == "filtered" else np.ones(1)
        reader = Filtered(signal, matrix[rows], taps, as_runs(signal.clock.segments), padding="odd")
        at_new_rate = resampled(computed(like.take(rows), reader), rate, codes=treatment == "codes")
        groups.append(_Group(at_new_rate, rows))
    return groups


def _frequencies_left(cleaning: Cleaning, sfreq: float, mains: int | None) -> dict[str, Any]:
    """The attributes from which `warn_of_removed` knows which frequencies the cleaning passes."""
    top = cleaning.lowpass or sfreq / 2
    if cleaning.resample_hz and cleaning.resample_hz != sfreq:
        top = min(top, PASSED_SHARE * min(cleaning.resample_hz, sfreq) / 2)
    return {"passband_hz": [cleaning.highpass or 0.0, top], "notches_hz": harmonics(mains, sfreq)}
