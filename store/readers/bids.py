"""What a BIDS tree says about one of its recordings, whichever format holds the samples."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ephyslake.store.errors import listing, warn
from ephyslake.store.files.tables import (
    find_column,
    fold,
    is_missing,
    numbers,
    read_table,
    read_text,
    require_column,
    typed,
)
from ephyslake.store.model.source import Source
from ephyslake.store.readers.annotations import event_attachments, events
from ephyslake.store.readers.assembly import METRES_PER
from ephyslake.store.readers.labels import standard_type
from ephyslake.store.readers.timing import clock_of

if TYPE_CHECKING:
    import pandas as pd

_NAME = re.compile(r"(sub-[^_]+(?:_[A-Za-z]+-[^_]+)*)_(?:i?eeg|meg|emg)\.[\w.]+")
_COLUMNS = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "proc": "processing",
    "desc": "description",
}
_COLUMNS |= {"recording": "recording_label", "split": ""}
_IDENTITY = re.compile(
    r"(first|last|full|sur|given|family|patient|participant|subject)?name|.*birth(date|day)?|dob|initials|mrn"
    r"|(hospital|patient)(id|code|number)|.*(address|email|phone(number)?)"
)
_NOSE_FIRST = {"ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa"}
_NOSE_SECOND = {"captrak", "elektaneuromag", "neuromagelektamegin"}
_TREE_DEPTH = 4


class _Tree:
    """The folders from a recording's up to the dataset's, and the files of theirs that were read."""

    def __init__(self, path: Path, entities: dict[str, str]) -> None:
        self.entities, self.read = entities, list[Path]()
        parents = list(path.parents[:_TREE_DEPTH])
        marked = (n for n, folder in enumerate(parents) if (folder / "dataset_description.json").is_file())
        subject = (n + 1 for n, folder in enumerate(parents) if folder.name == f"sub-{entities['sub']}")
        self.folders = parents[: next(marked, next(subject, 0)) + 1]

    def applying(self, ending: str, free: str = "") -> list[Path]:
        """The sidecar files with this ending that apply to the recording.

        These are the nearest files whose entities, apart from `free`, are all the recording's.
        """
        for folder in self.folders:
            named = {file: _entities(file.name) for file in sorted(folder.glob(f"*{ending}"))}
            fitting = [
                file
                for file, entities in named.items()
                if (
                    file.name == ending
                    or (file.name.endswith(f"_{ending}") and entities and file.name[0] != ".")
                )
                and all(key == free or self.entities.get(key) == value for key, value in entities.items())
            ]
            if fitting:
                return sorted(fitting, key=lambda file: -len(named[file].keys() - {free}))
        return []

    def table(self, ending: str) -> pd.DataFrame | None:
        files = self.applying(ending)[:1]
        self.read += files
        return read_table(files[0]) if files else None


def _entities(name: str) -> dict[str, str]:
    return dict(word.split("-", 1) for word in name.split("_") if "-" in word)


def with_sidecars(source: Source, path: Path) -> Source:
    if not (named := _NAME.fullmatch(path.name)) or not source.channels:
        return source
    tree = _Tree(path, _entities(named[1]))
    source = _with_channels(source, tree.table("channels.tsv"))
    attachments = {
        **source.attachments,
        **_events(source, tree.table("events.tsv")),
        **_electrodes(source, tree),
    }
    metadata = _row(tree, "participants.tsv", "participant_id", "sub") | _row(
        tree, "sessions.tsv", "session_id", "ses"
    )
    metadata |= {column: value for key, value in tree.entities.items() if (column := _COLUMNS.get(key, key))}
    _check_rate(source, tree, path.name[named.end(1) + 1 :].partition(".")[0])
    files = (*(source.files or (path,)), *tree.read)
    return replace(source, attachments=attachments, metadata={**source.metadata, **metadata}, files=files)


def _json(path: Path, tree: _Tree) -> dict[str, Any]:
    tree.read.append(path)
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        warn(f"left out {path.name}, which is not valid JSON")
    return content if isinstance(content, dict) else {}


def _check_rate(source: Source, tree: _Tree, modality: str) -> None:
    sidecars = tree.applying(f"{modality}.json")
    if not sidecars:
        return
    stated = _json(sidecars[0], tree).get("SamplingFrequency")
    if isinstance(stated, int | float) and all(
        abs(s.sfreq - stated) > 1e-3 * s.sfreq for s in source.streams
    ):
        warn(f"{sidecars[0].name} states {stated:g} Hz; kept the data file's {source.streams[0].sfreq:g} Hz")


def _row(tree: _Tree, ending: str, id_column: str, entity: str) -> dict[str, str]:
    table = tree.table(ending) if entity in tree.entities else None
    if table is None:
        return {}
    key = require_column(table, id_column)
    rows = table[table[key].str.removeprefix(f"{entity}-") == tree.entities[entity]]
    if rows.empty:
        warn(f"{ending} has no row for {entity}-{tree.entities[entity]}")
        return {}
    if personal := [name for name in table.columns if _IDENTITY.fullmatch(fold(name))]:
        warn(f"left out {listing(personal)} of {ending}, which may identify a person; see --metadata")
    skipped = {key, "acq_time", *personal}
    return {name: cell for name, cell in rows.iloc[0].items() if name not in skipped and not is_missing(cell)}


def _with_channels(source: Source, table: pd.DataFrame | None) -> Source:
    if table is None:
        return source
    columns = {name: find_column(table, name) for name in ("type", "units", "status")}
    rows = {row[require_column(table, "name")]: row for row in table.to_dict("records")}
    channels, bad = [], list(source.attachments.get("bad_channels", []))
    for name, channel in zip(source.names(), source.channels, strict=True):
        row = rows.pop(channel.label, None) or rows.pop(name, {})
        kind, unit, status = (row.get(column, "") for column in columns.values())
        unit = channel.unit or (None if is_missing(unit) else unit)
        channels.append(replace(channel, type=standard_type(kind) or channel.type, unit=unit))
        if status.lower() == "bad" and name not in bad:
            bad.append(name)
    if rows:
        warn(f"channels.tsv lists {listing(rows)}, which the data file lacks")
    attachments = {**source.attachments, "bad_channels": bad} if bad else source.attachments
    return replace(source, channels=tuple(channels), attachments=attachments)


def _events(source: Source, table: pd.DataFrame | None) -> dict[str, Any]:
    """The events of an `events.tsv`. They replace the data file's own, of which they are the curated copy."""
    if table is None or table.empty:
        return {}
    onset, duration = require_column(table, "onset"), find_column(table, "duration")
    naming = [
        column for name in ("trial_type", "value", "event_type") if (column := find_column(table, name))
    ]
    labels = [
        next((cell for cell in row if not is_missing(cell)), "event") for row in table[naming].to_numpy()
    ]
    onsets = numbers(table[onset])
    if not source.format.startswith(("edf", "bdf", "fif", "mne")):
        # These onsets count stored samples, and so leave out the pauses.
        clock = clock_of(source)
        segment = clock.segment_of(np.nan_to_num(onsets) * clock.sfreq + 0.5)
        onsets = onsets + np.round(np.array(clock.onsets) - clock.borders[:-1] / clock.sfreq, 9)[segment]
    more = {name: typed(table[name]) for name in table.columns if name not in (onset, duration, "label")}
    return event_attachments(
        {**events(onsets, numbers(table[duration]) if duration else 0.0, labels), **more}
    )


def _electrodes(source: Source, tree: _Tree) -> dict[str, Any]:
    files = tree.applying("electrodes.tsv", free="space")
    if not files:
        return {}
    import pandas as pd

    path, table = files[0], read_table(files[0])
    tree.read.append(path)
    space = _entities(path.name).get("space")
    systems = [
        f
        for f in tree.applying("coordsystem.json", "space")
        if _entities(f.name).get("space") in (space, None)
    ]
    system = _json(max(systems, key=lambda file: "space-" in file.name), tree) if systems else {}

    def stated(field: str) -> str:
        return next(
            (str(system[kind + field]).lower() for kind in ("EEG", "iEEG", "EMG") if kind + field in system),
            "",
        )

    axes = [require_column(table, "x"), require_column(table, "y"), find_column(table, "z")]
    points = np.column_stack([numbers(table[a]) if a else np.full(len(table), np.nan) for a in axes])
    if (metres := METRES_PER.get(stated("CoordinateUnits"))) is None:
        warn(
            f"left out the positions in {path.name}, whose unit no coordsystem.json states; see --electrodes"
        )
    points *= metres or np.nan
    frame = stated("CoordinateSystem")
    if frame in _NOSE_FIRST:
        points = points[:, [1, 0, 2]] * (-1, 1, 1)
    name_of = {channel.label: name for channel, name in zip(source.channels, source.names(), strict=True)}
    found = pd.DataFrame(
        {"name": [name_of.get(label, label) for label in table[require_column(table, "name")]]}
    )
    found[["x", "y", "z"]] = points
    found["frame"] = "head" if frame in _NOSE_FIRST | _NOSE_SECOND else "unknown"
    if region := find_column(table, "region", "anatomy", "anat", "location"):
        found["region"] = ["" if is_missing(cell) else cell for cell in table[region]]
    return {"electrodes": found}
