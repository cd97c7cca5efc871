"""One recording's traces."""

from typing import Any

import panel as pn

from ephyslake.dashboards.descriptions import empty_lake_html, recording_facts
from ephyslake.dashboards.pages.link import Link, anchor
from ephyslake.dashboards.pages.widgets import menu, replace
from ephyslake.dashboards.parts.panes import guarded, html_pane
from ephyslake.dashboards.parts.text import escape
from ephyslake.dashboards.traces.canvas import EPOCH_S
from ephyslake.dashboards.traces.detected import detected_events
from ephyslake.dashboards.traces.review import Review
from ephyslake.dashboards.traces.viewer import TraceViewer
from ephyslake.store.catalog.lake import LakeStore

_NUMBERS = ("start", "span", "first", "rows", "gain", "highpass", "lowpass", "notch")


def recording_page(store: LakeStore, link: Link) -> Any:
    ids = list(store.current())
    if not ids:
        return html_pane(empty_lake_html(store))
    if not link.text("recording"):
        link.update(recording=ids[0])
    facts = html_pane(margin=(0, 10), align="center", height=24, styles={"overflow": "hidden"})
    body = pn.Column(sizing_mode="stretch_both")

    def traces() -> Any:
        facts.object = ""
        recording = store.recording(link.text("recording"))
        results = anchor("Its results", page="results", recording=recording.id)
        detected, legend = detected_events(store, recording.id)
        notes = "&emsp;".join(escape(text) for text in (legend, recording_facts(recording)) if text)
        facts.object = f'{results}&emsp;<span class="note">{notes}</span>'
        view = _view_in(link) | detected
        if len(recording.stages) and not view.keys() & {"start", "span"}:
            view["span"] = EPOCH_S
        review = Review(store, recording, link.text("clean"), height=None, keys_need_pointer=False, **view)
        viewer = review.viewer
        viewer.param.watch(lambda *changes: link.update(**_view_of(viewer)), [*_NUMBERS, "channels"])
        review.clean.param.watch(lambda event: link.update(clean=event.new.strip()), "value")
        return review.panel()

    def switch() -> None:
        link.update(start=None, first=None)
        replace(body, traces)

    body[:] = [guarded(traces)]
    choices = {id: id for id in [*ids, link.text("recording")]}
    chooser = menu(link, "recording", "", choices, switch, width=300)
    chooser.margin = (2, 10, 2, 14)
    return pn.Column(pn.Row(chooser, facts, sizing_mode="stretch_width"), body, sizing_mode="stretch_both")


def _view_in(link: Link) -> dict[str, Any]:
    """The viewer's parameters from the URL, ignoring any that cannot be."""
    view: dict[str, Any] = {"channels": link.texts("channel")}
    for name in _NUMBERS:
        value, parameter = link.number(name), TraceViewer.param[name]
        low, high = parameter.bounds or (-1e15, 1e15)
        if value is not None and low <= value <= high:
            view[name] = type(parameter.default)(value)
    return view


def _view_of(viewer: TraceViewer) -> dict[str, Any]:
    values = {name: getattr(viewer, name) for name in _NUMBERS}
    changed = {
        n: None if value == TraceViewer.param[n].default else round(value, 6) for n, value in values.items()
    }
    if viewer.canvas.grids:  # a scored night has another default
        changed["span"] = round(viewer.span, 6)
    return changed | {"channel": viewer.channels}
