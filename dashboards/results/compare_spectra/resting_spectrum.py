"""The figure of `resting-spectrum`."""

from typing import Any

import xarray as xr

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.series import named_lines

_SHOWN_HZ = slice(0.5, 60)


def figures(result: xr.Dataset) -> dict[str, Any]:
    power = result.power_db.sortby("frequency").sel(frequency=_SHOWN_HZ)
    each = "channel"
    if "recording" in power.dims:
        power, each = power.mean("channel"), "recording"
    title = "A line a channel" if each == "channel" else "A line a recording: its mean over channels"
    common = look.options(title, "Frequency (Hz)", "Power (dB re 1 µV²/Hz)", padding=(0, 0.05))
    return {"Resting spectra": named_lines(power, "frequency", each).opts(color=palette.BLUE, **common)}
