"""The training points of a channel, and its mixture's ellipses."""

from typing import Any

import holoviews as hv
import numpy as np
from bokeh.palettes import Inferno256
from numpy.typing import NDArray

from ephyslake.analyses.workflows.off_periods.mixture import Mixture
from ephyslake.dashboards.parts import look, palette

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
    layers = []
    if density is not None:
        shades = np.sqrt(density / max(density.max(), 1)).astype(np.float32)
        image = hv.Image(shades[::-1], bounds=(left, bottom, right, top))
        layers.append(image.opts(cmap=list(Inferno256[::4]), clim=(0, 1)))
    if mixture is not None:
        others = palette.BLUE if density is None else palette.SKY
        for component in sorted(range(len(mixture.weights)), key=lambda component: component == off):
            outline = ellipse(mixture.means[component], mixture.covariances[component]).T.astype(np.float32)
            colour, width = (OFF_COLOUR, 2.5) if component == off else (others, 1.2)
            fill = 0.15 if density is None else 0
            layers.append(
                hv.Polygons([outline]).opts(
                    color=colour, line_color=colour, fill_alpha=fill, line_width=width
                )
            )
    frame: dict[str, Any] = {
        "xlim": (left, right),
        "ylim": (bottom, top),
        "frame_width": size,
        "frame_height": size,
    }
    labels = "Heavy smoothing (µV)", "Light smoothing (µV)"
    return hv.Overlay(layers).opts(**look.options(title, *labels, show_grid=density is None, **frame))
