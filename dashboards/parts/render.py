"""From what a figure module returns to Bokeh models."""

import textwrap
from typing import Any

import holoviews as hv
from bokeh.layouts import grid
from bokeh.models import Axis, Plot, Spacer
from bokeh.models.annotations.labels import Label, Title
from bokeh.models.annotations.legends import ColorBar
from bokeh.models.ui.ui_element import UIElement
from bokeh.models.widgets.markups import Div
from bokeh.resources import Resources

from ephyslake.dashboards.parts.look import columns_of, is_stack, panels_of, style
from ephyslake.dashboards.parts.text import plain

_LETTER_PX = 7
_TYPESET = ((Title, "text"), (Label, "text"), (Axis, "axis_label"), (ColorBar, "title"))


def to_bokeh(figure: Any) -> Any:
    """Render a HoloViews object or take a Bokeh one, in the common look and with no text typeset."""
    model = _model(figure)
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
            _wrap_title(part)
    return model


def _wrap_title(plot: Any) -> None:
    """Bokeh cuts off a title that is wider than its plot."""
    if plot.frame_width and plot.title is not None and isinstance(plot.title.text, str):
        letters = max(plot.frame_width // _LETTER_PX, 20)
        plot.title.text = "\n".join(textwrap.fill(line, letters) for line in plot.title.text.split("\n"))


def _model(figure: Any) -> Any:
    if isinstance(figure, UIElement):
        return figure
    if not isinstance(figure, hv.Layout):
        return hv.render(figure, backend="bokeh")
    # HoloViews' own grid neither fills the page's width nor lines up the frames of a stack.
    plots, columns = [_model(panel) for panel in panels_of(figure)], columns_of(figure)
    if is_stack(figure):
        for plot in plots:
            plot.update(x_range=plots[0].x_range, min_border_left=115, min_border_right=150)
    stretching = any(plot.sizing_mode == "stretch_width" for plot in plots)
    mode: Any = "stretch_width" if stretching else None
    # Spacers keep the plots of a short last row as narrow as the others.
    spacers = [Spacer(sizing_mode=mode) for _ in range(-len(plots) % columns)]
    return grid([*plots, *spacers], ncols=columns, sizing_mode=mode)


def bokeh_scripts() -> str:
    """Script elements that hold BokehJS itself, for a page that needs no server and no network."""
    # Bokeh's own bundling would add Panel's scripts, which HoloViews imports, and they point at a server.
    resources = Resources(mode="inline", components=["bokeh", "bokeh-gl", "bokeh-widgets", "bokeh-tables"])
    return "\n".join(f"<script>{code}</script>" for code in resources.js_raw)
