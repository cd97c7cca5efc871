"""Electrodes on the cortex, in a Bokeh figure that the browser redraws as it is dragged, or from one side."""

import math
from collections.abc import Collection, Mapping
from importlib.resources import files
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.core.property.vectorization import Field
from bokeh.layouts import column, row
from bokeh.models import (
    ColumnDataSource,
    CustomJS,
    CustomJSTransform,
    HoverTool,
    LinearColorMapper,
    SaveTool,
)
from bokeh.models.annotations import ColorBar
from bokeh.models.widgets import Select, Slider
from bokeh.plotting import figure
from numpy.typing import NDArray

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.text import plain
from ephyslake.store.errors import UsageError, unknown_name

_PIXELS, _STILL_PIXELS = 600, 1000
_SHIFT_M = 0.005
_STEPS = 500
_BLUE, _GREY, _RED, _PURE_RED = (0, 0, 0.8), (0.5, 0.5, 0.5), (0.8, 0, 0), (1, 0, 0)
# Yaw and pitch. With both at 0 the view is from behind.
_VIEWS = {"lh": [-math.pi / 2, 0.0], "rh": [math.pi / 2, 0.0], "both": [0.0, math.pi / 2]}
_COMPASS = {"left": (-1, 0, 0), "right": (1, 0, 0), "front": (0, 1, 0), "top": (0, 0, 1)}

# Angles change in place, so that a server is not sent every step of a drag.
_REDRAW = "for (const source of sources) source.change.emit()"
_GRAB = "view.grabbed = [cb_obj.sx, cb_obj.sy, ...view.data.angle]"
_TURN = f"""const [sx, sy, yaw, pitch] = view.grabbed
view.data.angle[0] = yaw - (cb_obj.sx - sx) / 120
view.data.angle[1] = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, pitch + (cb_obj.sy - sy) / 120))
{_REDRAW}"""
_RESET = f"views[side.value].forEach((angle, i) => (view.data.angle[i] = angle)); {_REDRAW}"
_RECOLOUR = """const number = choice.options.indexOf(choice.value)
const [low, high, palette] = scales[number]
mapper.setv({low, high, palette: palettes[palette]})
bar.title = labels[number]
electrodes.data = {...electrodes.data, value: electrodes.data[`map${number}`]}"""


def _palette(*colours: tuple[float, float, float]) -> list[str]:
    places = np.linspace(0, len(colours) - 1, _STEPS)
    parts = [np.interp(places, np.arange(len(colours)), part) for part in np.transpose(colours)]
    return ["#" + bytes(colour).hex() for colour in np.rint(255 * np.transpose(parts)).astype(np.uint8)]


PALETTES = {"signed": _palette(_BLUE, _GREY, _RED), "positive": _palette(_GREY, _PURE_RED)}


def colour_scale(values: NDArray[Any], signed: bool = False) -> tuple[float, float, str]:
    """The two ends and the palette: about zero if `signed` or a value is negative, else over the range."""
    shown = values[np.isfinite(values)]
    if signed or len(shown) == 0 or shown.min() < 0:
        largest = float(np.abs(shown).max(initial=0)) or 1.0
        return -largest, largest, "signed"
    low, high = float(shown.min()), float(shown.max())
    return low if low < high else 0.0, high or 1.0, "positive"


def brain_map(
    result: xr.Dataset,
    maps: Mapping[str, xr.DataArray],
    opacity: float = 0.5,
    hemisphere: str | None = None,
    signed: Collection[str] = (),
) -> Any:
    """One of `maps` at a time, the first to begin with, joined to `position` by channel name.

    NaN is an empty ring. Without `mesh_vertices`, the electrodes are drawn alone. A file shows the map,
    the hemisphere and the cortex's opacity that are chosen on the page.

    The maps named in `signed` have grey at zero even if all their values are positive, as an effect must.
    """
    position = result["position"].transpose("channel", "axis").compute().dropna("channel")
    places = position.values
    vertices = result["mesh_vertices"].values if result.sizes.get("vertex") else np.empty((0, 3))
    is_right = result["mesh_hemisphere"].values == "rh" if len(vertices) else np.empty(0, bool)
    everything = np.concatenate([places, vertices])
    centre = (everything.min(axis=0) + everything.max(axis=0)) / 2
    radius = 1.08 * np.linalg.norm(everything - centre, axis=1).max() + _SHIFT_M

    def scaled(points: NDArray[Any]) -> dict[str, Any]:
        return dict(zip("xyz", ((points - centre) / radius).T.astype(np.float32), strict=True))

    values = [each.reindex(channel=position["channel"].values).values for each in maps.values()]
    columns = {f"map{number}": each for number, each in enumerate(values)}
    regions = result["region"].sel(channel=position["channel"]).values
    columns |= {"name": position["channel"].values.tolist(), "region": regions.tolist(), "value": values[0]}
    electrodes, view = ColumnDataSource(scaled(places) | columns), ColumnDataSource()
    side = _side_choice(places, is_right)
    if hemisphere not in (None, *side.options):
        raise UsageError(unknown_name("hemisphere", str(hemisphere), side.options))
    side.value = hemisphere or side.value
    fade = Slider(title="Opacity of the cortex", start=0, end=1, step=0.05, value=opacity, width=180)
    fade.visible = bool(len(vertices))
    view.data = {"angle": list(_VIEWS[side.value])}
    code = files(__package__).joinpath("brain.js").read_text("utf-8")

    def seen(field: str, what: str, **arguments: Any) -> Any:
        arguments |= {"what": what, "view": view, "side": side}
        return Field(field, transform=CustomJSTransform(v_func=code, args=arguments))

    plot: Any = figure(frame_width=_PIXELS, frame_height=_PIXELS, tools=[SaveTool(filename="brain_map")])
    plot.title.text = "Drag to rotate; double-click to go back. An empty ring has no value to show."
    plot.x_range.update(start=-1, end=1)
    plot.y_range.update(start=-1, end=1)
    plot.axis.visible = plot.grid.visible = False
    sources = [electrodes]
    if len(vertices):
        corners = result["mesh_triangles"].values.T.astype(np.uint16 if len(vertices) < 2**16 else np.int32)
        points = ColumnDataSource(scaled(vertices) | {"is_right": is_right.astype(np.uint8)})
        triangles = ColumnDataSource(dict(zip("abc", corners, strict=True)))
        sources.append(ColumnDataSource({"image": [np.zeros((1, 1), np.uint32)]}))
        image = seen("image", "image", points=points, triangles=triangles, size=_PIXELS)
        cortex = plot.image_rgba(
            image=image, x=-1, y=-1, dw=2, dh=2, global_alpha=opacity, source=sources[-1]
        )
        fade.js_link("value", cortex.glyph, "global_alpha")
    scales = [colour_scale(each, title in signed) for title, each in zip(maps, values, strict=True)]
    low, high, kind = scales[0]
    mapper = LinearColorMapper(palette=PALETTES[kind], low=low, high=high, nan_color="#0000")
    placed = {"points": electrodes, "shift": _SHIFT_M / radius if len(vertices) else 0}
    dots = plot.scatter(
        **{what: seen("x", what, **placed) for what in ("x", "y")},
        line_alpha=seen("x", "alpha", **placed),
        fill_color=Field("value", transform=mapper),
        line_color="black",
        line_width=0.5,  # a thicker rim hides a small dot's colour
        size=12 if len(places) <= 150 else 9,
        source=electrodes,
    )
    compass = ColumnDataSource(dict(zip("xyz", 0.95 * np.transpose(list(_COMPASS.values())), strict=True)))
    compass.data["text"] = list(_COMPASS)
    sources.append(compass)
    plot.text(
        **{what: seen("x", what, points=compass, shift=0) for what in ("x", "y")},
        text_alpha=seen("x", "aside", points=compass, shift=0),
        anchor="center",
        text_font_size="12px",
        source=compass,
    )
    tips = [("channel", "@name"), ("region", "@region"), ("value", "@value{0.000}")]
    plot.add_tools(HoverTool(renderers=[dots], tooltips=tips))
    titles: list[Any] = list(maps)
    bar = ColorBar(color_mapper=mapper, width=12, title=plain(titles[0]))
    plot.add_layout(bar, "right")

    shared = {"view": view, "views": _VIEWS, "side": side, "sources": sources}
    for event, body in (("panstart", _GRAB), ("pan", _TURN), ("doubletap", _RESET)):
        plot.js_on_event(event, CustomJS(args=shared, code=body))
    side.js_on_change("value", CustomJS(args=shared, code=_RESET))
    choice = Select(title="Colour", options=titles, value=titles[0])
    colours = {"choice": choice, "scales": scales, "palettes": PALETTES, "mapper": mapper}
    colours |= {"electrodes": electrodes, "bar": bar, "labels": [plain(title) for title in titles]}
    choice.js_on_change("value", CustomJS(args=colours, code=_RECOLOUR))

    def still() -> Any:
        mesh = None
        if len(vertices):
            faces = result["mesh_triangles"].values
            wanted = (is_right[faces[:, 0]] == (side.value == "rh")) | (side.value == "both")
            mesh = vertices, faces[wanted]
        number = titles.index(choice.value)
        return _from_one_side(
            places, values[number], scales[number], choice.value, side.value, mesh, fade.value
        )

    return look.with_still(column(row(choice, side, fade), look.style(plot)), still)


def _from_one_side(
    places: NDArray[Any],
    values: NDArray[Any],
    colours: tuple[float, float, str],
    label: str,
    side: str,
    mesh: tuple[NDArray[Any], NDArray[Any]] | None,
    opacity: float,
) -> Any:
    """The view that the map starts with, as a HoloViews figure. `mesh` is its vertices and triangles."""
    yaw, pitch = _VIEWS[side]
    right = np.array([math.cos(yaw), math.sin(yaw), 0])
    near = np.array([math.sin(yaw) * math.cos(pitch), -math.cos(yaw) * math.cos(pitch), math.sin(pitch)])
    axes = np.column_stack([right, np.cross(near, right), near])  # across, up, and towards the viewer
    outward = 0.0
    if mesh is not None:
        outward = -_SHIFT_M if side == "lh" else _SHIFT_M
    dots = (places + np.array([outward, 0, 0])) @ axes
    outline = dots if mesh is None else np.r_[dots, mesh[0][np.unique(mesh[1])] @ axes]
    margin = 0.06 * np.ptp(outline[:, :2], axis=0).max() or 0.01
    (left, bottom), (end, top) = outline[:, :2].min(axis=0) - margin, outline[:, :2].max(axis=0) + margin
    layers = []
    if mesh is not None:
        light = _shaded(mesh[0] @ axes, mesh[1], (left, bottom, end, top))
        cortex = hv.Image(1 - opacity * (1 - light), bounds=(left, bottom, end, top))
        layers.append(cortex.opts(cmap="gray", clim=(0, 1)))
    low, high, kind = colours
    size, known = 12 if len(places) <= 150 else 8, np.isfinite(values)
    table = np.c_[dots[:, :2], values][known]
    coloured = hv.Points(table[np.argsort(dots[known, 2])], vdims="value")
    layers += [
        hv.Points(dots[~known, :2]).opts(color=palette.INK, fill_alpha=0, size=size),
        coloured.opts(
            color="value",
            cmap=PALETTES[kind],
            clim=(low, high),
            colorbar=bool(known.any()),
            clabel=plain(label),
            line_color=palette.INK,
            size=size,
        ),
    ]
    seen_from = {"lh": "From the left", "rh": "From the right", "both": "From above, front up"}[side]
    scale = 460 / max(end - left, top - bottom)
    frame: dict[str, Any] = {
        "frame_width": round(scale * (end - left)),
        "frame_height": round(scale * (top - bottom)),
    }
    title = seen_from
    if not known.any():
        title += f". {label}: no electrode has a value"
    elif not known.all():
        title += "; an empty ring has no value"
    limits: dict[str, Any] = {"xlim": (left, end), "ylim": (bottom, top), "xaxis": None, "yaxis": None}
    return hv.Overlay(layers).opts(**look.options(title, show_grid=False, **frame, **limits))


def _shaded(vertices: NDArray[Any], triangles: NDArray[Any], bounds: tuple[float, ...]) -> NDArray[Any]:
    """A picture (row, column) of a mesh that is lit from the viewer's side, from 0 to 1 and white outside."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    corners, normals = vertices[triangles], np.zeros(vertices.shape)
    faces = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    np.add.at(normals, triangles, faces[:, None])
    light = 0.92 * normals[:, 2] ** 2 / np.maximum((normals**2).sum(axis=1), 1e-30)
    far_first = triangles[np.argsort(corners[..., 2].mean(axis=1))]
    left, bottom, right, top = bounds
    inches = np.array([right - left, top - bottom]) / max(right - left, top - bottom)
    canvas: Any = FigureCanvasAgg(Figure(tuple(inches), dpi=_STILL_PIXELS, facecolor="white"))
    axes = canvas.figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    axes.tripcolor(
        *vertices[:, :2].T, light, triangles=far_first, shading="gouraud", cmap="gray", clim=(0, 1)
    )
    canvas.draw()
    return np.asarray(np.asarray(canvas.buffer_rgba())[..., 0] / np.float32(255))


def _side_choice(places: NDArray[Any], is_right: NDArray[np.bool_]) -> Any:
    """The hemispheres that there are, starting with the one under most electrodes."""
    options: list[Any] = ["rh" if right else "lh" for right in np.unique(is_right)] or ["lh", "rh"]
    on_right = (places[:, 0] > 0).mean()
    if len(is_right) == 0 and 0.3 < on_right < 0.7:
        start = "both"
    elif on_right > 0.5:
        start = options[-1]
    else:
        start = options[0]
    if len(options) > 1:
        options.append("both")
    return Select(title="Hemisphere", options=options, value=start)
