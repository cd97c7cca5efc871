"""From what a figure module returns to Bokeh models."""

from typing import Any

import holoviews as hv
from bokeh.models import Axis, Plot
from bokeh.models.annotations.labels import Label, Title
from bokeh.models.annotations.legends import ColorBar
from bokeh.models.ui.ui_element import UIElement
from bokeh.models.widgets.markups import Div
from bokeh.resources import Resources

from ephyslake.dashboards.parts.look import style
from ephyslake.dashboards.parts.text import plain

_TYPESET = ((Title, "text"), (Label, "text"), (Axis, "axis_label"), (ColorBar, "title"))


def to_bokeh(figure: Any) -> Any:
    """Render a HoloViews object or take a Bokeh one, in the common look and with no text typeset."""
    model: Any = figure if isinstance(figure, UIElement) else hv.render(figure, backend="bokeh")
    for part in model.references():
        for kind, name in _TYPESET:
            if isinstance(part, kind) and isinstance(getattr(part, name), str):
                setattr(part, name, plain(getattr(part, name)))
        if isinstance(part, Axis):
            overrides: Any = part.major_label_overrides
            part.major_label_overrides = {
                k: plain(v) if isinstance(v, str) else v for k, v in overrides.items()
            }
        elif isinstance(part, Div):
            part.disable_math = True
        elif isinstance(part, Plot):
            style(part)
    return model


def bokeh_scripts() -> str:
    """Script elements that hold BokehJS itself, for a page that needs no server and no network."""
    # Bokeh's own bundling would add Panel's scripts, which HoloViews imports, and they point at a server.
    resources = Resources(mode="inline", components=["bokeh", "bokeh-gl", "bokeh-widgets", "bokeh-tables"])
    return "\n".join(f"<script>{code}</script>" for code in resources.js_raw)
