"""The positions, regions and mesh that a result carries, so that its map needs nothing else."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.store.errors import listing, warn
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.recording import Recording

_MOST_TRIANGLES = 60_000


def anatomy(recording: Recording, names: list[str], *, expected: bool) -> xr.Dataset:
    """Joined to the channels by name. Where anatomy is `expected`, the lack of it is a warning."""
    table, mesh = recording.electrodes.loc[names], recording.attachment("mesh")
    placed = table["x"].notna()
    if expected and not placed.any():
        warn(
            "no anatomy: without electrode positions there is no brain map"
            + ("" if (table["region"] != "").any() else ", and without regions white matter is not left out")
            + "; add them with `ephyslake annotate --electrodes FILE`, or with no lake as `electrodes`"
        )
    elif placed.any() and not placed.all():
        warn(f"no position for {listing(table.index[~placed])}; they are left off the brain map")
    result = xr.Dataset(
        {
            "position": (("channel", "axis"), table[AXES].to_numpy(float), {"units": "m"}),
        },
        coords={"channel": names, "region": ("channel", table["region"].to_numpy(str)), "axis": AXES},
    )
    if mesh is None or not placed.any():
        return result
    if not table["frame"][placed].isin(["mesh", "unknown"]).all():
        warn("the electrodes are not in the mesh's frame, so the map shows them alone; add --transform FILE")
        return result
    vertices, triangles = mesh["vertices"].values, mesh["triangles"].values
    sides = mesh["hemisphere"].values.astype(str)
    vertices, triangles, sides = simplified(vertices, triangles, sides, _MOST_TRIANGLES)
    return result.assign(
        mesh_vertices=(("vertex", "axis"), vertices.astype(np.float32), {"units": "m"}),
        mesh_hemisphere=("vertex", sides, {"units": "1"}),
        mesh_triangles=(("triangle", "corner"), triangles.astype(np.int32), {"units": "1"}),
    )


def simplified(
    vertices: NDArray[Any], triangles: NDArray[Any], sides: NDArray[np.str_], most: int
) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.str_]]:
    """At most `most` triangles, by merging the vertices of one hemisphere that share a cell of a grid."""
    if len(triangles) <= most:
        return vertices, triangles, sides
    corners, side = vertices[triangles], np.unique(sides, return_inverse=True)[1]
    area = (
        np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).sum()
        / 2
    )
    cell = float(np.sqrt(2.5 * area / most)) or 1.0
    while True:
        cells = np.column_stack([(vertices - vertices.min(axis=0)) // cell, side]).astype(np.int64)
        keys = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
        _, firsts, merged = np.unique(keys, return_index=True, return_inverse=True)
        left = merged[triangles]
        left = left[(left != np.roll(left, 1, axis=1)).all(axis=1)]
        if len(left) <= most:
            sums = np.column_stack([np.bincount(merged, axis) for axis in vertices.T])
            return sums / np.bincount(merged)[:, None], left, sides[firsts]
        cell *= 1.1
