"""The heart rate over time, and the intervals between beats."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.groups import members, n_members
from ephyslake.dashboards.parts.series import course, time_unit
from ephyslake.dashboards.parts.text import plain

_MOST_RECORDINGS = 8


def figures(result: xr.Dataset) -> dict[str, Any]:
    courses = {
        one.attrs["recording"] if ending else "": course(one["heart_rate"])
        for ending, one in members(result, _MOST_RECORDINGS)
    }
    seconds, xlabel = time_unit(float(result["time"][-1]))
    curves = [
        hv.Curve(courses[name] / [seconds, 1], label=plain(name)).opts(color=colour, line_width=1)
        for name, colour in palette.colours(courses).items()
    ]
    title = f"The first {_MOST_RECORDINGS} recordings" if n_members(result) > _MOST_RECORDINGS else ""
    intervals = result["rr_s"].values
    counts, edges = np.histogram(intervals[np.isfinite(intervals)], 80)
    bars = hv.Histogram((edges, counts)).opts(fill_color=palette.BLUE, line_alpha=0)
    return {
        "Heart rate": hv.Overlay(curves).opts(
            **look.options(title, xlabel, "Beats a minute", legend_position="right")
        ),
        "Intervals between beats": bars.opts(**look.options("", "RR interval (s)", "Beats", **look.NARROW)),
    }
