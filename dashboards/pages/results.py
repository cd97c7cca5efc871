"""One analysis's results: figures, review pages, tables, parameters and provenance."""

import asyncio
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import xarray as xr

from ephyslake.dashboards.findings import (
    asked_for_first,
    finding_html,
    method_html,
    open_set,
    paper_methods_html,
    provenance_html,
    with_positions,
)
from ephyslake.dashboards.pages.link import Link, anchor
from ephyslake.dashboards.pages.widgets import menu, replace, where_box
from ephyslake.dashboards.parts.groups import grouping_columns
from ephyslake.dashboards.parts.messages import explain, note_html, problem_html
from ephyslake.dashboards.parts.panes import PAINTER, figures_pane, guarded, html_pane
from ephyslake.dashboards.parts.text import escape, frame_html
from ephyslake.dashboards.results import channels_to_show, figures_of, pages_of, provides
from ephyslake.dashboards.tables import first_rows, table_parts, whole_table
from ephyslake.flows.analysis.derived import derived_entry
from ephyslake.flows.results.stored import ResultSet, remove_set, result_sets
from ephyslake.store.catalog.lake import LakeStore, select
from ephyslake.store.errors import EphyslakeError, UsageError, collect_warnings, counted
from ephyslake.store.exporters.table import MAX_ROWS, n_rows, to_csv
from ephyslake.store.exporters.units import with_units

_FIGURES, _TABLE, _METHOD = "Figures", "Table", "Parameters and provenance"
_PREVIEW_ROWS = 200


def results_page(store: LakeStore, link: Link) -> Any:
    return _ResultsPage(store, link).layout


class _ResultsPage:
    def __init__(self, store: LakeStore, link: Link) -> None:
        self.store, self.link = store, link
        self.menus = pn.FlexBox(sizing_mode="stretch_width")  # it wraps on a narrow screen
        self.body = pn.Column(sizing_mode="stretch_width")
        self.layout = pn.Column(self.menus, self.body, sizing_mode="stretch_width")
        self.body[:] = [self._view()]

    def refresh(self) -> None:
        replace(self.body, self._view)

    def _view(self) -> Any:
        menus: list[Any] = []
        view = guarded(lambda: self._choose(menus))
        self.menus[:] = menus
        return view

    def _changed(self, key: str) -> None:
        if key == "analysis":
            self.link.update(set=None, table=None, channel=None)  # they name parts of the one before
        self.refresh()

    def _choose(self, menus: list[Any]) -> Any:
        """Add each menu, narrow the choice by it, and give the view of what is left."""
        link, current = self.link, self.store.current()
        sets = asked_for_first(result_sets(self.store, current=current))
        if not sets:
            way = anchor("Run an analysis", page="run", analysis=link.text("analysis"))
            return html_pane(
                f"<h2>No current results</h2><p>{way}, or use <code>ephyslake analyze</code>.</p>"
            )

        def add(key: str, label: str, choices: dict[str, str], width: int) -> str:
            menus.append(menu(link, key, label, choices, partial(self._changed, key), width))
            return str(menus[-1].value)

        id = link.text("recording")
        id = (current[id].derived or {}).get("parent", id) if id in current else id
        names = [found.name for found in sorted(sets, key=lambda found: id not in found.recordings)]
        name = add("analysis", "Analysis", {n: n for n in [*names, link.text("analysis")] if n}, 180)
        sets = sorted((s for s in sets if s.name == name), key=lambda found: id not in found.recordings)
        if not sets:
            cause = "has no current result: it was not run, or what it read has changed since."
            return html_pane(f"<p>{escape(name)} {cause} {anchor('Run it', page='run', analysis=name)}</p>")
        width = 760 if sets[0].group else 300  # a group's result has no further menus
        chosen = add("set", "Parameters", {found.id: found.label for found in sets}, width)
        found = next(found for found in sets if found.id == chosen)
        recording = ""
        if not found.group:
            menus.append(where_box(link, self.refresh, 220))
            found = found.only([entry.id for entry in select(current, link.text("where"))])
            if not found.results:
                raise UsageError(f"no recording that matches has a current {name} result; clear the box")
            everyone = {"": f"All {len(found.recordings)}"} if len(found.recordings) > 1 else {}
            recording = add("recording", "Recording", everyone | {id: id for id in found.recordings}, 190)
        result = open_set(found, recording or None)
        group_by, channel = "", ""
        if not found.group and (columns := grouping_columns(result)):
            group_by = add("group_by", "Group by", {"": "automatic"} | {c: c for c in columns}, 130)
        if channels := channels_to_show(result):
            channel = add("channel", "Channel", {"": "automatic"} | {c: c for c in channels}, 120)
        view = self._tabs(found, result, partial(_figures, found, result, group_by, channel))
        if link.text("set") not in ("", found.id):
            gone = "The parameters of this link have no current result. These are others."
            view.insert(0, html_pane(note_html(gone)))
        if id and not found.group and id not in found.recordings:
            view.insert(0, html_pane(note_html(f"{id} is not among these results.")))
        return view

    def _tabs(self, found: ResultSet, result: xr.Dataset, figures: Callable[[], Any]) -> Any:
        single = found.group or "recording" in result.attrs
        tabs: dict[str, Callable[[], Any]] = {_FIGURES: partial(self._later, figures)}
        if single:
            tabs |= pages_of(self.store, result)
        tabs[_TABLE] = lambda: self._table(result)
        tabs[_METHOD] = lambda: pn.Column(
            html_pane(f"<h3>For a paper</h3>{paper_methods_html(found)}<h3>Method</h3>{method_html(result)}"),
            html_pane(f"<h3>Provenance</h3>{provenance_html(result)}"),
            self._remover(found),
            sizing_mode="stretch_width",
        )
        first = self.link.text("tab") if self.link.text("tab") in tabs else _FIGURES
        buttons = pn.widgets.RadioButtonGroup(
            options=list(tabs), value=first, color="primary", variant="outline"
        )
        content = pn.Column(guarded(tabs[first]), sizing_mode="stretch_width")

        def switch(event: Any) -> None:
            self.link.update(tab=event.new)
            replace(content, tabs[event.new])

        buttons.param.watch(switch, "value")
        aside = ""
        if "recording" in result.attrs and not found.group:
            aside = anchor("Its traces", page="recording", recording=result.attrs["recording"])
        elif not single and provides(found.name, "pages"):
            aside = '<span class="note">Choose one recording for its review pages.</span>'
        row = pn.Row(buttons, html_pane(aside, align="center"), sizing_mode="stretch_width")
        return pn.Column(row, content, sizing_mode="stretch_width")

    def _remover(self, found: ResultSet) -> Any:
        """A button that removes the set, after asking once more."""
        whose = counted(len(found.recordings), "recording")
        ask = pn.widgets.Button(
            label="Remove these results…", disabled=self.store.read_only or found.imported
        )
        confirm = pn.widgets.Button(label=f"Yes, remove those of {whose}", color="danger", visible=False)
        message = html_pane()

        def remove(event: Any) -> None:
            try:
                remove_set(found)
            except (EphyslakeError, OSError) as error:
                message.object = problem_html(explain(error))
            else:
                self.link.update(set=None, tab=None)
                self.refresh()

        ask.on_click(lambda event: setattr(confirm, "visible", not confirm.visible))
        confirm.on_click(remove)
        return pn.Row(ask, confirm, message, sizing_mode="stretch_width")

    def _later(self, make: Callable[[], Any]) -> Any:
        """A place that is filled from another thread, so that no visitor's page waits for it."""
        place = pn.Column(html_pane("Drawing…", css_classes=["busy"]), sizing_mode="stretch_width")
        work = PAINTER.submit(guarded, make)

        async def fill() -> None:
            place[:] = [await asyncio.wrap_future(work)]

        if pn.state.loaded:
            pn.state.execute(fill)
        else:
            pn.state.onload(fill)
        return place

    def _table(self, result: xr.Dataset) -> Any:
        parts = table_parts(result)
        place = pn.Column(sizing_mode="stretch_width")

        def preview() -> Any:
            part = parts[chooser.value]
            with collect_warnings():  # a table without voltages stays as it is
                part = with_units(part, "uV") if micro.value else part
            rows, name = n_rows(part), f"{result.attrs['analysis']}-{chooser.value}.csv"

            async def csv() -> io.BytesIO:
                text = await asyncio.to_thread(lambda: to_csv(whole_table(part)))
                return io.BytesIO(text.encode())

            download = pn.widgets.FileDownload(
                callback=csv, filename=name, label="Download CSV", color="primary"
            )
            size = counted(rows, "row")
            if rows > _PREVIEW_ROWS:
                size += f"; the first {_PREVIEW_ROWS} are shown"
            if rows > MAX_ROWS:
                download.disabled, size = True, f"{size}. For so many, use <code>ephyslake export</code>."
            top = pn.Row(download, html_pane(size, align="center"), sizing_mode="stretch_width")
            shown = frame_html(first_rows(part, _PREVIEW_ROWS))
            table = html_pane(f'<div class="scroll unwrapped">{shown}</div>')
            return pn.Column(top, table, sizing_mode="stretch_width")

        def refresh() -> None:
            replace(place, preview)

        # Any of its variables names a table, so a link outlasts the addition of another.
        for key, table in parts.items():
            if self.link.text("table") in table.data_vars:
                self.link.update(table=key)
        choices = {key: ", ".join(map(str, table.data_vars)) for key, table in parts.items()}
        chooser = menu(self.link, "table", "Variables", choices, refresh, 500)
        micro = pn.widgets.Checkbox(label="Add columns in µV and µV²", align="end", margin=(5, 10, 12, 10))
        micro.param.watch(lambda event: refresh(), "value")
        place[:] = [guarded(preview)]
        return pn.Column(pn.Row(chooser, micro), place, sizing_mode="stretch_width")


def _figures(found: ResultSet, result: xr.Dataset, group_by: str, channel: str) -> Any:
    panes = [html_pane(finding_html(result, found))]
    if found.results[0].derived:
        shown = found.only([result.attrs["recording"]]) if "recording" in result.attrs else found
        ids = [derived_entry(entry).id for entry in shown.results]
        links = ", ".join(anchor(id, page="recording", recording=id) for id in ids)
        panes.append(html_pane(f"<p>This step makes recordings. See their traces: {links}</p>"))
        if not provides(found.name, "figures"):
            return pn.Column(*panes, sizing_mode="stretch_width")
    title = pn.widgets.TextInput(placeholder="A title to print on downloaded figures", width=320)

    def draw() -> Any:
        figures = figures_of(with_positions(result, found.store), group_by, channel)
        return figures_pane(figures, printed_title=lambda: title.value or "")

    with collect_warnings() as warnings:
        drawn = guarded(draw)
    notes = [html_pane(note_html(message)) for message in warnings]
    return pn.Column(*panes, *notes, title, drawn, sizing_mode="stretch_width")
