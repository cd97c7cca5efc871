"""What the sleep plots share: stage colours, time axes, and the channel shown first."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import CustomJSTickFormatter, Range1d
from bokeh.models.annotations.geometry import Span
from bokeh.plotting import figure

from ephyslake.analyses.sleep.channels import nearest_to_vertex
from ephyslake.dashboards.parts.hypnogram import bouts, level_names
from ephyslake.dashboards.parts.palette import GREY, INK, style
from ephyslake.dashboards.parts.text import plain
from ephyslake.store.errors import InputError

# BrainTrak's colours, as in its papers; in the order of a hypnogram's rows.
STAGE_COLOURS = {
    "?": GREY,
    "MT": GREY,
    "W": "#00FF91",
    "REM": "#FFB400",
    "N1": "#FF0000",
    "NREM": "#009AFF",
    "N2": "#009AFF",
    "N3": "#0C17B2",
    "unresponsive": "#000000",
}
_IMPORTED_SCORE_COLOURS = {1: "#892C91", 7: "#1B451E"}


def stage_colours(result: xr.Dataset) -> list[str]:
    pairs = zip(result["stage"].values.tolist(), result["state_score"].values.tolist(), strict=True)
    return [_IMPORTED_SCORE_COLOURS.get(score) or STAGE_COLOURS.get(stage, GREY) for stage, score in pairs]


def stages_among(stages: Iterable[object]) -> list[str]:
    present = set(stages)
    return [stage for stage in STAGE_COLOURS if stage in present]


def stage_label(stage: str) -> str:
    return "unscored" if stage == "?" else stage


def channel_names(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result["channel"].values]


def first_channel(names: list[str]) -> str:
    try:
        return nearest_to_vertex(names)
    except InputError:
        return names[0]


def plot(height: int, xlabel: str = "", ylabel: str = "", **options: Any) -> Any:
    """An empty figure in the common look, as wide as its place."""
    chosen: dict[str, Any] = {
        "sizing_mode": "stretch_width",
        "tools": "pan,box_zoom,reset,save",
        "toolbar_location": "above",
    }
    made = figure(height=height, x_axis_label=plain(xlabel), y_axis_label=plain(ylabel), **(chosen | options))
    return style(made)


def spectrum_plot(height: int = 320, lowest: float = 1.0, unit: str = "1/Hz") -> Any:
    axes = {"x_axis_type": "log", "y_axis_type": "log", "x_range": (lowest, 45), "title": ""}
    made = plot(height, "Frequency (Hz)", f"Power density ({unit})", **axes)
    made.xaxis.update(ticker=[0.25, 0.5, 1, 2, 4, 8, 12, 20, 30, 45])
    made.xaxis.formatter = CustomJSTickFormatter(code="return String(tick)")
    return made


def positive(values: Any) -> Any:
    """For a logarithmic axis."""
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


@dataclass
class TimeAxis:
    """One axis for stacked plots, in hours for a night and in minutes for a nap."""

    seconds: int
    label: str
    range: Range1d
    cursors: list[Span]

    @classmethod
    def spanning(cls, start: float, stop: float) -> "TimeAxis":
        seconds, unit = (3600, "h") if stop - start > 7200 else (60, "min")
        return cls(
            seconds, f"Time ({unit})", Range1d(start=start / seconds, end=stop / seconds, bounds="auto"), []
        )

    def plot(self, height: int, ylabel: str, *, labelled: bool = False, **options: Any) -> Any:
        chosen = {"tools": "xpan,xbox_zoom,reset,save", "min_border_left": 115, "min_border_right": 10}
        made = plot(height, self.label * labelled, ylabel, x_range=self.range, **(chosen | options))
        self.cursors.append(Span(dimension="height", line_color=INK, line_width=2, visible=False))
        made.add_layout(self.cursors[-1])
        return made

    def point_at(self, seconds: float) -> None:
        for cursor in self.cursors:
            cursor.update(location=seconds / self.seconds, visible=True)


def centres(result: xr.Dataset) -> Any:
    return result["centre" if "centre" in result.coords else "time"].values


def step_of(result: xr.Dataset) -> float:
    return float(np.median(np.diff(result["time"].values))) if result.sizes["time"] > 1 else 30.0


def hypnogram_strip(result: xr.Dataset, axis: TimeAxis) -> Any:
    step = step_of(result)
    stages = pd.DataFrame(
        {"onset": centres(result) - step / 2, "duration": step, "stage": result["stage"].values}
    )
    table = bouts(stages, STAGE_COLOURS)
    names = {level: stage_label(name) for level, name in level_names(table).items()}
    made = axis.plot(45 + 15 * len(names), "Stage", toolbar_location=None, y_range=(min(names) - 0.6, 0.6))
    start, stop = table["start"].to_numpy() / axis.seconds, table["stop"].to_numpy() / axis.seconds
    levels = table["level"].to_numpy()
    made.quad(start, stop, levels + 0.4, levels - 0.4, color=table["colour"].tolist())
    made.yaxis.update(ticker=list(names), major_label_overrides=names)
    return made
