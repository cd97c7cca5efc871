"""A recording as a `Cleaning` makes it. Nothing is stored: each block is cleaned when it is read.

The order is fixed: bad channels and spans, eye components, interpolation, reference, filters, new rate.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.cleaning import EYE_COMPONENTS, QUALITY, Cleaning
from ephyslake.analyses.core.recording import Recording
from ephyslake.analyses.signal.cleaning import montage as spatial
from ephyslake.analyses.signal.cleaning.filters import cleaning_filter, harmonics
from ephyslake.analyses.signal.cleaning.montage import Montage
from ephyslake.analyses.signal.cleaning.spread import widened
from ephyslake.analyses.signal.decomposition import rounding_sd
from ephyslake.analyses.signal.eyes import EYE_SPAN, require_eye_evidence
from ephyslake.analyses.signal.filtered import Filtered, computed
from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.signal.mains import find_mains
from ephyslake.analyses.signal.resampling import PASSED_SHARE, resampled
from ephyslake.analyses.signal.runs import as_runs
from ephyslake.analyses.signal.usable import dead_channels, main_brain_channels, warn_of_untyped
from ephyslake.store.errors import InputError, collect_warnings, listing, warn
from ephyslake.store.model.channel_types import BRAIN_TYPES
from ephyslake.store.model.marks import BAD_SPANS, COLUMNS, EVENT_MARKS, span_table
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import BlockReader, Channel, Source, Stream
from ephyslake.store.model.units import UNKNOWN

_FILTERED_TYPES = (*BRAIN_TYPES, "eog", "ecg", "emg", "unknown")


def check(recording: Recording, cleaning: Cleaning) -> None:
    """Refuse a recipe that cannot work on this recording. No samples are read."""
    if not recording.source.channels:
        return
    sfreq = recording.source.streams[recording.source.main_stream].sfreq
    for name, edge in (("highpass", cleaning.highpass), ("lowpass", cleaning.lowpass)):
        if edge and edge >= sfreq / 2:
            raise InputError(
                f"{name}={edge:g} is not below half its rate of {sfreq:g} Hz; lower it, or use {name}=none"
            )
    if isinstance(cleaning.notch, int) and cleaning.notch > sfreq / 2:
        raise InputError(f"notch={cleaning.notch} lies above half its rate of {sfreq:g} Hz; use notch=none")
    if cleaning.ica:
        require_eye_evidence(recording)
    with collect_warnings():  # the work itself gives them
        _montage(
            recording, cleaning, [] if cleaning.bad_channels == "ignore" else recording.bad_channels, None
        )


def without_marks(recording: Recording) -> Recording:
    """The recording as the original programs saw it: with no bad span."""
    source = replace(recording.source, attrs={**recording.attrs, "marks_ignored": True})
    return _with(recording, source, {BAD_SPANS: span_table})


def cleaned(recording: Recording, cleaning: Cleaning, decisions: Mapping[str, Any]) -> Recording:
    """`decisions` holds the results of `quality` and `eye-components`, where the recipe uses them."""
    if not recording.source.channels:
        return recording
    check(recording, cleaning)
    bad = _bad_channels(recording, cleaning, decisions.get(QUALITY))
    components = decisions.get(EYE_COMPONENTS) if cleaning.ica else None
    montage = _montage(recording, cleaning, bad, components)
    mains = _mains(recording, cleaning, bad)
    source = _cleaned_source(recording, cleaning, montage, mains)

    def spans() -> pd.DataFrame:
        eyes_removed = components is not None and bool(components["eye"].values.any())
        found = _bad_spans(recording, cleaning, decisions.get(QUALITY), eyes_removed)
        return _carried_through(found, recording, cleaning, montage, mains)

    overlay: dict[str, Callable[[], Any]] = {"bad_channels": montage.bad.copy, BAD_SPANS: spans}
    overlay[EVENT_MARKS] = span_table
    if montage.pairs:
        overlay["electrodes"] = lambda: _midpoints(recording, montage)
    if source.mixed:
        overlay |= dict.fromkeys(["ica", "cap"] if montage.pairs else ["ica"], lambda: None)
    return _with(recording, source, overlay)


class _Overlay(Mapping[str, Any]):
    """A recording's attachments, with some replaced. Each of those is worked out when it is first read."""

    def __init__(self, own: Mapping[str, Any], replaced: Mapping[str, Callable[[], Any]]) -> None:
        self._own, self._replaced = own, {name: cache(make) for name, make in replaced.items()}

    def __getitem__(self, name: str) -> Any:
        return self._replaced[name]() if name in self._replaced else self._own[name]

    def __contains__(self, name: object) -> bool:
        return name in self._replaced or name in self._own

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self._own, *self._replaced]))

    def __len__(self) -> int:
        return len(list(iter(self)))


def _with(recording: Recording, source: Source, overlay: Mapping[str, Callable[[], Any]]) -> Recording:
    attachments = _Overlay(recording.source.attachments, overlay)
    return Recording(recording.id, replace(source, attachments=attachments), recording.metadata)


def _bad_channels(recording: Recording, cleaning: Cleaning, quality: xr.Dataset | None) -> list[str]:
    if cleaning.bad_channels == "ignore":
        return []
    bad = set(recording.bad_channels)
    if cleaning.bad_channels == "auto" and quality is not None:
        bad |= set(quality["channel"].values[quality["bad"].values.astype(bool)])
    if cleaning.reference or cleaning.interpolate:
        warn_of_untyped(recording)
        flat, empty = _dead(recording, bad)
        if empty:
            warn(f"channel {listing(empty)} holds no numbers, and counts as bad")
        if flat:
            warn(
                f"channel {listing(flat)} is flat, which a new reference hides; unless it was the "
                "amplifier's own reference, mark it with `ephyslake annotate --bad`, or add "
                "bad_channels=auto to --clean"
            )
        bad |= set(empty)
    return [name for name in recording.source.names() if name in bad]


def _dead(recording: Recording, bad: set[str]) -> tuple[list[str], list[str]]:
    good = [name for name in main_brain_channels(recording) if name not in bad]
    return dead_channels(recording.select(good)) if good else ([], [])


def _montage(
    recording: Recording, cleaning: Cleaning, bad: list[str], components: xr.Dataset | None
) -> Montage:
    montage = Montage.as_recorded(recording, bad)
    if components is not None:
        montage = spatial.without_eyes(montage, components)
    if cleaning.interpolate:
        montage = spatial.interpolated(montage, recording)
    if cleaning.reference:
        montage = spatial.referenced(montage, recording, cleaning.reference)
    return montage


def _mains(recording: Recording, cleaning: Cleaning, bad: Sequence[str]) -> int | None:
    if cleaning.notch != "auto":
        return cleaning.notch
    good = [name for name in main_brain_channels(recording) if name not in bad]
    return find_mains(recording.select(good or None))[0]


def _filter(cleaning: Cleaning, sfreq: float, mains: int | None) -> Floats:
    """A slower stream than the brain's does without an edge that it cannot hold."""
    highpass, lowpass = (
        edge if edge and edge < sfreq / 2 else None for edge in (cleaning.highpass, cleaning.lowpass)
    )
    return cleaning_filter(sfreq, highpass, lowpass, mains)


@dataclass(frozen=True)
class _Reader:
    """Reads the streams that were `changed` from their parts, each with the stream's rows that it gives."""

    original: BlockReader
    changed: Mapping[int, Sequence[tuple[Signal, list[int]]]]

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
        if stream not in self.changed:
            return self.original(stream, rows, start, stop)
        values = np.empty((len(rows), stop - start))
        for part, own in self.changed[stream]:
            position_of = {row: position for position, row in enumerate(own)}
            if targets := [number for number, row in enumerate(rows) if row in position_of]:
                block = part.take([position_of[rows[number]] for number in targets]).counts(start, stop)
                if len(targets) == len(rows):
                    return block
                values[targets] = block
        return values


def _cleaned_source(recording: Recording, cleaning: Cleaning, montage: Montage, mains: int | None) -> Source:
    source, names = recording.source, recording.source.names()
    streams, changed = list(source.streams), {}
    channels = dict(zip(names, source.channels, strict=True))
    mixed = not np.array_equal(montage.matrix, np.eye(montage.matrix.shape[1]))
    attrs = dict(source.attrs) | {"cleaning": str(cleaning), "interpolated": montage.interpolated}
    for number, stream in enumerate(source.streams):
        is_main = number == source.main_stream
        signal = recording.select([names[position] for position in source.rows(number)])
        own, matrix = (
            (montage.names, montage.matrix) if is_main else (signal.names, np.eye(len(signal.names)))
        )
        coefficients = _filter(cleaning, stream.sfreq, mains)
        rate = cleaning.resample_hz if is_main and cleaning.resample_hz else stream.sfreq
        if len(coefficients) == 1 and rate == stream.sfreq and not (is_main and mixed):
            continue
        recorded = [
            signal.names.index(montage.pairs[name][0] if name in montage.pairs else name) for name in own
        ]
        like = signal.take(recorded)
        changed[number] = parts = _parts(signal, like, matrix, coefficients, rate)
        clock = parts[0][0].clock
        streams[number] = Stream(sfreq=clock.sfreq, dtype="float64", segment_lengths=clock.lengths)
        for name, unit, kind in zip(own, like.units, like.types, strict=True):
            label = name if name in montage.pairs else channels[name].label
            channels[name] = Channel(
                label=label, unit=None if unit == UNKNOWN else unit, type=kind, stream=number
            )
        if is_main:
            noise = rounding_sd(recording, signal.names, matrix, coefficients)
            attrs["rounding_sd"] = dict(zip(own, noise.tolist(), strict=True))
    if not montage.pairs:
        described = replace(source, channels=tuple(channels.values()))
    else:
        order = [*montage.names, *(name for name in names if channels[name].stream != source.main_stream)]
        described = replace(source, channels=tuple(replace(channels[n], label=n) for n in order), renamed={})
    if cleaning.bad_spans == "ignore":
        attrs["marks_ignored"] = True
    attrs |= _passed(cleaning, source.streams[source.main_stream].sfreq, mains)
    read = _Reader(source.read, changed) if changed else source.read
    return replace(described, streams=tuple(streams), read=read, attrs=attrs, mixed=mixed)


def _parts(
    signal: Signal, like: Signal, matrix: Floats, coefficients: Floats, rate: float
) -> list[tuple[Signal, list[int]]]:
    """A stream's channels in up to three groups: those to filter, trigger codes, and the rest."""
    groups: dict[str, list[int]] = {}
    for row, (kind, unit) in enumerate(zip(like.types, like.units, strict=True)):
        is_filtered = kind in _FILTERED_TYPES and unit in ("V", UNKNOWN)
        groups.setdefault("filtered" if is_filtered else "codes" if kind == "stim" else "rest", []).append(
            row
        )
    parts = []
    for group, rows in groups.items():
        taps = coefficients if group == "filtered" else np.ones(1)
        reader = Filtered(signal, matrix[rows], taps, as_runs(signal.clock.segments), padding="odd")
        parts.append((resampled(computed(like.take(rows), reader), rate, codes=group == "codes"), rows))
    return parts


def _passed(cleaning: Cleaning, sfreq: float, mains: int | None) -> dict[str, Any]:
    """The attributes from which `warn_of_removed` knows which frequencies are left."""
    top = cleaning.lowpass or sfreq / 2
    if cleaning.resample_hz and cleaning.resample_hz != sfreq:
        top = min(top, PASSED_SHARE * min(cleaning.resample_hz, sfreq) / 2)
    return {"passband_hz": [cleaning.highpass or 0.0, top], "notches_hz": harmonics(mains, sfreq)}


def _bad_spans(
    recording: Recording, cleaning: Cleaning, quality: xr.Dataset | None, eyes_removed: bool
) -> pd.DataFrame:
    if cleaning.bad_spans == "ignore":
        return span_table()
    if cleaning.bad_spans == "marked" or quality is None:
        return recording.bad_spans
    found = span_table(zip(*(quality[f"span_{column}"].values for column in COLUMNS), strict=True))
    if eyes_removed:
        found = found[found["label"] != EYE_SPAN]
    return pd.concat([recording.bad_spans, found], ignore_index=True).drop_duplicates()


def _carried_through(
    spans: pd.DataFrame, recording: Recording, cleaning: Cleaning, montage: Montage, mains: int | None
) -> pd.DataFrame:
    if spans.empty:
        return spans
    signal = recording.select(Montage.as_recorded(recording, []).names)
    brain = set(main_brain_channels(recording)) or set(signal.names)
    unused = {*montage.bad, *montage.interpolated}
    good = [row for row, name in enumerate(signal.names) if name in brain and name not in unused]
    spans = widened(spans, signal, good, _filter(cleaning, signal.sfreq, mains))
    return mixed_spans(spans, signal.names, montage.names, montage.matrix)


def mixed_spans(
    spans: pd.DataFrame, recorded: Sequence[str], names: Sequence[str], matrix: Floats
) -> pd.DataFrame:
    """A span on one of the `recorded` channels is one on each of the `names` that `matrix` makes from it."""
    users = {name: np.array(names)[matrix[:, column] != 0].tolist() for column, name in enumerate(recorded)}
    rows = spans[COLUMNS].itertuples(index=False)
    return span_table((*row[:3], channel) for row in rows for channel in users.get(row[3], [row[3]]))


def _midpoints(recording: Recording, montage: Montage) -> pd.DataFrame:
    table = recording.electrodes
    firsts, seconds = (table.loc[list(side)] for side in zip(*montage.pairs.values(), strict=True))
    made = firsts.set_axis(list(montage.pairs))
    # An ear may have no position, and then the pair lies at its other electrode.
    other = np.where(seconds[AXES].isna(), firsts[AXES], seconds[AXES])
    made[AXES] = (firsts[AXES].to_numpy(float) + other.astype(float)) / 2
    return pd.concat([made, table]).rename_axis("name").reset_index()
