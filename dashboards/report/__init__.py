"""The report: one HTML file that works offline. It opens with one screen, and folds the rest."""

from collections.abc import Collection, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

import pandas as pd

from ephyslake.dashboards.descriptions import empty_lake_html
from ephyslake.dashboards.parts.panes import CSS
from ephyslake.dashboards.parts.render import bokeh_scripts
from ephyslake.dashboards.parts.text import escape, frame_html
from ephyslake.dashboards.report.choosing import arranged, only_named, sets_on
from ephyslake.dashboards.report.cohort import cohort_html, quality_html
from ephyslake.dashboards.report.sections import Sections
from ephyslake.flows.execution.runs import Run, open_failures
from ephyslake.flows.results.catalog import catalog_frame
from ephyslake.flows.results.export import check_report_path
from ephyslake.flows.results.stored import ResultSet
from ephyslake.store.catalog.documents import now
from ephyslake.store.catalog.lake import LakeStore, select_some
from ephyslake.store.errors import UsageError, unknown_name, warn
from ephyslake.store.exporters.output import write_aside

FIGURE_BYTES = 16_000_000  # with BokehJS and the text, under 20 MB
_MOST_ROWS = 2000


def write_report(
    store: LakeStore,
    path: Path,
    where: str | None = None,
    group_by: str | None = None,
    analyses: Collection[str] = (),
    *,
    sets: Sequence[ResultSet] | None = None,
    title: str | None = None,
    run: Run | None = None,
    inputs: str = "",
) -> list[str]:
    """Write the file, and give what could not be drawn. The report says that too, and holds the rest.

    `analyses` names those to show, each with all its sets of parameters. A study gives its own `sets`, and
    the `run` that made them. With either, the cohort is the recordings that they cover. A complete report
    keeps the digest of its `inputs`, so that an idle run can leave it alone.
    """
    catalog = catalog_frame(store, where)
    if where:
        select_some(store.current(), where)
    if group_by and group_by not in catalog:
        raise UsageError(f"--group-by: {unknown_name('column', group_by, catalog.columns)}")
    check_report_path(path)
    chosen = bool(analyses) or sets is not None
    every = sets_on(store, catalog.index)
    shown = sets if sets is not None else only_named(store, every, analyses)
    if chosen:
        entries = (found.current[id] for found in shown for id in found.recordings)
        catalog = catalog[catalog.index.isin([(e.derived or {}).get("parent", e.id) for e in entries])]
    plan = arranged(shown, keep_all=chosen)

    sections = Sections(catalog[group_by] if group_by else None, FIGURE_BYTES)
    for found in plan.main:
        sections.add_main(found)
    for found in plan.steps:
        sections.add_step(found)
    for found in plan.earlier:
        sections.add_earlier(found)
    failures = _failures(store, run)
    if analyses:  # a recording that failed has no result, and so is not in the cohort
        steps = {step for found in shown for result in found.results for step in result.versions}
        failures = failures[failures["step"].isin(steps)]
    elif where:
        failures = failures[failures["recording"].isin(catalog.index)]
    sections.add_part("methods", "Methods", "".join(sections.methods))
    if len(catalog):
        sections.add_part("recordings", "Recordings", _table(catalog.drop(columns=["source", "version"])))
    if len(failures):
        sections.add_part("failed", "What failed", _table(failures))

    if len(catalog) or chosen:
        quality = [found.only(list(catalog.index)) for found in every if found.name == "quality"]
        summary = cohort_html(catalog, where) + quality_html(store, catalog, quality, len(failures))
        body = summary + sections.cards_html() + sections.html()
    else:
        body = empty_lake_html(store) + sections.html()
    page = Template((files("ephyslake.dashboards") / "assets" / "report.html").read_text("utf-8")).substitute(
        title=escape(title or f"Report on {Path(store.location).name}"),
        date=now()[:10],
        inputs="" if sections.problems else inputs,
        css=CSS,
        body=body,
        scripts=bokeh_scripts(),
    )

    def write(aside: Path) -> None:
        aside.write_text(page, "utf-8")

    write_aside(path, write, lambda path: None)  # someone may be reading the one that this replaces
    for problem in sections.problems:
        warn(problem)
    return sections.problems


def _failures(store: LakeStore, run: Run | None) -> pd.DataFrame:
    """Those of a run that is still going on, and so is not recorded yet; else those that still stand."""
    columns = ["step", "recording", "message"]
    if run is None:
        return open_failures(store)[columns]
    return pd.DataFrame(
        [(failed.step, failed.recording, failed.message) for failed in run.failures], columns=columns
    )


def _table(frame: pd.DataFrame) -> str:
    return f'<div class="scroll">{frame_html(frame, _MOST_ROWS)}</div>'
