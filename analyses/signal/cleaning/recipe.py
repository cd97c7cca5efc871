"""Applies a `Cleaning` to a recording. Nothing is stored: each block is cleaned when it is read.

The order is fixed: bad channels and spans, eye components, interpolation, reference, filters, new rate.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.analyses.core.cleaning import EYE_COMPONENTS, QUALITY, Cleaning
from ephyslake.analyses.core.recording import Recording
from ephyslake.analyses.signal.cleaning import montage as spatial
from ephyslake.analyses.signal.cleaning.filters import stream_filter
from ephyslake.analyses.signal.cleaning.montage import Montage
from ephyslake.analyses.signal.cleaning.samples import cleaned_source
from ephyslake.analyses.signal.cleaning.spread import mixed_spans, widened
from ephyslake.analyses.signal.eyes import EYE_SPAN, require_eye_evidence
from ephyslake.analyses.signal.mains import find_mains
from ephyslake.analyses.signal.usable import dead_channels, main_brain_channels, warn_of_untyped
from ephyslake.store.errors import InputError, collect_warnings, listing, warn
from ephyslake.store.model.marks import BAD_SPANS, COLUMNS, EVENT_MARKS, span_table
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.source import Source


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
    with collect_warnings():  # dropped here, since the work itself gives them again
        bad = [] if cleaning.bad_channels == "ignore" else recording.bad_channels
        _montage(recording, cleaning, bad, None)


def without_marks(recording: Recording) -> Recording:
    """The recording with no bad spans, as the original MATLAB programs of the workflows saw it."""
    source = replace(recording.source, attrs={**recording.attrs, "marks_ignored": True})
    return _with(recording, source, {BAD_SPANS: span_table})


def cleaned(recording: Recording, cleaning: Cleaning, decisions: Mapping[str, Any]) -> Recording:
    """The recording after the cleaning, with its bad channels and spans as they are then.

    `decisions` holds the results of `quality` and `eye-components`, where the cleaning uses them.
    """
    if not recording.source.channels:
        return recording
    check(recording, cleaning)
    bad = _bad_channels(recording, cleaning, decisions.get(QUALITY))
    components = decisions.get(EYE_COMPONENTS) if cleaning.ica else None
    montage = _montage(recording, cleaning, bad, components)
    mains = _mains(recording, cleaning, bad)
    source = cleaned_source(recording, cleaning, montage, mains)

    def spans() -> pd.DataFrame:
        eyes_removed = components is not None and bool(components["eye"].values.any())
        found = _bad_spans(recording, cleaning, decisions.get(QUALITY), eyes_removed)
        return _carried_through(found, recording, cleaning, montage, mains)

    overlay: dict[str, Callable[[], Any]] = {"bad_channels": montage.bad.copy, BAD_SPANS: spans}
    overlay[EVENT_MARKS] = span_table
    if montage.pairs:
        overlay["electrodes"] = lambda: _midpoints(recording, montage)
        overlay["cap"] = lambda: None
    if source.mixed:  # the file's own ICA is of the channels as they were recorded
        overlay["ica"] = lambda: None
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
    """The channels that are marked bad, those that `quality` found if asked for, and empty ones."""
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
    """The flat and the empty ones among the good brain channels."""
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
    """The bad spans after the cleaning: widened by its filter, and on each channel they are mixed into."""
    if spans.empty:
        return spans
    signal = recording.select(Montage.as_recorded(recording, []).names)
    brain = set(main_brain_channels(recording)) or set(signal.names)
    unused = {*montage.bad, *montage.interpolated}
    good = [row for row, name in enumerate(signal.names) if name in brain and name not in unused]
    spans = widened(spans, signal, good, stream_filter(cleaning, signal.sfreq, mains))
    return mixed_spans(spans, signal.names, montage.names, montage.matrix)


def _midpoints(recording: Recording, montage: Montage) -> pd.DataFrame:
    """The table of electrodes, with a row for each bipolar channel, midway between its two."""
    table = recording.electrodes
    firsts, seconds = (table.loc[list(side)] for side in zip(*montage.pairs.values(), strict=True))
    made = firsts.set_axis(list(montage.pairs))
    # An ear may have no position, and then the pair lies at its other electrode.
    other = np.where(seconds[AXES].isna(), firsts[AXES], seconds[AXES])
    made[AXES] = (firsts[AXES].to_numpy(float) + other.astype(float)) / 2
    return pd.concat([made, table]).rename_axis("name").reset_index()
