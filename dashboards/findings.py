"""What the app and the report both say about results: the finding, the method, and what failed."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.dashboards.parts.messages import explain, note_html, problem_html
from ephyslake.dashboards.parts.text import escape, frame_html, html_table, prose, value_text
from ephyslake.flows.analysis.lookup import chain_parameters, find_if_known
from ephyslake.flows.results.findings import finding_of
from ephyslake.flows.results.methods import methods_paragraph
from ephyslake.flows.results.references import cited_in
from ephyslake.flows.results.stored import ResultSet, warn_if_incomplete
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import UsageError, collect_warnings, counted, listing

_MOST_WARNINGS = 5
_MOST_PROVENANCE_ROWS = 500


def open_set(found: ResultSet, recording: str | None = None) -> xr.Dataset:
    """A set of one recording opens as that recording, whose figures show more."""
    if not found.group and len(found.recordings) == 1:
        recording = found.recordings[0]
    return found.open(None if found.group else recording)


def with_positions(result: xr.Dataset, store: LakeStore) -> xr.Dataset:
    """Scalp maps use measured positions where all recordings have them: those of the first."""
    current = store.current()
    entries = [current[id] for record in _provenance(result) for id in record["recordings"]]
    if "channel" not in result.indexes or {"x", "y", "z"} & {*result.variables, *result.dims}:
        return result
    if not all(entry.attachment_refs("electrodes") for entry in entries):
        return result
    recording = store.open_entry(entries[0])
    # Beside a cortical surface, electrodes of no stated type lie on the brain and not on the scalp.
    scalp_types = ["eeg"] if entries[0].attachment_refs("mesh") else ["eeg", "unknown"]
    on_scalp = recording.channels["type"].isin(scalp_types)
    table = recording.electrodes[on_scalp].reindex(result["channel"].values)
    return result.assign_coords({axis: ("channel", table[axis].to_numpy(float)) for axis in "xyz"})


def asked_for_first(sets: Sequence[ResultSet]) -> list[ResultSet]:
    """The last steps of chains, then the steps that they read."""
    read = {
        step
        for found in sets
        for result in found.results[:1]
        for step in result.versions
        if step != found.name
    }
    return sorted(sets, key=lambda found: (found.name in read, found.name))


def finding_html(result: xr.Dataset, found: ResultSet) -> str:
    """The finding in words, whether it is behind the code or the lake, and the warnings that came with it."""
    try:
        with collect_warnings():
            finding = f'<p class="finding">{prose(finding_of(result))}</p>'
    except Exception as error:
        finding = problem_html(explain(error))
    with collect_warnings() as behind:
        warn_if_incomplete(
            found.only([result.attrs["recording"]]) if "recording" in result.attrs else found, []
        )
    finding += "".join(map(note_html, behind))
    about: dict[str, list[str]] = {}
    for record in _provenance(result):
        for message in record["warnings"]:
            about.setdefault(message, []).extend(record["recordings"])
    several = isinstance(json.loads(result.attrs["provenance"]), list)
    notes = [note_html(f"{listing(ids, 3)}: {text}" if several else text) for text, ids in about.items()]
    finding += "".join(notes[:_MOST_WARNINGS])
    if len(notes) > _MOST_WARNINGS:
        finding += f'<p class="note">… and {len(notes) - _MOST_WARNINGS} more warnings</p>'
    return finding


def method_html(result: xr.Dataset, folded: bool = False) -> str:
    """What the analysis does, and every parameter of its chain; `folded`, a click away."""
    name = result.attrs["analysis"]
    declared = find_if_known(name)
    parameters = json.loads(result.attrs["parameters"])
    try:
        fields = chain_parameters(name, parameters)
    except UsageError:  # a lab's own step, whose code is not loaded
        fields = {}
    meanings = {key: (field.description or "").replace("`", "") for key, field in fields.items()}
    rows = [(key, value, meanings.get(key, "")) for key, value in parameters.items()]
    about = declared.description if declared else "Its code is not loaded here; name its file with --plugin."
    paragraphs = "".join(f"<p>{prose(paragraph)}</p>" for paragraph in about.split("\n\n"))
    if not rows:
        return paragraphs + "<p>It records no parameters.</p>"
    table = html_table(("Parameter", "Value", "Meaning"), rows)
    if folded:
        table = f"<details><summary>{counted(len(rows), 'parameter')}</summary>{table}</details>"
    return paragraphs + table


def paper_methods_html(found: ResultSet) -> str:
    """The methods as a paragraph to paste into a paper, with the references that it cites."""
    paragraph = methods_paragraph(found)
    references = "".join(f"<li>{escape(entry)}</li>" for entry in cited_in(paragraph))
    return f"<p>{escape(paragraph)}</p>" + (f'<ul class="note">{references}</ul>' if references else "")


def software_html(result: xr.Dataset) -> str:
    records = _provenance(result)
    lines = {
        "Versions of the steps": {
            _pairs(record["versions"]) or "imported, not computed here" for record in records
        },
        "Software": {_pairs(record["software"]) for record in records} - {""},
    }
    return "".join(
        f'<p class="note">{key}: {escape("; ".join(sorted(v)))}</p>' for key, v in lines.items() if v
    )


def provenance_html(result: xr.Dataset) -> str:
    rows = [
        (
            listing(record["recordings"], 200),
            record["time"][:19].replace("T", " "),
            round(record["duration_s"], 2),
            record["key"],
            listing(dict.fromkeys(part for parts in record["needs"].values() for part in parts)),
            listing(record["inputs"]),
        )
        for record in _provenance(result)
    ]
    header = ("Recordings", "Computed (UTC)", "Took (s)", "Key", "Depends on", "Earlier results")
    return software_html(result) + frame_html(pd.DataFrame(rows, columns=header), _MOST_PROVENANCE_ROWS)


def _pairs(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} {value_text(value)}" for key, value in values.items())


def _provenance(result: xr.Dataset) -> list[dict[str, Any]]:
    records = json.loads(result.attrs["provenance"])
    return records if isinstance(records, list) else [records]
