"""Each channel's spectrum around the cycles."""

from typing import Any

import xarray as xr

from ephyslake.dashboards.parts.groups import members
from ephyslake.dashboards.results.stimulation.grids import quality


def figures(result: xr.Dataset) -> dict[str, Any]:
    return {f"Spectra{ending}": quality(one) for ending, one in members(result, 1) if one["psd"].count()}
