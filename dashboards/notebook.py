"""What a notebook shows for a lake, a recording and a result. Plotting libraries load when first needed."""

import functools
import sys
from typing import Any

import xarray as xr

from ephyslake.dashboards.descriptions import count_text, empty_lake_html, recording_facts
from ephyslake.dashboards.parts.text import escape, frame_html, html_table
from ephyslake.flows.catalog import catalog_frame
from ephyslake.flows.results import result_sets
from ephyslake.store.lake import LakeStore
from ephyslake.store.model.recording import Recording

_MOST_ROWS = 10


def lake_html(store: LakeStore) -> str:
    catalog = catalog_frame(store)
    if catalog.empty:
        return empty_lake_html(store)
    sets = [(found.name, found.label, len(found.recordings)) for found in result_sets(store)]
    results = html_table(("analysis", "parameters", "recordings"), sets) if sets else "<p>No results yet.</p>"
    head = f"<p><b>Lake</b> {escape(store.location)}: {count_text(len(catalog), 'recording')}</p>"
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
    """The trace viewer. With the store, the channels that are marked bad are saved."""
    from ephyslake.dashboards.traces.marks import bad_channel_saver
    from ephyslake.dashboards.traces.viewer import TraceViewer

    _prepare_notebook()
    return TraceViewer(recording, save_bad=bad_channel_saver(store, recording.id)).panel()


class Figures(dict[str, Any]):
    """Figures by title. A notebook shows them all."""

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        import panel as pn

        from ephyslake.dashboards.parts.render import to_bokeh
        from ephyslake.dashboards.parts.style import html_pane

        panes = []
        for title, figure in self.items():
            panes += [html_pane(f"<h3>{escape(title)}</h3>"), pn.pane.Bokeh(to_bokeh(figure))]
        return pn.Column(*panes, sizing_mode="stretch_width")._repr_mimebundle_(include, exclude)


def inline_figures(result: xr.Dataset, group_by: str | None) -> Figures:
    from ephyslake.dashboards.results import figures_of

    _prepare_notebook()
    return Figures(figures_of(result, group_by))


@functools.cache
def _prepare_notebook() -> None:
    """Put the plotting scripts into the notebook itself, so that it asks no other host for them."""
    if "IPython" in sys.modules and sys.modules["IPython"].get_ipython() is not None:
        import holoviews as hv
        import panel as pn

        pn.config.inline = True  # type: ignore[misc]  # the style sheets
        hv.extension("bokeh", inline=True, logo=False)
