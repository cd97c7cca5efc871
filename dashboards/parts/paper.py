"""A figure as a file for a journal's page: SVG, PDF or PNG, drawn by Matplotlib with no browser."""

import functools
import math
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import holoviews as hv
import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.text import literal
from ephyslake.dashboards.parts.translate import SMALL_PT, TEXT_PT, add_matplotlib_options
from ephyslake.store.errors import InputError, warn

SINGLE_COLUMN_MM, DOUBLE_COLUMN_MM = 89, 183
DPI = 300
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_MM_PER_INCH = 25.4
_LINE_HEIGHT, _TIGHTEST = 1.15, 0.8  # of the type's size; and of that, at the smallest size
_LETTER_INCHES = 0.5 * TEXT_PT / 72


def save(
    figure: Any,
    target: Path | IO[bytes],
    format: str,
    *,
    title: str = "",
    width_mm: float | None = None,
    dpi: int = DPI,
) -> None:
    """Write a HoloViews object as `svg`, `pdf` or `png`. The same figure always gives the same bytes.

    By default a narrow figure is one column wide, and any other two. `title` is printed above it.
    """
    save_all(figure, {format: target}, title=title, width_mm=width_mm, dpi=dpi)


def save_all(
    figure: Any,
    targets: Mapping[str, Path | IO[bytes]],
    *,
    title: str = "",
    width_mm: float | None = None,
    dpi: int = DPI,
) -> None:
    """As `save`, with a target for each format. The figure is laid out once."""
    with mpl.rc_context(_settings()), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "All-NaN")  # HoloViews' remark on a blank panel
        page = _page(figure, title, width_mm)
        for format, target in targets.items():
            page.savefig(target, format=format, dpi=dpi, metadata=_UNDATED.get(format))
    if set(targets) != {"svg"} and any("missing from" in str(warning.message) for warning in caught):
        warn("the font lacks some letters of a figure's labels; as SVG, the figure keeps them")


@functools.cache
def _settings() -> dict[Any, Any]:
    installed = set(font_manager.get_font_names())
    asked_for = [name for name in ("Arial", "Helvetica", "Liberation Sans") if name in installed]
    ours = {
        "font.family": [*asked_for[:1], "DejaVu Sans", "sans-serif"],
        "font.size": TEXT_PT,
        "text.parse_math": False,
        "text.hinting": "no_hinting",  # so that text is as wide in every format as it was laid out
        "svg.fonttype": "none",  # text, not outlines
        "svg.hashsalt": "ephyslake",
        "pdf.fonttype": 42,  # TrueType, which journals accept and editors can change
    }
    return {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"} | ours


def _page(figure: Any, title: str, width_mm: float | None) -> Figure:
    figure = look.still_of(figure)
    if not isinstance(figure, hv.core.Dimensioned):
        raise InputError(f"it is a {type(figure).__name__}, and only HoloViews objects are written to files")
    panels = look.panels_of(add_matplotlib_options(figure))
    columns = look.columns_of(figure)
    rows = math.ceil(len(panels) / columns)
    frames = [look.frame_of(panel, columns) for panel in panels]
    widths = [width for width, _ in frames[:columns]]
    narrow = sum(widths) <= look.NARROW_PX
    inches = (width_mm or (SINGLE_COLUMN_MM if narrow else DOUBLE_COLUMN_MM)) / _MM_PER_INCH
    heights = [max(height for _, height in frames[row * columns :][:columns]) for row in range(rows)]

    page = Figure((inches, inches * sum(heights) / sum(widths) + 0.7 * rows + 1), layout="constrained")
    FigureCanvasAgg(page)
    grid = page.add_gridspec(rows, columns, width_ratios=widths, height_ratios=heights)
    axes = [page.add_subplot(grid[number]) for number in range(len(panels))]
    for panel, place in zip(panels, axes, strict=True):
        hv.renderer("matplotlib").get_plot(panel, fig=page, axis=place)
    if look.is_stack(figure):
        page.align_ylabels(axes)
    if title:
        page.suptitle(_wrapped(literal(title), inches * 0.75), fontsize=TEXT_PT + 2, fontweight="bold")
    for place in axes:
        place.set_title(_wrapped(place.get_title(), inches * 0.85 / columns), fontsize=TEXT_PT, pad=4)
    _one_legend(page, axes)
    _fit_height(page, axes[::columns], [height / widths[0] for height in heights])
    return page


def _wrapped(text: str, inches: float) -> str:
    letters = max(12, int(inches / _LETTER_INCHES))
    return "\n".join(textwrap.fill(line, letters, break_on_hyphens=False) for line in text.split("\n"))


def _one_legend(page: Figure, axes: list[Any]) -> None:
    """Move the panels' legends below the figure, where they cover no data."""
    entries: dict[str, Any] = {}
    for place in axes:
        if legend := place.get_legend():
            if legend.get_visible():
                entries |= {
                    t.get_text(): h for t, h in zip(legend.get_texts(), legend.legend_handles, strict=True)
                }
            legend.remove()
    if entries:
        room = page.get_figwidth() - 0.2
        labels = [_wrapped(label, room - 0.4) for label in entries]
        widest = (max(map(len, labels)) + 7) * _LETTER_INCHES
        rows = math.ceil(len(labels) / max(1, int(room / widest)))
        page.legend(
            list(entries.values()),
            labels,
            loc="outside lower center",
            ncols=math.ceil(len(labels) / rows),
            frameon=False,
            handlelength=1.4,
            handletextpad=0.5,
            borderpad=0.3,
        )


def _fit_tick_labels(place: Any) -> None:
    """Shrink the names along an axis where they would touch, and at the smallest size leave some out."""
    for number, axis in enumerate((place.xaxis, place.yaxis)):
        if not isinstance(axis.get_major_locator(), ticker.FixedLocator):
            continue
        labels, ticks = axis.get_ticklabels(), axis.get_ticklocs()
        if len(labels) < 2:
            continue
        # How much of a step along the axis lies between two lines of text.
        across = 1.0 if axis is place.yaxis else math.sin(math.radians(labels[0].get_rotation()))
        pixels = place.transData.transform(np.c_[ticks, ticks])[:, number]
        room = across * np.abs(np.diff(pixels)).min() * 72 / place.figure.dpi / _LINE_HEIGHT
        if 0 < room < labels[0].get_fontsize():
            axis.set_tick_params(labelsize=max(room, SMALL_PT))
            for position, label in enumerate(labels):
                label.set_visible(position % math.ceil(_TIGHTEST * SMALL_PT / room) == 0)


def _fit_height(page: Figure, first_column: list[Any], shapes: list[float]) -> None:
    """Make the page as high as gives each row its height, which `shapes` has as a share of the width."""
    engine: Any = page.get_layout_engine()
    for _ in range(2):  # the first change moves the ticks, and so the margins
        engine.execute(page)
        boxes = [place.get_position() for place in first_column]
        wanted = sum(shapes) * boxes[0].width * page.get_figwidth()
        page.set_figheight(page.get_figheight() * (1 - sum(box.height for box in boxes)) + wanted)
    for place in page.axes:
        _fit_tick_labels(place)
    engine.execute(page)
    page.set_layout_engine(None)  # every format then has the same layout, at no further cost
