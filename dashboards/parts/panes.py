"""The style sheet, and the panes of which pages are made."""

import asyncio
import io
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.resources import files
from typing import Any

import panel as pn

from ephyslake.dashboards.parts.messages import explain, problem_html
from ephyslake.dashboards.parts.render import to_bokeh
from ephyslake.dashboards.parts.text import escape, file_stem

CSS = (files("ephyslake.dashboards") / "assets" / "page.css").read_text("utf-8")
# One thread makes all figures, because HoloViews and Matplotlib keep their options in global state.
PAINTER = ThreadPoolExecutor(1, thread_name_prefix="figures")
_FORMATS = ("svg", "pdf", "png")


def html_pane(html: str = "", **more: Any) -> Any:
    """The caller has escaped any text in `html`. Without a width, it fills its place."""
    chosen: dict[str, Any] = {"sizing_mode": None if "width" in more else "stretch_width", "margin": (4, 10)}
    return pn.pane.HTML(html, stylesheets=[CSS], disable_math=True, **(chosen | more))


def plot_pane(figure: Any) -> Any:
    return pn.pane.Bokeh(to_bokeh(figure))


def figures_pane(
    figures: Mapping[str, Any], *, downloads: bool = True, printed_title: Callable[[], str] = str
) -> Any:
    """Each figure under its title. One that cannot be drawn shows its error, and the rest are drawn.

    With `downloads`, each has a button for each file format. `printed_title` is asked at the click.
    """
    panes = []
    for title, figure in figures.items():
        heading = html_pane(f"<h3>{escape(title)}</h3>")
        if downloads:
            buttons = [_download(figure, title, format, printed_title, heading) for format in _FORMATS]
            heading = pn.Row(*buttons, heading, sizing_mode="stretch_width", margin=(0, 0, 0, 8))
        panes += [heading, guarded(partial(plot_pane, figure))]
    return pn.Column(*panes, sizing_mode="stretch_width")


def _download(figure: Any, title: str, format: str, printed_title: Callable[[], str], heading: Any) -> Any:
    def draw() -> io.BytesIO:
        from ephyslake.dashboards.parts import paper  # Matplotlib loads at the first click

        file = io.BytesIO()
        paper.save(figure, file, format, title=printed_title())
        file.seek(0)
        return file

    async def send() -> io.BytesIO:
        try:
            return await asyncio.wrap_future(PAINTER.submit(draw))
        except Exception as error:
            heading.object = f"<h3>{escape(title)}</h3>{problem_html(explain(error))}"
            raise

    return pn.widgets.FileDownload(
        callback=send,
        filename=f"figure_{file_stem(title)}.{format}",
        label=format.upper(),
        color="light",
        align="end",
        margin=(0, 2, 4, 2),
    )


def guarded(make: Callable[[], Any]) -> Any:
    """What `make` gives, or its error in a pane of its own."""
    try:
        return make()
    except Exception as error:
        return html_pane(problem_html(explain(error)))
