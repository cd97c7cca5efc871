"""A recording as an EEGLAB dataset: a .set file, with the samples in a .fdt file beside it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.store.errors import listing, warn
from ephyslake.store.exporters.contents import annotations, block_spans, gaps_s, signals_by_rate
from ephyslake.store.exporters.mat import cell_column, identifiers, struct_array, write_variables
from ephyslake.store.exporters.output import beside
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

_EMPTY = np.empty((0, 0))
_BOUNDARY = "boundary"
_OWN_FIELDS = ("type", "latency", "duration", "urevent", "epoch")
_LOCATION_FIELDS = ("X", "Y", "Z", "theta", "radius", "sph_theta", "sph_phi", "sph_radius")
# EEGLAB expects these fields, though we have nothing for them.
_BLANK_TEXTS = "filepath subject group condition comments history splinefile icasplinefile"
_BLANK_ARRAYS = (
    "session times icaact icawinv icasphere icaweights icachansind urchanlocs urevent eventdescription epoch "
    "epochdescription reject stats specdata specicaact dipfit"
)


def write_set(recording: Recording, path: Path, channels: Sequence[str] | None = None) -> None:
    """Write one continuous dataset for each rate. Those after the first go beside `path`."""
    for number, signal in enumerate(signals_by_rate(recording, channels)):
        target = beside(path, f"{signal.sfreq:g}Hz", path.parent.iterdir()) if number else path
        samples = target.with_suffix(".fdt")
        _write_samples(recording.id, signal, samples)
        dataset: dict[str, Any] = dict.fromkeys(_BLANK_TEXTS.split(), "")
        dataset |= dict.fromkeys(_BLANK_ARRAYS.split(), _EMPTY)
        dataset |= {
            "setname": recording.id,
            "filename": target.name,
            "data": samples.name,
            "datfile": samples.name,
            "nbchan": float(len(signal.names)),
            "pnts": float(signal.n_samples),
            "trials": 1.0,
            "srate": float(signal.sfreq),
            "xmin": 0.0,
            "xmax": (signal.n_samples - 1) / signal.sfreq,
            "ref": "common",
            "saved": "yes",
            "chanlocs": _locations(recording, signal),
            "chaninfo": {"nosedir": "+X"},
            "event": _events(recording, signal.clock),
            "etc": {
                "units": cell_column("uV" if unit == "V" else unit for unit in signal.units),
                "bad_channels": cell_column(name for name in recording.bad_channels if name in signal.names),
                "start_time": recording.attrs.get("start_time", ""),
            },
        }
        write_variables({"EEG": dataset}, target)


def _write_samples(id: str, signal: Signal, path: Path) -> None:
    described = zip(signal.names, signal.units, signal.types, strict=True)
    if others := [name for name, unit, kind in described if unit != "V" and kind != "stim"]:
        warn(f"{id}: EEGLAB takes every channel for µV; wrote {listing(others, 6)} unscaled (see etc.units)")
    factors = np.array([1e6 if unit == "V" else 1.0 for unit in signal.units])
    with path.open("wb") as file:
        for start, stop in block_spans(signal):
            file.write(np.ascontiguousarray(signal.read(start, stop).T * factors, "<f4").data)


def _locations(recording: Recording, signal: Signal) -> NDArray[Any]:
    """EEGLAB's `chanlocs`: in mm, with X to the nose and Y to the left, and the same place in angles."""
    points = recording.electrodes.loc[list(signal.names), AXES].to_numpy() * 1000
    locations = []
    for name, kind, (right, front, up) in zip(signal.names, signal.types, points, strict=True):
        azimuth = np.degrees(np.arctan2(-right, front))
        elevation = np.degrees(np.arctan2(up, np.hypot(right, front)))
        distance = np.linalg.norm([right, front, up])
        place = (front, -right, up, -azimuth, 0.5 - elevation / 180, azimuth, elevation, distance)
        location: dict[str, Any] = {
            "labels": name,
            "type": "" if kind == "unknown" else kind.upper(),
            "ref": "",
        }
        for field, value in zip(_LOCATION_FIELDS, place, strict=True):
            location[field] = value if np.isfinite(distance) else _EMPTY
        locations.append(location)
    return struct_array(locations)


def _events(recording: Recording, clock: Clock) -> NDArray[Any]:
    """EEGLAB's `event`. Latencies count samples from 1, and a boundary stands for each gap or cut."""
    table = _with_stages(recording)
    is_boundary = table["label"].str.lower() == _BOUNDARY
    onsets, ends = table["onset"].to_numpy(), (table["onset"] + table["duration"].fillna(0)).to_numpy()
    firsts, lasts = _positions(clock, onsets), _positions(clock, ends)
    covers_samples = (clock.nearest(onsets) >= 0) | (lasts > firsts)
    if lost := np.count_nonzero(~covers_samples & ~is_boundary):
        warn(f"{recording.id}: left out events or stages that lie in gaps or outside its samples: {lost}")
    fields = identifiers(table.columns.drop(["onset", "duration", "label"]), reserved=_OWN_FIELDS)
    events = []
    for row, first, last, is_kept in zip(
        table.to_dict("records"), firsts, lasts, covers_samples & ~is_boundary, strict=True
    ):
        if is_kept:
            event = {"type": row["label"], "latency": first + 1, "duration": last - first}
            events.append(event | {field: _value(row[column]) for column, field in fields.items()})
    # A dataset that came from EEGLAB knows how much was cut out at each of its boundaries.
    stated = table[is_boundary]
    cut_s = dict(zip(np.ceil(firsts[is_boundary] - 1e-3), stated["duration"], strict=True))
    for border, gap in zip(clock.borders[1:-1].tolist(), gaps_s(clock), strict=True):
        removed = (gap or cut_s.get(border, 0.0)) * clock.sfreq
        events.append({"type": _BOUNDARY, "latency": border + 0.5, "duration": removed})
    return struct_array(sorted(events, key=lambda event: event["latency"])) if events else _EMPTY


def _with_stages(recording: Recording) -> pd.DataFrame:
    """The events with all their columns, and the stages that they do not hold."""
    own, both = recording.events, annotations(recording)
    known = set(zip(own["onset"], own["label"], strict=True))
    is_stage = [pair not in known for pair in zip(both["onset"], both["label"], strict=True)]
    return pd.concat([own, both.loc[np.array(is_stage, bool)]], ignore_index=True).astype({"label": str})


def _positions(clock: Clock, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Times in stored samples from 0. A time in a gap is at the first sample after it."""
    onsets = np.array(clock.onsets)
    segment = np.maximum(np.searchsorted(onsets, times, side="right") - 1, 0)
    within = np.clip((times - onsets[segment]) * clock.sfreq, 0, np.array(clock.lengths)[segment])
    return np.asarray(np.round(clock.borders[segment] + within, 6))


def _value(cell: Any) -> Any:
    if pd.isna(cell):
        return _EMPTY
    return float(cell) if isinstance(cell, int | float) else str(cell)
