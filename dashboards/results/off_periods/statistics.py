"""One statistic against channel, for the original periods, the adjusted ones, or both side by side."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.signal.runs import run_lengths
from ephyslake.analyses.workflows.off_periods import tables
from ephyslake.dashboards.parts import look, palette

Floats = NDArray[np.float64]

ORIGINAL, ADJUSTED = "Original", "Adjusted"
COLOURS = {ORIGINAL: palette.GREY, ADJUSTED: palette.RED}
LABELS = {
    "Duration": "Duration (ms)",
    "Coherence": "Coherence with the other channels",
    "LFP amplitude": "LFP during OFF periods (µV)",
    "Number": "Number of periods",
    "Occupancy": "Time in OFF periods (h)",
    "Outlier score": "Outlier score (mean z²)",
    "Mahalanobis distance": "Mahalanobis distance",
}
_POINTS = {
    "Number": ("n_periods", 1),
    "Occupancy": ("occupancy_s", 3600),
    "Outlier score": ("outlier_score", 1),
    "Mahalanobis distance": ("mahalanobis", 1),
}


def is_curated(result: xr.Dataset) -> bool:
    return bool(result["min_duration_ms"].values.any() or result["max_interruption_ms"].values.any())


def available(result: xr.Dataset) -> list[str]:
    return [name for name in LABELS if name != "LFP amplitude" or "mean_lfp" in result]


def channel_names(result: xr.Dataset) -> list[str]:
    pairs = zip(result["electrode"].values, result["status"].values, strict=True)
    return [str(name) if status == "ok" else f"{name} (failed)" for name, status in pairs]


def statistic_plot(result: xr.Dataset, statistic: str, versions: Sequence[str]) -> Any:
    """Violins with their medians, or points."""
    if (
        statistic == "Mahalanobis distance"
        and not result["mahalanobis"].count() + result["mahalanobis_original"].count()
    ):
        return look.notice(
            "It needs two more channels than there are statistics, and statistics that are not collinear; "
            "see the outlier score."
        )
    count, layers, highest = result.sizes["electrode"], [], 0.0
    width, logarithmic = 0.8 / len(versions), statistic == "Duration"
    for number, version in enumerate(versions):
        places = np.arange(count) + (number - (len(versions) - 1) / 2) * width
        suffix = "_original" if version == ORIGINAL else ""
        colour = COLOURS[version]
        if statistic in _POINTS:
            name, divisor = _POINTS[statistic]
            marks = result[name + suffix].values / divisor
            marks = np.sqrt(marks) if name == "mahalanobis" else marks  # the result holds its square
            highest = float(np.fmax.reduce(marks, initial=highest))
        else:
            samples = [part[np.isfinite(part)] for part in _samples(result, statistic, suffix)]
            marks = np.array([np.median(part) if len(part) else np.nan for part in samples])
            shapes = [
                _violin(v, x, width, logarithmic) for v, x in zip(samples, places, strict=True) if len(v)
            ]
            if shapes:
                layers.append(hv.Polygons(shapes).opts(color=colour, fill_alpha=0.3, line_color=colour))
        points = hv.Scatter((places, marks), "x", "y", label=version)
        layers.append(points.opts(color=colour, size=9, line_color="white"))
    return hv.Overlay(layers).opts(
        **look.options(
            "" if statistic in _POINTS else "The distribution, and its median",
            "Channel",
            LABELS[statistic],
            ylim=(0, 1.1 * highest or 1) if statistic in _POINTS else (np.nan, np.nan),
            logy=logarithmic,
            legend_position="right",
            **look.sized_for(channel_names(result)),
        )
    )


def _samples(result: xr.Dataset, statistic: str, suffix: str) -> list[Floats]:
    if statistic == "Coherence":
        return list(result["coherence" + suffix].values)
    if statistic == "LFP amplitude":
        return list(result["lfp_percentiles" + suffix].values[:, 1:-1])
    periods = tables.channel_runs(result, "original" if suffix else "period")
    return [run_lengths(runs) * 1000 / result.attrs["sfreq"] for runs in periods]


def _violin(values: Floats, place: float, width: float, logarithmic: bool) -> NDArray[np.float32]:
    from scipy.ndimage import gaussian_filter1d

    values = np.log10(values) if logarithmic else values
    heights = np.linspace(values.min(), values.max(), 40)
    counts = np.histogram(values, len(heights))[0].astype(float)
    density = gaussian_filter1d(counts, max(1.0, 6 * len(values) ** -0.2))
    half = 0.45 * width * density / density.max()
    heights = 10**heights if logarithmic else heights
    return np.column_stack([np.r_[place - half, place + half[::-1]], np.r_[heights, heights[::-1]]]).astype(
        "f4"
    )
