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
from ephyslake.store.files import matfile
from ephyslake.store.model.source import Source
from ephyslake.store.readers.chanlocs import location_names, location_points
from ephyslake.store.readers.variables import number

STATUS, NEIGHBOURS = "Status.mat", "expected_chanlocs.mat"
FIELDS = ("Aligned", "Orignalchanlocs")  # spelt so in the files
FLAGS = ("EEG", "Sensor", "Phone")
OCULAR = ("E63", "E64")
FIRST_MOTION = "x_dir"


def extend(source: Source, path: Path, eeg: Mapping[str, Any]) -> Source:
    """Add the lab's fields and side files. Any other EEGLAB recording comes back unchanged."""
    status = path.with_name(STATUS)
    if not (status.is_file() or any(_struct(eeg.get(field)) for field in FIELDS)):
        return source
    attachments, metadata, files = dict(source.attachments), dict(source.metadata), list(source.files)
    try:
        aligned = _struct(eeg.get("Aligned"))
        n_samples = source.streams[source.main_stream].n_samples
        attachments |= _sensors(_struct(aligned.get("BS")), n_samples)
        attachments |= _taps(_struct(aligned.get("Phone")))
        attachments |= _cap(matfile.rows(eeg.get("Orignalchanlocs"), "labels"))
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


def _struct(value: Any) -> Mapping[str, Any]:
    return next(iter(matfile.records(value)), {})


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
    segments: list[int] = []
    samples: list[float] = []
    for segment, cell in enumerate(blind if isinstance(blind, list) else [blind]):
        table = np.atleast_2d(np.asarray([] if cell is None else cell, dtype=float))
        if table.size == 0:
            continue
        if table.ndim != 2 or table.shape[1] < 2:
            raise ValueError(f"cell {segment + 1} of Phone.Blind has the shape {table.shape}, not taps × 2")
        found = table[np.isfinite(table[:, 1]), 1] - 1
        segments += [segment] * len(found)
        samples += found.tolist()
    return {"taps": pd.DataFrame({"segment": np.array(segments, int), "sample": np.array(samples, float)})}


def _cap(rows: list[dict[str, Any]]) -> dict[str, Any]:
    import pandas as pd

    if not rows:
        return {}
    names, (x, y, z) = location_names(rows), location_points(rows).T
    return {"cap": pd.DataFrame({"name": names, "x": x, "y": y, "z": z, "type": _types(names)})}


def _types(names: list[str]) -> list[str]:
    motion = names.index(FIRST_MOTION) if FIRST_MOTION in names else len(names)
    before_motion = ["eog" if name in OCULAR else "eeg" for name in names[:motion]]
    return before_motion + ["misc" for _ in names[motion:]]


def _with_channel_types(source: Source) -> Source:
    channels = tuple(
        replace(channel, type=kind) if kind != "eeg" or channel.type == "unknown" else channel
        for channel, kind in zip(source.channels, _types(source.names()), strict=True)
    )
    return replace(source, channels=channels)


def _status(status: Path, path: Path) -> dict[str, Any] | None:
    if "eeg_name" not in matfile.variable_names(status):
        return None
    rows = matfile.rows(matfile.load(status, ["eeg_name"])["eeg_name"], "processed_name")
    stem = path.stem.removesuffix("_ICA")
    row = next((row for row in rows if str(row.get("processed_name")).removesuffix(".set") == stem), {})
    flags = {flag: number(row.get(flag)) == 1 for flag in FLAGS}
    return {"participant": path.absolute().parent.name, "stem": path.stem, "listed": bool(row), **flags}


def read_neighbours(path: Path) -> dict[str, list[str]]:
    saved = matfile.load(path)
    names = location_names(matfile.rows(saved.get("expected_chanlocs"), "labels"))
    matrix = np.asarray(saved.get("channeighbstructmat", []))
    if matrix.shape != (len(names), len(names)):
        raise InputError(f"{path} needs `expected_chanlocs` and a matching square `channeighbstructmat`")
    return {name: [names[i] for i in np.flatnonzero(row)] for name, row in zip(names, matrix, strict=True)}
