"""The app. Each page is a URL of its own, so links, Back and Reload work as on any site."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from ephyslake.dashboards.pages.cohort import cohort_page
from ephyslake.dashboards.pages.link import Link, anchor
from ephyslake.dashboards.pages.recording import recording_page
from ephyslake.dashboards.pages.results import results_page
from ephyslake.dashboards.pages.run import run_page
from ephyslake.dashboards.parts.panes import guarded, html_pane
from ephyslake.dashboards.parts.text import escape
from ephyslake.dashboards.runner import Runner
from ephyslake.flows.execution.executors import Cluster
from ephyslake.store.catalog.lake import LakeStore


class App:
    """What all visitors share: the lake and the running analysis."""

    def __init__(self, store: LakeStore, cluster: Cluster | None = None) -> None:
        self.store, self.runner = store, Runner(store, cluster)
        self.pages: dict[str, Callable[[LakeStore, Link], Any]] = {
            "cohort": cohort_page,
            "recording": recording_page,
            "results": results_page,
            "run": partial(run_page, runner=self.runner),
        }

    def session(self) -> Any:
        arguments = pn.state.session_args
        link = Link({key: [value.decode(errors="replace") for value in arguments[key]] for key in arguments})
        name = link.text("page", "recording" if link.text("recording") else "cohort")
        name = name if name in self.pages else "cohort"
        extensions = ["tabulator"] if name == "cohort" else []
        pn.extension(*extensions)
        bar = html_pane(margin=0, height=44)

        def draw_bar() -> None:
            kept = {key: link.text(key) for key in ("where", "recording", "analysis")}
            tabs = "".join(
                anchor(page.title(), current=page == name, page=page, **kept) for page in self.pages
            )
            place = self.store.location.replace("\\", "/").rpartition("/")[2]
            if self.store.read_only:
                place += " · read-only"
            bar.object = f"<nav><b>ephyslake</b>{tabs}<span>{escape(place)}</span></nav>"

        page = guarded(lambda: self.pages[name](self.store, link))
        page.margin = (8, 10, 4, 10)
        link.on_change = draw_bar
        draw_bar()
        return pn.Column(bar, page, pn.pane.Bokeh(link.carrier, margin=0), sizing_mode=page.sizing_mode)
