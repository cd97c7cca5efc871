"""Electrode files as the `electrodes` attachment: `name`, `x`, `y`, `z` in metres, `frame` and `region`."""

import html
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.files.tables import (
    find_column,
    fold,
    is_number,
    numbers,
    read_table,
    read_text,
    require_column,
)
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers.assembly import HEAD_RADIUS_M, from_angles
from ephyslake.store.sidefiles.containers import container, mat_variables, through_mne
from ephyslake.store.sidefiles.options import METRES_PER

_NAMES = ("name", "label", "labels", "channel", "electrode", "contact", "channel_name", "ch_name", "site")
_REGIONS = ("region", "anatomy", "area", "roi", "location", "anat")
_FIDUCIALS = {"nz", "nas", "nasion", "lpa", "rpa", "fidnz", "fidt9", "fidt10", "headshape"}
_MNE_SUFFIXES = (".loc", ".locs", ".eloc", ".csd")
_BESA_TYPES = {"EEG", "SCP", "POL", "PGR", "ICR", "MEG", "REF", "FID", "COM"}


def read_electrodes(path: Path, recording: Recording, unit: str | None = None) -> pd.DataFrame:
    """Read a file of electrode positions.

    Positions stay in the file's frame. Rows are named as the recording names its channels.
    """
    suffix = path.suffix.lower()
    if container(path) == "mat":
        table, stated = _brainplot(path, recording), "mm"
    elif suffix == ".elc":
        table, stated = _asa(path)
    elif suffix in (".bvef", ".elp"):
        table, stated, unit = _spherical(path), "m", None
    elif suffix in _MNE_SUFFIXES:
        with through_mne(path, "electrode positions") as mne:
            places = mne.channels.read_custom_montage(path).get_positions()["ch_pos"]
        table, stated, unit = _table(list(places), list(places.values())), "m", None
    else:
        table, stated = _tabular(path)
    table = _named_as(table, recording, path)
    if table[AXES].notna().any(axis=None):
        table[AXES] *= METRES_PER.get(unit or stated) or _scale_by_size(table, path)
    elif not table["region"].any():
        raise InputError(f"{path}: holds neither positions nor regions; check that it is the electrode file")
    return table


def _table(names: Any, points: Any, frame: str = "unknown", region: Any = "") -> pd.DataFrame:
    table = pd.DataFrame(np.reshape(np.asarray(points, dtype=float), (-1, 3)), columns=AXES)
    table.insert(0, "name", pd.Series(list(names), dtype=str))
    return table.assign(frame=frame, region=region)


def _tabular(path: Path) -> tuple[pd.DataFrame, str]:
    table = read_table(path, header=None, expect=(*_NAMES, *AXES))
    if not table.attrs["has_header"]:
        numeric = [all(map(is_number, table[column])) for column in table]
        if len(numeric) != 4 or not (all(numeric[1:]) or all(numeric[:3])):
            raise InputError(f"{path}: cannot tell what its columns are; add a header such as name,x,y,z")
        table = table.set_axis(["name", *AXES] if all(numeric[1:]) else [*AXES, "name"], axis=1)
    names, region = table[require_column(table, *_NAMES)], find_column(table, *_REGIONS)
    spellings = [[axis + unit for unit in ("", *METRES_PER)] for axis in AXES]
    if region and not find_column(table, *spellings[0]):
        return _table(names, np.full((len(table), 3), np.nan), region=list(table[region])), "m"
    columns = [require_column(table, *spelling) for spelling in spellings]
    x, y, z = (numbers(table[column]) for column in columns)
    # EEGLAB's x points to the nose and its y to the left.
    points = np.column_stack([-y, x, z] if find_column(table, "sph_theta") else [x, y, z])
    unit, frame = _coordinate_system(path)
    unit = fold(columns[0])[1:] or unit
    if not unit and path.suffix.lower() == ".sfp" and 5 < _radius(points) < 15:
        unit = "cm"
    return _table(names, points, frame, list(table[region].replace("n/a", "")) if region else ""), unit


def _coordinate_system(path: Path) -> tuple[str, str]:
    """The unit and frame that a BIDS sidecar states."""
    sidecar = path.with_name(re.sub(r"electrodes\.\w+$", "coordsystem.json", path.name))
    stated = {}
    if sidecar != path and sidecar.is_file():
        with suppress(ValueError, AttributeError, RecursionError):
            stated = {
                key.removeprefix("i"): str(value) for key, value in json.loads(read_text(sidecar)).items()
            }
    system = stated.get("EEGCoordinateSystem", "unknown")
    return stated.get("EEGCoordinateUnits", ""), {"CapTrak": "head", "Other": "unknown"}.get(system, system)


def _asa(path: Path) -> tuple[pd.DataFrame, str]:
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", read_text(path))
    unit = re.search(r"(?im)^UnitPosition[=\s]+(\w+)", text)
    parts = re.split(r"(?im)^(?:Positions|Labels)$", text)
    rows = (
        [line.rpartition(":")[2].split() for line in parts[1].splitlines() if line] if len(parts) > 2 else []
    )
    labels = re.split(r"(?im)^Number", parts[2])[0].split() if rows else []
    if not rows or len(labels) != len(rows) or not all(len(r) == 3 and all(map(is_number, r)) for r in rows):
        raise InputError(
            f"{path}: has no Positions and Labels that match; check that it is a whole .elc file"
        )
    return _table(labels, numbers([cell for row in rows for cell in row])), unit[1].lower() if unit else ""


def _spherical(path: Path) -> pd.DataFrame:
    """Read positions that are given as spherical angles.

    BrainVision's and BESA's angles: theta from the vertex, phi from the right ear, in degrees.
    """
    text, rows = read_text(path), []
    if path.suffix.lower() == ".bvef":
        for entry in text.split("<Electrode>")[1:]:
            tags = dict(re.findall(r"<(\w+)>([^<]*)", entry))
            rows.append(
                [html.unescape(tags.get(tag, "")).strip() for tag in ("Name", "Theta", "Phi", "Radius")]
            )
    else:
        for words in (line.split() for line in text.splitlines()):
            if len(words) > 1:  # the first line may be a count
                named = words[1:] if words[0].upper() in _BESA_TYPES and len(words) > 3 else words
                rows.append([*named[:3], "1"])
    if not rows or not all(len(row) == 4 and all(map(is_number, row[1:])) for row in rows):
        raise InputError(f"{path}: has no name, theta and phi for each electrode; save it as name,x,y,z")
    theta, phi, radius = numbers([cell for row in rows for cell in row[1:]]).reshape(-1, 3).T
    # A radius is 0 for no position, 1 for an ideal sphere, and otherwise millimetres.
    metres = np.select([radius == 0, radius == 1], [np.nan, HEAD_RADIUS_M], radius / 1000)
    return _table([row[0] for row in rows], from_angles(theta, phi, metres))


def _brainplot(path: Path, recording: Recording) -> pd.DataFrame:
    """Read positions and regions from a MAT file with `elecmatrix`.

    Row i of `elecmatrix` and of `anatomy` is the recording's channel i.
    """
    variables, present = mat_variables(path, ["elecmatrix", "anatomy"])
    points = np.atleast_2d(np.array(variables.get("elecmatrix", []), dtype=object))
    if points.ndim != 2 or points.shape[1] != 3 or not all(isinstance(v, int | float) for v in points.flat):
        raise InputError(f"{path}: has no `elecmatrix` of three columns; it has {listing(present)}")
    names = recording.source.names()
    if len(points) > len(names):
        warn(f"{path}: has {len(points)} electrodes and {recording.id} {len(names)} channels; used the first")
    count = min(len(points), len(names))
    table = _table(names[:count], points[:count], "mesh")
    rows = variables.get("anatomy")
    rows = list(rows) if isinstance(rows, list | np.ndarray) else []
    rows = [rows] if rows and isinstance(rows[0], str) else rows
    if len(rows) < count or not all(isinstance(row, list | np.ndarray) and len(row) >= 4 for row in rows):
        warn(f"{path}: has no `anatomy` with four columns and a row an electrode, so there are no regions")
        return table
    for place, column in enumerate(("short_name", "long_name", "electrode_type", "region")):
        table[column] = [row[place].strip() if isinstance(row[place], str) else "" for row in rows[:count]]
    return table


def _named_as(table: pd.DataFrame, recording: Recording, path: Path) -> pd.DataFrame:
    """The table with the recording's own names for its channels.

    Rows that fit no channel are kept, under their own names.
    """
    channels = recording.source.names()
    is_landmark = table["name"].map(fold).isin(_FIDUCIALS) & ~table["name"].isin(channels)
    table = table[~is_landmark & (table["name"] != "")].drop_duplicates()
    if table["name"].duplicated().any():
        twice = listing(table["name"][table["name"].duplicated()])
        raise InputError(f"{path}: lists {twice} more than once; keep one row an electrode")
    written = list(table["name"])
    fits = recording.channel_names.closest(written)
    if not any(fits):
        raise InputError(
            f"{path}: none of its electrodes ({listing(written, 5)}) is a channel of {recording.id} "
            f"({listing(channels, 5)}); name them alike"
        )
    taken = set(written)
    names = [
        [channel for channel in found if channel == name or channel not in taken] or [name]
        for name, found in zip(written, fits, strict=True)
    ]
    return table.assign(name=names).explode("name", ignore_index=True).astype({"name": str})


def _radius(points: Any) -> float:
    distances = np.abs(np.hypot.reduce(np.asarray(points, dtype=float), axis=1))
    return float(np.median(distances[distances > 0])) if (distances > 0).any() else 0.0


def _scale_by_size(table: pd.DataFrame, path: Path) -> float:
    radius = _radius(table[AXES])
    if 0.9 < radius < 1.1:
        warn(f"{path}: its positions lie on a unit sphere; scaled them to a head of {HEAD_RADIUS_M} m radius")
        return HEAD_RADIUS_M
    for unit, scale in METRES_PER.items():
        if 0.02 < radius * scale <= 0.2:
            warn(f"{path}: states no unit; took {unit}, to fit a human head; settle it with --electrode-unit")
            return scale
    raise InputError(f"{path}: states no unit, and none makes it the size of a head; give --electrode-unit")
