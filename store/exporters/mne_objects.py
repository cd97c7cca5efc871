"""A recording as an MNE Raw, in memory or as FIF."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

from ephyslake.store.errors import listing, warn
from ephyslake.store.exporters.contents import (
    BLOCK_VALUES,
    annotations,
    gaps_s,
    signals_by_rate,
    with_marks,
)
from ephyslake.store.exporters.output import beside
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.readers.annotations import CUT, GAP
from ephyslake.store.readers.mne_objects import PLACED, UNITS

# MNE takes these types to be in these units, whatever a channel states.
_UNIT_OF_TYPE = dict.fromkeys([*PLACED, "eog", "ecg", "emg"], "V") | {"mag": "T", "grad": "T/m"}
_UNIT_CODES = {unit: code for code, unit in UNITS.items()}
_PREFIXES = {"m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_TO_SI = {
    prefix + unit: (unit, factor)
    for unit in ("S", "T", "T/m", "m", "s", "mol/l")
    for prefix, factor in _PREFIXES.items()
}
_TO_SI |= {"fT/cm": ("T/m", 1e-13), "cm": ("m", 0.01)} | dict.fromkeys(
    ["degC", "DegC", "degreeC"], ("°C", 1.0)
)
# Gaps are filled until the zeros outnumber both this and ten times the samples.
_MOST_ZEROS = 1 << 27


def to_mne(recording: Recording, channels: str | Sequence[str] | None = None) -> mne.io.RawArray:
    """A loaded Raw with events, stages, types, positions and bad channels.

    Gaps are zeros marked `BAD_ACQ_SKIP`, so that times stay true; cuts are marked as boundaries.
    """
    timeline = _Timeline.of(_in_si_units(recording.select(channels)))
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(timeline.read(0, timeline.n_samples), _info(recording, timeline.signal))
        raw.set_annotations(_annotations(recording, timeline))
    return raw


def write_fif(recording: Recording, path: Path, channels: Sequence[str] | None = None) -> None:
    """Write a recording as FIF.

    That format holds one rate, so each other rate goes into a file beside `path`.
    """
    for number, signal in enumerate(map(_in_si_units, signals_by_rate(recording, channels))):
        timeline = _Timeline.of(signal)
        with mne.use_log_level("error"):
            raw = _LazyRaw(
                _info(recording, signal),
                last_samps=[timeline.n_samples - 1],
                raw_extras=[{"timeline": timeline}],
            )
            raw.set_annotations(_annotations(recording, timeline))
            _warn_of_losses(recording.id, signal, raw.annotations)
            buffer_s = max(1, min(BLOCK_VALUES // 8 // len(signal.names), signal.n_samples)) / signal.sfreq
            target = beside(path, f"{signal.sfreq:g}Hz", path.parent.iterdir()) if number else path
            raw.save(target.with_suffix(".fif"), fmt="double", buffer_size_sec=buffer_s)


def _warn_of_losses(id: str, signal: Signal, notes: mne.Annotations) -> None:
    units = {unit for unit, kind in zip(signal.units, signal.types, strict=True) if kind != "stim"}
    if lost := sorted(units - {*_UNIT_CODES, "unknown"}):
        warn(f"{id}: FIF cannot state {listing(lost)}; wrote those values without a unit")
    if (moved := np.abs(notes.onset.astype(np.float32) - notes.onset).max(initial=0)) > 0.5 / signal.sfreq:
        warn(f"{id}: FIF rounds late events' times, by up to {moved * 1e3:.2g} ms; .edf and .mat keep them")
    if foreign := sorted(label for label in set(notes.description) if max(label, default="") > "\xff"):
        warn(f"{id}: FIF holds Latin-1, so MNE shows codes such as &#20013; in {listing(foreign, 4)}")


def _in_si_units(signal: Signal) -> Signal:
    """The signal in units without a prefix, as MNE needs: µS become S, as µV become V."""
    units, factors = zip(*(_TO_SI.get(unit, (unit, 1.0)) for unit in signal.units), strict=True)
    gains, offsets = (
        tuple(np.multiply(values, factors).tolist()) for values in (signal.gains, signal.offsets)
    )
    return replace(signal, units=units, gains=gains, offsets=offsets)


@dataclass(frozen=True)
class _Timeline:
    """A signal on MNE's unbroken time axis. `starts` is each segment's first sample there."""

    signal: Signal
    starts: NDArray[np.int64]

    @classmethod
    def of(cls, signal: Signal) -> "_Timeline":
        clock = signal.clock
        excess = np.rint((np.array(clock.onsets) - clock.onsets[0]) * clock.sfreq) - clock.borders[:-1]
        zeros = np.maximum.accumulate(excess).astype(np.int64)
        if zeros[-1] > max(10 * signal.n_samples, _MOST_ZEROS // len(signal.names)):
            warn(
                "the gaps are too long to fill, so they are closed and marked; later times are earlier in MNE"
            )
            zeros[:] = 0
        return cls(signal, clock.borders[:-1] + zeros)

    @property
    def n_samples(self) -> int:
        return int(self.starts[-1]) + self.signal.clock.lengths[-1]

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        clock = self.signal.clock
        if self.n_samples == clock.n_samples:
            return self.signal.read(start, stop)
        values = np.zeros((len(self.signal.names), stop - start))
        lows, highs = np.maximum(self.starts, start), np.minimum(self.starts + clock.lengths, stop)
        for segment in np.flatnonzero(lows < highs):
            low, high, shift = lows[segment], highs[segment], clock.borders[segment] - self.starts[segment]
            values[:, low - start : high - start] = self.signal.read(int(low + shift), int(high + shift))
        return values

    def times(self, seconds: NDArray[np.float64]) -> NDArray[np.float64]:
        """The recording's times on this axis, so that each event keeps its sample."""
        onsets = np.array(self.signal.clock.onsets)
        segment = np.maximum(np.searchsorted(onsets, seconds, side="right") - 1, 0)
        starts = self.starts / self.signal.sfreq
        moved = seconds + np.round(starts - onsets, 9)[segment]
        return np.asarray(np.minimum(moved, np.append(starts[1:], np.inf)[segment]))


class _LazyRaw(mne.io.BaseRaw):  # type: ignore[misc]
    def _read_segment_file(
        self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        values = self._raw_extras[fi]["timeline"].read(start, stop)[idx]
        data[:] = values if mult is None else mult @ values


def _info(recording: Recording, signal: Signal) -> Any:
    known = mne.io.get_channel_type_constants(include_defaults=False)
    types = []
    for kind, unit in zip(signal.types, signal.units, strict=True):
        kind = "eeg" if kind == "unknown" else kind
        types.append(kind if kind in known and _UNIT_OF_TYPE.get(kind, unit) == unit else "misc")
    if unscaled := [n for n, unit in zip(signal.names, signal.units, strict=True) if unit == "unknown"]:
        warn(
            f"{recording.id}: the unit of {listing(unscaled, 6)} is unknown, so MNE gets the values as stored"
        )
    info = mne.create_info(list(signal.names), signal.sfreq, types)
    for channel, kind, unit in zip(info["chs"], types, signal.units, strict=True):
        if kind != "stim":  # MNE would take the unit from the type
            channel["unit"] = _UNIT_CODES.get(unit, FIFF.FIFF_UNIT_NONE)
    info["bads"] = [name for name in recording.bad_channels if name in signal.names]
    if start := recording.attrs.get("start_time"):
        date = datetime.fromisoformat(start)
        if 1902 < date.year < 2038:  # FIF counts seconds in 32 bits
            info.set_meas_date(date.astimezone(UTC) if date.tzinfo else date.replace(tzinfo=UTC))
        else:
            warn(f"{recording.id}: left out its start time, since FIF's dates run from 1903 to 2037")
    placed = [name for name, kind in zip(signal.names, types, strict=True) if kind in PLACED]
    points = recording.electrodes.loc[placed, AXES].dropna()
    if len(points):
        places = dict(zip(points.index, points.to_numpy(), strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), on_missing="ignore")
    return info


def _annotations(recording: Recording, timeline: _Timeline) -> Any:
    events, clock = annotations(recording), timeline.signal.clock
    marked: dict[tuple[float, str], list[str]] = {}
    for onset, _, label, channel in recording.bad_spans.itertuples(index=False):
        marked.setdefault((float(timeline.times(np.array([onset]))[0]), label), []).append(channel)
    events = events.assign(
        onset=timeline.times(events["onset"].to_numpy()), duration=events["duration"].fillna(0)
    )
    ends = (timeline.starts + clock.lengths) / clock.sfreq
    marks: list[tuple[float, float, str]] = []
    for end, following, gap in zip(ends, timeline.starts[1:] / clock.sfreq, gaps_s(clock), strict=False):
        marks += (
            [(end, following - end, GAP)] if gap and following > end else [(end, 0.0, name) for name in CUT]
        )
    inside = (events["onset"] <= ends[-1]) & (events["onset"] + events["duration"] >= 0)
    if not inside.all():
        warn(f"{recording.id}: left out events or stages that lie outside its samples: {(~inside).sum()}")
    events = with_marks(events[inside], marks)
    rows: list[tuple[float, float, str, list[str]]] = []
    for onset, duration, label in events.itertuples(index=False):
        channels = marked.get((onset, label), [""])
        if "" in channels:
            rows.append((onset, duration, label, []))
        elif exported := [name for name in channels if name in timeline.signal.names]:
            rows.append((onset, duration, label, exported))
    onsets, durations, labels, names = ([row[column] for row in rows] for column in range(4))
    return mne.Annotations(onsets, durations, labels, ch_names=names)
