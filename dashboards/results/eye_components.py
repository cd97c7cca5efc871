"""The scalp maps of the largest independent components, with those of the eyes named."""

from typing import Any

import numpy as np
import xarray as xr

from ephyslake.dashboards.parts.groups import members
from ephyslake.dashboards.parts.scalp import scalp_maps

_SHOWN, _MOST_RECORDINGS = 6, 6


def figures(result: xr.Dataset) -> dict[str, Any]:
    return {f"Components{ending}": _maps(one) for ending, one in members(result, _MOST_RECORDINGS)}


def _maps(result: xr.Dataset) -> Any:
    """The eyes' components, then the largest others."""
    eye = result["eye"].values == 1
    chosen = np.argsort(~eye, kind="stable")[:_SHOWN]
    maps = result["mixing"].isel(component=chosen).compute()
    labels = [
        f"{n}: eyes" if is_eye else str(n)
        for n, is_eye in zip(maps["component"].values, eye[chosen], strict=True)
    ]
    scaled = (maps / abs(maps).max("channel")).assign_coords(component=labels)
    return scalp_maps(scaled, column="component", diverging=True, label="Relative weight")
