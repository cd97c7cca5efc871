"""Open Ephys record nodes, in the binary format or as .continuous files. Each experiment is a recording."""

import json
import os
import re
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.openephysbinaryrawio import OpenEphysBinaryRawIO
from neo.rawio.openephysrawio import HEADER_SIZE, RECORD_SIZE, OpenEphysRawIO, events_dtype, read_file_header
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.ondisk.flat import FlatArray
from ephyslake.store.files.ondisk.streams import Plain
from ephyslake.store.readers.annotations import Events, events
from ephyslake.store.readers.blocks import vector
from ephyslake.store.readers.multistream import Session, StreamGroup
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.rawio.adapter import (
    buffer_groups,
    counted_records,
    field_text,
    stream_groups,
    with_channels,
    with_records,
)
from ephyslake.store.readers.rawio.handles import Handle, column, parsed
from ephyslake.store.readers.sessions import in_natural_order, session_files

_OTHER_INPUTS = ("ADC", "AUX")
_TTL = 3  # the type of event
_MESSAGE = re.compile(r"(\d+),? (?!Software [Tt]ime|Start Time|Processor:)(.+)")


def sessions(path: Path, options: ReadOptions) -> list[Session]:
    folder = path if path.is_dir() else path.parent
    if any(file.suffix == ".continuous" for file in folder.iterdir()):
        return _continuous_sessions(folder)
    experiments = in_natural_order({file.parents[1] for file in folder.rglob("structure.oebin")})
    found: list[Session] = []
    for experiment in experiments:
        # One at a time, since neo refuses experiments that differ in their streams.
        session = _binary_session(folder, experiment.name, options)
        found.append(replace(session, part=experiment.name if found else ""))
    return found


def _pulses(times: NDArray[Any], states: NDArray[Any]) -> Events:
    """An event for each pulse on a TTL line. A state is the line's number, negative where it falls."""
    order = np.argsort(np.abs(states), kind="stable")
    times, states = times[order], states[order]
    falls_next = np.append(states[1:] == -states[:-1], False)[: len(states)]
    durations = np.where(falls_next, np.roll(times, -1) - times, 0.0)
    return events(times[states > 0], durations[states > 0], [str(line) for line in states[states > 0]])


def _binary_session(folder: Path, experiment: str, options: ReadOptions) -> Session:
    headers = in_natural_order(f for f in folder.rglob("structure.oebin") if f.parents[1].name == experiment)
    found: list[Events] = []
    for header in headers:
        described = json.loads(header.read_text("utf-8"))
        for stream in described["continuous"] + described["events"]:
            name = stream["folder_name"]
            if not options.follow_links and (os.path.isabs(name) or ".." in name):  # noqa: PTH117
                raise InputError(
                    f"names {name!r}, outside its own folder; if you trust it, add --follow-links"
                )
        for stream in described["events"]:
            found += _binary_events(header.parent / "events" / stream["folder_name"], stream["sample_rate"])
    reader = parsed(OpenEphysBinaryRawIO(str(folder), experiment_names=[experiment]))
    groups = []
    for stream, group in enumerate(buffer_groups(reader)):
        files = [Path(segment[stream]["raw_filename"]) for segment in reader._sig_streams[0].values()]
        group = _with_counters(group, [file for file in files if file.stat().st_size])
        group = with_channels(replace(group, name=group.name.rpartition("#")[2]), _OTHER_INPUTS, type="misc")
        groups.append(with_channels(group, ("AP_SYNC", "LFP_SYNC"), type="stim", unit="code", gain=1.0))
    inside = [file for header in headers for file in header.parent.rglob("*") if file.is_file()]
    watched = [headers[0].parents[1], *inside]  # the folder, so that a further recording is noticed
    return Session(format="openephys", groups=groups, files=watched, events=found)


def _sample_numbers(folder: Path) -> Path:
    """The file that holds the sample numbers. Before version 0.6, that was the file of timestamps."""
    newer = folder / "sample_numbers.npy"
    return newer if newer.is_file() else folder / "timestamps.npy"


def _with_counters(group: StreamGroup, files: list[Path]) -> StreamGroup:
    """Start a segment wherever samples were dropped, which neo does not look for."""
    onsets, lengths = [], []
    for file, onset, length in zip(files, group.clock.onsets, group.clock.lengths, strict=True):
        numbers = np.load(_sample_numbers(file.parent), mmap_mode="r")
        records: Any = [onset], [length]
        if len(numbers) >= length:
            counter = FlatArray(Plain(Path(numbers.filename)), numbers.offset, (length,), numbers.dtype)
            records = counted_records(vector(counter), group.clock.sfreq)
        else:
            warn(f"{group.name} has fewer sample numbers than samples, so its gaps are unknown")
        onsets.extend(records[0])
        lengths.extend(records[1])
    return with_records(group, onsets, lengths)


def _binary_events(folder: Path, sfreq: float) -> list[Events]:
    """The events of the binary format.

    They are timed by sample number, as the signals are. neo would take their times from another clock.
    """
    if not _sample_numbers(folder).is_file():
        return []
    times = np.load(_sample_numbers(folder)) / sfreq
    for name in ("states.npy", "channel_states.npy"):
        if (folder / name).is_file():
            return [_pulses(times, np.load(folder / name))]
    if (folder / "text.npy").is_file():
        return [events(times, 0.0, [field_text(text) for text in np.load(folder / "text.npy")])]
    return []


def _open_continuous(folder: Path) -> Any:
    """neo's reader, set to give the records as stored. It would fill each pause with zeros."""
    reader = parsed(OpenEphysRawIO(str(folder)))
    reader._gap_mode = False
    for experiment, records in reader._sigs_memmap.items():
        reader._sig_length[experiment] = len(records[0]) * RECORD_SIZE
    return reader


def _continuous_sessions(folder: Path) -> list[Session]:
    files = session_files(folder, "openephys")
    if numbered := [file.name for file in files if re.fullmatch(r"\d+_\d+(_\d+)?\.continuous", file.name)]:
        raise InputError(
            f"neo would take the channel's number in {numbered[0]} for an experiment's; "
            "put CH before it in each name, as in 100_CH1.continuous"
        )
    handle, found = Handle(partial(_open_continuous, folder)), []
    reader = handle.reader
    for segment, (number, channel_files) in enumerate(sorted(reader._info["continuous"].items())):
        records = reader._sigs_memmap[segment]
        stamps = column(records[0], "timestamp")
        if not all(np.array_equal(column(channel, "timestamp"), stamps) for channel in records.values()):
            raise InputError("its Open Ephys channels have gaps at different times; ingest them apart")
        if len({file.stat().st_size for file in channel_files}) > 1:
            warn("its .continuous files differ in length; kept the time that all of them cover")
        sfreq, groups = reader.get_signal_sampling_rate(0), []
        for group in stream_groups(handle, [segment]):
            group = with_records(group, stamps / sfreq, np.full(len(stamps), RECORD_SIZE))
            groups.append(
                with_channels(replace(group, name=group.name.split()[-1]), _OTHER_INPUTS, type="misc")
            )
        session = Session(
            format="openephys",
            groups=groups,
            files=files,
            events=[_continuous_events(file, sfreq) for file in _event_files(files, number + 1)],
            origin=_created(channel_files[0], stamps[0] / sfreq),
            part=f"experiment{number + 1}" if segment else "",
        )
        found.append(session)
    return found


def _event_files(files: list[Path], experiment: int) -> list[Path]:
    """One experiment's event files. Those of experiments after the first end in _2, _3 and so on."""
    return [
        file
        for file in files
        if file.suffix == ".events" and experiment == int((re.findall(r"_(\d+)$", file.stem) or [1])[0])
    ]


def _continuous_events(path: Path, sfreq: float) -> Events:
    """The events of the .continuous format, read without neo.

    neo finds none in the files of version 0.6, and does not tell a rise from a fall.
    """
    if path.name.startswith("messages"):
        lines = [field_text(line) for line in path.read_bytes().splitlines()]
        messages = [match for line in lines if (match := _MESSAGE.fullmatch(line))]
        return events([int(match[1]) / sfreq for match in messages], 0.0, [match[2] for match in messages])
    records = np.fromfile(path, events_dtype, offset=HEADER_SIZE)
    records = records[records["event_type"] == _TTL]
    states = (records["chan_id"].astype(int) + 1) * np.where(records["event_id"], 1, -1)
    return _pulses(records["timestamp"] / sfreq, states)


def _created(path: Path, first_s: float) -> datetime | None:
    """The date at which the clock read 0, from the date at which a file was begun."""
    stated = read_file_header(path).get("date_created", "").strip("'")
    try:
        return datetime.strptime(stated, "%d-%b-%Y %H:%M:%S") - timedelta(seconds=first_s)
    except ValueError:  # older versions wrote the time without colons or leading zeros
        return None
