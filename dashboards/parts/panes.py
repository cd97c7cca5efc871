"""The style sheet, and the panes of which pages are made."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib.resources import files
from typing import Any

import panel as pn

from ephyslake.dashboards.parts.messages import explain, problem_html
from ephyslake.dashboards.parts.render import to_bokeh
from ephyslake.dashboards.parts.text import escape

CSS = (files("ephyslake.dashboards") / "assets" / "page.css").read_text("utf-8")


def html_pane(html: str = "", **more: Any) -> Any:
    """The caller has escaped any text in `html`. Without a width, it fills its place."""
    chosen: dict[str, Any] = {"sizing_mode": None if "width" in more else "stretch_width", "margin": (4, 10)}
    return pn.pane.HTML(html, stylesheets=[CSS], disable_math=True, **(chosen | more))


def plot_pane(figure: Any) -> Any:
    return pn.pane.Bokeh(to_bokeh(figure))


def figures_pane(figures: Mapping[str, Any]) -> Any:
    """Each figure under its title. One that cannot be drawn shows its error, and the rest are drawn."""
    panes = []
    for title, figure in figures.items():
        panes += [html_pane(f"<h3>{escape(title)}</h3>"), guarded(partial(plot_pane, figure))]
    return pn.Column(*panes, sizing_mode="stretch_width")


def guarded(make: Callable[[], Any]) -> Any:
    """What `make` gives, or its error in a pane of its own."""
    try:
        return make()
    except Exception as error:
        return html_pane(problem_html(explain(error)))
