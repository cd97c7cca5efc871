"""What MNE's readers get wrong or leave out. Each function takes a `Source` and its Raw."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ephyslake.store.errors import warn
from ephyslake.store.model.source import Source
from ephyslake.store.readers.annotations import event_attachments, events, with_triggers
from ephyslake.store.readers.assembly import beside
from ephyslake.store.readers.labels import decode
from ephyslake.store.readers.mne_objects import reading
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.timing import spaced

_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_GDF_BLOCK = 256
_ANT_DAY_ZERO = datetime(1899, 12, 30, tzinfo=UTC)


def _with_units(source: Source, units: Sequence[str | None], factors: Sequence[float] = ()) -> Source:
    """Give each channel the file's own unit, and undo the `factors` by which MNE converted from it.

    The unit that a user reads in the header is then the one that `--unit` and `--overrule` compare with.
    """
    channels = tuple(
        channel if channel.type == "stim" else replace(channel, unit=unit or None, gain=1 / factor)
        for channel, unit, factor in zip(source.channels, units, factors or [1.0] * len(units), strict=True)
    )
    return replace(source, channels=channels)


def local_start(source: Source, raw: Any, options: ReadOptions) -> Source:
    """Undo MNE's taking the header's clock time to be in the time zone of the machine that reads it."""
    if "start_time" not in source.attrs:
        return source
    on_the_clock = raw.info["meas_date"].astimezone().replace(tzinfo=None)
    return replace(source, attrs={**source.attrs, "start_time": on_the_clock.isoformat()})


def eximia(source: Source, raw: Any, options: ReadOptions) -> Source:
    """Correct the unit of an eXimia file.

    The file has no header. MNE's step of 0.076 is in microvolts, though it calls it volts.
    """
    return _with_units(source, [options.unit or "uV"] * len(source.channels))


def nihon_kohden(source: Source, raw: Any, options: ReadOptions) -> Source:
    """Correct the units of a Nihon Kohden file.

    MNE gives volts, but takes any name with a Z for no EEG, and so for no voltage.
    """
    return _with_units(source, ["V"] * len(source.channels))


def curry(source: Source, raw: Any, options: ReadOptions) -> Source:
    """Correct the units of a Curry file.

    MNE converts only µV and fT, and takes the unit from a channel's group whatever it did.
    """
    factors = raw._cals.tolist()
    units = [
        {1e-6: "uV", 1e-15: "T"}.get(factor, raw._orig_units.get(name))
        for factor, name in zip(factors, raw.ch_names, strict=True)
    ]
    return _with_units(source, units, [1e-6 if factor == 1e-6 else 1.0 for factor in factors])


def gdf(source: Source, raw: Any, options: ReadOptions) -> Source:
    """Correct a GDF file's units, and find its triggers.

    MNE calls every channel volts, but converts only some.
    """
    count = len(source.channels)
    with Path(raw.filenames[0]).open("rb") as file:
        is_old = float(file.read(_GDF_BLOCK)[4:8]) < 1.9
        fields = file.read(104 * count)[96 * count :]
    width = 8 if is_old else 6
    texts = [decode(fields[n * width : (n + 1) * width].strip(b" \0")) for n in range(count)]
    codes = [0] * count if is_old else np.frombuffer(fields[6 * count :], "<u2").tolist()
    units = [
        _GDF_UNITS.get(code, text) if factor == 1 else "V"
        for factor, code, text in zip(raw._raw_extras[0]["units"], codes, texts, strict=True)
    ]
    source = _with_units(source, units)
    channels = list(source.channels)
    for position, factor in enumerate(raw._raw_extras[0]["units"]):
        if channels[position].label.lower() in ("status", "trigger"):
            unit = _GDF_UNITS.get(codes[position], texts[position]) or None
            channels[position] = replace(channels[position], type="stim", unit=unit, gain=1 / factor)
    own = source.attachments.get("events", events([], [], []))
    return with_triggers(replace(source, channels=tuple(channels)), dict(own))


def mff(source: Source, raw: Any, options: ReadOptions) -> Source:
    """Restore the start's UTC offset and the events' own times, which MNE rounds to samples."""
    from mffpy.xml_files import XML

    folder = Path(raw.filenames[0]).parent
    with reading("its events cannot be read"):
        start = XML.from_file(str(folder / "info.xml")).recordTime
        start += timedelta(seconds=source.attrs.get("first_time_s", 0.0))
        marks = [mark for file in sorted(folder.glob("Events*.xml")) for mark in _mff_track(file)]
    onsets = [(mark["beginTime"] - start).total_seconds() for mark in marks]
    found = event_attachments(events(onsets, 0.0, [str(mark["code"]) for mark in marks]))
    attrs = {**source.attrs, "start_time": start.isoformat()}
    return replace(source, attrs=attrs, attachments={**source.attachments, **found})


def _mff_track(file: Path) -> list[dict[str, Any]]:
    from mffpy.xml_files import XML

    try:
        return list(XML.from_file(str(file)).events)
    except SyntaxError:  # MNE has warned of it
        return []


def ant(source: Source, raw: Any, options: ReadOptions) -> Source:
    """Correct the units and the pauses of an ANT file.

    MNE converts only µV, gives the bipolar inputs no unit, and joins what was recorded between pauses.
    """
    stated = raw._raw_extras[0]["orig_ch_units"]
    factors = [1e-6 if unit in ("uv", "µv") else 1.0 for unit in stated]
    source = _with_units(source, [re.sub("v$", "V", unit) for unit in stated], factors)  # antio lowers them
    path = Path(raw.filenames[0])
    if (listed := beside(path, f"{path.stem}.seg")) is None:
        return source
    try:
        return _with_ant_pauses(source, listed, raw.info["meas_date"])
    except (ArithmeticError, TypeError, ValueError):
        warn(f"{listed.name} does not fit it, so its pauses are unknown; copy both files again")
        return source


def _with_ant_pauses(source: Source, listed: Path, start: datetime) -> Source:
    """Split at the pauses. Each line is a later segment's date in days, its part of a second, and length."""
    (stream,) = source.streams
    onsets, lengths = [0.0], [stream.n_samples]
    for line in listed.read_text("latin-1").strip().splitlines()[1:]:
        days, fraction, length = line.split()
        began = _ANT_DAY_ZERO + timedelta(seconds=round(float(days) * 86400) + float(fraction))
        onsets.append((began - start).total_seconds())
        lengths.append(int(length))
        lengths[0] -= lengths[-1]
    if min(lengths) < 1 or onsets != sorted(onsets):
        raise ValueError("the segments do not fit the samples")
    clock = spaced(stream.sfreq, onsets, lengths)
    found = [events(clock.onsets[1:], 0.0, ["New Segment"] * (len(lengths) - 1))]
    if (own := source.attachments.get("events")) is not None:
        found.append({**own, "onset": clock.times(np.rint(own["onset"].to_numpy() * stream.sfreq))})
    return replace(
        source,
        streams=(replace(stream, segment_lengths=clock.lengths),),
        segment_onsets=clock.onsets,
        attachments={**source.attachments, **event_attachments(*found)},
    )
