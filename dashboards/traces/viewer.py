"""Stacked traces of any recording, of any length."""

from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn
import param
from bokeh.events import DoubleTap

from ephyslake.dashboards.parts.messages import explain, note_html, problem_html
from ephyslake.dashboards.parts.panes import html_pane
from ephyslake.dashboards.traces import controls
from ephyslake.dashboards.traces.canvas import EPOCH_S, Canvas
from ephyslake.dashboards.traces.lines import MOST_FILTERED
from ephyslake.dashboards.traces.painter import Intervals, Painter
from ephyslake.store.errors import InputError
from ephyslake.store.model.recording import Recording

_GAIN_STEP = 1.5
_DRAWN = (
    "start",
    "span",
    "channels",
    "first",
    "rows",
    "gain",
    "highpass",
    "lowpass",
    "notch",
    "bad",
    "scale",
    "overlay_scale",
    "cleaned",
    "faults",
)


class TraceViewer(param.Parameterized):
    """Set any parameter to change the view, and watch `start` and `span` to follow the user.

    `panel()` is the whole viewer. A page may instead lay out `plot`, `message` and `strip` (the whole
    recording, with the hypnogram).

    highlight, shade
        Called with (channel, start_s, stop_s); they give (onset, end) pairs in seconds, of samples to draw
        in red and of stretches to shade. Call `redraw()` when their answer changes.
    overlay
        A second recording, drawn in blue on its own scale in the lanes of the same name. `overlay_names`
        maps a lane to its channel where the names differ.
    stems
        Draw each sample as a stem from zero.
    save_bad
        Called with (channel, is_bad) when the user marks a channel. Without it, marks cannot be changed.
    height
        In pixels; None fills the page.
    """

    start: Any = param.Number(0.0, doc="The window's start in seconds.")
    span: Any = param.Number(10.0, doc="The window's length in seconds.")
    channels: Any = param.List([], doc="The channels to page through; empty for all.")
    first: Any = param.Integer(0, doc="The position of the top lane among the channels.")
    rows: Any = param.Integer(20, bounds=(1, 256), doc="Channels on a page.")
    gain: Any = param.Number(1.0, bounds=(1e-6, 1e6))
    highpass: Any = param.Number(0.0, bounds=(0, 1e6))
    lowpass: Any = param.Number(0.0, bounds=(0, 1e6))
    notch: Any = param.Number(0.0, bounds=(0, 1e6))
    bad: Any = param.List([])
    scale: Any = param.Number(
        None, doc="A lane's height in the channels' unit; by default it fits the signal."
    )
    overlay_scale: Any = param.Number(None)
    cleaned: Any = param.Parameter(None, doc="The recording after a cleaning, to draw in its place.")
    faults: Any = param.Dict({}, doc="What `quality` found wrong, by channel.")

    def __init__(
        self,
        recording: Recording,
        *,
        highlight: Intervals | None = None,
        shade: Intervals | None = None,
        overlay: Recording | None = None,
        overlay_names: dict[str, str] | None = None,
        stems: bool = False,
        save_bad: Callable[[str, bool], object] | None = None,
        height: int | None = 480,
        keys_need_pointer: bool = True,
        **view: Any,
    ) -> None:
        if not recording.source.channels:
            raise InputError(
                f"{recording.id} is an imported result and has no samples; ingest its raw recording"
            )
        super().__init__(**{"bad": recording.bad_channels} | view)  # type: ignore[no-untyped-call]
        self.recording, self.names, self.save_bad = recording, recording.source.names(), save_bad
        self.canvas = Canvas(recording, height, keys_need_pointer)
        self.painter = Painter(self.canvas, recording, highlight, shade, overlay, overlay_names, stems)
        self.plot = pn.pane.Bokeh(self.canvas.plot, margin=0)
        self.strip = pn.pane.Bokeh(self.canvas.strip, margin=0)
        self.message = html_pane(visible=False, margin=(0, 10))
        self._following_browser = self._drawing = False
        self.canvas.request.on_change("tags", self._on_request)
        self.canvas.command.on_change("tags", lambda attr, old, new: self.obey(new[0]))
        self.canvas.plot.on_event(DoubleTap, self._on_double_tap)
        self.param.watch(lambda *changes: self.redraw(), list(_DRAWN))
        self.redraw()

    @property
    def drawn(self) -> Recording:
        """The cleaned recording, unless the window is too long: it has no overview, so all is computed."""
        if self.cleaned is None:
            return self.recording
        source = self.recording.source
        read = len(self.names) if self.cleaned.source.mixed else min(self.rows, len(self.names))
        samples = self.span * source.streams[source.main_stream].sfreq * read
        return self.cleaned if samples <= MOST_FILTERED or self.span <= EPOCH_S else self.recording

    @property
    def chosen(self) -> list[str]:
        names = self.names if self.drawn is self.recording else self.drawn.source.names()
        known = set(names)
        return [name for name in dict.fromkeys(self.channels) if name in known] or names

    @property
    def by_epoch(self) -> bool:
        """Whether the window is one epoch of a scored night, and so moves from epoch to epoch."""
        return bool(self.canvas.grids) and abs(self.span - EPOCH_S) < 1e-6

    def remarks(self) -> dict[str, str]:
        """A word for each channel that is not as it should be."""
        remarks = self.faults | dict.fromkeys(self.bad, "bad")
        if self.drawn is not self.recording:
            remarks = dict.fromkeys(self.drawn.bad_channels, "bad") | remarks
            remarks |= dict.fromkeys(self.drawn.attrs.get("interpolated", ()), "rebuilt")
        return dict(remarks)

    def start_for(self, centre: float) -> float:
        """The start of the window that shows this time in its middle, or in its epoch."""
        return self.canvas.epoch_start(centre) if self.by_epoch else float(centre - self.span / 2)

    @property
    def shown(self) -> list[str]:
        return self.chosen[self.first : self.first + self.rows]

    def panel(self, *above: Any, sidebar: Any = None) -> Any:
        """The whole viewer. `above` goes between the toolbar and the traces."""
        sizing = self.canvas.plot.sizing_mode
        parts = (controls.toolbar(self), *above, self.message, self.plot, self.strip)
        side = controls.sidebar(self) if sidebar is None else sidebar
        return pn.Row(pn.Column(*parts, sizing_mode=sizing), side, sizing_mode=sizing)

    def obey(self, command: str) -> None:
        """Do what a key or a button asks."""
        centre = self.start + self.span / 2
        changes: dict[str, dict[str, float]] = {
            "back": {"start": self.start_for(centre - self.span)},
            "forward": {"start": self.start_for(centre + self.span)},
            "in": {"start": centre - self.span / 4, "span": self.span / 2},
            "out": {"start": centre - self.span, "span": self.span * 2},
            "whole": {"start": self.canvas.first, "span": self.canvas.last - self.canvas.first},
            "previous": {"first": self.first - self.rows},
            "next": {
                "first": self.first + self.rows if self.first + self.rows < len(self.chosen) else self.first
            },
            "larger": {"gain": min(1e6, float(f"{self.gain * _GAIN_STEP:.3g}"))},
            "smaller": {"gain": max(1e-6, float(f"{self.gain / _GAIN_STEP:.3g}"))},
        }
        if self.canvas.grids:
            changes["epoch"] = {"start": self.canvas.epoch_start(centre), "span": EPOCH_S}
        self.param.update(changes.get(command, {}))

    def mark(self, channel: str, is_bad: bool) -> None:
        if self.save_bad is None:
            return
        if channel not in self.names:
            self._say(note_html(f"{channel} is a pair. Choose its bad electrode under Bad channels."))
            return
        try:
            self.save_bad(channel, is_bad)
        except Exception as error:
            self.param.trigger("bad")
            self._say(problem_html(f"The mark was not saved: {explain(error)}"))
        else:
            others = [name for name in self.bad if name != channel]
            self.bad = [*others, channel] if is_bad else others

    def redraw(self) -> None:
        if self._drawing:
            return
        self._drawing = True
        with pn.io.hold(self.canvas.plot.document):
            try:
                self._keep_inside()
                self._say(self.painter.paint(self))
            except Exception as error:
                self.painter.clear()
                self._say(problem_html(explain(error)))
            finally:
                self._drawing = False

    def _keep_inside(self) -> None:
        canvas = self.canvas
        span = float(np.clip(np.nan_to_num(self.span, nan=10), canvas.shortest, canvas.last - canvas.first))
        start = float(np.clip(np.nan_to_num(self.start), canvas.first, canvas.last - span))
        self.param.update(
            start=start, span=span, first=self.first if 0 <= self.first < len(self.chosen) else 0
        )
        if not self._following_browser:
            canvas.window.update(start=start, end=start + span)
            canvas.cursor.update(left=start, right=start + span)

    def _say(self, html: str) -> None:
        self.message.param.update(object=html, visible=bool(html))

    def _on_request(self, attr: str, old: Any, new: Any) -> None:
        start, span = float(new[0]), float(new[1]) - float(new[0])
        if max(abs(start - self.start), abs(span - self.span)) < 1e-6 * span:
            return  # the echo of a window that was set here
        self._following_browser = True
        try:
            self.param.update(start=start, span=span)
        finally:
            self._following_browser = False

    def _on_double_tap(self, event: Any) -> None:
        row = round(-event.y)
        if 0 <= row < len(self.shown) and self.canvas.plot.toolbar.active_drag is self.canvas.pan:
            self.mark(self.shown[row], self.shown[row] not in self.bad)
