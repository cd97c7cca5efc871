"""The figure of `resting-spectrum`."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.dashboards.parts import palette

_SHOWN_HZ = slice(0.5, 60)
_MOST_POINTS = 240


def figures(result: xr.Dataset) -> dict[str, Any]:
    power = result.power_db.sortby("frequency").sel(frequency=_SHOWN_HZ)
    each = "channel"
    if "recording" in power.dims:
        power, each = power.mean("channel"), "recording"
    power = power.transpose(each, "frequency").compute()
    paths = []
    for name, values in zip(power[each].values, power.values, strict=True):
        known = np.flatnonzero(np.isfinite(values))
        known = known[:: 1 + len(known) // _MOST_POINTS]
        if len(known):
            paths.append({"x": power.frequency.values[known], "y": values[known], each: str(name)})
    lines = hv.Contours(paths, vdims=each).opts(
        **palette.options(
            "A line a channel" if each == "channel" else "A line a recording: its mean over channels",
            "Frequency (Hz)",
            "Power (dB re 1 µV²/Hz)",
            color=palette.BLUE,
            line_alpha=0.5,
            tools=["hover"],
            show_legend=False,
        )
    )
    return {"Resting spectra": lines}
