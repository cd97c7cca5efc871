"""The space of X, Y and Z, with the boundary of stability."""

import itertools
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import ColumnDataSource, LinearColorMapper
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import Turbo256
from scipy.spatial import ConvexHull, QhullError

from ephyslake.analyses.signal.runs import find_runs
from ephyslake.analyses.workflows.corticothalamic_fit.model import LOOPS, MEANINGS, Floats, stability_boundary
from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.palette import GREEN, GREY, INK, LIGHT, RED, stage_colour, stages_among
from ephyslake.dashboards.parts.series import broken
from ephyslake.dashboards.results.corticothalamic_fit.common import stage_dots
from ephyslake.dashboards.results.corticothalamic_fit.fit_plots import smoothed

STYLES = ("points and hulls", "path", "density", "mean steps")
_TILT = np.radians(22)
_CUBE = 0.025
_STEP_GRID = 0.05
_TURN = 20
_RATES = ("Alpha", "Beta", "t0")
_UNSTABLE = "Unstable at (Hz)"
_GAP = (np.nan,) * 3
_FLOOR = [(0, -1, 0), (1, -1, 0), (1, 1, 0), (0, 1, 0), (0, -1, 0), _GAP, (0, 0, 0), (1, 0, 0)]
_FRAME = [*_FLOOR, _GAP, (0, -1, 0), (0, -1, 1)]
_AXIS_NAMES = {
    "X = 0": (0, -1.2, 0),
    "X = 1": (1, -1.2, 0),
    "Y = −1": (1.2, -0.9, 0),
    "Y = 0": (1.2, 0, 0),
    "Y = 1": (1.2, 1, 0),
    "Z = 1": (0, -1, 1.07),
    "Z = 0.5": (0, -1.18, 0.5),
}


def path_of(track: xr.Dataset, average: int = 1) -> Floats:
    return np.column_stack([smoothed(track[name].values, average) for name in LOOPS])


def _boundary_strips(alpha: float, beta: float, t0: float) -> list[Floats]:
    """Outlines (point, X Y Z Hz) that join each contour of the boundary to its like one level of Z higher."""
    levels, hz = np.linspace(0, 0.99, 21), np.arange(0.02, 60, 0.02)
    contours = []
    for z, x, y in zip(levels, *stability_boundary(alpha, beta, t0, levels, hz), strict=True):
        points = np.column_stack(np.broadcast_arrays(x, y, z, hz))
        lines = [
            points[np.linspace(start, stop - 1, 12).astype(int)] for start, stop in find_runs(np.abs(y) <= 1)
        ]
        contours.append([line[np.argsort(line[:, 0])] for line in lines])
    # The back wall is X + Y = 1, where the model is unstable at 0 Hz. It meets the side at Y > 0.
    tops = [max((line[-1, 0] for line in lines if line[-1, 1] > 0), default=0.0) for lines in contours]
    for lines, z, x in zip(contours, levels, tops, strict=True):
        lines.append(np.array([[x, 1 - x, z, 0], [1, 0, z, 0]]))
    strips = []
    for lower, upper in itertools.pairwise(contours):
        for line in lower:
            alike = [
                other
                for other in upper
                if other[0, 1] * line[0, 1] > 0 and abs(other[0, 3] - line[0, 3]) < 2.5
            ]
            strips.append(np.concatenate([line, *(other[::-1] for other in alike[:1] or [line])]))
    return strips


def _project(points: Any, turn: float) -> tuple[Any, Any]:
    """Points (X, Y, Z) as seen from the side and a little above, turned by some degrees."""
    x, y, z = np.reshape(points, (-1, 3)).T
    cosine, sine = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    across, away = y * cosine + x * sine, y * sine - x * cosine
    return across.astype(np.float32), (z * np.cos(_TILT) + away * np.sin(_TILT)).astype(np.float32)


def _in_cubes(samples: Floats) -> tuple[Floats, Floats]:
    """The middles of the small cubes that hold samples, and their counts as shares of the largest."""
    cubes, counts = np.unique(np.floor(samples / _CUBE), axis=0, return_counts=True)
    return (cubes + 0.5) * _CUBE, counts / counts.max(initial=1)


def _faded(colour: str, opacities: Floats) -> list[str]:
    return [f"{colour}{round(255 * opacity):02x}" for opacity in opacities]


class Tent:
    """A view of X, Y, Z for a live page. States under the tent-shaped boundary are stable."""

    def __init__(self, height: int = 480, turn: float = _TURN) -> None:
        self.plot = made = look.plot(height, match_aspect=True, title="")
        made.axis.visible = made.grid.visible = False
        self.turn = turn
        self._points: dict[str, Floats] = {}
        self._sources = {
            name: ColumnDataSource({"u": [], "v": []}) for name in ("frame", "names", "trail", "marker")
        }
        self._sources["cloud"] = ColumnDataSource({"u": [], "v": [], "alpha": []})
        self._sources["names"].data["text"] = self._sources["marker"].data["colour"] = []
        self._boundary = ColumnDataSource({"u": [], "v": [], "hz": []})
        self._strips: list[Floats] = []
        hz, sources = LinearColorMapper(palette=Turbo256, low=0, high=60), self._sources
        made.line("u", "v", source=sources["frame"], color=GREY)
        colour = {"field": "hz", "transform": hz}
        made.patches("u", "v", source=self._boundary, color=colour, fill_alpha=0.16, line_alpha=0.2)
        made.text(
            "u", "v", "text", source=sources["names"], anchor="center", text_font_size="12px", color=INK
        )
        made.scatter("u", "v", source=sources["cloud"], color=GREY, size=7, fill_alpha="alpha", line_alpha=0)
        made.line("u", "v", source=sources["trail"], color=RED, alpha=0.7)
        made.scatter("u", "v", source=sources["marker"], color="colour", size=13, line_color=INK)
        bar = ColorBar(color_mapper=hz, width=10, title=_UNSTABLE)
        made.add_layout(bar, "right")

        self._place("frame", _FRAME)
        self._place("names", list(_AXIS_NAMES.values()), text=list(_AXIS_NAMES))

    def project(self, points: Floats) -> dict[str, Any]:
        return dict(zip("uv", _project(points, self.turn), strict=True))

    def _place(self, name: str, points: Any, **columns: Any) -> None:
        self._points[name] = np.asarray(points, np.float64)
        self._sources[name].data = self.project(self._points[name]) | columns

    def rotate(self, turn: float) -> None:
        self.turn = turn
        for name, points in self._points.items():
            self._sources[name].data.update(self.project(points))
        self._draw_boundary(self._boundary.data["hz"])

    def boundary(self, alpha: float, beta: float, t0: float) -> None:
        strips = _boundary_strips(alpha, beta, t0)
        self._strips = [strip[:, :3] for strip in strips]
        self._draw_boundary([strip[:, 3].mean() for strip in strips])

    def _draw_boundary(self, hz: Any) -> None:
        places = [self.project(strip) for strip in self._strips]
        self._boundary.data = {key: [place[key] for place in places] for key in "uv"} | {"hz": hz}

    def mark(self, point: Any, stable: bool = True) -> None:
        self._place("marker", [point], colour=[GREEN if stable else RED])

    def trail(self, points: Floats) -> None:
        self._place("trail", points)

    def cloud(self, samples: Floats) -> None:
        middles, shares = _in_cubes(samples)
        self._place("cloud", middles, alpha=0.4 * shares)


def _tent_figure(rates: list[float], layers: list[Any], title: str, turn: float) -> Any:
    """The boundary for α, β and t0, under layers that are already projected."""
    strips = [
        dict(zip("xy", _project(strip[:, :3], turn), strict=True), hz=strip[:, 3].mean())
        for strip in _boundary_strips(*rates)
    ]
    boundary = hv.Polygons(strips, vdims="hz").opts(
        color="hz",
        cmap=list(Turbo256),
        clim=(0, 60),
        fill_alpha=0.25,
        line_alpha=0,
        colorbar=True,
        clabel=_UNSTABLE,
        colorbar_opts={"width": 12},
        show_legend=False,
    )
    names = hv.Labels((*_project(list(_AXIS_NAMES.values()), turn), list(_AXIS_NAMES)), vdims="text")
    frame = hv.Curve(_project(_FRAME, turn)).opts(color=GREY, line_width=1)
    figure = hv.Overlay([frame, boundary, names.opts(text_font_size="12px", text_color=INK), *layers])
    (left, right), (bottom, top) = figure.range("x"), figure.range("y")
    shape: dict[str, Any] = {
        "frame_width": 520,
        "frame_height": int(520 * (top - bottom + 0.2) / (right - left + 0.4)),
    }
    limits: dict[str, Any] = {"xlim": (left - 0.2, right + 0.2), "ylim": (bottom - 0.1, top + 0.1)}
    return figure.opts(**look.options(title, xaxis=None, yaxis=None, show_grid=False, **shape, **limits))


def fit_in_tent(fit: xr.Dataset) -> Any:
    """One fit, with the cloud of its samples where it has them."""
    layers = []
    if "samples" in fit:
        samples = fit["samples"].sel(step=slice(0, None), quantity=list(LOOPS)).values.reshape(-1, 3)
        middles, shares = _in_cubes(samples)
        cloud = hv.Points((*_project(middles, _TURN), _faded(GREY, 0.4 * shares)), vdims="shade")
        layers.append(cloud.opts(color="shade", size=7, line_alpha=0))
    mark = hv.Points(_project([float(fit[name]) for name in LOOPS], _TURN))
    layers.append(mark.opts(color=GREEN, size=13, line_color=INK))
    return _tent_figure([float(fit[name]) for name in _RATES], layers, "", _TURN)


def path_in_tent(track: xr.Dataset, average: int = 1, turn: float = _TURN) -> Any:
    """The whole track, with the boundary for its median α, β and t0."""
    alpha, beta, t0 = rates = [float(track[name].median()) for name in _RATES]
    title = f"Boundary for the median α = {alpha:.0f} /s, β = {beta:.0f} /s, t0 = {t0 * 1e3:.0f} ms"
    across, up = _project(path_of(track, average), turn)
    path = hv.Curve((across, up)).opts(color=GREY, alpha=0.5, line_width=1)
    return _tent_figure(
        rates, [path, *stage_dots(across, up, track["stage"].values, legend=True)], title, turn
    )


def planes(track: xr.Dataset, kind: str = STYLES[0], average: int = 1) -> Any:
    """The three flat views of the track, by stage."""
    points, stages = path_of(track, average), track["stage"].values
    plots: list[Any] = []
    for pair in itertools.combinations(range(3), 2):
        flat = points[:, pair]
        layers = (
            _mean_steps(flat) if kind == "mean steps" else _by_stage(flat, stages, kind, legend=not plots)
        )
        labels = (f"{LOOPS[i]}, {MEANINGS[LOOPS[i]]}" for i in pair)
        plots.append(
            hv.Overlay(layers).opts(**look.options("", *labels, padding=0.05, show_legend=not plots))
        )
    return look.panels(plots, 3)


def _by_stage(flat: Floats, stages: Any, kind: str, legend: bool) -> list[Any]:
    layers = []
    for stage in stages_among(stages):
        chosen, colour = (stages == stage) & np.isfinite(flat).all(axis=1), stage_colour(stage)
        if not chosen.any():
            continue
        if kind == "path":
            layers.append(_steps(flat[:-1][chosen[:-1]], flat[1:][chosen[:-1]], colour))
        elif kind == "density":
            middles, shares = _in_cubes(flat[chosen])
            corners = np.c_[middles - _CUBE / 2, middles + _CUBE / 2].T
            cells = hv.Rectangles((*corners, _faded(colour, 0.8 * shares)), vdims="shade")
            layers.append(cells.opts(color="shade", line_alpha=0))
        elif chosen.sum() > 2:
            hull = hv.Polygons([_hull(flat[chosen])])
            layers.append(hull.opts(color=colour, line_color=colour, fill_alpha=0.08, line_alpha=0.5))
    return layers + (stage_dots(flat[:, 0], flat[:, 1], stages, legend) if kind == STYLES[0] else [])


def _steps(starts: Floats, ends: Floats, colour: str) -> Any:
    return hv.Curve(broken(np.stack([starts.T, ends.T], axis=-1)).T).opts(color=colour, line_width=1)


def _hull(points: Floats) -> Floats:
    try:
        return np.asarray(points[ConvexHull(points).vertices])
    except QhullError:  # all on one line
        return points


def _mean_steps(points: Floats) -> list[Any]:
    """From the middle of each cell (a dot), the mean step that the track takes from there."""
    steps = pd.DataFrame(np.column_stack([np.floor(points[:-1] / _STEP_GRID), np.diff(points, axis=0)]))
    means = steps.dropna().groupby([0, 1]).mean().reset_index().to_numpy()
    starts = (means[:, :2] + 0.5) * _STEP_GRID
    return [
        _steps(starts, starts + means[:, 2:], INK),
        hv.Scatter(starts).opts(color=LIGHT, line_color=INK, size=4),
    ]
