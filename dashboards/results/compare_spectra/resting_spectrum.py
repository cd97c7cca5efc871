"""The figure of `resting-spectrum`."""

from typing import Any

import xarray as xr

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.channels import good_brain
from ephyslake.dashboards.parts.series import lines_shown, named_lines

_SHOWN_HZ = slice(0.5, 60)


def figures(result: xr.Dataset) -> dict[str, Any]:
    each = "recording" if "recording" in result.dims else "channel"
    power = good_brain(result).power_db.sortby("frequency").sel(frequency=_SHOWN_HZ)
    if each == "recording":
        power = power.mean("channel")
    title = lines_shown(power, each)
    if each == "recording":
        title += ": the mean over channels"
    common = look.options(title, "Frequency (Hz)", "Power (dB re 1 µV²/Hz)", padding=(0, 0.05), **look.NARROW)
    return {"Resting spectra": named_lines(power, "frequency", each).opts(color=palette.BLUE, **common)}
