"""The duty-cycle check: the artefact's intensity with the cycles that were found in it."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.groups import members
from ephyslake.dashboards.parts.series import course
from ephyslake.store.errors import counted

_MOST_RECORDINGS = 4
_MOST_CYCLES = 30


def figures(result: xr.Dataset) -> dict[str, Any]:
    found = {}
    for ending, one in members(result, _MOST_RECORDINGS):
        onsets, offsets = one["onset_s"].values, one["offset_s"].values
        found[f"Duty-cycle check{ending}"] = _overview(one, onsets, offsets)
        if "intensity" in one and len(onsets):
            found[f"Cycles laid over each other{ending}"] = _overlaid(one["intensity"], onsets, offsets)
    return found


def _overview(result: xr.Dataset, onsets: Any, offsets: Any) -> Any:
    spans = hv.VSpans((onsets, offsets)).opts(color=palette.SKY, alpha=0.3, line_color=palette.BLUE)
    title = counted(len(onsets), "cycle")
    if len(onsets):
        title += ", shaded"
    if "intensity" not in result:
        return spans.opts(**look.options(title, "Time (s)", height=140, yaxis=None))
    line = hv.Curve(course(result["intensity"])).opts(color=palette.INK, line_width=1)
    return (line * spans).opts(**look.options(title, "Time (s)", "Artefact intensity (z)", height=260))


def _overlaid(intensity: xr.DataArray, onsets: Any, offsets: Any) -> Any:
    length, lines = float(np.median(offsets - onsets)), []
    for onset in onsets[:_MOST_CYCLES]:
        points = course(intensity.sel(time=slice(onset - 10, onset + length + 10)), 300)
        lines.append(np.vstack([points - [onset, 0], [np.nan, np.nan]]))
    curves = hv.Curve(np.concatenate(lines)).opts(color=palette.INK, line_width=1)
    ends = hv.VLines([0, length]).opts(color=palette.RED, line_width=1)
    title = "Read the plateau and the ramp here: the red lines should meet the feet of the ramps"
    return (curves * ends).opts(**look.options(title, "Time from onset (s)", "Artefact intensity (z)"))
