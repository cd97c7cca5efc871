"""Neuralynx sessions: an .ncs file a channel, in records of 512 samples, and events in .nev files."""

import uuid
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.neuralynxrawio.neuralynxrawio import NeuralynxRawIO, nev_dtype
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.readers.annotations import Events, events
from ephyslake.store.readers.blocks import Joined, Samples, Span
from ephyslake.store.readers.multistream import Session, StreamGroup
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.rawio.adapter import field_text, stream_group, with_records
from ephyslake.store.readers.rawio.handles import Handle, column, parsed
from ephyslake.store.readers.sessions import in_natural_order, session_files

_HEADER_BYTES, _RECORD_SAMPLES = 16_384, 512
_RECORD = np.dtype(NeuralynxRawIO._ncs_dtype)
_JITTER_S = 2e-5
_SAME_RATE = 1e-4
_DATES_FROM_S = 1e9  # newer systems count from 1970, in local time; older ones from when they were started


class _Reader(NeuralynxRawIO):  # type: ignore[misc]
    """neo's reader for one file, giving all its records as one segment, with their invalid samples.

    Left to itself, neo refuses a folder whose channels pause at other times, and misreads what follows
    a record that is not full. So it is shown only the first record while it looks for segments.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(str(path.parent), include_filenames=[path.name])
        count = (path.stat().st_size - _HEADER_BYTES) // _RECORD.itemsize
        self.records = np.memmap(path, _RECORD, "r", _HEADER_BYTES, (count,))

    def _get_file_map(self, filename: str) -> Any:
        return self.records[:1]

    def _parse_header(self) -> None:
        super()._parse_header()
        (channel,) = self.ncs_filenames
        self._sigs_memmaps[0][channel] = self.records
        self._sigs_length[0][channel] = len(self.records) * _RECORD_SAMPLES


def _open(path: Path) -> Any:
    return parsed(_Reader(path))


@dataclass(frozen=True)
class _File:
    """One file's channel, with each record's onset and number of valid samples."""

    group: StreamGroup
    onsets: NDArray[np.float64]
    lengths: NDArray[np.int64]


def sessions(path: Path, options: ReadOptions) -> list[Session]:
    files = session_files(path, "neuralynx")
    channel_files = [file for file in files if file.suffix.lower() == ".ncs"] if path.is_dir() else [path]
    event_files = [file for file in files if file.suffix.lower() == ".nev"]
    key, empty = uuid.uuid4(), []
    by_name: dict[tuple[Any, ...], list[Handle]] = {}
    for file in in_natural_order(channel_files):
        count, rest = divmod(file.stat().st_size - _HEADER_BYTES, _RECORD.itemsize)
        if count < 1:
            empty.append(file.name)
            continue
        if rest:
            warn(f"{file.name} is cut short; kept its whole records")
        handle = Handle(partial(_open, file), key)
        described = handle.reader.header["signal_channels"][["name", "gain", "sampling_rate"]]
        by_name.setdefault(described[0].item(), []).append(handle)
    if empty and by_name:
        warn(f"left out {listing(empty, 6)}, in which nothing was recorded")
    groups = [_channel(list(map(_file, handles))) for handles in by_name.values()]
    is_dated = any(onset > _DATES_FROM_S for group in groups for onset in group.clock.onsets[:1])
    session = Session(
        format="neuralynx",
        groups=groups,
        files=[*channel_files, *event_files],
        events=[_events(file) for file in event_files],
        origin=datetime(1970, 1, 1) if is_dated else None,
    )
    return [session]


def _file(handle: Handle) -> _File:
    reader = handle.reader
    onsets = column(reader.records, "timestamp") / 1e6
    lengths = column(reader.records, "nb_valid").astype(np.int64)
    if lengths.max() > _RECORD_SAMPLES:
        raise InputError(
            f"a record of {reader.include_filenames[0]} claims {lengths.max()} samples; copy it again"
        )
    group = stream_group(handle, 0)
    group = replace(group, name=group.channels[0].label, samples=_valid(group.samples, lengths))
    return _File(group, onsets, lengths)


def _valid(stored: Samples, lengths: NDArray[np.int64]) -> Samples:
    firsts = np.append(0, np.flatnonzero(lengths[:-1] < _RECORD_SAMPLES) + 1)
    spans = zip((firsts * _RECORD_SAMPLES).tolist(), np.add.reduceat(lengths, firsts).tolist(), strict=True)
    return Joined(tuple(Span(stored, first, length) for first, length in spans if length))


def _channel(files: list[_File]) -> StreamGroup:
    """One channel, whose later files, such as CSC1_0001.ncs, continue the first."""
    files = sorted(files, key=lambda file: file.onsets[0])
    onsets = np.concatenate([file.onsets for file in files])
    lengths = np.concatenate([file.lengths for file in files])
    group = replace(files[0].group, samples=Joined(tuple(file.group.samples for file in files)))
    stated, steps = group.clock.sfreq, np.diff(onsets)
    steps = steps[(lengths[:-1] == _RECORD_SAMPLES) & (np.abs(steps * stated / _RECORD_SAMPLES - 1) < 0.05)]
    # Older systems state the rate that was asked for, and sample at a whole number of clock ticks.
    if len(steps) > 2:
        usual = steps[np.abs(steps - np.quantile(steps, 0.5, method="lower")) < _JITTER_S].mean()
        measured = round(_RECORD_SAMPLES / usual, 2)
        if abs(measured / stated - 1) > _SAME_RATE:
            warn(f"its header states {stated:g} Hz, but its timestamps give {measured:.7g} Hz; took that")
            group = replace(group, clock=replace(group.clock, sfreq=measured))
    return with_records(group, onsets, lengths, _JITTER_S)


def _events(path: Path) -> Events:
    """The events of a .nev file, read without neo.

    neo leaves out the events in pauses, and fails on text beyond ASCII.
    """
    records = np.fromfile(path, nev_dtype, offset=_HEADER_BYTES)
    texts = zip(records["event_string"], records["ttl_input"].tolist(), strict=True)
    return events(records["timestamp"] / 1e6, 0.0, [field_text(text) or str(code) for text, code in texts])
