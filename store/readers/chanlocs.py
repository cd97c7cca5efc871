"""EEGLAB's channel locations, which several labs' structs hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.files.matfile import as_text
from ephyslake.store.model.source import channel_names

_QUARTER_TURNS = {"+Y": 0, "+X": 1, "-Y": 2, "-X": 3}


def field_numbers(rows: list[dict[str, Any]], name: str) -> NDArray[np.float64]:
    """One field of a struct array; NaN where it is empty."""
    values = [row.get(name) for row in rows]
    return np.array([value if isinstance(value, int | float) else np.nan for value in values], float)


def location_names(locations: list[dict[str, Any]]) -> list[str]:
    return channel_names([as_text(row.get("labels")) for row in locations])


def location_points(locations: list[dict[str, Any]], nose: str = "") -> NDArray[np.float64]:
    """The channels' positions (channel, 3) from EEGLAB's `chanlocs`.

    They are in the file's unit, with x to the right and y to the nose. EEGLAB's own nose is at +X.
    """
    x, y, z = (field_numbers(locations, axis) for axis in "XYZ")
    if np.isnan([x, y, z]).all():  # only the flat map's angle to the right of the nose, and radius
        angle, tilt = (
            np.radians(field_numbers(locations, "theta")),
            np.pi * field_numbers(locations, "radius"),
        )
        x, y, z = np.sin(tilt) * np.cos(angle), -np.sin(tilt) * np.sin(angle), np.cos(tilt)
    for _ in range(_QUARTER_TURNS.get(nose.upper(), 1)):
        x, y = -y, x
    return np.column_stack([x, y, z])
