"""The sensors around the corrected taps, and how clearly the best offset stands out."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.dashboards.parts import palette
from ephyslake.dashboards.parts.grid import extremes

_MOST_CURVES = 40


def figures(result: xr.Dataset) -> dict[str, Any]:
    fits = result[["accepted", "offset_s", "drift_ppm", "mean_force", "mean_bend", "score"]]
    fits = (
        fits if "recording" in fits.dims else fits.expand_dims(recording=[result.attrs.get("recording", "")])
    )
    fits = fits.isel(recording=fits["accepted"].values == 1)
    if not fits.sizes["recording"]:
        return {}
    shown = fits.isel(recording=slice(_MOST_CURVES)).compute()
    width = 1.6 if shown.sizes["recording"] == 1 else 0.7
    means = [
        _lines(shown["lag"].values, shown[name].values, label).opts(color=colour, line_width=width)
        for name, label, colour in (
            ("mean_force", "predicted force", palette.BLUE),
            ("mean_bend", "bend", palette.ORANGE),
        )
    ]
    zero = hv.VLine(0).opts(color=palette.GREY, line_width=1)
    starts, _, highest = extremes(shown["score"].values, 1200)
    figures = {
        "Sensors around the corrected taps": hv.Overlay([zero, *means]).opts(
            **palette.options("", "Time from the tap (s)", "Mean (SD of the trace)", legend_position="right")
        )
    }
    if np.isfinite(highest).any():
        figures["Score of each offset"] = _lines(shown["offset"].values[starts], highest).opts(
            color=palette.BLUE,
            line_width=width,
            **palette.options("", "Offset (s)", "Mean predicted force at the taps (SD)"),
        )
    if fits.sizes["recording"] > 1:
        columns = tuple(fits[name].values for name in ("offset_s", "drift_ppm", "recording"))
        figures["Offset and drift"] = hv.Points(columns, ["offset_s", "drift_ppm"], "recording").opts(
            color=palette.BLUE,
            size=7,
            tools=["hover"],
            **palette.options("", "Offset (s)", "Drift (ppm)", padding=0.05),
        )
    return figures


def _lines(x: Any, rows: Any, label: str = "") -> Any:
    broken = np.pad(rows, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
    return hv.Curve(
        (np.tile(np.r_[x, np.nan], len(rows)).astype(np.float32), broken.astype(np.float32)), label=label
    )
