"""The spread of the artefact, and the heart."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.dashboards.parts import look, palette

_SIDES = {"pre": ("off (before)", palette.GREY), "post": ("on (after)", palette.BLUE)}
_MOST_POINTS = 5000


def artifact_figures(result: xr.Dataset) -> dict[str, Any]:
    names = result["channel"].values
    columns = {
        kind: result[f"artifact_{kind}_r"].transpose(..., "channel").values
        for kind in ("magnitude", "waveform")
    }
    copies = columns["magnitude"].size // len(names)
    table = pd.DataFrame({kind: values.ravel() for kind, values in columns.items()})
    table = table.assign(channel=np.tile(names, copies), number=np.tile(np.arange(len(names)), copies))
    table = table.iloc[:: 1 + len(table) // _MOST_POINTS]
    dots, unit = {"size": 6, "alpha": 0.8, "tools": ["hover"]}, (-0.03, 1.03)
    layers = [
        hv.Scatter(table, "number", [kind, "channel"], label=kind).opts(color=colour, **dots)
        for kind, colour in palette.colours(columns).items()
    ]
    common = look.options("", "Channel", "|r| with the EKG", ylim=unit, **look.named_x_axis(names))
    square = {"frame_width": 300, "frame_height": 300, "xlim": unit, "ylim": unit}
    return {
        "Artefact spread by channel": hv.Overlay(layers).opts(**common, legend_position="right"),
        "Artefact spread: waveform against magnitude": hv.Scatter(
            table, "magnitude", ["waveform", "channel"]
        ).opts(
            color=palette.BLUE,
            **dots,
            **look.options("", "|r| of the magnitude", "|r| of the waveform", **square),
        ),
    }


def heart_figures(result: xr.Dataset) -> dict[str, Any]:
    counts, power = result["rr_count"].compute(), 1e6 * result["rr_power"].compute()
    seen = np.flatnonzero(counts.sum("side").values)
    counts = counts.isel(rr=slice(max(seen[0] - 2, 0), seen[-1] + 3)) if len(seen) else counts
    histograms, spectra = [], []
    for side, (label, colour) in _SIDES.items():
        bars = hv.Histogram((counts["rr"].values, counts.sel(side=side).values), label=label)
        histograms.append(bars.opts(fill_color=colour, fill_alpha=0.6, line_alpha=0))
        curve = hv.Curve((power["rr_frequency"].values, power.sel(side=side).values), label=label)
        spectra.append(curve.opts(color=colour))
    change, p = (
        float(result[name].sel(heart_measure="rr_mean")) for name in ("heart_change", "heart_p_adjusted")
    )
    title = f"The mean interval changes by {1000 * change:+.0f} ms (adjusted p = {p:.2g})"
    common = {"legend_position": "right", **look.NARROW}
    return {
        "Intervals between heartbeats": hv.Overlay(histograms).opts(
            **look.options(title, "RR interval (s)", "Beats", **common)
        ),
        "Spectrum of the intervals": hv.Overlay(spectra).opts(
            **look.options("Lomb-Scargle, mean over trials", "Frequency (Hz)", "Power (ms²)", **common)
        ),
    }
