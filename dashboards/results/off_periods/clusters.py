"""The training points of a channel, and its mixture's ellipses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.layouts import gridplot
from bokeh.models import Range1d
from bokeh.palettes import Inferno256
from bokeh.plotting import figure
from numpy.typing import NDArray

from ephyslake.analyses.workflows.off_periods.mixture import Mixture
from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.text import plain

OFF_COLOUR = "#E0201B"
_RADIUS = np.sqrt(-2 * np.log(1 - 0.99))  # the Mahalanobis distance that holds 99 % in two dimensions


def ellipse(mean: NDArray[np.float64], covariance: NDArray[np.float64]) -> NDArray[np.float64]:
    """The outline (2, point) that holds 99 % of a component."""
    variances, axes = np.linalg.eigh(covariance)
    angles = np.linspace(0, 2 * np.pi, 61)
    circle = _RADIUS * np.array([np.cos(angles), np.sin(angles)])
    return np.asarray(mean[:, None] + axes * np.sqrt(np.maximum(variances, 0)) @ circle)


def cluster_plot(
    title: str,
    limits: NDArray[np.float64],
    size: int,
    *,
    density: NDArray[Any] | None = None,
    mixture: Mixture | None = None,
    off: int = -1,
) -> Any:
    """`limits` is (feature, low and high); `density` is (light, heavy) between them."""
    (left, right), (bottom, top) = limits.tolist()
    plot: Any = figure(
        title=plain(title),
        x_range=Range1d(start=left, end=right),
        y_range=Range1d(start=bottom, end=top),
        frame_width=size,
        frame_height=size,
        x_axis_label="Heavy smoothing (µV)",
        y_axis_label="Light smoothing (µV)",
        tools="box_zoom,reset",
    )
    if density is not None:
        shades = np.rint(255 * np.sqrt(density / max(density.max(), 1))).astype(np.uint8)
        plot.image([shades], x=left, y=bottom, dw=right - left, dh=top - bottom, palette=Inferno256[::4])
        plot.grid.visible = False
    if mixture is not None:
        order = sorted(range(len(mixture.weights)), key=lambda component: component == off)
        outlines = [ellipse(mixture.means[c], mixture.covariances[c]).astype(np.float32) for c in order]
        others = palette.BLUE if density is None else palette.SKY
        plot.patches(
            [outline[0] for outline in outlines],
            [outline[1] for outline in outlines],
            color=[OFF_COLOUR if component == off else others for component in order],
            fill_alpha=0.15 if density is None else 0,
            line_width=[2.5 if component == off else 1.2 for component in order],
        )
    return look.style(plot)


def cluster_grid(plots: Sequence[Any]) -> Any:
    return gridplot(list(plots), ncols=4, toolbar_location=None)
