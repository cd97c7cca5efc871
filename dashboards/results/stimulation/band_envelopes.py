"""Each band's mean amplitude by channel, and its course over time on a few channels."""

from typing import Any

import xarray as xr

from ephyslake.dashboards.parts.channels import good_brain
from ephyslake.dashboards.parts.grid import image_grid
from ephyslake.dashboards.parts.groups import members
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.series import coarse, microvolts
from ephyslake.store.errors import counted

_MOST_CHANNELS = 16
_MOST_SAMPLES = 360_000
_POINTS = 250
_MOST_RATIO = 3  # so that one artefact does not set the scale


def figures(result: xr.Dataset) -> dict[str, Any]:
    weights = result["stretch_samples"].compute()
    means = good_brain(result[["envelope_mean"]])["envelope_mean"].compute().weighted(weights).mean("stretch")
    means = microvolts(means.assign_attrs(units=result["envelope_mean"].attrs.get("units")))
    ending, one = next(members(result, 1))
    shown = one["envelope"].isel(channel=slice(_MOST_CHANNELS), time=slice(_MOST_SAMPLES))
    course = coarse(shown.compute(), "time", _POINTS)
    relative = (course / course.mean("time").where(course.mean("time") > 0)).rename("amplitude / its mean")
    relative["time"].attrs["units"] = "s"
    title = f"The first {counted(shown.sizes['channel'], 'channel')}, for up to an hour of samples"
    if relative.max() > _MOST_RATIO:
        relative = relative.clip(max=_MOST_RATIO)
        title += f"; colours end at {_MOST_RATIO} times the mean"
    return {
        "Mean amplitude": scalp_maps(means, column="band", limits="column", title="Amplitude"),
        f"Time course{ending}": image_grid(relative.assign_attrs(units="1"), x="time", y="band", title=title),
    }
