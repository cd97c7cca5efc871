"""The density of slow waves, their mean waveform, the spindles' phases, and the waves on their traces."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.sleep_events import event_figures
from ephyslake.dashboards.traces.detected import trace_pages as pages

__all__ = ["figures", "pages"]

_MEANS = {"mean_amplitude_uv": "Amplitude", "mean_slope_uv_per_s": "Slope"}


def figures(result: xr.Dataset) -> dict[str, Any]:
    figures = event_figures(result, "Slow waves", "the trough", _MEANS)
    if "spindle_phase_deg" in result:
        figures["Coupling"] = _phases(result["spindle_phase_deg"].to_series().dropna().to_numpy())
    return figures


def _phases(degrees: Any) -> Any:
    if len(degrees) == 0:
        return look.notice("No spindle peaks near a slow wave.")
    counts, edges = np.histogram(degrees, np.arange(-180, 181, 20))
    bars = hv.Rectangles((edges[:-1] + 1, np.zeros(len(counts)), edges[1:] - 1, counts))
    phases = np.arange(-180, 181, 5)
    wave = hv.Curve((phases, counts.max() * (1 + np.cos(np.radians(phases))) / 2))
    layers = [bars.opts(color=palette.BLUE, line_alpha=0), wave.opts(color=palette.GREY, line_width=1)]
    options = look.options(
        f"{len(degrees)} coupled spindles; the line is the wave's shape",
        "Phase of the slow wave at the spindle's peak",
        "Spindles",
        xlim=(-180, 180),
        ylim=(0, 1.05 * counts.max()),
        yticks=list(range(0, counts.max() + 1, max(1, counts.max() // 4))),
        xticks=[(at, f"{at}°") for at in range(-180, 181, 90)],
        **look.NARROW,
    )
    return hv.Overlay(layers).opts(**options)
