"""For each measure a matrix a band, and each channel's mean over its pairs on the scalp."""

from typing import Any

import xarray as xr

from ephyslake.analyses.signal.summaries import person_means
from ephyslake.analyses.toolbox.connectivity.finding import TITLES, good_pairs, mean_matrices, measures_in
from ephyslake.dashboards.parts import charts, look
from ephyslake.dashboards.parts.groups import by_group, compared_groups
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.text import axis_label


def figures(result: xr.Dataset) -> dict[str, Any]:
    parts = {name: result.isel(recording=rows) for name, rows in compared_groups(result).items()}
    parts = parts or {"": result}
    figures = {}
    if len(parts) > 1:  # the main figure must show every group, and a matrix has only one
        figures["Each person"] = _people(result, measures_in(result)[0])
    for measure in measures_in(result):
        label, signed = axis_label(TITLES[measure]), measure == "imcoh"
        means = xr.concat([mean_matrices(part, measure) for part in parts.values()], "group")
        means = means.assign_coords(group=list(parts))
        for dim in ("band", "channel", "other_channel"):
            means = means.dropna(dim, how="all")
        if not means.size:
            return {"Connectivity": look.notice("No two good brain channels share enough windows.")}
        low, high = charts.colour_limits(means.values, signed)
        if not signed and high > 0:  # a debiased value below zero is noise, and looks like zero
            low = 0
        for name in parts:
            titles = [f"{band}, {name}" if name else band for band in means["band"].values]
            figures[f"Matrix of {measure}, {name}" if name else f"Matrix of {measure}"] = charts.heat_maps(
                means.sel(group=name).assign_coords(band=titles),
                panel="band",
                x="other_channel",
                y="channel",
                diverging=signed,
                limits=(low, high),
                label=label,
                xlabel="",
                ylabel="",
                frame_width=270,
                frame_height=270,
            )
        # The sign of the imaginary coherency only says which channel leads.
        sizes = abs(means) if signed else means
        figures[f"Scalp maps of {measure}"] = scalp_maps(
            sizes.mean("other_channel"),
            column="band",
            row="group",
            title="Each channel's mean size over its pairs"
            if signed
            else "Each channel's mean over its pairs",
            label=label,
        )
    if "recording" in result.dims and len(parts) == 1:
        figures["Each person"] = _people(result, measures_in(result)[0])
    return figures


def _people(result: xr.Dataset, measure: str) -> Any:
    pairs = good_pairs(result, measure)
    means = (abs(pairs) if measure == "imcoh" else pairs).mean(["channel", "other_channel"]).compute()
    found = compared_groups(result)
    return charts.people(
        person_means(by_group(means, found) if found else means),
        over="person",
        x="band",
        series="group" if found else None,
        paired=bool(found),
        title="Each person's mean over all pairs",
        ylabel=axis_label(TITLES[measure]),
        **look.NARROW,
    )
