"""Figures of results, the app that `ephyslake serve` runs, and the report."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["figures"]


def figures(result: "xr.Dataset", *, group_by: str | None = None) -> dict[str, Any]:
    """The figures of a result by title, as the app and the report show them.

    In a notebook the dictionary displays them all. Each is a HoloViews object that both the Bokeh and the
    Matplotlib back end draw; only the rotating brain is a Bokeh figure.
    Which figures there are, and their titles, may change between releases.

    Parameters
    ----------
    result : xarray.Dataset
        From `Lake.run` or `Lake.results`.
    group_by : str or None
        The metadata column by which recordings are grouped. By default, one with few values.

    Returns
    -------
    dict

    Examples
    --------
    >>> from ephyslake.dashboards import figures
    >>> by_title = figures(lake.run("band-power"))
    """
    from ephyslake.dashboards.notebook import inline_figures

    return inline_figures(result, group_by)
