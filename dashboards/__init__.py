"""Figures of results, the app that `ephyslake serve` runs, and the report."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["figures"]


def figures(result: "xr.Dataset", *, group_by: str | None = None) -> dict[str, Any]:
    """The figures of a result by title, as the app and the report show them.

    In a notebook the dictionary displays them all. Each is a HoloViews object or a Bokeh figure. `group_by`
    names the metadata column by which recordings are grouped; by default, one with few values is chosen.
    Which figures there are, and their titles, may change between releases.
    """
    from ephyslake.dashboards.notebook import inline_figures

    return inline_figures(result, group_by)
