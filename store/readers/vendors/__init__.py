"""Any other format that MNE reads. `corrections` puts right what MNE's readers are known to get wrong."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import mne

from ephyslake.store.errors import InputError
from ephyslake.store.files.libraries import require
from ephyslake.store.model.channel_types import channel_types
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.discovery import parts_of
from ephyslake.store.readers.mne_objects import raw_source, reading
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.vendors import corrections, opening

_WAY_OUT = (
    "open it in MNE with the options that it needs and pass the Raw to `lake.ingest`, or export it as EDF"
)


@dataclass(frozen=True)
class _Format:
    """How to open a format, the package that MNE needs for it, and what to correct afterwards."""

    name: str
    read: Callable[[Path], Any] = mne.io.read_raw
    package: str = ""
    correct: Callable[[Source, Any, ReadOptions], Source] | None = None


_ANT = _Format("ANT Neuro", mne.io.read_raw_ant, "antio", corrections.ant)
_CURRY = _Format("Curry", opening.curry, "curryreader", corrections.curry)
# `read_raw` does not know some endings, and hides the cause where it tries two readers.
_FORMATS = {
    ".cdt": _CURRY,
    ".cnt": _Format("Neuroscan", opening.neuroscan, correct=corrections.local_start),
    ".data": _Format("Nicolet", partial(mne.io.read_raw_nicolet, ch_type="eeg")),  # it states no types
    ".eeg": _Format("Nihon Kohden", correct=corrections.nihon_kohden),
    ".gdf": _Format("GDF", opening.gdf, correct=corrections.gdf),
    ".mefd": _Format("MEF3", package="pymef"),
    ".mff": _Format("EGI MFF", opening.mff, "mffpy", corrections.mff),
    ".nedf": _Format("NEDF", package="defusedxml"),
    ".nxe": _Format("eXimia", correct=corrections.eximia),
    ".raw": _Format("EGI", mne.io.read_raw_egi, correct=corrections.local_start),
} | {f".ns{number}": _Format("Blackrock", mne.io.read_raw_nsx) for number in range(1, 7)}


def sources(path: Path, options: ReadOptions) -> list[Source]:
    suffix, format = path.suffix.lower(), _format_of(path)
    if format.package:
        require(format.package, format.name)
    with reading(f"cannot be read as {format.name}, and may be in no known format", _WAY_OUT):
        raw = format.read(path)
    named = [Path(name) for name in raw.filenames if name is not None]
    folders = {Path(os.path.normpath(path.parent)), path.parent.resolve(), path.resolve().parent}
    for file in named:
        if not options.follow_links and not folders & set(Path(os.path.normpath(file)).parents):
            raise InputError(
                f"names {file.name!r}, outside its own folder; if you trust it, add --follow-links"
            )
    source = raw_source(raw, f"mne{suffix.replace('.', '-')}")
    if format.correct:
        source = format.correct(source, raw, options)
    inside = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else parts_of(path)
    files = tuple(dict.fromkeys([path, *named, *inside]))
    return [replace(source, channels=_typed(source.channels), files=files)]


def _format_of(path: Path) -> _Format:
    suffix = path.suffix.lower()
    if suffix == ".cnt":
        with path.open("rb") as file:
            if file.read(4) in (b"RIFF", b"RF64"):
                return _ANT
    if suffix == ".dat" and any(part.suffix.lower() == ".dap" for part in parts_of(path)):
        return _CURRY
    return _FORMATS.get(suffix, _Format(f"a {suffix} file"))


def _typed(channels: tuple[Channel, ...]) -> tuple[Channel, ...]:
    """The channels with types from their labels, where MNE gave only its default.

    Most of these formats state no types, and MNE then calls an eye or heart channel EEG.
    """
    return tuple(
        replace(channel, type=kind)
        if channel.type in ("eeg", "misc")
        and volts_per_unit(channel.unit)
        and kind in ("eeg", "eog", "ecg", "emg")
        else channel
        for channel, kind in zip(channels, channel_types([c.label for c in channels]), strict=True)
    )
