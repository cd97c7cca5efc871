"""What the sleep plots share: their axes, the stages of the blocks, and the channel shown first."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
import xarray as xr
from bokeh.models import CustomJSTickFormatter

from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.palette import stage_colour, stages_among
from ephyslake.dashboards.parts.series import time_unit
from ephyslake.dashboards.parts.text import plain, unit_text
from ephyslake.dashboards.parts.timeline import stage_label
from ephyslake.store.errors import InputError
from ephyslake.store.model.positions import nearest_to_vertex

_TICKS_HZ = [0.25, 0.5, 1, 2, 4, 8, 12, 20, 30, 45]


def stage_colours(result: xr.Dataset) -> list[str]:
    return [stage_colour(stage) for stage in result["stage"].values.tolist()]


def block_title(block: xr.Dataset) -> str:
    """Its stage and time."""
    # This reads `W-1 (14/16)` for two stages, and `2-2 (10/20)` for two epochs of one.
    parts = str(block["state_str"].values)
    stage = stage_label(str(block["stage"].values))
    if parts[1:2] == "-" and parts[0] != parts[2]:
        stage = f"Mostly {stage}"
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


def spectrum_options(lowest: float, unit: str = "1/Hz") -> dict[str, Any]:
    """The `look.options` of a spectrum on logarithmic axes."""
    return {
        "xlabel": "Frequency (Hz)",
        "ylabel": f"Power density ({unit_text(unit)})",
        "logx": True,
        "logy": True,
        "xlim": (lowest, 45),
        "xticks": [(hz, f"{hz:g}") for hz in _TICKS_HZ],
        "legend_position": "bottom_left",
    }


def spectrum_plot(height: int = 320, lowest: float = 1.0, unit: str = "1/Hz") -> Any:
    """The same axes as an empty Bokeh figure, for a live page."""
    axes = {"x_axis_type": "log", "y_axis_type": "log", "x_range": (lowest, 45), "title": ""}
    made = look.plot(
        height, "Frequency (Hz)", f"Power density ({unit_text(unit)})", min_border_right=12, **axes
    )
    made.xaxis.update(ticker=_TICKS_HZ)
    made.xaxis.formatter = CustomJSTickFormatter(code="return String(tick)")
    return made


def positive(values: Any) -> Any:
    """For a logarithmic axis."""
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def centres(result: xr.Dataset) -> Any:
    return result["centre" if "centre" in result.coords else "time"].values


def step_of(result: xr.Dataset) -> float:
    return float(np.median(np.diff(result["time"].values))) if result.sizes["time"] > 1 else 30.0


def block_stages(result: xr.Dataset) -> pd.DataFrame:
    """The blocks as a table for a hypnogram."""
    step = step_of(result)
    return pd.DataFrame(
        {"onset": centres(result) - step / 2, "duration": step, "stage": result["stage"].values}
    )


def time_span(result: xr.Dataset) -> tuple[float, float]:
    times, step = centres(result), step_of(result)
    return float(times[0] - step), float(times[-1] + step)


def time_options(result: xr.Dataset) -> tuple[int, dict[str, Any]]:
    """The seconds in the time axis's unit, and the axis's `look.options`."""
    start, stop = time_span(result)
    seconds, label = time_unit(stop - start)
    return seconds, {"xlabel": label, "xlim": (start / seconds, stop / seconds)}


def stage_dots(x: Any, y: Any, stages: Any, legend: bool = False) -> list[Any]:
    """Dots in their stages' colours. A legend takes a layer for each stage, which is slower to draw."""
    points = np.column_stack([x, y]).astype(np.float32)
    if not legend:
        dots = hv.Scatter((*points.T, [stage_colour(stage) for stage in stages]), "x", ["y", "colour"])
        return [dots.opts(color="colour", size=4, show_legend=False)]
    return [
        hv.Scatter(points[stages == stage], label=stage_label(stage)).opts(color=stage_colour(stage), size=4)
        for stage in stages_among(stages)
    ]
