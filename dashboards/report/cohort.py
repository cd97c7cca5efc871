"""The top of a report: who was recorded, and how good the recordings are."""

from collections.abc import Sequence

import pandas as pd

from ephyslake.dashboards.findings import open_set
from ephyslake.dashboards.parts.messages import explain
from ephyslake.dashboards.parts.text import duration_text, escape, prose, value_text
from ephyslake.flows.results.findings import finding_of
from ephyslake.flows.results.stored import ResultSet
from ephyslake.store.catalog.columns import BUILT_IN, DERIVED
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import collect_warnings, counted, listing

_MOST_COLUMNS, _MOST_LEVELS, _MOST_LETTERS = 3, 6, 24


def cohort_html(catalog: pd.DataFrame, where: str | None) -> str:
    facts = [counted(len(catalog), "recording")]
    if people := len(_stated(catalog, "subject").unique()):
        facts[0] += f" of {people} {'person' if people == 1 else 'people'}"
    seconds = pd.to_numeric(catalog["duration_s"], errors="coerce").sum()
    facts.append(f"{duration_text(float(seconds))} in all")
    channels = "channel" if (catalog["n_channels"] == 1).all() else "channels"
    for column, unit in (("n_channels", channels), ("sfreq", "Hz")):
        if len(values := pd.to_numeric(catalog[column], errors="coerce").dropna()):
            facts.append("–".join(dict.fromkeys([f"{values.min():g}", f"{values.max():g}"])) + f" {unit}")
    groups = []
    for column in catalog.columns.difference([*BUILT_IN, *DERIVED, "subject"], sort=False):
        counts = _stated(catalog, column).value_counts(sort=False)
        if 1 < len(counts) <= _MOST_LEVELS and counts.max() > 1:
            levels = (f"{value_text(level)[:_MOST_LETTERS]} ({n})" for level, n in counts.items())
            groups.append((-counts.sum(), f"{column}: {', '.join(levels)}"))
    text = "; ".join(text for _, text in sorted(groups)[:_MOST_COLUMNS])
    selection = f" Selected by <code>{escape(where)}</code>." if where else ""
    return f'<p><b>Cohort.</b> {", ".join(facts)}.{selection} <span class="note">{escape(text)}</span></p>'


def quality_html(store: LakeStore, catalog: pd.DataFrame, quality: Sequence[ResultSet], failed: int) -> str:
    """What `quality` found, if it was run; else how many recordings have marks."""
    judged = max(quality, key=lambda found: len(found.results), default=None)
    if judged and judged.results:
        try:
            with collect_warnings():
                text = prose(finding_of(open_set(judged)))
        except Exception as error:
            text = escape(explain(error))
        if len(judged.recordings) == 1 < len(catalog):  # one recording's finding does not name it
            text = f"{escape(judged.recordings[0])}: {text}"
        if unjudged := list(catalog.index.difference(judged.recordings)):
            text += f" Not checked: {escape(listing(unjudged, 2))}."
    else:
        current = store.current()
        marked = sum(bool(current[id].attachment_refs("bad_channels")) for id in catalog.index)
        text = "Not checked; <code>ephyslake analyze LAKE quality</code> does that."
        if marked:
            text += f" Bad channels were marked in {counted(marked, 'recording')}."
    if failed:
        text += f' <a class="failed" href="#failed">{counted(failed, "item")} failed.</a>'
    return f"<p><b>Quality.</b> {text}</p>"


def _stated(catalog: pd.DataFrame, column: str) -> pd.Series:
    values = catalog[column] if column in catalog else pd.Series(dtype=object)
    return values[values.notna() & (values != "")]
