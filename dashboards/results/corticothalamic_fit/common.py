"""What the sleep plots share: the spectrum's axes, the hypnogram, and the channel shown first."""

from typing import Any

import numpy as np
import pandas as pd
import panel as pn
import xarray as xr
from bokeh.models import CustomJSTickFormatter

from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.palette import stage_colour
from ephyslake.dashboards.parts.text import plain, unit_text
from ephyslake.dashboards.parts.timeline import TimeAxis, stage_label
from ephyslake.store.errors import InputError
from ephyslake.store.model.positions import nearest_to_vertex


def stage_colours(result: xr.Dataset) -> list[str]:
    return [stage_colour(stage) for stage in result["stage"].values.tolist()]


def block_title(block: xr.Dataset) -> str:
    """Its stage and time. Where it holds two stages, their seconds too, as in `W-1 (14/16)`."""
    parts = str(block["state_str"].values)
    stage = stage_label(str(block["stage"].values)) + f", {parts}," * (len(parts) > 1)
    return plain(f"{stage} at {float(block['time']):g} s")


def channel_names(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result["channel"].values]


def first_channel(names: list[str]) -> str:
    try:
        return nearest_to_vertex(names)
    except InputError:
        return names[0]


def channel_menu(result: xr.Dataset) -> Any:
    names = channel_names(result)
    return pn.widgets.Select(label="Channel", options=names, value=first_channel(names), width=150)


def spectrum_plot(height: int = 320, lowest: float = 1.0, unit: str = "1/Hz") -> Any:
    axes = {"x_axis_type": "log", "y_axis_type": "log", "x_range": (lowest, 45), "title": ""}
    made = look.plot(
        height, "Frequency (Hz)", f"Power density ({unit_text(unit)})", min_border_right=12, **axes
    )
    made.xaxis.update(ticker=[0.25, 0.5, 1, 2, 4, 8, 12, 20, 30, 45])
    made.xaxis.formatter = CustomJSTickFormatter(code="return String(tick)")
    return made


def positive(values: Any) -> Any:
    """For a logarithmic axis."""
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def centres(result: xr.Dataset) -> Any:
    return result["centre" if "centre" in result.coords else "time"].values


def step_of(result: xr.Dataset) -> float:
    return float(np.median(np.diff(result["time"].values))) if result.sizes["time"] > 1 else 30.0


def hypnogram_strip(result: xr.Dataset, axis: TimeAxis) -> Any:
    step = step_of(result)
    stages = pd.DataFrame(
        {"onset": centres(result) - step / 2, "duration": step, "stage": result["stage"].values}
    )
    return axis.hypnogram(stages)
