"""Figures of results and recordings as SVG, PDF or PNG files."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ephyslake.analyses.core.cleaning import read_cleaning
from ephyslake.dashboards.findings import with_positions
from ephyslake.dashboards.parts import paper
from ephyslake.dashboards.parts.messages import explain
from ephyslake.dashboards.parts.text import file_stem
from ephyslake.dashboards.recording_figures import electrode_map, trace_page
from ephyslake.dashboards.results import figures_of
from ephyslake.flows.analysis.decisions import open_cleaned
from ephyslake.flows.execution.runs import BatchError
from ephyslake.flows.results.export import FIGURE_FORMATS, target_check
from ephyslake.flows.results.stored import open_results
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import InputError, StorageError, UsageError, listing
from ephyslake.store.exporters.output import beside, write_aside

_WIDTHS_MM = (40, 600)


def export_figures(
    store: LakeStore,
    out: Path,
    *,
    recording: str | None = None,
    result: str | None = None,
    where: str | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write each figure as `<out>_<title>`, and give the files. If one fails, the rest are written.

    `parameters` pick one of the result's sets. They may also hold a `title` to print above each figure, its
    `width_mm`, the column to `group_by`, and the channel to show (`show_channel`). Without a result, `out`
    itself is a figure of the recording.
    """
    options = dict(parameters or {})
    title, width_mm = str(options.pop("title", None) or ""), options.pop("width_mm", None)
    check = target_check(store)
    check(out)
    _check_width(width_mm)
    if not result:
        return [write_figure(_of_recording(store, recording, options), out, title, width_mm, check)]
    group_by, channel = options.pop("group_by", None), options.pop("show_channel", None)
    opened = with_positions(open_results(store, result, where, recording, options), store)
    figures = figures_of(opened, group_by, channel)
    if not figures:
        raise InputError(f"this {result} result has no figure; export its numbers as .csv or .nc")

    written: list[Path] = []
    failures = {}
    for name, figure in figures.items():
        try:
            written.append(
                write_figure(figure, beside(out, file_stem(name), written), title, width_mm, check)
            )
        except (UsageError, StorageError):
            raise
        except Exception as error:
            failures[name] = f"could not be drawn: {explain(error)}"
    if failures:
        raise BatchError(failures)
    return written


def write_figure(
    figure: Any,
    out: Path,
    title: str,
    width_mm: float | None,
    check: Callable[[Path], None] = lambda path: None,
) -> Path:
    """Write one figure whole or not at all. `check` may refuse the path."""
    if out.suffix.lower() not in FIGURE_FORMATS:
        raise UsageError(f"{out}: a figure is written as {', '.join(FIGURE_FORMATS)}; end the name with one")
    _check_width(width_mm)
    draw = partial(paper.save, figure, format=out.suffix[1:].lower(), title=title, width_mm=width_mm)
    return write_aside(out, draw, check)[0]


def _of_recording(store: LakeStore, id: str | None, options: dict[str, Any]) -> Any:
    """The brain map of any `values`, or else a page of traces."""
    if id is None:
        raise UsageError("say what to draw: --result NAME, or --recording ID")
    recording = store.recording(id)
    if "values" not in options and (cleaning := read_cleaning(options.pop("clean", None))):
        recording = open_cleaned(store, store.entry(id), cleaning)
    draw: Any = electrode_map if "values" in options else trace_page
    known = list(inspect.signature(draw).parameters)[1:]
    for name in options:
        if name not in known:
            what = "a brain map" if "values" in options else "traces (a brain map needs --values)"
            raise UsageError(f"{name} does not apply to {what}; those that do are {listing(known)}")
    if isinstance(options.get("channels"), str):  # as the command gives them
        options["channels"] = [name.strip() for name in options["channels"].split(",")]
    return draw(recording, **options)


def _check_width(width_mm: Any) -> None:
    if width_mm is not None and not (
        isinstance(width_mm, int | float) and _WIDTHS_MM[0] <= width_mm <= _WIDTHS_MM[1]
    ):
        raise UsageError(
            f"a figure cannot be {width_mm!r} mm wide; give {_WIDTHS_MM[0]} to {_WIDTHS_MM[1]}, such as "
            f"{paper.SINGLE_COLUMN_MM} for one column or {paper.DOUBLE_COLUMN_MM} for two"
        )
