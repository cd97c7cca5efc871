"""Sleep stages over time, and the time axis that stacked plots share."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import Range1d
from bokeh.models.annotations.geometry import Span

from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.palette import INK, stage_colour, stages_among
from ephyslake.dashboards.parts.series import time_unit
from ephyslake.dashboards.parts.text import plain
from ephyslake.store.model.stages import UNSCORED


def stage_label(stage: str) -> str:
    return "unscored" if stage == UNSCORED else plain(stage)


def bouts(stages: pd.DataFrame, rows: Sequence[str] = ()) -> pd.DataFrame:
    """Runs of one stage: `start`, `stop`, `stage`, `colour`, and `level`, 0 on top and falling by 1.

    The stages in `rows` have a level even if they never occur.
    """
    ordered = stages.sort_values("onset")
    start, stage = ordered["onset"].to_numpy(float), ordered["stage"].to_numpy(str)
    stop = start + ordered["duration"].to_numpy(float)
    begins = np.ones(len(start), dtype=bool)
    begins[1:] = (stage[1:] != stage[:-1]) | (start[1:] > stop[:-1] + 1e-6)
    table = pd.DataFrame({"start": start[begins], "stop": stop[np.roll(begins, -1)], "stage": stage[begins]})
    table = table[table["stage"] != ""]
    order = stages_among([*table["stage"], *rows])
    table["level"] = [-order.index(name) for name in table["stage"]]
    table["colour"] = [stage_colour(name) for name in table["stage"]]
    return table


def draw_stages(plot: Any, stages: pd.DataFrame, seconds: int = 1) -> int:
    """Draw `onset`, `duration` and `stage` in units of `seconds`, and give the number of rows."""
    table = bouts(stages)
    start, stop, level = (table[column].to_numpy(float) for column in ("start", "stop", "level"))
    plot.quad(start / seconds, stop / seconds, level + 0.42, level - 0.42, color=list(table["colour"]))
    names = {int(row): stage_label(stage) for row, stage in zip(level, table["stage"], strict=True)}
    plot.yaxis.update(ticker=list(names), major_label_overrides=names)
    return len(names)


def hypnogram(stages: pd.DataFrame, seconds: int = 1, rows: Sequence[str] = (), **more: Any) -> Any:
    """A row for each stage, from `onset`, `duration` and `stage`, on an axis in units of `seconds`.

    `more` goes to `look.options`: give `xlim` and `xlabel` as the plots in its `look.stack` have them.
    """
    table = bouts(stages, rows)
    start, stop, level = (table[column].to_numpy(float) for column in ("start", "stop", "level"))
    columns = (start / seconds, level - 0.42, stop / seconds, level + 0.42, table["colour"], table["stage"])
    names = {-row: stage_label(stage) for row, stage in enumerate(stages_among([*table["stage"], *rows]))}
    chosen: dict[str, Any] = {
        "xlabel": "",
        "ylabel": "Stage",
        "frame_height": 18 * max(len(names), 2),
        "ylim": (0.4 - max(len(names), 1), 0.6),
        "yticks": sorted(names.items()) or 0,
        "padding": 0,
    }
    boxes = hv.Rectangles(columns, vdims=["colour", "stage"])
    return boxes.opts(color="colour", line_alpha=0, **look.options(**(chosen | more)))


class TimeAxis:
    """One axis for stacked Bokeh plots, in hours for a night and in minutes for a nap."""

    def __init__(self, start_s: float, stop_s: float, left_px: int = 75) -> None:
        self.seconds, self.label = time_unit(stop_s - start_s)
        self.range = Range1d(start=start_s / self.seconds, end=stop_s / self.seconds, bounds="auto")
        self._left_px = left_px
        self._cursors: list[Span] = []

    def plot(self, height: int, ylabel: str, *, labelled: bool = False, **more: Any) -> Any:
        chosen: dict[str, Any] = {
            "tools": "xpan,xbox_zoom,reset,save",
            "min_border_left": self._left_px,
            "min_border_right": 10,
        }
        made = look.plot(
            height, self.label if labelled else "", ylabel, x_range=self.range, **(chosen | more)
        )
        self._cursors.append(Span(dimension="height", line_color=INK, line_width=2, visible=False))
        made.add_layout(self._cursors[-1])
        return made

    def hypnogram(self, stages: pd.DataFrame) -> Any:
        made = self.plot(0, "Stage", toolbar_location=None)
        rows = draw_stages(made, stages, self.seconds)
        made.update(height=45 + 15 * rows, y_range=Range1d(start=0.4 - rows, end=0.6))
        return made

    def point_at(self, seconds: float) -> None:
        for cursor in self._cursors:
            cursor.update(location=seconds / self.seconds, visible=True)
