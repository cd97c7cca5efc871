"""Cortical surfaces as the `mesh` attachment, and electrodes moved into their frame."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.files.tables import numbers, read_table, read_text
from ephyslake.store.files.tables.decoding import read_bytes
from ephyslake.store.model.positions import AXES
from ephyslake.store.sidefiles.containers import container, mat_variables, through_mne

if TYPE_CHECKING:
    import xarray as xr

MESH_FRAME = "mesh"

_FREESURFER = b"\xff\xff\xfe"
_MAT_NAMES = (("vert", "tri"), ("vertices", "faces"), ("pos", "tri"))
_BEFORE_TRANSFORM = ["given_x", "given_y", "given_z"]


def read_meshes(paths: Sequence[Path]) -> xr.Dataset:
    """FreeSurfer surfaces or MAT meshes, in millimetres, as one mesh in metres."""
    points, corners, sides, offset = [], [], [], 0
    for path in paths:
        vertices, triangles = _from_mat(path) if container(path) == "mat" else _freesurfer(path)
        shaped = all(
            array.ndim == 2 and array.shape[1] == 3 and len(array) for array in (vertices, triangles)
        )
        if (
            not shaped
            or not np.isfinite(vertices).all()
            or not np.isin(triangles, np.arange(len(vertices))).all()
        ):
            raise InputError(f"{path}: its triangles and vertices do not make a mesh; export it again")
        named = re.search(r"(?:^|[\W_])([lr]h)(?:[\W_]|$)", path.name.lower())
        points.append(vertices.astype(float) / 1000)
        corners.append(triangles.astype(np.int32) + offset)
        sides.append(np.full(len(vertices), named[1]) if named else np.where(vertices[:, 0] < 0, "lh", "rh"))
        offset += len(vertices)
    import xarray as xr  # here, since an ingest with other side files does not need it

    return xr.Dataset(
        {
            "vertices": (("vertex", "axis"), np.concatenate(points), {"units": "m"}),
            "triangles": (("triangle", "corner"), np.concatenate(corners), {"units": "1"}),
            "hemisphere": ("vertex", np.concatenate(sides), {"units": "1"}),
        },
        coords={"axis": AXES},
        attrs={"frame": MESH_FRAME},
    )


def _freesurfer(path: Path) -> tuple[NDArray[Any], NDArray[Any]]:
    data = read_bytes(path)
    at = data.find(b"\n\n", 0, 4096) + 2
    if not data.startswith(_FREESURFER) or at < 2 or len(data) < at + 8:
        raise InputError(
            f"{path}: is neither a FreeSurfer triangle surface nor a MAT mesh; convert it to one"
        )
    n_vertices, n_triangles = np.frombuffer(data, ">u4", 2, at).tolist()
    if len(data) < at + 8 + 12 * (n_vertices + n_triangles):
        raise InputError(f"{path}: ends before its {n_vertices} vertices and their triangles; copy it again")
    vertices = np.frombuffer(data, ">f4", 3 * n_vertices, at + 8)
    triangles = np.frombuffer(data, ">i4", 3 * n_triangles, at + 8 + 12 * n_vertices)
    return vertices.reshape(-1, 3), triangles.reshape(-1, 3)


def _from_mat(path: Path) -> tuple[NDArray[Any], NDArray[Any]]:
    variables, present = mat_variables(
        path, ["cortex", "mesh", *(name for pair in _MAT_NAMES for name in pair)]
    )
    for holder in (variables.get("cortex"), variables.get("mesh"), variables):
        for vertices, triangles in _MAT_NAMES:
            if isinstance(holder, dict) and vertices in holder and triangles in holder:
                try:
                    points, corners = (
                        np.array(holder[name], float, ndmin=2) for name in (vertices, triangles)
                    )
                except (TypeError, ValueError):
                    continue
                return points, corners - 1
    raise InputError(f"{path}: has no struct `cortex` with `vert` and `tri`; it has {listing(present)}")


def check_frames(electrodes: pd.DataFrame | None, recording_id: str) -> None:
    if electrodes is not None and "frame" in electrodes and (electrodes["frame"] == "head").any():
        warn(f"the electrodes of {recording_id} are in head coordinates, not the mesh's; give --transform")


def to_mesh_frame(electrodes: pd.DataFrame | None, path: Path) -> pd.DataFrame:
    """Move electrodes by a matrix. The given positions are kept, so a second matrix replaces the first."""
    if electrodes is None or not set(AXES) <= set(electrodes.columns):
        raise InputError(f"{path}: there are no electrode positions to move; give them with --electrodes")
    matrix, moved = _read_matrix(path), electrodes.copy()
    if _BEFORE_TRANSFORM[0] not in moved:
        moved[_BEFORE_TRANSFORM] = moved[AXES].to_numpy(float)
    moved[AXES] = moved[_BEFORE_TRANSFORM].to_numpy(float) @ matrix[:3, :3].T + matrix[:3, 3] / 1000
    return moved.assign(frame=MESH_FRAME)


def _read_matrix(path: Path) -> NDArray[np.float64]:
    """Read a transform in millimetres, from a table, any part of a JSON file, or MNE's `-trans.fif`."""
    if container(path) == "fif":
        with through_mne(path, "a transform") as mne:
            transform = mne.read_trans(path)
            if transform["to"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD:
                transform = mne.transforms.invert_transform(transform)
        matrix = np.array(transform["trans"], float)
        matrix[:3, 3] *= 1000
    elif path.suffix.lower() == ".json":
        text = read_text(path)
        try:
            found = list(_matrices(json.loads(text)))
        except (ValueError, RecursionError, OverflowError) as error:
            raise InputError(f"{path}: is not valid JSON; correct it") from error
        matrix = found[0] if len(found) == 1 else np.empty((0, 0))
    else:
        table = read_table(path, header=None)
        matrix = np.array([numbers(table[column], missing=False) for column in table]).T
    if matrix.shape not in ((3, 4), (4, 4)) or not np.isfinite(matrix).all():
        raise InputError(
            f"{path}: does not hold exactly one 4 x 4 matrix; save it as four lines of four numbers"
        )
    if not np.allclose(matrix[3:], [0, 0, 0, 1]):
        raise InputError(f"{path}: the matrix's last row is not 0 0 0 1; if it is transposed, turn it")
    return matrix


def _matrices(value: Any) -> Iterator[NDArray[np.float64]]:
    if isinstance(value, dict):
        for inner in value.values():
            yield from _matrices(inner)
    else:
        cells = np.array(value, dtype=object)
        if cells.shape == (4, 4) and all(isinstance(cell, int | float) for cell in cells.flat):
            yield cells.astype(float)
