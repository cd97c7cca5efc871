"""Colours that the colour-blind can tell apart (Okabe and Ito, 2008), and the options every plot shares."""

from collections.abc import Iterable
from typing import Any, TypeVar

import colorcet
import numpy as np
from bokeh.palettes import Viridis256
from numpy.typing import ArrayLike, NDArray

from ephyslake.dashboards.parts.text import plain

Key = TypeVar("Key")

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW, BLACK = "#CC79A7", "#56B4E9", "#F0E442", "#000000"
INK, GREY, LIGHT = "#1F2933", "#8A94A0", "#D9DEE4"
CATEGORIES = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK, GREY)
SEQUENTIAL = list(Viridis256)
DIVERGING = list(colorcet.CET_D1A)

# In the order of a hypnogram's rows, from the top.
STAGE_COLOURS = {
    "?": LIGHT,
    "MT": GREY,
    "MA": YELLOW,
    "W-artifact": "#F3CF80",
    "W": ORANGE,
    "REM-artifact": "#E6BCD3",
    "REM": PURPLE,
    "N1": SKY,
    "NREM-artifact": "#80B9D9",
    "NREM": BLUE,
    "N2": BLUE,
    "N3": "#00395A",
    "N4": BLACK,
}


def colours(keys: Iterable[Key]) -> dict[Key, str]:
    """A colour for each distinct key, in order; along a colour map where there are more than eight."""
    distinct = list(dict.fromkeys(keys))
    if len(distinct) <= len(CATEGORIES):
        return dict(zip(distinct, CATEGORIES, strict=False))
    return {key: SEQUENTIAL[235 * number // (len(distinct) - 1)] for number, key in enumerate(distinct)}


def paint(fractions: ArrayLike, colour_map: list[str]) -> NDArray[np.uint8]:
    """RGBA for values from 0 to 1; NaN is transparent."""
    values = np.asarray(fractions, dtype=np.float64)
    table = np.array([[*bytes.fromhex(colour[1:]), 255] for colour in colour_map], dtype=np.uint8)
    pixels = table[np.rint(np.clip(np.nan_to_num(values), 0, 1) * (len(table) - 1)).astype(int)]
    pixels[np.isnan(values)] = 0
    return np.asarray(pixels)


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
        chosen |= {"responsive": True} if "frame_height" in more else {"responsive": True, "height": 320}
    return chosen | more


def style(figure: Any) -> Any:
    """Give a Bokeh figure the common look."""
    if figure.sizing_mode == "fixed" and None in (figure.width, figure.height):
        figure.sizing_mode = None  # its frame gives the size
    figure.frame_align = False  # aligning would push a plot of fixed width out of its box
    figure.toolbar.logo = None
    figure.toolbar.autohide = True
    figure.outline_line_color = None
    if figure.title is not None:
        figure.title.update(text_font_size="13px", text_color=INK)
    for axis in figure.axis:
        axis.update(axis_label_text_font_style="normal", axis_line_color=GREY, major_tick_line_color=GREY)
        axis.minor_tick_line_color = None
    for grid in figure.grid:
        if grid.grid_line_color is not None:
            grid.grid_line_color = "#EEF1F4"
    for legend in figure.legend:
        legend.update(border_line_color=None, label_text_font_size="12px", title_text_font_style="normal")
        if legend in figure.right:
            legend.update(location="top_left", margin=10, spacing=0)
    return figure


def _finish(plot: Any, element: Any) -> None:
    style(plot.state)
