"""Clinical ECoG as the Chang lab (UCSF) stores it: a block is a folder of HDF5 files with timestamps."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import h5py

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.files.ondisk import hdf
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Source
from ephyslake.store.readers.assembly import given_labels, one_stream, plain_channels
from ephyslake.store.readers.blocks import CHANNEL, TIME, Joined, Matrix, vector
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.timing import MOST_OVERLAP_S, clock_from_times, measure
from ephyslake.store.readers.variables import long_axes, natural, number

SAMPLES, _TIMES, _RATE, _INDICES = "ECoG Array", "timestamp vector", "Sampling Rate", "channel indices"
_CLOCK_DRIFT = 1e-4  # between the amplifier and the computer that stamps its samples
_SAME_RATE = 5e-3


@dataclass(frozen=True)
class _File:
    path: Path
    samples: Matrix
    times: Matrix
    stated_rate: float | None
    indices: tuple[int, ...]

    def time(self, sample: int) -> float:
        sample %= self.times.length
        return float(self.times.read([0], sample, sample + 1)[0, 0])


def block_files(folder: Path) -> list[Path]:
    """The folder's files in this layout, in name order, with any damaged ones that are named like them."""
    with os.scandir(folder) as entries:
        names = [e.name for e in entries if e.name.lower().endswith((".h5", ".hdf5")) and e.name[0] != "."]
    members, damaged = [], []
    for name in names:
        try:
            with hdf.open_file(folder / name) as file:
                if file.id.links.exists(SAMPLES.encode()):
                    members.append(name)
        except (OSError, RuntimeError, KeyError, ValueError):
            damaged.append(name)
    series = {name.rpartition("_")[0] for name in members}
    members += [name for name in damaged if name.rpartition("_")[0] in series]
    return [folder / name for name in sorted(members, key=natural)]


def block_source(paths: Sequence[Path], options: ReadOptions) -> Source:
    files = [file for path in paths if (file := _open(path, options))]
    if not files:
        raise InputError("holds no samples; check that it was saved whole")
    for file in files:
        if file.samples.width != files[0].samples.width or file.indices != files[0].indices:
            raise InputError(
                f"{file.path.name} has other channels ({file.samples.width}) than {files[0].path.name} "
                f"({files[0].samples.width}); put them in separate folders"
            )
    for before, file in itertools.pairwise(files):
        if (overlap := before.time(-1) - file.time(0)) > MOST_OVERLAP_S:
            raise InputError(
                f"{file.path.name} starts {overlap:.3g} s before {before.path.name} ends; "
                "move one of them to another folder"
            )
    samples = Joined(tuple(file.samples for file in files))
    clock, first_time = _clock(files, options)
    if options.unit is None:
        warn("took the samples as µV, as is usual for this layout; if they are not, give --unit")
    onsets = clock.times(samples.borders[:-1]).tolist()
    starts = [_iso(file.time(0)) for file in files]
    return one_stream(
        "ecog-hdf5",
        plain_channels(given_labels(samples.width, options), options.unit or "uV", options),
        samples,
        clock,
        attrs={
            "start_time": starts[0],
            "first_time_s": first_time,
            "files": [
                {"name": file.path.name, "onset": onset, "start_time": start}
                for file, onset, start in zip(files, onsets, starts, strict=True)
            ],
        },
        metadata=_subject(paths[0]),
        files=tuple(paths),
    )


def _subject(path: Path) -> dict[str, str]:
    """The subject as metadata, if the path names one.

    The path must be `<subject>/<block>/<subject>_<study>_<number>.h5`, with the same subject twice.
    """
    name = path.parent.parent.name
    return {"subject": name} if name and path.name.startswith(f"{name}_") else {}


def _open(path: Path, options: ReadOptions) -> _File | None:
    try:
        with hdf.open_file(path) as file:
            data, stamps, indices = (
                hdf.child(file, n, options.follow_links) for n in (SAMPLES, _TIMES, _INDICES)
            )
            if not (isinstance(data, h5py.Dataset) and isinstance(stamps, h5py.Dataset) and data.ndim == 2):
                raise InputError(f"{path.name} needs a matrix {SAMPLES!r} and a {_TIMES!r}; export it again")
            if data.size == 0:
                warn(f"left out {path.name}, which holds no samples")
                return None
            array, times = hdf.stored_array(data), hdf.stored_array(stamps)
            rate = number(data.attrs.get(_RATE))
            order = () if indices is None else tuple(hdf.load_dataset(indices).ravel().tolist())
    except OSError as error:
        raise InputError(f"{path.name} is damaged or cut short; copy it again, or move it away") from error
    n_times = vector(times).length
    if n_times not in array.shape or len(long_axes(times)) > 1:
        raise InputError(
            f"{path.name} has {n_times} timestamps for samples of shape {array.shape}; export it again"
        )
    hdf.check_written(array)
    hdf.check_written(times)
    axes = (TIME, CHANNEL) if array.shape[0] == n_times else (CHANNEL, TIME)
    return _File(path, Matrix(array, axes), vector(times), rate if rate and rate > 0 else None, order)


def _clock(files: list[_File], options: ReadOptions) -> tuple[Clock, float]:
    rates = {}
    for file in files:
        try:
            ticks = measure(file.times)
        except InputError:  # too short or uneven on its own; the joined timestamps decide
            continue
        if ticks.error < _SAME_RATE / 2:
            rates[file.path.name] = ticks.simplest_rate(1.0)
    if rates and max(rates.values()) > min(rates.values()) * (1 + _SAME_RATE):
        first_of = {round(rate): name for name, rate in reversed(rates.items())}
        differing = listing(f"{name} {rate} Hz" for rate, name in sorted(first_of.items()))
        raise InputError(f"its files differ in rate ({differing}); put them in separate folders")
    stated = files[0].stated_rate
    if stated is None and options.sfreq is None and rates:
        rate = next(iter(rates.values()))
        stated = float(round(rate)) if abs(rate - round(rate)) < _CLOCK_DRIFT * rate else None
    times = Joined(tuple(file.times for file in files))
    return clock_from_times(times, stated=stated, user_sfreq=options.sfreq, unit_s=1.0)


def _iso(unix_s: float) -> str | None:
    try:
        return datetime.fromtimestamp(unix_s, UTC).isoformat()
    except (OverflowError, OSError, ValueError):
        return None
