"""Sleep stages over time."""

from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import HoverTool

from ephyslake.dashboards.parts.palette import GREY, STAGE_COLOURS, options
from ephyslake.dashboards.parts.text import plain

_SECONDS = {"s": 1, "min": 60, "h": 3600}


def bouts(stages: pd.DataFrame, colours: Mapping[str, str] = STAGE_COLOURS) -> pd.DataFrame:
    """Runs of one stage: `start`, `stop`, `stage`, `colour`, and `level`, 0 on top and falling by 1."""
    ordered = stages.sort_values("onset")
    start, stage = ordered["onset"].to_numpy(float), ordered["stage"].to_numpy(str)
    stop = start + ordered["duration"].to_numpy(float)
    begins = np.ones(len(start), dtype=bool)
    begins[1:] = (stage[1:] != stage[:-1]) | (start[1:] > stop[:-1] + 1e-6)
    table = pd.DataFrame({"start": start[begins], "stop": stop[np.roll(begins, -1)], "stage": stage[begins]})
    present = set(table["stage"])
    order = [*sorted(present - colours.keys()), *(name for name in colours if name in present)]
    table["level"] = [-order.index(name) for name in table["stage"]]
    table["colour"] = [colours.get(name, GREY) for name in table["stage"]]
    return table


def level_names(table: pd.DataFrame) -> dict[int, str]:
    """The axis labels for `bouts`."""
    return {int(level): plain(stage) for level, stage in zip(table["level"], table["stage"], strict=True)}


def hypnogram(
    stages: pd.DataFrame, *, unit: str = "h", colours: Mapping[str, str] = STAGE_COLOURS, title: str = ""
) -> Any:
    """Draw `onset`, `duration` (seconds) and `stage` against `time` in s, min or h; rows follow `colours`."""
    table = bouts(stages, colours)
    start, stop, level = table["start"] / _SECONDS[unit], table["stop"] / _SECONDS[unit], table["level"]
    steps = hv.Curve((np.c_[start, stop].ravel(), np.repeat(level.to_numpy(), 2)), "time", "level")
    bars = hv.Rectangles(
        (start, level - 0.35, stop, level + 0.35, table["stage"], table["colour"]),
        ["time", "level", "end", "top"],
        ["stage", "colour"],
    )
    hover = HoverTool(tooltips=[("stage", "@stage")])
    names = level_names(table)
    layers = steps.opts(color=GREY, line_width=0.6) * bars.opts(color="colour", line_alpha=0, tools=[hover])
    return layers.opts(
        **options(
            title,
            f"Time ({unit})",
            "Stage",
            height=100 + 16 * len(names),
            yticks=sorted(names.items()) or 0,
            padding=(0, 0.05),
            show_legend=False,
        )
    )
