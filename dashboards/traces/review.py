"""The viewer of a lake's recording, for reviewing: marking, the list of events, cleaning and quality."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import panel as pn
from bokeh.events import SelectionGeometry, Tap

from ephyslake.analyses.core.cleaning import read_cleaning
from ephyslake.dashboards.parts.messages import explain, problem_html
from ephyslake.dashboards.parts.panes import html_pane
from ephyslake.dashboards.parts.text import escape, prose
from ephyslake.dashboards.traces import controls
from ephyslake.dashboards.traces.found import found_by_quality
from ephyslake.dashboards.traces.mark_list import MarkList
from ephyslake.dashboards.traces.marks import FOUND, Mark, MarkBook, bad_channel_saver, marks_in
from ephyslake.dashboards.traces.painter import FOUND_COLOUR, MARKED_COLOUR
from ephyslake.dashboards.traces.recipe import RecipeMenus
from ephyslake.dashboards.traces.viewer import TraceViewer
from ephyslake.flows.analysis.decisions import open_cleaned
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import UsageError, collect_warnings
from ephyslake.store.model.recording import Recording

_PAN, _BAD, _EVENT = "Pan", "Bad span", "Event"
_BAD_LABEL = "BAD_manual"
# A recipe may have to compute `quality` or an ICA first, which no visitor's page should wait for.
_CLEANER = ThreadPoolExecutor(2, thread_name_prefix="cleaning")
_KEYS = "<b>m</b>&ensp;mark or pan<br><b>n p</b>&ensp;next, previous<br><b>u</b>&ensp;undo"


class Review:
    """A `TraceViewer`, which gets `view`, with the controls that read and write the lake."""

    def __init__(self, store: LakeStore, recording: Recording, clean: str = "", **view: Any) -> None:
        self.store, self.id = store, recording.id
        self.book, self.found = MarkBook(store, self.id), found_by_quality(store, self.id)
        self._save_bad = bad_channel_saver(store, self.id)
        saver = self._mark_channel if self._save_bad else None
        self.viewer = TraceViewer(recording, save_bad=saver, faults=self.found.faults, **view)
        self.list = MarkList(self.viewer, self.change, writable=not store.read_only)
        self._undoers: list[Callable[[], object]] = []
        self._cleaning: Any = None  # the latest request's future

        small: dict[str, Any] = {"margin": (0, 2, 0, 14), "align": "end"}
        locked = small | {"disabled": store.read_only}
        self.mode = pn.widgets.RadioButtonGroup(
            options=[_PAN, _BAD, _EVENT], color="primary", variant="outline", height=31, **locked
        )
        self.event_label = pn.widgets.TextInput(label="New events are", value="event", width=110, **locked)
        self.undo_button = pn.widgets.Button(label="Undo", disabled=True, height=31, **small)
        self.clean = pn.widgets.TextInput(
            label="Recipe", value=clean, placeholder="such as highpass=1,reference=M1+M2", width=260, **small
        )
        self.menus = RecipeMenus(self.clean, width=120, **small)
        self.problem = html_pane(visible=False, margin=(0, 10))
        self.status = html_pane(visible=False, margin=(0, 14))
        self.summary = html_pane(self._legend(), margin=(2, 14, 0, 14))
        self.tabs = pn.Tabs(
            ("View", controls.sidebar(self.viewer)),
            ("Events", self.list.layout),
            width=controls.SIDEBAR_PX,
        )
        self.list.layout.append(html_pane(f'<span class="note">{_KEYS}</span>', width=196))

        canvas = self.viewer.canvas
        canvas.plot.on_event(SelectionGeometry, self._on_drag)
        canvas.plot.on_event(Tap, self._on_tap)
        canvas.command.on_change("tags", lambda attr, old, new: self.obey(new[0]))
        self.mode.param.watch(self._on_mode, "value")
        self.undo_button.on_click(lambda event: self.undo())
        self.clean.param.watch(self._start_cleaning, "value")
        self.viewer.param.watch(self._start_cleaning, "bad")  # bad channels enter no reference
        self._reload(None)
        self._start_cleaning()

    def panel(self) -> Any:
        marking = (self.mode, self.event_label, self.undo_button)
        cleaning = (self.menus.preset, self.menus.montage, self.clean)
        bar = pn.Row(*marking, *cleaning, sizing_mode="stretch_width", styles={"flex-wrap": "wrap"})
        return self.viewer.panel(bar, self.summary, self.status, self.problem, sidebar=self.tabs)

    def obey(self, command: str) -> None:
        """Do what a key asks."""
        if command == "mark" and not self.store.read_only:
            self.mode.value = _BAD if self.mode.value == _PAN else _PAN
        elif command in ("earlier", "later"):
            self.tabs.active = 1
            self.list.step(1 if command == "later" else -1)
        elif command == "undo":
            self.undo()
        elif command == "delete":
            self.list.delete_selected()

    def change(self, old: Mark | None, new: Mark | None) -> None:
        """Add, edit or delete a mark, and select it. A refusal is shown, and changes nothing."""

        def save() -> Mark | None:
            first, last = self.viewer.canvas.first, self.viewer.canvas.last
            if new and (new.onset > last or new.onset + new.duration < first):
                raise UsageError(f"the recording runs from {first:g} to {last:g} s")
            stored, undo = self.book.change(old, new)
            self._undoers.append(undo)
            return stored

        self._attempt(save, "The mark was not saved")
        self.tabs.active = 1

    def undo(self) -> None:
        """Take back the last change that was made on this page."""

        def take_back() -> None:
            self._undoers.pop()()

        if self._undoers:
            self._attempt(take_back, "It was not undone")

    def _attempt(self, write: Callable[[], Mark | None], failure: str) -> None:
        with pn.io.hold(self.viewer.canvas.plot.document):
            try:
                selected, problem = write(), ""
            except Exception as error:
                selected, problem = self.list.selected, problem_html(f"{failure}: {explain(error)}")
            self.problem.param.update(object=problem, visible=bool(problem))
            self.undo_button.disabled = not self._undoers
            self._reload(selected)

    def _reload(self, selected: Mark | None) -> None:
        """Show what the lake holds now, which includes the marks of colleagues."""
        recording = self.store.open_entry(self.store.find(self.id))
        self.viewer.painter.set_marks(recording, self.found.spans)
        self.list.fill([*self.book.read(), *marks_in(self.found.spans, FOUND)], selected)
        self.viewer.bad = recording.bad_channels
        self.viewer.redraw()

    def _mark_channel(self, channel: str, bad: bool) -> None:
        assert self._save_bad
        self._save_bad(channel, bad)
        self._undoers.append(partial(self._save_bad, channel, not bad))
        self.undo_button.disabled = False

    def _on_mode(self, event: Any) -> None:
        canvas = self.viewer.canvas
        with pn.io.hold(canvas.plot.document):
            canvas.plot.toolbar.active_drag = canvas.pan if event.new == _PAN else canvas.marker

    def _on_drag(self, event: Any) -> None:
        if event.final:
            self._add(event.geometry["x0"], event.geometry["x1"])

    def _on_tap(self, event: Any) -> None:
        viewer, row = self.viewer, round(-event.y)
        if not viewer.start <= event.x <= viewer.start + viewer.span:  # in a margin
            return
        if self.mode.value == _EVENT:
            self._add(event.x, event.x)
            return
        mark = self.list.at(event.x, viewer.shown[row] if 0 <= row < len(viewer.shown) else "")
        if mark != self.list.selected:
            self.list.select(mark)
        if mark and mark.editable:
            self.tabs.active = 1

    def _add(self, *ends: float) -> None:
        canvas = self.viewer.canvas
        digits = 3 if self.viewer.span >= 1 else 6
        onset, end = np.clip(sorted(ends), canvas.first, canvas.last).round(digits).tolist()
        label = (self.event_label.value or "").strip() if self.mode.value == _EVENT else _BAD_LABEL
        self.change(None, Mark(onset, round(end - onset, digits), label))

    def _start_cleaning(self, *changes: Any) -> None:
        if self._cleaning:
            self._cleaning.cancel()
        self._cleaning = None
        try:
            cleaning = read_cleaning(self.clean.value)
        except UsageError as error:
            self._show_cleaned(None, problem_html(f"Shown as recorded: {error}"))
            return
        if cleaning is None:
            self._show_cleaned(None, "")
            return

        def work() -> tuple[Recording | None, str]:
            try:
                with collect_warnings() as warnings:
                    cleaned = open_cleaned(self.store, self.store.entry(self.id), cleaning)
            except Exception as error:
                return None, problem_html(f"Shown as recorded: {explain(error)}")
            return cleaned, "".join(f'<div class="note">⚠ {prose(text)}</div>' for text in warnings[:3])

        async def finish() -> None:
            await asyncio.wait([asyncio.wrap_future(future)])
            if future is self._cleaning:
                self._show_cleaned(*future.result())

        self._cleaning = future = _CLEANER.submit(work)
        waiting = f"Preparing {escape(self.clean.value)}. The traces are not yet cleaned that way."
        self.status.param.update(object=f'<span class="busy">{waiting}</span>', visible=True)
        if pn.state.loaded or not pn.state.curdoc:
            pn.state.execute(finish)
        else:
            pn.state.onload(finish)

    def _show_cleaned(self, cleaned: Recording | None, html: str) -> None:
        self.viewer.cleaned = cleaned
        self.status.param.update(object=html, visible=bool(html))

    def _legend(self) -> str:
        def key(colour: str) -> str:
            return f'<span style="color:{colour}">■</span>'

        found = f"{key(FOUND_COLOUR)} {prose(self.found.summary)}"
        return f'<span class="note">{key(MARKED_COLOUR)} Marked as bad&emsp;{found}</span>'
