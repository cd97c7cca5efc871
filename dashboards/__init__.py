"""Figures of results, the app that `ephyslake serve` runs, and the report."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.recording import Recording

__all__ = ["brain_map", "figures", "save_figure"]


def figures(
    result: "xr.Dataset", *, group_by: str | None = None, show_channel: str | None = None
) -> dict[str, Any]:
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
    show_channel : str or None
        The channel of the main figures of `erp`, `time-frequency` and `spectral-peaks`.

    Returns
    -------
    dict

    Examples
    --------
    >>> from ephyslake.dashboards import figures
    >>> by_title = figures(lake.run("band-power"))
    """
    from ephyslake.dashboards.notebook import inline_figures

    return inline_figures(result, group_by, show_channel)


def save_figure(
    figure: Any, out: str | os.PathLike[str], *, title: str = "", width_mm: float | None = None
) -> Path:
    """Write one figure as SVG, PDF or PNG (300 dpi), sized for a journal, with no browser.

    Parameters
    ----------
    figure : HoloViews object
        One of `figures`, changed or not; a `brain_map`; or your own.
    out : str or path
        The file to write. Its extension gives the format.
    title : str
        Printed above the figure.
    width_mm : float or None
        By default one column (89 mm) for a narrow figure, and two (183 mm) for any other.

    Returns
    -------
    Path

    Examples
    --------
    >>> from ephyslake.dashboards import figures, save_figure
    >>> spectra = figures(lake.run("band-power"))["Spectra"]
    >>> save_figure(spectra.opts(xlim=(5, 15)), "alpha.svg").name
    'alpha.svg'
    """
    from ephyslake.dashboards.figure_files import write_figure

    return write_figure(figure, Path(out), title, width_mm)


def brain_map(
    recording: "Recording",
    values: Any,
    *,
    label: str | None = None,
    opacity: float = 0.5,
    hemisphere: str | None = None,
) -> Any:
    """Any values on a recording's electrodes, over its cortex if it has a mesh. Drag it to turn it.

    Parameters
    ----------
    recording : Recording
        With electrode positions.
    values : mapping, pandas.Series, xarray.DataArray or path
        A number for each channel's name. A file has the names and the numbers as its first two columns.
        An electrode without a value is an empty ring.
    label : str or None
        What the values are. By default, their name.
    opacity : float
        Of the cortex, from 0 to 1. The figure has a slider for it.
    hemisphere : {"lh", "rh", "both"} or None
        The side to show. By default, that of most electrodes.

    Returns
    -------
    Bokeh layout
        A notebook displays it, and `save_figure` writes it as seen from the side.

    Examples
    --------
    >>> from pathlib import Path
    >>> from ephyslake.dashboards import brain_map, save_figure
    >>> name = lake.recording("rest").channels.index[0]
    >>> _ = Path("places.tsv").write_text(f"name\\tx\\ty\\tz\\n{name}\\t-0.06\\t0.01\\t0.04\\n")
    >>> _ = lake.annotate("rest", electrodes="places.tsv", electrode_unit="m")
    >>> save_figure(brain_map(lake.recording("rest"), {name: 2.5}, label="t"), "brain.png").name
    'brain.png'
    """
    from ephyslake.dashboards.notebook import prepare_notebook
    from ephyslake.dashboards.recording_figures import electrode_map

    prepare_notebook()
    return electrode_map(recording, values, label, opacity, hemisphere)
