"""What a notebook shows for a lake, a recording and a result. Plotting libraries load when first needed."""

import functools
import sys
from typing import Any

import xarray as xr

from ephyslake.dashboards.descriptions import empty_lake_html, recording_facts
from ephyslake.dashboards.parts.text import escape, frame_html, html_table
from ephyslake.flows.results.catalog import catalog_frame
from ephyslake.flows.results.stored import result_sets
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import counted
from ephyslake.store.model.recording import Recording

_MOST_ROWS = 10


def lake_html(store: LakeStore) -> str:
    catalog = catalog_frame(store)
    if catalog.empty:
        return empty_lake_html(store)
    sets = [(found.name, found.label, len(found.recordings)) for found in result_sets(store)]
    results = html_table(("analysis", "parameters", "recordings"), sets) if sets else "<p>No results yet.</p>"
    head = f"<p><b>Lake</b> {escape(store.location)}: {counted(len(catalog), 'recording')}</p>"
    return head + frame_html(catalog.drop(columns="source"), _MOST_ROWS) + results


def recording_html(recording: Recording) -> str:
    tables = {"Channels": recording.channels, "Events": recording.events, "Stages": recording.stages}
    folded = (
        f"<details><summary>{name} ({len(table)})</summary>{frame_html(table, 300)}</details>"
        for name, table in tables.items()
        if len(table)
    )
    head = f"<p><b>Recording {escape(recording.id)}</b>: {escape(recording_facts(recording))}</p>"
    return head + "".join(folded)


def view(recording: Recording, store: LakeStore | None = None) -> Any:
    """The trace viewer. With the store, it can also mark and clean, and detections show."""
    from ephyslake.dashboards.traces.detected import detected_events
    from ephyslake.dashboards.traces.review import Review
    from ephyslake.dashboards.traces.viewer import TraceViewer

    prepare_notebook()
    if store is None:
        return TraceViewer(recording).panel()
    return Review(store, recording, **detected_events(store, recording.id)[0]).panel()


class Figures(dict[str, Any]):
    """Figures by title. A notebook shows them all."""

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        from ephyslake.dashboards.parts.panes import figures_pane

        return figures_pane(self, downloads=False)._repr_mimebundle_(include, exclude)


def inline_figures(result: xr.Dataset, group_by: str | None, show_channel: str | None) -> Figures:
    from ephyslake.dashboards.parts.translate import add_matplotlib_options
    from ephyslake.dashboards.results import figures_of

    prepare_notebook()
    figures = figures_of(result, group_by, show_channel)
    return Figures({title: add_matplotlib_options(made) for title, made in figures.items()})


@functools.cache
def prepare_notebook() -> None:
    """Put the plotting scripts into the notebook itself, so that it asks no other host for them."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is None:
        return
    import holoviews as hv
    import panel as pn
    from bokeh.models import LayoutDOM
    from holoviews.core import ViewableElement

    def bundle(figure: Any) -> Any:
        pane: Any = pn.panel(figure)
        return pane._repr_mimebundle_()

    pn.config.inline = True  # type: ignore[misc]
    hv.extension("bokeh", inline=True, logo=False)
    # Alone in a cell, a HoloViews object would ask a CDN for style sheets, and a Bokeh one would not show.
    hv.Store.set_display_hook("html+js", ViewableElement, bundle)
    shell.display_formatter.mimebundle_formatter.for_type(LayoutDOM, bundle)
