"""The density of spindles, their mean waveform, and the spindles on their traces."""

from typing import Any

import xarray as xr

from ephyslake.dashboards.parts.sleep_events import event_figures
from ephyslake.dashboards.traces.detected import trace_pages as pages

__all__ = ["figures", "pages"]

_MEANS = {"mean_frequency_hz": "Frequency", "mean_amplitude_uv": "Amplitude"}


def figures(result: xr.Dataset) -> dict[str, Any]:
    return event_figures(result, "Spindles", "the deepest trough", _MEANS)
