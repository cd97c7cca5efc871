"""The style sheet, and HTML panes that use it."""

from importlib.resources import files
from typing import Any

import panel as pn

CSS = (files("ephyslake.dashboards") / "assets" / "page.css").read_text("utf-8")


def html_pane(html: str = "", **more: Any) -> Any:
    """The caller has escaped any text in `html`."""
    chosen: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (4, 10)} | more
    return pn.pane.HTML(html, stylesheets=[CSS], disable_math=True, **chosen)
