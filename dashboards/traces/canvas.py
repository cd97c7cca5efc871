"""The viewer's two Bokeh plots. They are made once; a new window only replaces their data."""

import math
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from bokeh import events, models
from bokeh.models.annotations.geometry import BoxAnnotation
from bokeh.plotting import figure
from bokeh.transform import transform

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.timeline import draw_stages
from ephyslake.store.model.recording import Recording

_COLUMNS = {
    "traces": "xs ys colour",
    "overlay": "xs ys",
    "highlights": "xs ys",
    "shades": "left right top bottom",
    "spans": "left right top bottom colour shown",
    "lanes": "top bottom name centre scale unit binned stored",
    "events": "start stop label shown height about",
    "bars": "top bottom middle text colour",
}
_LEFT_PX, _RIGHT_PX = 110, 84
EPOCH_S = 30.0

# Times are half of the bytes, so a trace with none has those of the trace above.
_REPEAT_TIMES = "let last = []; return xs.map((times) => (last = times.length ? times : last))"
_BEYOND_THE_WINDOW = "return Array.from(xs, () => shown.end + 0.008 * (shown.end - shown.start))"
_VALUE_AT_POINTER = """
const row = special_vars.index, lane = (name) => lanes.data[name][row]
const times = traces.data.xs.slice(0, row + 1).findLast((xs) => xs.length) ?? []
const drawn = traces.data.ys[row], stored = lane("stored")
let at = 0
for (let i = 1; i < times.length; i++)
  if (Math.abs(times[i] - special_vars.x) < Math.abs(times[at] - special_vars.x)) at = i
if (format == "time") return times.length ? `${Number(times[at].toFixed(5))} s` : ""
const number = (value) => Number.isFinite(value) ? String(Number(value.toPrecision(6))) : "no value"
const text = (read) => number(read(at)) + (lane("binned") ? ` … ${number(read(at + 1))}` : "")
const shown = `${text((i) => lane("centre") + stored[i])} ${lane("unit")}`
if (!filtered.tags[0]) return shown
return `${shown} (filtered, about its middle: ${text((i) => (drawn[i] + row) * lane("scale"))})`
"""
_CLOCK = """
const two = (value) => String(Math.floor(value)).padStart(2, "0")
return `${Math.floor(tick / 3600)}:${two(tick / 60 % 60)}:${two(tick % 60)}`
"""


class Canvas:
    """`request.tags` gets the window that the browser shows, and `command.tags` the keys it cannot act on."""

    def __init__(self, recording: Recording, height: int | None, keys_need_pointer: bool) -> None:
        self.sources: dict[str, Any] = {
            name: models.ColumnDataSource(
                {column: [] for column in columns.split()}, name=name, syncable=False
            )
            for name, columns in _COLUMNS.items()
        }
        # Any model can carry `tags`; these three are the lightest that draw nothing.
        self.request: Any = models.CustomJS(code="")
        self.command: Any = models.CustomJS(code="")
        self.filtered: Any = models.CustomJS(code="", tags=[False])
        self.first = recording.source.segment_onsets[0]
        self.last = recording.source.duration_s
        fastest = max(stream.sfreq for stream in recording.source.streams)
        self.shortest = min(8 / fastest, self.last - self.first)
        self.window: Any = models.Range1d(
            start=self.first,
            end=self.last,
            bounds=(self.first, self.last),
            min_interval=self.shortest,
            name="window",
        )
        self.pan: Any = models.PanTool(dimensions="width")
        # It selects no data. The server hears of the stretch through the event `SelectionGeometry`.
        self.marker: Any = models.BoxSelectTool(dimensions="width", renderers=[])
        self.outline: Any = BoxAnnotation(visible=False, fill_alpha=0, line_color=palette.INK, line_alpha=1)
        self.outline.update(line_width=2, line_dash="dashed")
        self.ticks: Any = models.ColumnDataSource({"left": [], "right": [], "colour": []}, syncable=False)
        self.grids = _epoch_grids(recording.stages)
        self.plot = self._traces(height)
        self.strip = self._strip(recording)
        self._mark_gaps(recording.segments)

        code = files(__package__).joinpath("browser.js").read_text("utf-8")
        shared = {
            "plot": self.plot,
            "request": self.request,
            "command": self.command,
            "pointed": keys_need_pointer,
            "grids": self.grids,
            "epoch": EPOCH_S,
        }
        listen, ask, jump = (
            models.CustomJS(code=code, args=shared | {"action": action})
            for action in ("listen", "ask", "jump")
        )
        self.plot.js_on_change("inner_width", listen)  # the one sign that a plot has been laid out
        self.plot.js_on_event(events.MouseEnter, listen)
        self.window.js_on_change("start", ask)
        self.window.js_on_change("end", ask)
        self.strip.js_on_event(events.Tap, jump)
        self.strip.js_on_event(events.Pan, jump)

    def epoch_start(self, time: float) -> float:
        """The start of the scored epoch that holds this time."""
        origin = max((grid for grid in self.grids if grid <= time), default=self.grids[0])
        return origin + (time - origin) // EPOCH_S * EPOCH_S

    def summarize(self, events: pd.DataFrame, spans: pd.DataFrame) -> None:
        """Show in the strip where the events and the spans, which have a `colour`, lie."""
        onsets = events["onset"].to_numpy()
        onsets = onsets[one_a_pixel(onsets, self.first, self.last)].tolist()
        spans = distinct_spans(spans.assign(channel=""), self.first, self.last)
        self.ticks.data = {
            "left": [*onsets, *spans["onset"]],
            "right": [*onsets, *(spans["onset"] + spans["duration"])],
            "colour": [palette.GREEN] * len(onsets) + list(spans["colour"]),
        }

    def _traces(self, height: int | None) -> Any:
        zoom = models.WheelZoomTool(dimensions="width", maintain_focus=False)
        plot: Any = figure(
            name="plot",
            x_range=self.window,
            y_range=models.Range1d(start=-1, end=1),
            tools=[self.pan, self.marker, zoom],
            active_drag=self.pan,
            active_scroll=zoom,
            toolbar_location=None,
            sizing_mode="stretch_width" if height else "stretch_both",
            height=height,
            min_height=height or 300,
            min_border_left=_LEFT_PX,
            min_border_right=_RIGHT_PX,
            x_axis_label="Time (s)",
            lod_threshold=None,
        )
        plot.xaxis.formatter = models.BasicTickFormatter(use_scientific=False)
        plot.xaxis.ticker.desired_num_ticks = 10
        plot.yaxis.ticker = models.FixedTicker(ticks=[])
        plot.ygrid.grid_line_color = None
        source = self.sources
        plot.quad(source=source["shades"], color=palette.PURPLE, fill_alpha=0.22, line_alpha=0)
        plot.quad(source=source["spans"], color="colour", fill_alpha=0.22, line_alpha=0.6)
        plot.add_layout(self.outline)
        plot.segment(
            "start", "height", "stop", "height", source=source["events"], color=palette.GREEN, line_width=7
        )
        onsets = plot.vspan("start", source=source["events"], line_color=palette.GREEN, line_alpha=0.7)
        shared_times = transform("xs", models.CustomJSTransform(v_func=_REPEAT_TIMES))
        plot.multi_line(shared_times, "ys", source=source["traces"], line_color="colour")
        plot.multi_line("xs", "ys", source=source["highlights"], line_color=palette.RED, line_width=1.5)
        plot.multi_line("xs", "ys", source=source["overlay"], line_color=palette.BLUE)
        label: dict[str, Any] = {
            "text_font_size": "11px",
            "background_fill_color": "white",
            "background_fill_alpha": 0.95,
        }
        plot.text(
            "start",
            "height",
            "shown",
            source=source["events"],
            x_offset=3,
            y_offset=4,
            text_baseline="top",
            text_color="#006B4E",
            **label,
        )

        plot.text(
            "left",
            "bottom",
            "shown",
            source=source["spans"],
            x_offset=3,
            y_offset=-2,
            text_color=palette.INK,
            **label,
        )

        # The scale bars stand in the right margin, clear of the traces, and follow the window's end.
        margin = transform(
            "middle", models.CustomJSTransform(args={"shown": self.window}, v_func=_BEYOND_THE_WINDOW)
        )
        follow = models.CustomJS(args={"bars": source["bars"]}, code="bars.change.emit()")
        self.window.js_on_change("start", follow)
        self.window.js_on_change("end", follow)
        beside = {"source": source["bars"], "level": "annotation"}  # this level is not clipped
        plot.segment(margin, "bottom", margin, "top", color="colour", line_width=3, **beside)
        plot.text(
            margin,
            "middle",
            "text",
            x_offset=7,
            text_baseline="middle",
            text_color="colour",
            text_font_size="11px",
            **beside,
        )
        lanes = plot.hstrip("bottom", "top", source=source["lanes"], alpha=0)
        reading = models.CustomJSHover(
            args={"traces": source["traces"], "lanes": source["lanes"], "filtered": self.filtered},
            code=_VALUE_AT_POINTER,
        )
        plot.add_tools(
            models.HoverTool(
                renderers=[lanes],
                tooltips=[("channel", "@name"), ("time", "@top{time}"), ("value", "@top{value}")],
                formatters={"@top": reading},
                point_policy="follow_mouse",
            ),
            models.HoverTool(
                renderers=[onsets], tooltips=[("event", "@label"), ("time", "@about")], attachment="above"
            ),
        )
        return look.style(plot)

    def _strip(self, recording: Recording) -> Any:
        long = self.last - self.first > 600
        strip: Any = figure(
            name="strip",
            x_range=models.Range1d(start=self.first, end=self.last),
            tools=[],
            toolbar_location=None,
            sizing_mode="stretch_width",
            min_border_left=_LEFT_PX,
            min_border_right=_RIGHT_PX,
            background_fill_color="#F5F7F9",
        )
        strip.grid.grid_line_color = None
        rows = draw_stages(strip, recording.stages)
        lowest = 0.4 - max(rows, 1)
        strip.update(height=52 + 10 * rows, y_range=models.Range1d(start=lowest, end=1.4))
        strip.yaxis.major_label_text_font_size = "9px"
        if long:
            strip.xaxis.ticker = [*_clock_ticks(self.first, self.last)]
            strip.xaxis.formatter = models.CustomJSTickFormatter(code=_CLOCK)
        else:
            strip.xaxis.formatter = models.PrintfTickFormatter(format="%.6g s")
        strip.quad(top=1.4, bottom=0.7 if rows else lowest, source=self.ticks, color="colour", alpha=0.6)
        cursor = BoxAnnotation(fill_color=palette.RED, line_color=palette.RED, line_alpha=1, fill_alpha=0.15)
        cursor.syncable = False
        self.cursor: Any = cursor
        self.window.js_link("start", cursor, "left")
        self.window.js_link("end", cursor, "right")
        strip.add_layout(cursor)
        return look.style(strip)

    def _mark_gaps(self, segments: pd.DataFrame) -> None:
        ends = (segments["onset"] + segments["duration"]).to_numpy()[:-1]
        following = segments["onset"].to_numpy()[1:]
        gaps = models.ColumnDataSource({"start": ends, "stop": following}, name="gaps")
        for plot in (self.plot, self.strip):
            plot.vstrip(
                "start",
                "stop",
                source=gaps,
                color=palette.LIGHT,
                hatch_pattern="/",
                hatch_color=palette.GREY,
                level="underlay",
            )


def one_a_pixel(times: Any, start: float, stop: float, pixels: int = 1200) -> Any:
    """The positions of the first time in each pixel."""
    return np.unique(
        np.floor((np.maximum(times, start) - start) / (stop - start) * pixels), return_index=True
    )[1]


def distinct_spans(spans: pd.DataFrame, start: float, stop: float, pixels: int = 600) -> pd.DataFrame:
    """The spans that meet a window, less those that would be drawn on the pixels of an earlier one."""
    onsets, ends = spans["onset"].to_numpy(), (spans["onset"] + spans["duration"]).to_numpy()
    seen = (onsets <= stop) & (ends >= start)
    spans = spans[seen]
    left, right = ((times[seen] - start) * pixels // (stop - start) for times in (onsets, ends))
    return spans[~spans[["channel", "colour"]].assign(left=left, right=right).duplicated()]


def _epoch_grids(stages: pd.DataFrame) -> list[float]:
    """The times from which scored epochs are counted: the first, and any at which the count starts anew."""
    grids: list[float] = []
    for onset in sorted(stages["onset"]):
        if not grids or abs(math.remainder(onset - grids[-1], EPOCH_S)) > 0.01:
            grids.append(onset)
    # Epochs of another length are off the grid time and again, and then pages of 30 s should run on.
    return grids if len(grids) <= 1 + len(stages) / 4 else grids[:1]


def _clock_ticks(first: float, last: float) -> list[float]:
    steps = (60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200, 86400)
    step = next(
        (step for step in steps if (last - first) / step <= 12), 86400 * np.ceil((last - first) / 1e6)
    )
    return [float(tick) for tick in np.arange(np.ceil(first / step) * step, last, step)]
