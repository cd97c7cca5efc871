"""The recordings in a table, with their results and failures."""

import html
from typing import Any

import pandas as pd
import panel as pn
from bokeh.models.widgets.tables import NumberFormatter

from ephyslake.dashboards.descriptions import empty_lake_html
from ephyslake.dashboards.findings import asked_for_first
from ephyslake.dashboards.pages.link import Link, anchor
from ephyslake.dashboards.pages.widgets import where_box
from ephyslake.dashboards.parts.messages import note_html
from ephyslake.dashboards.parts.panes import guarded, html_pane
from ephyslake.dashboards.parts.text import duration_text, escape, value_text
from ephyslake.flows.execution.runs import open_failures
from ephyslake.flows.results.catalog import catalog_frame
from ephyslake.flows.results.stored import result_sets
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import counted

_TABLE_CSS = """
.tabulator { font-family: Helvetica, Arial, sans-serif; font-size: 13px !important; }
.tabulator .tabulator-col, .tabulator .tabulator-cell { border-right: 0 !important; }
.tabulator .tabulator-cell { padding: 6px 16px 6px 4px !important; }
.tabulator .tabulator-row:hover { background: #edf5fa !important; }
.tabulator a { color: #0072b2; text-decoration: none; }
.tabulator a:hover { text-decoration: underline; }
.failed { color: #b04a00; }
"""


def cohort_page(store: LakeStore, link: Link) -> Any:
    if not store.entries():
        return html_pane(empty_lake_html(store))
    summary = html_pane(align="end", margin=(0, 10, 8, 10))
    body = pn.Column(sizing_mode="stretch_both")

    def table() -> Any:
        summary.object = ""
        catalog, failures = catalog_frame(store, link.text("where")), open_failures(store)
        if catalog.empty:
            return html_pane(note_html("No recording matches. Clear the box to see them all."))
        total = duration_text(pd.to_numeric(catalog["duration_s"], errors="coerce").sum())
        parts = [f"<b>{counted(len(catalog), 'recording')}</b>, {total} in all"]
        if not store.read_only:
            parts.append(anchor("Run an analysis on them", page="run", where=link.text("where")))
        if others := int((~failures["recording"].isin(store.current())).sum()):
            parts.append(anchor(f"{counted(others, 'other item')} failed", page="run") + " ⚠")
        summary.object = "&emsp;".join(parts)
        return _table(catalog, _result_links(store), failures, link)

    def refresh() -> None:
        body[:] = [guarded(table)]

    refresh()
    top = pn.Row(where_box(link, refresh, 520), summary, sizing_mode="stretch_width")
    return pn.Column(top, body, sizing_mode="stretch_both")


def _result_links(store: LakeStore) -> dict[str, dict[str, str]]:
    """By recording and analysis."""
    links: dict[str, dict[str, str]] = {}
    for found in asked_for_first(result_sets(store)):
        for id in found.recordings:
            target = {"analysis": found.name, "set": found.id, "recording": None if found.group else id}
            links.setdefault(id, {})[found.name] = anchor(found.name, False, page="results", **target)
    return links


def _table(
    catalog: pd.DataFrame, links: dict[str, dict[str, str]], failures: pd.DataFrame, link: Link
) -> Any:
    failed: dict[str, list[str]] = {}
    for step, id, message in failures[["step", "recording", "message"]].itertuples(index=False):
        hint = html.escape(message)
        failed.setdefault(id, []).append(
            f'<span class="failed" title="{hint}">⚠ {escape(step)}: {escape(message)}</span>'
        )
    ids = list(catalog.index)
    marked_up = {
        "id": [anchor(id, page="recording", recording=id, where=link.text("where")) for id in ids],
        "results": [", ".join(links.get(id, {}).values()) for id in ids],
    }
    if failed.keys() & set(ids):
        marked_up["failed"] = ["; ".join(failed.get(id, [])) for id in ids]
    for row, id in enumerate(ids):
        if id in failed:  # its column may lie beyond the screen's edge
            marked_up["id"][row] += ' <span class="failed" title="see the column failed">⚠</span>'
    # Fields are numbered, so that no column's name can clash with another or be read as code.
    frame, titles = pd.DataFrame({"id": marked_up["id"]}), {name: name for name in marked_up}
    formatters: dict[str, Any] = {name: {"type": "html"} for name in marked_up}
    for number, (name, values) in enumerate(catalog.items()):
        field, numeric = f"c{number}", values.dtype.kind in "fiu"
        if numeric:
            frame[field] = values.to_numpy()
            formatters[field] = NumberFormatter(format="0.[000000]", nan_format="")
        else:
            frame[field] = ["" if value is None else value_text(value) for value in values]
            formatters[field] = {"type": "plaintext"}
        titles[field] = escape(name)
    # The metadata comes first. Links and messages are wide, and a file's path is wider still.
    frame = frame.assign(**marked_up)
    frame = frame[sorted(frame.columns, key=lambda field: titles[field] == "source")]
    sortable = {name: field for field, name in titles.items()}
    sorters = [
        {"field": sortable[escape(name)], "dir": link.text("order", "asc")}
        for name in link.texts("sort")
        if escape(name) in sortable
    ]
    table = pn.widgets.Tabulator(
        frame,
        titles=titles,
        formatters=formatters,
        sorters=[sorter for sorter in sorters if sorter["dir"] in ("asc", "desc")],
        show_index=False,
        disabled=True,
        selectable=False,
        pagination=None,
        layout="fit_data_fill",
        configuration={"columnDefaults": {"maxInitialWidth": 380}},
        stylesheets=[_TABLE_CSS],
        sizing_mode="stretch_both",
    )

    def remember(event: Any) -> None:
        first = event.new[0] if event.new else {}
        link.update(sort=html.unescape(titles.get(first.get("field", ""), "")), order=first.get("dir"))

    table.param.watch(remember, "sorters")
    return table
