"""A result's figures as SVG, PDF or PNG files."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ephyslake.dashboards.findings import with_positions
from ephyslake.dashboards.parts import paper
from ephyslake.dashboards.parts.messages import explain
from ephyslake.dashboards.parts.text import file_stem
from ephyslake.dashboards.results import figures_of
from ephyslake.flows.execution.runs import BatchError
from ephyslake.flows.results.export import target_check
from ephyslake.flows.results.stored import open_results
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import InputError, StorageError, UsageError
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
    `width_mm`, and the column to `group_by`.
    """
    options = dict(parameters or {})
    title, width_mm = str(options.pop("title", None) or ""), _width(options.pop("width_mm", None))
    check = target_check(store)
    check(out)
    if not result:
        raise UsageError(f"{out}: a figure is drawn from a result; name the analysis with --result NAME")
    group_by = options.pop("group_by", None)
    figures = figures_of(
        with_positions(open_results(store, result, where, recording, options), store), group_by
    )
    if not figures:
        raise InputError(f"this {result} result has no figure; export its numbers as .csv or .nc")

    written: list[Path] = []
    failures = {}
    for name, figure in figures.items():
        draw = partial(paper.save, figure, format=out.suffix[1:].lower(), title=title, width_mm=width_mm)
        try:
            written += write_aside(beside(out, file_stem(name), written), draw, check)
        except (UsageError, StorageError):
            raise
        except Exception as error:
            failures[name] = f"could not be drawn: {explain(error)}"
    if failures:
        raise BatchError(failures)
    return written


def _width(given: Any) -> float | None:
    if given is None:
        return None
    if not (isinstance(given, int | float) and _WIDTHS_MM[0] <= given <= _WIDTHS_MM[1]):
        raise UsageError(
            f"a figure cannot be {given!r} mm wide; give {_WIDTHS_MM[0]} to {_WIDTHS_MM[1]}, such as "
            f"{paper.SINGLE_COLUMN_MM} for one column or {paper.DOUBLE_COLUMN_MM} for two"
        )
    return given
