"""For each measure a matrix a band, and each channel's mean over its pairs on the scalp."""

from typing import Any

import xarray as xr

from ephyslake.analyses.signal.summaries import person_means
from ephyslake.analyses.toolbox.connectivity.finding import TITLES, good_pairs, mean_matrices, measures_in
from ephyslake.dashboards.parts import charts, look
from ephyslake.dashboards.parts.scalp import scalp_maps


def figures(result: xr.Dataset) -> dict[str, Any]:
    figures = {}
    for measure in measures_in(result):
        means, label = mean_matrices(result, measure), TITLES[measure]
        for dim in ("band", "channel", "other_channel"):
            means = means.dropna(dim, how="all")
        if not means.size:
            return {"Connectivity": look.notice("No two good brain channels share enough windows.")}
        figures[f"Matrix of {measure}"] = charts.heat_maps(
            means,
            panel="band",
            x="other_channel",
            y="channel",
            diverging=measure == "imcoh",
            label=label,
            xlabel="",
            ylabel="",
            frame_width=260,
            frame_height=260,
        )
        # The sign of the imaginary coherency only says which channel leads.
        sizes = abs(means) if measure == "imcoh" else means
        figures[f"Scalp maps of {measure}"] = scalp_maps(
            sizes.mean("other_channel"),
            column="band",
            title="Each channel's mean over its pairs",
            label=label,
        )
    if "recording" in result.dims:
        figures["Each person"] = _people(result, measures_in(result)[0])
    return figures


def _people(result: xr.Dataset, measure: str) -> Any:
    pairs = good_pairs(result, measure)
    means = (abs(pairs) if measure == "imcoh" else pairs).mean(["channel", "other_channel"])
    return charts.people(
        person_means(means.compute()),
        over="person",
        x="band",
        title="Mean over all pairs, with its 95 % interval over people",
        ylabel=TITLES[measure],
        **look.NARROW,
    )
