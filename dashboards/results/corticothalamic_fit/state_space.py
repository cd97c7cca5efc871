"""The space of X, Y and Z, with the boundary of stability."""

import itertools
from typing import Any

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
from ephyslake.dashboards.parts.timeline import stage_label
from ephyslake.dashboards.results.corticothalamic_fit.fit_plots import panels, smoothed

STYLES = ("points and hulls", "path", "density", "mean steps")
_TILT = np.radians(22)
_CUBE = 0.025
_STEP_GRID = 0.05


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


class Tent:
    """A view of X, Y, Z from the side. States under the tent-shaped boundary are stable."""

    def __init__(self, height: int = 480, turn: float = 20) -> None:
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
        bar = ColorBar(color_mapper=hz, width=10, title="Unstable at (Hz)")
        made.add_layout(bar, "right")

        gap = [np.nan] * 3
        floor = [(0, -1, 0), (1, -1, 0), (1, 1, 0), (0, 1, 0), (0, -1, 0), gap, (0, 0, 0), (1, 0, 0), gap]
        self._place("frame", [*floor, (0, -1, 0), (0, -1, 1)])
        names: dict[str, tuple[float, ...]] = {
            "X = 0": (0, -1.2, 0),
            "X = 1": (1, -1.2, 0),
            "Y = −1": (1.2, -0.9, 0),
            "Y = 0": (1.2, 0, 0),
        }
        names |= {"Y = 1": (1.2, 1, 0), "Z = 1": (0, -1, 1.07), "Z = 0.5": (0, -1.18, 0.5)}
        self._place("names", list(names.values()), text=list(names))

    def project(self, points: Floats) -> dict[str, Any]:
        x, y, z = np.reshape(points, (-1, 3)).T
        cosine, sine = np.cos(np.radians(self.turn)), np.sin(np.radians(self.turn))
        across, away = y * cosine + x * sine, y * sine - x * cosine
        return {
            "u": across.astype(np.float32),
            "v": (z * np.cos(_TILT) + away * np.sin(_TILT)).astype(np.float32),
        }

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
        """The samples, counted in small cubes."""
        cubes, counts = np.unique(np.floor(samples / _CUBE), axis=0, return_counts=True)
        self._place("cloud", (cubes + 0.5) * _CUBE, alpha=0.4 * counts / counts.max(initial=1))


def path_in_tent(track: xr.Dataset, average: int = 1, turn: float = 20) -> Any:
    """The whole track, with the boundary for its median α, β and t0."""
    tent, points, stages = Tent(520, turn), path_of(track, average), track["stage"].values
    alpha, beta, t0 = (float(track[name].median()) for name in ("Alpha", "Beta", "t0"))
    tent.boundary(alpha, beta, t0)
    tent.plot.title.text = (
        f"Boundary for the median α = {alpha:.0f} /s, β = {beta:.0f} /s, t0 = {t0 * 1e3:.0f} ms"
    )
    tent.plot.line(*tent.project(points).values(), color=GREY, alpha=0.5)
    for stage in stages_among(stages):
        places = tent.project(points[stages == stage]).values()
        tent.plot.scatter(*places, color=stage_colour(stage), size=5, legend_label=stage_label(stage))
    return look.style(tent.plot)


def planes(track: xr.Dataset, kind: str = STYLES[0], average: int = 1) -> Any:
    """The three flat views of the track, by stage."""
    points, stages, plots = path_of(track, average), track["stage"].values, []
    for pair in itertools.combinations(range(3), 2):
        made = look.plot(320, *(f"{LOOPS[i]}, {MEANINGS[LOOPS[i]]}" for i in pair))
        flat = points[:, pair]
        if kind == "mean steps":
            _mean_steps(made, flat)
        for stage in stages_among(stages) if kind != "mean steps" else ():
            chosen, colour = (stages == stage) & np.isfinite(flat).all(axis=1), stage_colour(stage)
            if kind == "path":
                made.segment(*flat[:-1][chosen[:-1]].T, *flat[1:][chosen[:-1]].T, color=colour)
            elif kind == "density":
                cells, counts = np.unique(np.floor(flat[chosen] / _CUBE), axis=0, return_counts=True)
                shades = 0.8 * counts / counts.max(initial=1)
                made.rect(
                    *((cells + 0.5) * _CUBE).T, _CUBE, _CUBE, color=colour, fill_alpha=shades, line_alpha=0
                )
            else:
                made.patch(*_hull(flat[chosen]).T, color=colour, fill_alpha=0.08, line_alpha=0.5)
                made.scatter(*flat[chosen].T, color=colour, size=4)
        plots.append(made)
    return panels(plots, 3)


def _hull(points: Floats) -> Floats:
    try:
        return points[ConvexHull(points).vertices] if len(points) > 2 else points
    except QhullError:  # all on one line
        return points


def _mean_steps(made: Any, points: Floats) -> None:
    """From the middle of each cell (a dot), the mean step that the track takes from there."""
    steps = pd.DataFrame(np.column_stack([np.floor(points[:-1] / _STEP_GRID), np.diff(points, axis=0)]))
    means = steps.dropna().groupby([0, 1]).mean().reset_index().to_numpy()
    starts = (means[:, :2] + 0.5) * _STEP_GRID
    made.segment(*starts.T, *(starts + means[:, 2:]).T, color=INK)
    made.scatter(*starts.T, color=LIGHT, line_color=INK, size=4)
