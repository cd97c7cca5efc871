"""What the CODELAB (Leiden) smartphone studies add to an EEGLAB recording.

Attachments: `sensors` (Dataset on the EEG's samples: `bend`, and `force` and `model` where recorded), `taps`
(`segment`, and the 0-based EEG `sample` by the uncorrected clocks), `cap` (the full cap's `name`, `x`, `y`,
`z` and `type`), `neighbours` (names by name) and `tap_status` (the recording's entry in `Status.mat`).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ephyslake.store.errors import InputError, warn
from ephyslake.store.model.source import Source, channel_names

STATUS, NEIGHBOURS = "Status.mat", "expected_chanlocs.mat"
COMPANIONS = (STATUS, NEIGHBOURS, "Component Selection.xlsx")
FIELDS = ("Aligned", "Orignalchanlocs")  # spelt so in the files
FLAGS = ("EEG", "Sensor", "Phone")
OCULAR = ("E63", "E64")
FIRST_MOTION = "x_dir"


def extend(source: Source, path: Path, eeg: Mapping[str, Any]) -> Source:
    """Add the lab's fields and side files. Any other EEGLAB recording comes back unchanged."""
    status = path.with_name(STATUS)
    if not (status.is_file() or any(_records(eeg.get(field)) for field in FIELDS)):
        return source
    attachments, metadata, files = dict(source.attachments), dict(source.metadata), list(source.files)
    try:
        aligned = _struct(eeg.get("Aligned"))
        n_samples = source.streams[source.main_stream].n_samples
        attachments |= _sensors(_struct(aligned.get("BS")), n_samples)
        attachments |= _taps(_struct(aligned.get("Phone")))
        attachments |= _cap(_records(eeg.get("Orignalchanlocs")))
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"its `Aligned` or `Orignalchanlocs` field cannot be read: {error}") from error
    if status.is_file() and (entry := _status(status, path)):
        attachments["tap_status"] = entry
        metadata |= {f"has_{flag.lower()}": str(int(entry[flag])) for flag in FLAGS if entry["listed"]}
        metadata.setdefault("subject", entry["participant"])
        files.append(status)
    for folder in path.absolute().parents[:2]:
        if (folder / NEIGHBOURS).is_file():
            attachments["neighbours"] = read_neighbours(folder / NEIGHBOURS)
            files.append(folder / NEIGHBOURS)
            break
    if any(field in eeg for field in FIELDS):
        source = _with_channel_types(source)
    return replace(source, attachments=attachments, metadata=metadata, files=tuple(files))


def _records(value: Any) -> list[Mapping[str, Any]]:
    if isinstance(value, Mapping):
        return [value] if value else []
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel())
    return [item for item in value if isinstance(item, Mapping)] if isinstance(value, list | tuple) else []


def _struct(value: Any) -> Mapping[str, Any]:
    return next(iter(_records(value)), {})


def _rows(value: Any, key: str) -> list[Mapping[str, Any]]:
    """A struct array as records, whether it was loaded as a list of dicts or a dict of lists."""
    records = _records(value)
    if len(records) == 1 and isinstance(records[0].get(key), list):
        columns = records[0]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return records


def _number(value: Any) -> float:
    values = np.asarray(np.nan if value is None else value, dtype=float).ravel()
    return float(values[0]) if values.size else np.nan


def _sensors(fields: Mapping[str, Any], n_samples: int) -> dict[str, Any]:
    import xarray as xr

    traces = {}
    for field, names in (("Data", ("bend", "force")), ("Model", ("model",))):
        values = np.asarray([] if fields.get(field) is None else fields[field])
        if values.size == 0:
            continue
        columns = np.atleast_2d(values)
        columns = columns.T if columns.shape[0] > columns.shape[1] else columns
        if columns.shape[1] != n_samples:
            warn(f"Aligned.BS.{field} has {columns.shape[1]} samples and the EEG {n_samples}; ends differ")
        for name, column in zip(names, columns, strict=False):
            trace = np.full(n_samples, np.nan, np.result_type(column.dtype, np.float32))
            trace[: len(column)] = column[:n_samples]
            traces[name] = ("sample", trace, {"units": "1"})
    return {"sensors": xr.Dataset(traces)} if traces else {}


def _taps(fields: Mapping[str, Any]) -> dict[str, Any]:
    import pandas as pd

    blind = fields.get("Blind")
    if blind is None:
        return {}
    is_cell = isinstance(blind, list | tuple) or np.asarray(blind).dtype == object
    segments: list[int] = []
    samples: list[float] = []
    for number, cell in enumerate(blind if is_cell else [blind]):
        table = np.atleast_2d(np.asarray([] if cell is None else cell, dtype=float))
        if table.size == 0:
            continue
        if table.ndim != 2 or table.shape[1] < 2:
            raise ValueError(f"cell {number + 1} of Phone.Blind has the shape {table.shape}, not taps × 2")
        found = table[np.isfinite(table[:, 1]), 1] - 1
        segments += [number] * len(found)
        samples += found.tolist()
    return {"taps": pd.DataFrame({"segment": np.array(segments, int), "sample": np.array(samples, float)})}


def _cap(records: list[Mapping[str, Any]]) -> dict[str, Any]:
    import pandas as pd

    rows = _rows(records, "labels")
    if not rows:
        return {}
    names = channel_names([str(row["labels"]) for row in rows])
    # EEGLAB has X to the nose and Y to the left.
    nose, left, up = (np.array([_number(row.get(axis)) for row in rows]) for axis in "XYZ")
    return {"cap": pd.DataFrame({"name": names, "x": -left, "y": nose, "z": up, "type": _types(names)})}


def _types(names: list[str]) -> list[str]:
    motion = names.index(FIRST_MOTION) if FIRST_MOTION in names else len(names)
    return ["misc" if i >= motion else "eog" if name in OCULAR else "eeg" for i, name in enumerate(names)]


def _with_channel_types(source: Source) -> Source:
    channels = tuple(
        replace(channel, type=kind) if kind != "eeg" or channel.type == "unknown" else channel
        for channel, kind in zip(source.channels, _types(source.names()), strict=True)
    )
    return replace(source, channels=channels)


def _status(status: Path, path: Path) -> dict[str, Any] | None:
    from ephyslake.store import matfile

    if "eeg_name" not in matfile.variable_names(status):
        return None
    rows = _rows(matfile.load(status, ["eeg_name"])["eeg_name"], "processed_name")
    stem = path.stem.removesuffix("_ICA")
    row = next((row for row in rows if str(row.get("processed_name")).removesuffix(".set") == stem), {})
    flags = {flag: _number(row.get(flag)) == 1 for flag in FLAGS}
    return {"participant": path.absolute().parent.name, "stem": path.stem, "listed": bool(row), **flags}


def read_neighbours(path: Path) -> dict[str, list[str]]:
    from ephyslake.store import matfile

    saved = matfile.load(path)
    names = channel_names([str(row["labels"]) for row in _rows(saved.get("expected_chanlocs"), "labels")])
    matrix = np.asarray(saved.get("channeighbstructmat", []))
    if matrix.shape != (len(names), len(names)):
        raise InputError(f"{path} needs `expected_chanlocs` and a matching square `channeighbstructmat`")
    return {name: [names[i] for i in np.flatnonzero(row)] for name, row in zip(names, matrix, strict=True)}
