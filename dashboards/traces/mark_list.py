"""The list of a recording's events and spans, and the boxes that edit the selected one."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable
from typing import Any

import panel as pn

from ephyslake.dashboards.parts.panes import html_pane
from ephyslake.dashboards.parts.text import prose
from ephyslake.dashboards.traces.controls import SIDEBAR_PX
from ephyslake.dashboards.traces.marks import FILE, FOUND, Mark
from ephyslake.dashboards.traces.viewer import TraceViewer

_LISTED = 200  # around the selected mark, since a recording may have 100,000 events
_MOST_LABELS = 100
_WHY_FIXED = {
    FILE: "It is part of the recording's file, so it cannot be changed.",
    FOUND: "Found by `quality`. Keep it to make it a mark. An event `GOOD_` over it overrules it.",
}


class MarkList:
    """`change` is called with the old and the new mark, where None adds or deletes one."""

    def __init__(
        self, viewer: TraceViewer, change: Callable[[Mark | None, Mark | None], None], writable: bool
    ) -> None:
        self.viewer, self.change, self.writable = viewer, change, writable
        self.marks: list[Mark] = []
        self.listed: list[Mark] = []  # those with the chosen label
        self.selected: Mark | None = None
        self._filling = False

        wide: dict[str, Any] = {"width": SIDEBAR_PX - 20, "margin": (2, 10, 4, 10)}
        half: dict[str, Any] = {"width": SIDEBAR_PX // 2 - 12, "margin": (2, 2, 4, 2)}
        self.kind = pn.widgets.Select(options={"All labels": ""}, css_classes=["marks-kind"], **wide)
        self.rows = pn.widgets.Select(size=8, height=150, css_classes=["marks-list"], **wide)
        self.earlier = pn.widgets.Button(label="Previous", **half)
        self.later = pn.widgets.Button(label="Next", **half)
        self.label = pn.widgets.TextInput(label="Label", **wide)
        self.onset = pn.widgets.FloatInput(label="Onset (s)", format="0.[0000]", step=0.1, **half)
        self.duration = pn.widgets.FloatInput(label="Length (s)", format="0.[0000]", step=0.1, **half)
        self.channel = pn.widgets.Select(label="On channel", options={"all channels": ""}, **wide)
        self.save = pn.widgets.Button(label="Save", color="primary", **half)
        self.delete = pn.widgets.Button(label="Delete", **half)
        self.note = html_pane(**wide)

        def pair(*widgets: Any) -> Any:
            return pn.Row(*widgets, margin=(0, 8))

        boxes = (self.label, pair(self.onset, self.duration), self.channel)
        self.editor = pn.Column(*boxes, pair(self.save, self.delete), visible=False)
        self.layout = pn.Column(self.kind, self.rows, pair(self.earlier, self.later), self.editor, self.note)

        self.kind.param.watch(self._on_kind, "value")
        self.rows.param.watch(self._on_row, "value")
        self.earlier.on_click(lambda event: self.step(-1))
        self.later.on_click(lambda event: self.step(1))
        self.save.on_click(lambda event: self._save())
        self.delete.on_click(lambda event: self.delete_selected())

    def fill(self, marks: list[Mark], selected: Mark | None) -> None:
        self.marks = sorted(set(marks))
        counts = Counter(mark.label for mark in self.marks)
        kinds = {f"{label} ({count})": label for label, count in sorted(counts.most_common(_MOST_LABELS))}
        self._filling = True
        try:
            kind = self.kind.value if self.kind.value in kinds.values() else ""
            self.kind.param.update(options={f"All labels ({len(self.marks)})": ""} | kinds, value=kind)
        finally:
            self._filling = False
        self.select(selected if selected in self.marks else None)

    def select(self, mark: Mark | None) -> None:
        """Make this the selected mark in the list, in the boxes and on the traces."""
        self.selected, self._filling = mark, True
        try:
            with pn.io.hold(self.viewer.canvas.plot.document):
                if mark and self.kind.value not in ("", mark.label):
                    self.kind.value = ""
                self.listed = [other for other in self.marks if self.kind.value in ("", other.label)]
                self._show_rows()
                self._show_editor()
        finally:
            self._filling = False

    def step(self, direction: int) -> None:
        """Go on from the selected mark if it is in sight, and otherwise from the window's start."""
        viewer, mark = self.viewer, self.selected
        if mark and mark.onset <= viewer.start + viewer.span and mark.onset + mark.duration >= viewer.start:
            position = (
                bisect_right(self.listed, mark) if direction > 0 else bisect_left(self.listed, mark) - 1
            )
        else:
            position = self._first_from(viewer.start) - (direction < 0)
        if 0 <= position < len(self.listed):
            self.go_to(self.listed[position])

    def go_to(self, mark: Mark) -> None:
        viewer = self.viewer
        with pn.io.hold(viewer.canvas.plot.document):
            self.select(mark)
            view: dict[str, Any] = {}
            length = min(mark.duration, viewer.span / 2)
            if not viewer.start <= mark.onset < viewer.start + viewer.span - length:
                view["start"] = viewer.start_for(mark.onset + (0 if viewer.by_epoch else length / 2))
            if mark.channel in viewer.chosen and mark.channel not in viewer.shown:
                view["first"] = viewer.chosen.index(mark.channel) // viewer.rows * viewer.rows
            viewer.param.update(view)

    def at(self, time: float, channel: str) -> Mark | None:
        """The shortest mark under a click, or within a few pixels of it."""
        reach = self.viewer.span / 200
        lanes = {"", channel, *channel.split("-")}
        under = [
            mark
            for mark in self.marks
            if mark.onset - reach <= time <= mark.onset + mark.duration + reach and mark.channel in lanes
        ]
        return min(under, key=lambda mark: (not mark.editable, mark.duration), default=None)

    def delete_selected(self) -> None:
        if self.selected:
            self.change(self.selected, None)

    def _first_from(self, time: float) -> int:
        return bisect_left(self.listed, time, key=lambda mark: mark.onset)

    def _show_rows(self) -> None:
        mark = self.selected
        position = bisect_left(self.listed, mark) if mark else self._first_from(self.viewer.start)
        first = max(0, min(position - _LISTED // 2, len(self.listed) - _LISTED))
        # The first row stands for no selection, which this widget cannot otherwise show.
        options = {"Choose one…" if self.listed else "There are none": -1}
        for number, row in enumerate(self.listed[first : first + _LISTED], first):
            options[f"{number + 1}. {row.onset:.1f} s {row.label} {row.channel}".strip()] = number
        self.rows.param.update(options=options, value=position if mark else -1)

    def _show_editor(self) -> None:
        mark, outline = self.selected, self.viewer.canvas.outline
        self.editor.visible = outline.visible = mark is not None
        self.note.object = (
            f'<span class="note">{prose(_WHY_FIXED.get(mark.origin, "") if mark else "")}</span>'
        )
        if mark is None:
            return
        outline.update(left=mark.onset, right=mark.onset + mark.duration)
        self.label.value, self.onset.value, self.duration.value = mark.label, mark.onset, mark.duration
        names = {name: name for name in [*self.viewer.names, mark.channel] if name}
        self.channel.param.update(options={"all channels": ""} | names, value=mark.channel)
        for widget in (self.label, self.onset, self.duration, self.channel, self.save):
            widget.disabled = not self.writable or mark.origin == FILE
        self.delete.disabled = not (self.writable and mark.editable)
        self.save.label = "Keep" if mark.origin == FOUND else "Save"

    def _on_kind(self, event: Any) -> None:
        if not self._filling:
            self.select(None)

    def _on_row(self, event: Any) -> None:
        if self._filling:
            return
        if event.new is not None and 0 <= event.new < len(self.listed):
            self.go_to(self.listed[event.new])
        else:
            self.select(None)

    def _save(self) -> None:
        if self.selected:
            times = (
                math.nan if box.value is None else float(box.value) for box in (self.onset, self.duration)
            )
            onset, duration = times
            edited = Mark(onset, duration, (self.label.value or "").strip(), self.channel.value)
            self.change(None if self.selected.origin == FOUND else self.selected, edited)
