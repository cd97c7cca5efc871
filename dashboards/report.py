"""The report: one HTML file with the findings, the figures, the methods and the catalog. It works offline."""

import json
from pathlib import Path
from typing import Any

from bokeh.embed import json_item

from ephyslake.dashboards.descriptions import empty_lake_html
from ephyslake.dashboards.findings import (
    asked_for_first,
    finding_html,
    method_html,
    open_set,
    software_html,
    with_positions,
)
from ephyslake.dashboards.parts.messages import explain, note_html, problem_html
from ephyslake.dashboards.parts.panes import CSS
from ephyslake.dashboards.parts.render import bokeh_scripts, to_bokeh
from ephyslake.dashboards.parts.text import duration_text, escape, frame_html
from ephyslake.dashboards.results import figures_of, provides
from ephyslake.flows.execution.runs import open_failures
from ephyslake.flows.results.catalog import catalog_frame
from ephyslake.flows.results.stored import ResultSet, derived_from, result_sets
from ephyslake.store.catalog.documents import now
from ephyslake.store.catalog.lake import LakeStore, select_some
from ephyslake.store.errors import UsageError, counted, unknown_name, warn

FIGURE_BYTES = 16_000_000  # with BokehJS and the text, under 20 MB
_MOST_ROWS = 2000

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>{title}</title>
<link rel="icon" href="data:,">
<style>{css}
body {{ max-width: 1240px; margin: 24px auto 80px; padding: 0 24px; }}
section {{ margin-top: 36px; border-top: 2px solid #16324a; }}
.busy {{ min-height: 300px; }}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
{scripts}
<script>
onbeforeprint = () => document.querySelectorAll("details").forEach((part) => (part.open = true));
(async () => {{
  for (const place of document.querySelectorAll(".busy")) {{
    await Bokeh.embed.embed_item(JSON.parse(place.nextElementSibling.textContent), place).catch(console.error)
    place.className = ""
  }}
}})()
</script>
</body>
</html>
"""


def write_report(
    store: LakeStore, path: Path, where: str | None = None, group_by: str | None = None
) -> list[str]:
    """Write the file, and give what could not be drawn. The report says that too, and holds the rest."""
    catalog = catalog_frame(store, where)
    if where:
        select_some(store.current(), where)
    if group_by and group_by not in catalog:
        raise UsageError(f"--group-by: {unknown_name('column', group_by, catalog.columns)}")
    if path.is_dir():
        raise UsageError(f"{path} is a folder; name the file to write, such as {path / 'report.html'}")
    if path.suffix.lower() not in (".html", ".htm"):  # a slip must not replace a recording or a table
        raise UsageError(
            f"{path} does not end in .html; name the report such as {path.parent / 'report.html'}"
        )
    ids = list(catalog.index)
    # Results on derived recordings stand apart, so that no mean counts a recording twice.
    derived, stored = derived_from(ids, store.current()), asked_for_first(result_sets(store))
    sets = [found.only(ids) for found in stored] + [
        found.only(derived) for found in stored if not found.group
    ]
    sets = [found for found in sets if found.results and set(found.recordings) <= {*ids, *derived}]
    sections = _Sections(catalog[group_by] if group_by else None)
    for found in sets:
        sections.add(found)

    seconds = sum(entry.summary.get("duration_s") or 0 for entry in store.entries(where))
    selection = f" where <code>{escape(where)}</code>" if where else ""
    facts = f"{counted(len(ids), 'recording')}{selection}, {duration_text(seconds)} in all"
    body = [f'<p class="note">{facts}. Written on {now()[:10]}.</p>']
    if ids:
        body += [
            "<h2>Findings</h2>",
            "".join(sections.findings) or "<p>No results yet; <code>ephyslake analyze</code> makes them.</p>",
        ]
        table = frame_html(catalog.drop(columns=["source", "version"]), _MOST_ROWS)
        body += [
            *sections.details,
            f'<section><h2>Recordings</h2><div class="scroll">{table}</div></section>',
        ]
    else:
        body.append(empty_lake_html(store))
    failures = open_failures(store)[["step", "recording", "message"]]
    if len(failures := failures[failures["recording"].isin(ids)] if where else failures):
        body.append(
            f'<section><h2>What failed</h2><div class="scroll">{frame_html(failures, 200)}</div></section>'
        )

    title = escape(f"Report on {Path(store.location).name}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        _PAGE.format(title=title, css=CSS, body="\n".join(body), scripts=bokeh_scripts()), "utf-8"
    )
    for problem in sections.problems:
        warn(problem)
    return sections.problems


class _Sections:
    def __init__(self, grouping: Any) -> None:
        self.findings: list[str] = []
        self.details: list[str] = []
        self.problems: list[str] = []
        self._grouping, self._room = grouping, FIGURE_BYTES

    def add(self, found: ResultSet) -> None:
        name, ids = escape(found.name), found.recordings
        count = escape(ids[0]) if len(ids) == 1 else counted(len(ids), "recording")
        about = f'<span class="note">{count}; {escape(found.label)}</span>'
        finding = method = figures = ""
        try:
            result = open_set(found)
            finding = finding_html(result, found)
            method = f"<h3>Method</h3>{method_html(result, folded=True)}{software_html(result)}"
            if provides(found.name, "figures") or not found.results[0].derived:
                figures = self._figures(found, result)
        except Exception as error:
            figures = self._problem(found.name, error)
        place = f"set-{found.id}-{len(self.details)}" if found.on_derived else f"set-{found.id}"
        self.findings.append(f'<h3><a href="#{place}">{name}</a>&ensp;{about}</h3>{finding}')
        self.details.append(
            f'<section id="{place}"><h2>{name}&ensp;{about}</h2>{finding}{figures}{method}</section>'
        )

    def _figures(self, found: ResultSet, result: Any) -> str:
        column = None
        if self._grouping is not None and "recording" in result.dims and not found.group:
            column = self._grouping.name
            if column not in result.coords:  # a built-in column, or one that these recordings lack
                result = result.assign_coords(
                    {column: ("recording", self._grouping[result["recording"].values].to_numpy())}
                )
        parts = []
        for title, figure in figures_of(with_positions(result, found.store), column).items():
            parts.append(f"<h3>{escape(title)}</h3>")
            try:
                # With no `<` left in it, no text can end the script element.
                item = json.dumps(json_item(to_bokeh(figure)), separators=(",", ":")).replace("<", "\\u003c")
            except Exception as error:
                parts.append(self._problem(f"{found.name}, {title}", error))
                continue
            if len(item) > self._room:
                parts.append(note_html("Left out to keep this file small; the dashboard shows it."))
            else:
                self._room -= len(item)
                parts.append(f'<div class="busy"></div><script type="application/json">{item}</script>')
        return "".join(parts)

    def _problem(self, what: str, error: Exception) -> str:
        self.problems.append(f"{what} could not be drawn: {explain(error)}")
        return problem_html(self.problems[-1])
