"""Each analysis's figures, in a module named after it: `band_power.py` for `band-power`.

A published workflow keeps its steps' modules, and what they share, in a folder of its name.

A module has `figures(result)`, which gives HoloViews objects or Bokeh figures by title, for one recording or
several. It may have `pages(store, result, read_only)`, which gives by title the functions that make its
interactive review pages. An analysis without figures gets the default ones.
"""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from ephyslake.dashboards.parts.default import default_figures
from ephyslake.dashboards.parts.groups import members, n_members
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import UsageError, unknown_name


def figures_of(result: xr.Dataset, group_by: str | None = None) -> dict[str, Any]:
    if group_by:
        if group_by not in result.coords:
            columns = [str(name) for name, values in result.coords.items() if values.dims == ("recording",)]
            raise UsageError(unknown_name("column", group_by, columns))
        result = result.assign_attrs(group_by=group_by)
    if n_members(result) == 1:  # a single recording's figures show more
        _, result = next(members(result, 1))
    return dict((_provided(result.attrs.get("analysis", ""), "figures") or default_figures)(result))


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
