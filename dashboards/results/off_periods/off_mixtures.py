"""The clusters of each channel, to be checked before detection."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ephyslake.analyses.workflows.off_periods import saved
from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.groups import members
from ephyslake.dashboards.results.off_periods.clusters import cluster_plot
from ephyslake.store.catalog.lake import LakeStore

_MOST_CHANNELS = 16


def figures(result: xr.Dataset) -> dict[str, Any]:
    title, result = next(members(result, 1))
    if "preview_density" not in result:
        return {}
    plots = []
    for name, model in list(saved.from_result(result).items())[:_MOST_CHANNELS]:
        channel = result.sel(electrode=name)
        if np.isfinite(limits := channel["preview_limits"].values).all():
            density = channel["preview_density"].coarsen(light_bin=4, heavy_bin=4).reduce(np.sum).values
            label, off = f"{name}: K = {len(model.mixture.weights)}", int(channel["off_component"])
            plots.append(cluster_plot(label, limits, 190, density=density, mixture=model.mixture, off=off))
    if result.sizes["electrode"] > _MOST_CHANNELS:
        title += f", first {_MOST_CHANNELS} channels"
    return (
        {f"NREM clusters (red should cover the dense one near the origin){title}": look.panels(plots, 4)}
        if plots
        else {}
    )


def pages(store: LakeStore, result: xr.Dataset, read_only: bool) -> dict[str, Callable[[], Any]]:
    from ephyslake.dashboards.results.off_periods.preview import Preview
    from ephyslake.dashboards.results.off_periods.review import Review

    return (
        {"Clusters": lambda: Preview(Review(store, result, read_only)).panel()}
        if "preview_density" in result
        else {}
    )
