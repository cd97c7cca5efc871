"""The heart rate over time, and the intervals between beats."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.dashboards.parts import palette
from ephyslake.dashboards.parts.text import plain
from ephyslake.dashboards.results.stimulation.courses import course, members

_MOST_RECORDINGS = 8


def figures(result: xr.Dataset) -> dict[str, Any]:
    curves = [
        hv.Curve(course(one["heart_rate"]), label=plain(ending.removeprefix(": "))).opts(
            color=colour, line_width=1
        )
        for (ending, one), colour in zip(members(result, _MOST_RECORDINGS), palette.CATEGORIES, strict=False)
    ]
    title = (
        f"The first {_MOST_RECORDINGS} recordings"
        if result.sizes.get("recording", 1) > _MOST_RECORDINGS
        else ""
    )
    intervals = result["rr_s"].values
    counts, edges = np.histogram(intervals[np.isfinite(intervals)], 80)
    bars = hv.Histogram((edges, counts)).opts(fill_color=palette.BLUE, line_alpha=0)
    return {
        "Heart rate": hv.Overlay(curves).opts(
            **palette.options(title, "Time (s)", "Beats a minute", legend_position="right")
        ),
        "Intervals between beats": bars.opts(**palette.options("", "RR interval (s)", "Beats", height=240)),
    }
