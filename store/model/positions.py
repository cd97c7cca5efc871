"""Electrode positions in metres: x to the right, y to the nose, z up."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, listing
from ephyslake.store.model.channel_names import site_name
from ephyslake.store.model.channel_types import bipolar_sites, is_ear

AXES = ["x", "y", "z"]
STANDARD = "standard"

# The nasion and the ears in MNI space, as MNE places them for this montage.
_LANDMARKS = (
    (0.00146763, 0.08506715, -0.03483611),
    (-0.08061612, -0.02908875, -0.04131077),
    (0.08436285, -0.02850276, -0.04127743),
)
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "t1": "ft9", "t2": "ft10"}


def electrode_table(names: Sequence[str], attached: pd.DataFrame | None) -> pd.DataFrame:
    """A table of the electrodes by channel name: `x`, `y`, `z`, `frame`, `region` and any attached columns.

    Standard positions are used only if none was measured, since the two do not share a frame.
    """
    table = standard_positions(names).assign(region="")
    if attached is None:
        return table
    listed = attached.drop_duplicates("name").set_index("name").reindex(table.index)
    if set(AXES) <= set(listed.columns) and listed[AXES].notna().all(axis=1).any():
        table[AXES] = listed[AXES].astype(float)
        frames = listed["frame"].fillna("unknown") if "frame" in listed else "unknown"
        table["frame"] = np.where(table[AXES].notna().all(axis=1), frames, "")
    for column in listed.columns.difference([*AXES, "frame"], sort=False):
        values = listed[column]
        table[column] = values if pd.api.types.is_numeric_dtype(values) else values.fillna("")
    return table


def standard_positions(names: Sequence[str]) -> pd.DataFrame:
    """10-05 positions by name, in head coordinates: `x`, `y`, `z` (NaN if unknown) and `frame`.

    Letter case, an `EEG ` prefix, a reference suffix and old names (T3) make no difference. A bipolar channel
    lies midway between its two sites, unless the second is an ear.
    """
    known, sites = _montage(), [site_name(str(name)) for name in names]
    contacts = _numbered_contacts(sites)
    nowhere = np.full(3, np.nan)
    points = [nowhere if site in contacts else known.get(site, nowhere) for site in sites]
    pairs = bipolar_sites([str(name) for name in names])
    for row, name in enumerate(names):
        if name in pairs and pairs[name][1] in known and not is_ear(pairs[name][1]):
            points[row] = (points[row] + known[pairs[name][1]]) / 2
    table = pd.DataFrame(np.reshape(points, (-1, 3)), pd.Index(list(names), name="name"), AXES)
    return table.assign(frame=np.where(table["x"].notna(), STANDARD, ""))


def nearest_to_vertex(names: Sequence[str]) -> str:
    """The channel whose standard position is nearest to Cz."""
    distances = np.linalg.norm(standard_positions(names)[AXES].to_numpy(float) - _montage()["cz"], axis=1)
    if len(names) > 1 and np.isnan(distances).all():
        raise InputError(f"none of {listing(names)} has a standard position; name one with --channels")
    return names[int(np.argmin(np.nan_to_num(distances, nan=np.inf)))]


def _numbered_contacts(sites: Sequence[str]) -> set[str]:
    """The sites that number the contacts of a grid or cap, as C1 to C64 do. Such a C3 is not the scalp's."""
    families = defaultdict(set)
    for site in sites:
        if numbered := re.fullmatch(r"([a-z]+)(\d{1,6})", site):
            families[numbered[1]].add(int(numbered[2]))
    contacts = set()
    for prefix, members in families.items():
        foreign = {number for number in members if f"{prefix}{number}" not in _montage()}
        if len(foreign) > 4 or any(set(range(1, min(number, 20))) <= members for number in foreign):
            contacts |= {f"{prefix}{number}" for number in members}
    return contacts


def _to_head_frame(
    points: NDArray[np.float64],
    nasion: NDArray[np.float64],
    left: NDArray[np.float64],
    right: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Move points so that x runs through the ears and y through the nasion."""
    x = (right - left) / np.linalg.norm(right - left)
    origin = left + np.dot(nasion - left, x) * x
    y = (nasion - origin) / np.linalg.norm(nasion - origin)
    return np.asarray((points - origin) @ np.column_stack([x, y, np.cross(x, y)]))


@cache
def _montage() -> dict[str, NDArray[np.float64]]:
    """MNE's 10-05 montage on the Colin27 head, read from its file: importing MNE takes seconds."""
    package = find_spec("mne")
    assert package is not None and package.origin is not None
    text = (Path(package.origin).parent / "channels/data/montages/colin27_1005.elc").read_text("utf-8")
    numbers, labels = text.split("\nPositions")[1].split("Labels")
    names = labels.casefold().split()
    points = np.array(numbers.split(), dtype=float).reshape(-1, 3) / 1000
    known = dict(zip(names, _to_head_frame(points, *np.array(_LANDMARKS)), strict=True))
    return known | {old: known[new] for old, new in _OLD_NAMES.items()}
