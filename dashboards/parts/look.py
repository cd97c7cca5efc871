"""The look that all plots share, and how panels make up a figure.

Figures are styled with Bokeh's options only. `translate` derives Matplotlib's from them.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # without a backend, `.opts` fails
from bokeh.models.annotations.legends import ColorBar
from bokeh.plotting import figure

from ephyslake.dashboards.parts import palette
from ephyslake.dashboards.parts.text import plain, value_text

PAGE_PX = 1040  # the widest frame that fits a laptop's screen
NARROW_PX = 520  # a figure up to this wide is one column of a journal, and any other is two
NARROW: dict[str, Any] = {"frame_width": 480, "frame_height": 300}  # for `options`
_MARGIN_PX = 60  # about what axes and their labels take


def options(
    title: str = "", xlabel: str | None = None, ylabel: str | None = None, **more: Any
) -> dict[str, Any]:
    """For `.opts(**options(...))` on an element or an overlay. Without a width, it fills the page's."""
    chosen: dict[str, Any] = {
        # HoloViews takes a title as a format string.
        "title": plain(title).replace("{", "{{").replace("}", "}}"),
        "toolbar": "right",
        "active_tools": [],  # so that the wheel scrolls the page
        "show_grid": True,
        "shared_axes": False,
        "hooks": [_finish, *more.pop("hooks", [])],
    }
    chosen |= {key: plain(text) for key, text in (("xlabel", xlabel), ("ylabel", ylabel)) if text is not None}
    if not more.keys() & {"width", "frame_width"}:
        chosen["responsive"] = True
        if "frame_height" not in more:
            chosen["height"] = 320
    return chosen | more


def with_layers(figure: Any, layers: Sequence[Any]) -> Any:
    """An overlay with more layers on top. Unlike `*`, it keeps the overlay's options."""
    return hv.Overlay([*figure, *layers]).opts(**options_of(figure))


def panels(plots: Sequence[Any], columns: int) -> Any:
    """One figure of several plots, in rows of `columns`. A file has one legend for them all."""
    return hv.Layout(list(plots)).cols(max(1, min(columns, len(plots)))).opts(shared_axes=False)


def stack(plots: Sequence[Any]) -> Any:
    """Plots above each other that pan and zoom together. Give them all the same `xlim`."""
    return hv.Layout(list(plots)).cols(1).opts(shared_axes=True)


def is_stack(figure: Any) -> bool:
    return (
        isinstance(figure, hv.Layout)
        and columns_of(figure) == 1
        and options_of(figure).get("shared_axes", False)
    )


def panels_of(figure: Any) -> list[Any]:
    """The elements and overlays that each have axes of their own. Of a map of frames, the last."""
    if isinstance(figure, hv.Layout | hv.NdLayout | hv.GridSpace | hv.AdjointLayout):
        return [panel for part in figure.values() for panel in panels_of(part)]
    return [figure.last if isinstance(figure, hv.HoloMap) else figure]


def columns_of(figure: Any) -> int:
    if isinstance(figure, hv.Layout | hv.NdLayout):
        return int(figure.shape[1])
    return min(len(panels_of(figure)), 4)


def options_of(item: Any, backend: str = "bokeh") -> dict[str, Any]:
    """The options that were set on this very object."""
    groups = (hv.Store.lookup_options(backend, item, group, defaults=False) for group in ("plot", "style"))
    return {name: value for group in groups if group for name, value in group.kwargs.items()}


def frame_of(panel: Any, columns: int = 1) -> tuple[float, float]:
    """The width and height in pixels of the area inside a panel's axes, on a page of `columns` panels."""
    chosen = options_of(panel)
    width = chosen.get("frame_width") or chosen.get("width")
    if not width:
        width = PAGE_PX / columns - _MARGIN_PX if chosen.get("responsive") else NARROW["frame_width"]
    return width, chosen.get("frame_height") or max(30, (chosen.get("height") or 360) - _MARGIN_PX)


def with_still(model: Any, draw: Callable[[], Any]) -> Any:
    """Give an interactive Bokeh figure the HoloViews one that stands for it in files."""
    model._draw_still = draw
    return model


def still_of(figure: Any) -> Any:
    return figure._draw_still() if "_draw_still" in vars(figure) else figure


def hide_axis_lines(drawn: Any, element: Any) -> None:
    """A hook that leaves only the labels of the ticks."""
    for axis in drawn.state.axis:
        axis.update(axis_line_alpha=0, major_tick_line_alpha=0, major_label_text_font_size="12px")


def plot(height: int, xlabel: str = "", ylabel: str = "", **more: Any) -> Any:
    """An empty Bokeh figure, as wide as its place. It suits plots whose data are replaced on a live page."""
    chosen: dict[str, Any] = {
        "sizing_mode": "stretch_width",
        "tools": "pan,box_zoom,reset,save",
        "toolbar_location": "above",
    }
    made = figure(height=height, x_axis_label=plain(xlabel), y_axis_label=plain(ylabel), **(chosen | more))
    return style(made)


def notice(text: str) -> Any:
    """A sentence in place of a figure."""
    frame: dict[str, Any] = {"frame_width": PAGE_PX, "frame_height": 50, "xlim": (0, 1), "ylim": (0, 1)}
    # For a lone text Bokeh keeps its own limits of 0 and 1, so these must be the same.
    words = hv.Text(0.01, 0.5, plain(text), fontsize=11, halign="left")
    return words.opts(**options(xaxis=None, yaxis=None, show_grid=False, **frame))


def zero_line() -> Any:
    return hv.VLine(0).opts(color=palette.GREY, line_width=1)


def named_ticks(names: Iterable[object], most: int) -> list[tuple[int, str]]:
    """Ticks for names that stand at 0, 1, 2, …; where there are too many, an even choice of them."""
    ticks = [(place, plain(value_text(name))) for place, name in enumerate(names)]
    return ticks[:: max(1, -(-len(ticks) // most))]


def named_x_axis(names: Collection[object], width_px: float = PAGE_PX) -> dict[str, Any]:
    """The `options` of an x axis of names, which are slanted where they would touch."""
    ticks = named_ticks(names, int(width_px / 16))
    letters = len(ticks) * (2 + max((len(text) for _, text in ticks), default=0))
    rotation = 60 if letters > width_px / 8 else 0
    return {"xticks": ticks, "xlim": (-0.6, len(names) - 0.4), "xrotation": rotation}


def sized_for(names: Collection[object]) -> dict[str, Any]:
    """`named_x_axis`, in a narrow frame if the names are few."""
    return named_x_axis(names) if len(names) > 12 else NARROW | named_x_axis(names, NARROW["frame_width"])


def style(made: Any) -> Any:
    """Give a Bokeh figure the common look."""
    if made.sizing_mode == "fixed" and None in (made.width, made.height):
        made.sizing_mode = None  # its frame gives the size
    made.frame_align = False  # aligning would push a plot of fixed width out of its box
    if any(isinstance(axis.major_label_orientation, float) for axis in made.xaxis):
        # Without this room, the first slanted name is pushed aside.
        made.min_border_left = max(made.min_border_left or 0, 45)
    # Bokeh never clears a canvas's first column, so a plot that was once squeezed keeps a sliver there.
    borders = (made.min_border_left or 0) + (made.min_border_right or 0)
    fixed = made.frame_width or (made.width if made.sizing_mode in (None, "fixed") else None)
    made.min_width = fixed or max(400 if made.right else 140, 140 + borders)
    made.toolbar.logo = None
    made.toolbar.autohide = True
    made.outline_line_color = None
    if made.title is not None:
        # Not Bokeh's default of 13px, which the theme that HoloViews sets would override.
        made.title.update(text_font_size="10pt", text_color=palette.INK)
    for axis in made.axis:
        axis.update(
            axis_label_text_font_style="normal",
            axis_line_color=palette.GREY,
            major_tick_line_color=palette.GREY,
        )
        axis.minor_tick_line_color = None
    for grid in made.grid:
        if grid.grid_line_color is not None:
            grid.grid_line_color = "#EEF1F4"
    for bar in made.select(ColorBar):
        bar.title_text_font_style = "normal"
    for legend in made.legend:
        legend.update(border_line_color=None, label_text_font_size="12px", title_text_font_style="normal")
        if legend in made.right:
            legend.update(location="top_left", margin=10, spacing=0)
        elif legend in made.above and not isinstance(legend.location, str):
            legend.update(location="left", margin=0, padding=3)  # HoloViews' offset pushes it into the frame
    return made


def _finish(drawn: Any, element: Any) -> None:
    style(drawn.state)
