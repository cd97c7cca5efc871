"""The sensors around the corrected taps, and how clearly the best offset stands out."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.series import bin_extremes, broken

_MOST_CURVES = 40


def figures(result: xr.Dataset) -> dict[str, Any]:
    fits = result[["accepted", "offset_s", "drift_ppm", "mean_force", "mean_bend", "score"]]
    fits = (
        fits if "recording" in fits.dims else fits.expand_dims(recording=[result.attrs.get("recording", "")])
    )
    fits = fits.isel(recording=fits["accepted"].values == 1)
    if not fits.sizes["recording"]:
        return {"Alignment": look.notice("No offset was accepted; the Table tab has the fits.")}
    shown = fits.isel(recording=slice(_MOST_CURVES)).compute()
    title = f"The first {_MOST_CURVES} recordings" if fits.sizes["recording"] > _MOST_CURVES else ""
    width = 1.6 if shown.sizes["recording"] == 1 else 0.7
    means = [
        _lines(shown["lag"].values, shown[name].values, label).opts(color=colour, line_width=width)
        for name, label, colour in (
            ("mean_force", "predicted force", palette.BLUE),
            ("mean_bend", "bend", palette.ORANGE),
        )
    ]
    starts, _, highest = bin_extremes(shown["score"].values, 1200)
    figures = {
        "Sensors around the corrected taps": hv.Overlay([look.zero_line(), *means]).opts(
            **look.options(
                title,
                "Time from the tap (s)",
                "Mean (SD of the trace)",
                legend_position="right",
                **look.NARROW,
            )
        )
    }
    if np.isfinite(highest).any():
        figures["Score of each offset"] = _lines(shown["offset"].values[starts], highest).opts(
            color=palette.BLUE,
            line_width=width,
            **look.options(title, "Offset (s)", "Mean predicted force at the taps (SD)"),
        )
    if fits.sizes["recording"] > 1:
        columns = tuple(fits[name].values for name in ("offset_s", "drift_ppm", "recording"))
        figures["Offset and drift"] = hv.Points(columns, ["offset_s", "drift_ppm"], "recording").opts(
            color=palette.BLUE,
            size=7,
            tools=["hover"],
            **look.options("", "Offset (s)", "Drift (ppm)", padding=0.05, **look.NARROW),
        )
    return figures


def _lines(x: Any, rows: Any, label: str = "") -> Any:
    points = np.c_[broken([x] * len(rows)), broken(rows)]
    return hv.Curve(points.astype(np.float32), label=label)
