"""Matplotlib options for a HoloViews figure, derived from its Bokeh options.

A figure is styled once, for the screen. `add_matplotlib_options` gives it the same look in the Matplotlib
back end, with the line widths and type sizes of a journal's page.
"""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import holoviews as hv
import holoviews.plotting.mpl
from matplotlib import colors, ticker
from matplotlib.text import Text

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.text import literal

TEXT_PT, SMALL_PT = 7.0, 5.0
_PT_PER_PX = 0.52  # a page of 1,000 px becomes a double column
_PX_PER_INCH = 125  # where HoloViews sizes the figure, as in `hv.save`, and not `paper`
_MOST_VECTOR_POINTS = 5000

_SHARED_PLOT_OPTIONS = (
    *("title", "xlabel", "ylabel", "xlim", "ylim", "logx", "logy", "xticks", "yticks", "xrotation"),
    *("xaxis", "yaxis", "invert_xaxis", "invert_yaxis", "invert_axes", "padding", "show_legend"),
    *("clim", "cnorm", "logz", "symmetric", "interpolation", "stacked", "xoffset", "yoffset"),
)
_MARKERS = {
    "circle": "o",
    "square": "s",
    "triangle": "^",
    "diamond": "D",
    "x": "X",
    "cross": "P",
    "star": "*",
}
_LINES = (hv.Curve, hv.Path, hv.Segments, hv.Spikes, hv.VLine, hv.HLine, hv.VLines, hv.HLines, hv.Slope)
_AREAS = (
    *(hv.Area, hv.Spread, hv.Histogram, hv.Bars, hv.Polygons, hv.Rectangles),
    *(hv.VSpan, hv.HSpan, hv.VSpans, hv.HSpans),
)


def add_matplotlib_options(figure: Any) -> Any:
    """Give the figure, changed in place. Matplotlib options that it already has are kept."""
    if not isinstance(figure, hv.core.Dimensioned):  # an interactive Bokeh figure
        return figure
    if isinstance(figure, hv.Layout):
        frames = [look.frame_of(panel, look.columns_of(figure)) for panel in look.panels_of(figure)]
        inches = tuple(max(sizes) / _PX_PER_INCH for sizes in zip(*frames, strict=True))
        spacing = {"sublabel_format": "", "hspace": 0.45, "vspace": 0.5, "fig_inches": inches}
        figure.opts(backend="matplotlib", **(spacing | _own(figure)))
    for panel in look.panels_of(figure):
        earlier = _earlier_hook(panel)
        derived = _derive(panel)
        for number, item in enumerate(_items(panel)):
            # What an earlier call derived is derived anew, since the figure may have been changed since.
            stale = earlier.derived[number] if earlier and number < len(earlier.derived) else {}
            own = {
                name: value
                for name, value in _own(item).items()
                if name not in stale or stale[name] is not value
            }
            derived[number] = {name: value for name, value in derived[number].items() if name not in own}
            item.opts(backend="matplotlib", **derived[number])
        others = [hook for hook in _own(panel).get("hooks", ()) if hook is not earlier]
        panel.opts(hooks=[_Finish(look.options_of(panel), derived), *others], backend="matplotlib")
    return figure


def _own(item: Any) -> dict[str, Any]:
    return look.options_of(item, "matplotlib")


def _items(panel: Any) -> list[Any]:
    """The panel itself, and then any layers."""
    return [panel, *(element for element in panel.traverse(specs=[hv.Element]) if element is not panel)]


def _earlier_hook(panel: Any) -> "_Finish | None":
    return next((hook for hook in _own(panel).get("hooks", ()) if isinstance(hook, _Finish)), None)


def _derive(panel: Any) -> list[dict[str, Any]]:
    """The Matplotlib options of each of the panel's `_items`."""
    width, height = look.frame_of(panel)
    derived = []
    for item in _items(panel):
        bokeh_options = look.options_of(item)
        options = _plot_options(bokeh_options)
        if isinstance(item, hv.Element):
            options |= _style(item, bokeh_options) | {"colorbar": False}  # `_Finish` draws it
        if item is panel:
            inches = (width / _PX_PER_INCH, height / _PX_PER_INCH)
            options |= {"aspect": "auto", "fig_inches": inches, "axiswise": True, "legend_position": "right"}
        derived.append(_allowed(item, options))
    return derived


def _allowed(item: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Those that the back end has for this kind of element. None means the default, with a few exceptions."""
    groups = hv.Store.options(backend="matplotlib")[type(item).__name__].groups.values()
    allowed = {name for group in groups for name in group.allowed_keywords}
    meant = {"xaxis", "yaxis", "alpha", "color"} if options.get("facecolor") else {"xaxis", "yaxis", "alpha"}
    return {n: value for n, value in options.items() if n in allowed and (value is not None or n in meant)}


def _plot_options(bokeh_options: dict[str, Any]) -> dict[str, Any]:
    return {name: bokeh_options[name] for name in _SHARED_PLOT_OPTIONS if name in bokeh_options}


def _style(element: Any, bokeh_options: dict[str, Any]) -> dict[str, Any]:
    colour, alpha, cmap = bokeh_options.get("color"), bokeh_options.get("alpha", 1), bokeh_options.get("cmap")
    width = _points(bokeh_options.get("line_width", 1))
    if isinstance(element, hv.Labels | hv.Text):
        return {
            "color": bokeh_options.get("text_color"),
            "size": _type_size(bokeh_options.get("text_font_size", "13px")),
            "horizontalalignment": bokeh_options.get("text_align"),
            "verticalalignment": bokeh_options.get("text_baseline", "middle").replace("middle", "center"),
        }
    if isinstance(element, hv.Scatter | hv.Points):
        size, marker = bokeh_options.get("size", 5), bokeh_options.get("marker")
        hollow, unlined = bokeh_options.get("fill_alpha") == 0, "line_color" not in bokeh_options
        return {
            "color": None if hollow else bokeh_options.get("fill_color", colour),
            "facecolors": "none" if hollow else None,
            "edgecolors": bokeh_options.get("line_color", colour if hollow else None),
            "linewidth": 0 if unlined and not hollow else width,
            "alpha": _number(alpha if hollow else bokeh_options.get("fill_alpha", alpha)),
            "s": _points(size) ** 2 * (2 if marker == "star" else 1),
            "marker": _MARKERS.get(str(marker)),
            "cmap": cmap,
        }
    if isinstance(element, _AREAS) and cmap is not None and _is_column(element, colour):
        if bokeh_options.get("line_alpha", alpha) == 0:
            width = 0
        return {
            "color": colour,
            "cmap": cmap,
            "alpha": bokeh_options.get("fill_alpha", alpha),
            "linewidth": width,
        }
    if isinstance(element, _AREAS):
        fill_alpha = bokeh_options.get("fill_alpha", alpha)
        return {
            "color": None,  # HoloViews would add Bokeh's default, which overrules the two below
            "facecolor": _faded(element, bokeh_options.get("fill_color", colour), fill_alpha),
            "edgecolor": _faded(
                element, bokeh_options.get("line_color", colour), bokeh_options.get("line_alpha", alpha)
            ),
            "linewidth": width,
            # It would also fade the outline, which is all that an unfilled shape has.
            "alpha": None if _is_plain(element, colour) or fill_alpha == 0 else _number(fill_alpha),
        }
    if isinstance(element, _LINES):
        dash = bokeh_options.get("line_dash")
        return {
            "color": bokeh_options.get("line_color", colour),
            "linewidth": _points(bokeh_options.get("line_width", 2)),
            "linestyle": dash if dash in ("dashed", "dotted", "dashdot") else None,
            "alpha": bokeh_options.get("line_alpha", alpha),
            "cmap": cmap,
        }
    return {"cmap": cmap, "alpha": alpha}


def _points(pixels: Any) -> Any:
    return (hv.dim(pixels) if isinstance(pixels, str) else pixels) * _PT_PER_PX


def _type_size(css: object) -> float:
    size = re.fullmatch(r"([\d.]+)(px|pt)", str(css))
    if size is None:
        return TEXT_PT
    pixels = float(size[1]) * (4 / 3 if size[2] == "pt" else 1)
    return min(max(pixels * _PT_PER_PX, SMALL_PT), TEXT_PT)


def _is_column(element: Any, colour: Any) -> bool:
    return isinstance(colour, hv.dim) or (isinstance(colour, str) and colour in element.dimensions())


def _is_plain(element: Any, colour: Any) -> bool:
    return isinstance(colour, str) and not _is_column(element, colour)


def _number(alpha: Any) -> float | None:
    """An opacity that Matplotlib can take: one below 1, and not a column's."""
    return alpha if isinstance(alpha, int | float) and alpha < 1 else None


def _faded(element: Any, colour: Any, alpha: Any) -> Any:
    """The colour with its opacity in it, since Matplotlib has one `alpha` for both fill and outline."""
    if alpha == 0:
        return "none"
    if not _is_plain(element, colour) or _number(alpha) is None:
        return colour
    return colors.to_hex(colors.to_rgba(colour, alpha), keep_alpha=True)


@dataclass(frozen=True, eq=False)
class _Finish:
    """A hook for what options cannot say: the axes' look, colour bars, and text that stays text.

    It holds the panel's Bokeh options, and the Matplotlib ones that were derived for it and its layers.
    """

    bokeh_options: dict[str, Any]
    derived: list[dict[str, Any]]

    def __call__(self, plot: Any, panel: Any) -> None:
        _finish(self.bokeh_options, plot)


def _finish(bokeh_options: dict[str, Any], plot: Any) -> None:
    axes = plot.handles["axis"]
    axes.set_aspect("auto")
    _style_axes(axes, bokeh_options)
    texts = axes.findobj(Text)
    for layer in plot.traverse(lambda layer: layer):
        element, artist = layer.hmap.last, layer.handles.get("artist")
        if isinstance(element, hv.Text):
            for note in layer.handles["annotations"]:
                note.set_fontsize(TEXT_PT)
        if not isinstance(element, hv.Element) or artist is None:
            continue
        options = look.options_of(element)
        if options.get("colorbar") and not layer.colorbar:
            texts += _colour_bar(axes, artist, element, options).ax.findobj(Text)
        if isinstance(element, hv.Points | hv.Scatter) and len(element) > _MOST_VECTOR_POINTS:
            artist.set_rasterized(True)
    for text in texts:
        text.set(text=literal(text.get_text()), parse_math=False)


def _style_axes(axes: Any, bokeh_options: dict[str, Any]) -> None:
    axes.grid(False)
    axes.title.set_fontsize(TEXT_PT)
    axes.spines[["top", "right"]].set_visible(False)
    sizes = bokeh_options["fontsize"] if isinstance(bokeh_options.get("fontsize"), dict) else {}
    for name, axis, side in (("x", axes.xaxis, "bottom"), ("y", axes.yaxis, "left")):
        size = sizes.get(f"{name}ticks", sizes.get("ticks"))
        axis.set_tick_params(labelsize=_type_size(size or "12px"), length=2, width=0.5, pad=1.5)
        axis.label.set_fontsize(TEXT_PT)
        axis.labelpad = 2
        axes.spines[side].set(linewidth=0.5, color=palette.INK)
        ticks = bokeh_options.get(f"{name}ticks")
        if ticks == 0:
            axis.set_ticks([])
        elif isinstance(ticks, list) and ticks and isinstance(ticks[0], tuple):
            limits = axis.get_view_interval()  # `set_ticks` would widen the axis to hold them all
            inside = [tick for tick in ticks if min(limits) <= tick[0] <= max(limits)]
            axis.set_ticks([at for at, _ in inside], [literal(text) for _, text in inside], parse_math=False)
            axis.set_minor_locator(ticker.NullLocator())
        elif axis.get_scale() == "log":
            _plain_log_ticks(axis, keep_places=isinstance(ticks, list))
        elif isinstance(ticks, int):
            axis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        if look.hide_axis_lines in bokeh_options.get("hooks", ()):
            axes.spines[side].set_visible(False)
            axis.set_tick_params(length=0)
    if 0 < bokeh_options.get("xrotation", 0) < 90:
        for label in axes.get_xticklabels():
            label.set(horizontalalignment="right", verticalalignment="center", rotation_mode="anchor")
        axes.xaxis.set_tick_params(pad=3)
    if legend := axes.get_legend():
        legend.set_frame_on(False)
        for text in [*legend.get_texts(), legend.get_title()]:
            text.set_fontsize(TEXT_PT)


def _plain_log_ticks(axis: Any, keep_places: bool = False) -> None:
    """Matplotlib's own labels for a logarithmic axis are typeset mathematics, which is switched off."""
    low, high = sorted(axis.get_view_interval())
    if not keep_places:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _colour_bar(axes: Any, artist: Any, element: Any, options: dict[str, Any]) -> Any:
    holder = axes.inset_axes([1, 0, 0.02, 1])
    holder.set_axes_locator(partial(_beside, axes, 1.0 if axes.xaxis.get_visible() else 0.8))
    bar = axes.figure.colorbar(artist, cax=holder)
    label = options.get("clabel")
    bar.set_label(element.vdims[0].pprint_label if label is None else label, fontsize=TEXT_PT, labelpad=3)
    bar.outline.set_linewidth(0.4)
    holder.tick_params(labelsize=6, length=2, width=0.4, pad=1.5)
    if isinstance(artist.norm, colors.LogNorm):
        _plain_log_ticks(holder.yaxis)
    return bar


def _beside(axes: Any, share: float, holder: Any, renderer: Any) -> Any:
    """Where a colour bar lies: 2 mm wide and 2 mm from the axes, and at most 60 mm high."""
    figure = axes.get_figure(root=True)
    box, mm = axes.get_position(), 1 / 25.4 / figure.get_size_inches()
    height = min(share * box.height, 60 * mm[1])
    return type(box).from_bounds(box.x1 + 2 * mm[0], box.y0 + (box.height - height) / 2, 2 * mm[0], height)
