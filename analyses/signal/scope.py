"""Which files an analysis covers, and the stretches that are filtered as one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.signal.parameters import FileParameters, named_zone, time_range
from ephyslake.analyses.signal.reading import pieces
from ephyslake.store.errors import InputError
from ephyslake.store.model.channel_names import positions
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import BlockReader

_ORIGINAL_ZONE = "UTC-7"


@dataclass(frozen=True)
class Stretches:
    """The parts of a recording that are each filtered and standardised alone: the segments of `clock`.

    Stretches with the same number in `runs` follow each other without a gap. That happens only under
    `compat`, where each file is a stretch.
    """

    clock: Clock
    runs: tuple[int, ...]

    @property
    def joined(self) -> Clock:
        """The clock of the same samples, with one segment for each run."""
        firsts = np.flatnonzero(np.diff(self.runs, prepend=-1))
        lengths = np.add.reduceat(self.clock.lengths, firsts)
        return Clock(self.clock.sfreq, tuple(self.clock.onsets[i] for i in firsts), tuple(lengths.tolist()))

    def on_joined(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Times of `clock` as times of `joined`. They drift apart if a file is no whole number of samples."""
        samples = self.clock.nearest(times)
        return np.where(samples >= 0, self.joined.times(np.maximum(samples, 0)), times)

    def variables(self) -> dict[str, Any]:
        """The stretches as variables for a result."""
        return {
            "stretch_onset_s": ("stretch", np.array(self.clock.onsets, float), {"units": "s"}),
            "stretch_samples": ("stretch", np.array(self.clock.lengths), {"units": "1"}),
            "stretch_run": ("stretch", np.array(self.runs), {"units": "1"}),
        }

    @classmethod
    def of(cls, result: xr.Dataset) -> "Stretches":
        """Read the stretches back from a result that holds their `variables`."""
        names = ("stretch_onset_s", "stretch_samples", "stretch_run")
        onsets, lengths, runs = (tuple(result[name].values.tolist()) for name in names)
        return cls(Clock(float(result.attrs["sfreq"]), onsets, lengths), runs)


@dataclass(frozen=True)
class _Excerpts:
    """Reads some ranges of samples as if they lay end to end."""

    read: BlockReader
    clock: Clock
    starts: tuple[int, ...]

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
        parts = []
        for segment, part in pieces(self.clock, slice(start, stop)):
            shift = self.starts[segment] - int(self.clock.borders[segment])
            parts.append(self.read(stream, rows, part.start + shift, part.stop + shift))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def source_files(recording: Recording) -> Sequence[Mapping[str, Any]]:
    """The `onset` and any `start_time` of each file that the recording was joined from."""
    whole = {"onset": recording.source.segment_onsets[0], "start_time": recording.attrs.get("start_time")}
    return recording.attrs.get("files") or [whole]


def in_scope(
    recording: Recording, signal: Signal, scope: FileParameters, *, compat: bool
) -> tuple[Signal, tuple[int, ...]]:
    """The signal of the chosen files, with one segment for each stretch; and the run of each stretch."""
    whole, files = signal.clock, source_files(recording)
    file_starts = whole.first_from([file["onset"] - 0.5 / whole.sfreq for file in files])
    borders = np.unique(np.concatenate([whole.borders, file_starts]))
    owner = np.maximum(np.searchsorted(file_starts, borders[:-1], side="right") - 1, 0)
    chosen = _chosen_files(files, scope, compat)[owner]
    starts, stops = borders[:-1][chosen], borders[1:][chosen]
    new_run = np.r_[True, starts[1:] != stops[:-1]] | np.isin(starts, whole.borders)
    runs = np.cumsum(new_run) - 1
    if not compat:  # files that follow on are joined
        starts, stops, runs = starts[new_run], stops[np.r_[new_run[1:], True]], runs[new_run]
    clock = Clock(whole.sfreq, tuple(whole.times(starts).tolist()), tuple((stops - starts).tolist()))
    reader = signal.reader if chosen.all() else _Excerpts(signal.reader, clock, tuple(starts.tolist()))
    return replace(signal, clock=clock, reader=reader), tuple(runs.tolist())


def _chosen_files(
    files: Sequence[Mapping[str, Any]], scope: FileParameters, compat: bool
) -> NDArray[np.bool_]:
    chosen = np.ones(len(files), bool)
    if scope.files:
        wanted = [number for item in scope.files for number in positions(item)]
        if max(wanted) > len(files):
            raise InputError(f"--files asks for file {max(wanted)}, but there are {len(files)}; give fewer")
        chosen &= np.isin(np.arange(1, len(files) + 1), wanted)
    if scope.time_of_day:
        if not all(file.get("start_time") for file in files):
            raise InputError("its files do not say when they start; leave out --time-of-day")
        low, high = time_range(scope.time_of_day)
        zone = scope.time_zone or (_ORIGINAL_ZONE if compat else None)
        starts = [datetime.fromisoformat(file["start_time"]) for file in files]
        times = [(s.astimezone(named_zone(zone)) if zone and s.tzinfo else s).time() for s in starts]
        minutes = [time(each.hour, each.minute) for each in times]
        if low <= high:
            chosen &= [low <= each <= high for each in minutes]
        else:  # the range runs over midnight
            chosen &= [each >= low or each <= high for each in minutes]
        if not chosen.any():
            raise InputError(
                f"no chosen file starts within {scope.time_of_day}: they start from {minutes[0]:%H:%M} to "
                f"{minutes[-1]:%H:%M}; change --time-of-day or --time-zone"
            )
    return chosen
