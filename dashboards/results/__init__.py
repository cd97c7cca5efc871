"""Each analysis's figures, in a module named after it: `band_power.py` for `band-power`.

A published workflow keeps its steps' modules, and what they share, in a folder of its name.

A module has `figures(result)`, which gives HoloViews objects by title, for one recording or for a stack of
like ones. It may have `pages(store, result, read_only)`, which gives by title the functions that make its
interactive review pages. With `SHOWS_ONE_CHANNEL`, users can choose the channel of its main figures. A lab's
analysis declares its `figures`. Any other gets the default ones.
"""

import importlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import holoviews as hv
import xarray as xr

from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.channels import good_brain, kinds
from ephyslake.dashboards.parts.default import default_figures
from ephyslake.dashboards.parts.groups import members, metadata_of, n_members
from ephyslake.flows.analysis.lookup import find_if_known
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import InputError, UsageError, listing, unknown_name

_MOST_KINDS = 4


def figures_of(
    result: xr.Dataset, group_by: str | None = None, show_channel: str | None = None
) -> dict[str, Any]:
    """The figures by title, the main one first. Unlike recordings get figures of their own."""
    name = result.attrs.get("analysis", "")
    if group_by:
        if group_by not in result.coords and group_by not in metadata_of(result):
            raise UsageError(unknown_name("column", group_by, list(metadata_of(result))))
        result = result.assign_attrs(group_by=group_by)
    if show_channel:
        result = result.assign_attrs(show_channel=_channel_named(result, show_channel))
    declared = find_if_known(name) if name else None
    figures = {}
    with _bokeh_options():
        if declared and declared.figures:
            return _by_title(declared.figures(result), name)
        parts = list(kinds(result).items())
        for kind, part in parts[:_MOST_KINDS]:
            if n_members(part) == 1:  # a single recording's figures show more
                _, part = next(members(part, 1))
            for title, figure in (_provided(name, "figures") or default_figures)(part).items():
                figures[f"{title}: {kind}" if kind else title] = figure
        if left_out := [kind for kind, _ in parts[_MOST_KINDS:]]:
            figures["Other kinds of recording"] = look.notice(
                f"Select them to see them: {listing(left_out, 2)}."
            )
    return figures


def channels_to_show(result: xr.Dataset) -> list[str]:
    """The channels among which `show_channel` chooses; none if no figure is of one channel."""
    if not provides(result.attrs.get("analysis", ""), "SHOWS_ONE_CHANNEL"):
        return []
    return [str(name) for name in good_brain(result)["channel"].values]


def _channel_named(result: xr.Dataset, text: str) -> str:
    names = channels_to_show(result)
    if not names:
        raise UsageError(
            f"no figure of {result.attrs.get('analysis')} is of one channel; drop --show-channel"
        )
    if text in names:
        return text
    for name in names:
        if name.casefold() == text.casefold():
            return name
    raise UsageError(unknown_name("good channel", text, names))


@contextmanager
def _bokeh_options() -> Iterator[None]:
    """Have `.opts` mean Bokeh's options, also in a notebook that has chosen another back end."""
    chosen = hv.Store.current_backend
    hv.Store.set_current_backend("bokeh")
    try:
        yield
    finally:
        hv.Store.set_current_backend(chosen)


def _by_title(made: Any, analysis: str) -> dict[str, Any]:
    """Check what a lab's own `figures` gave: one figure, or several by title."""
    is_mapping = isinstance(made, Mapping) and not isinstance(made, hv.core.Dimensioned)
    figures = {str(title): figure for title, figure in made.items()} if is_mapping else {analysis: made}
    for figure in figures.values():
        if not isinstance(figure, hv.core.Dimensioned):
            raise InputError(
                f"{analysis}: its `figures` gave a {type(figure).__name__}; "
                "return a HoloViews object, or a dict of them by title"
            )
    return figures


def provides(analysis: str, function: str) -> bool:
    return _provided(analysis, function) is not None


def pages_of(store: LakeStore, result: xr.Dataset) -> dict[str, Callable[[], Any]]:
    pages = _provided(result.attrs.get("analysis", ""), "pages")
    return dict(pages(store, result, store.read_only)) if pages else {}


def _provided(analysis: str, function: str) -> Any:
    folder, name = Path(__file__).parent, analysis.replace("-", "_")
    for path in [*folder.glob("*.py"), *folder.glob("*/*.py")]:
        if path.stem == name:
            module = ".".join([__name__, *path.relative_to(folder).with_suffix("").parts])
            return getattr(importlib.import_module(module), function, None)
    return None
