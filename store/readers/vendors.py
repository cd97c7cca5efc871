"""Any other format that MNE reads, with what MNE's readers are known to get wrong put right."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ephyslake.store.errors import InputError, warn
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.discovery import parts_of
from ephyslake.store.readers.labels import channel_types, decode
from ephyslake.store.readers.mne_objects import raw_source, reading
from ephyslake.store.readers.options import ReadOptions

_WAY_OUT = (
    "open it in MNE with the options that it needs and pass the Raw to `lake.ingest`, or export it as EDF"
)
_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_GDF_BLOCK = 256
# These readers take the header's clock time to be in the time zone of the machine that reads it.
_DATED_IN_LOCAL_ZONE = ("RawCNT", "RawEGI")


def sources(path: Path, options: ReadOptions) -> list[Source]:
    suffix = path.suffix.lower()
    with reading("is damaged, or in no known format", _WAY_OUT):
        raw = _reader(path)(path)
    named = [Path(name) for name in raw.filenames if name is not None]
    folders = {Path(os.path.normpath(path.parent)), path.parent.resolve(), path.resolve().parent}
    for file in named:
        if not options.follow_links and not folders & set(Path(os.path.normpath(file)).parents):
            raise InputError(
                f"names {file.name!r}, outside its own folder; if you trust it, add --follow-links"
            )
    if suffix == ".gdf" and len(set(raw._raw_extras[0]["n_samps"])) > 1:
        warn(f"its channels differ in rate, and MNE resampled them all to {raw.info['sfreq']:g} Hz")
        with reading("its samples cannot be read"):
            raw.load_data()  # block by block, each block's edges would ring
    source = raw_source(raw, f"mne{suffix.replace('.', '-')}")
    if type(raw).__name__ in _DATED_IN_LOCAL_ZONE and "start_time" in source.attrs:
        on_the_clock = raw.info["meas_date"].astimezone().replace(tzinfo=None)
        source = replace(source, attrs={**source.attrs, "start_time": on_the_clock.isoformat()})
    channels = list(source.channels)
    if suffix == ".gdf":
        channels = _with_gdf_units(channels, path, raw._raw_extras[0]["units"])
    elif suffix == ".eeg":  # Nihon Kohden: MNE gives volts, but takes any name with a Z for no EEG
        channels = [c if c.type == "stim" else replace(c, unit="V") for c in channels]
    inside = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else parts_of(path)
    return [replace(source, channels=_typed(channels), files=tuple(dict.fromkeys([path, *named, *inside])))]


def _reader(path: Path) -> Any:
    """`read_raw` does not know some endings, and hides the cause where it tries two readers."""
    suffix = path.suffix.lower()
    if suffix == ".cnt":
        with path.open("rb") as file:
            return mne.io.read_raw if file.read(4) in (b"RIFF", b"RF64") else mne.io.read_raw_cnt
    readers = {".raw": mne.io.read_raw_egi} | {f".ns{n}": mne.io.read_raw_nsx for n in range(1, 7)}
    readers[".data"] = partial(mne.io.read_raw_nicolet, ch_type="eeg")  # which the file does not state
    return readers.get(suffix, mne.io.read_raw)


def _typed(channels: list[Channel]) -> tuple[Channel, ...]:
    """Most of these formats state no types, and MNE then calls an eye or heart channel EEG."""
    return tuple(
        replace(channel, type=kind)
        if channel.type in ("eeg", "misc")
        and volts_per_unit(channel.unit)
        and kind in ("eeg", "eog", "ecg", "emg")
        else channel
        for channel, kind in zip(channels, channel_types([c.label for c in channels]), strict=True)
    )


def _with_gdf_units(channels: list[Channel], path: Path, factors: Any) -> list[Channel]:
    """MNE calls every channel volts, but converts only a few spellings; `factors` are those that it used."""
    count = len(channels)
    with path.open("rb") as file:
        is_old = float(file.read(_GDF_BLOCK)[4:8]) < 1.9
        fields = file.read(104 * count)[96 * count :]
    width = 8 if is_old else 6
    texts = [decode(fields[n * width : (n + 1) * width].strip(b" \0")) for n in range(count)]
    codes = [0] * count if is_old else np.frombuffer(fields[6 * count :], "<u2").tolist()
    return [
        replace(channel, unit=_GDF_UNITS.get(code, text or None))
        if factor == 1 and channel.type != "stim"
        else channel
        for channel, factor, code, text in zip(channels, factors, codes, texts, strict=True)
    ]
