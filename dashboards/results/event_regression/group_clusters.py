"""Significant clusters, the trimmed mean with its interval, scalp maps and each person's betas."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.analyses.signal.runs import find_runs
from ephyslake.analyses.workflows.event_regression.group_clusters.inference import SIGNS
from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.grid import channel_grid
from ephyslake.dashboards.parts.series import microvolts
from ephyslake.dashboards.parts.text import axis_label
from ephyslake.dashboards.results.event_regression import event_regression as first_level
from ephyslake.dashboards.results.event_regression.event_regression import describe, for_grid
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import counted

_MOST_NAMED, _MOST_LEADING = 7, 6


def figures(result: xr.Dataset) -> dict[str, Any]:
    names = result["coefficient"].values.tolist()
    # The intercept is only the mean response, so the predictors come first.
    names.sort(key=lambda name: (name == "intercept", not (result["mask"].sel(coefficient=name) > 0).any()))
    figures = {}
    for name in names:
        if result.sizes["channel"] > _MOST_LEADING:
            figures[f"Strongest channels of {describe(name)}"] = _mean_grid(result, name, _MOST_LEADING)
        figures[f"Clusters of {describe(name)}"] = _clusters(result, name)
    maps, marked = (
        microvolts(first_level.at_map_times(result["mean"])),
        first_level.at_map_times(result["mask"]) > 0,
    )
    figures["Trimmed mean over the scalp"] = first_level.time_maps(maps, result, marked)
    for name in names:
        figures[f"Trimmed mean and 95 % interval of {describe(name)}"] = _mean_grid(result, name)
    return figures | first_level.beta_grids(for_grid(result["subject_beta"]), "subject", _trim(result))


def pages(store: LakeStore, result: xr.Dataset, read_only: bool) -> dict[str, Callable[[], Any]]:
    return {
        "Chosen channels": lambda: first_level.channel_page(result["subject_beta"], "subject", _trim(result))
    }


def _mean_grid(result: xr.Dataset, name: str, most: int | None = None) -> Any:
    """Channels in a cluster come first, by the size of their effect within it."""
    one = result.sel(coefficient=name)
    weight = abs(one["mean"]).where(one["mask"] > 0).sum("time").compute()
    clustered = weight[weight > 0].sortby(-weight[weight > 0])["channel"].values.tolist()
    order = first_level.largest_first(for_grid(one["mean"]))
    one = one.sel(channel=list(dict.fromkeys([*clustered, *order]))[:most])
    mean, low, high = (for_grid(one[part]) for part in ("mean", "ci_low", "ci_high"))
    framed = "framed channels are in a significant cluster" if clustered else "no cluster is significant"
    return channel_grid(
        mean,
        x="time",
        spread=(low, high),
        first=clustered,
        frames=dict.fromkeys(clustered, palette.RED),
        vlines=[0],
        hlines=[0],
        title=f"Trimmed mean and 95 % interval; {framed}",
        ylabel=axis_label("beta", mean.attrs["units"]),
    )


def _trim(result: xr.Dataset) -> float:
    """The original's plot trims less than its test."""
    return 0.1 if result.attrs["compat"] else float(result.attrs["trim"])


def _clusters(result: xr.Dataset, name: str) -> Any:
    mask = result["mask"].sel(coefficient=name).transpose("channel", "time").values
    times, channels = result["time"].values, result["channel"].values
    frame = np.ptp(times) / max(len(times) - 1, 1) or 0.01
    edges = np.r_[times, times[-1] + frame] - frame / 2
    table = result[
        [f"cluster_{column}" for column in ("coefficient", "number", "sign", "mass", "p_value")]
    ].to_dataframe()
    table = table[(table["cluster_coefficient"] == name) & (table["cluster_number"] > 0)]
    table = table.sort_values("cluster_mass", ascending=False)
    groups = {
        f"{row.cluster_number}: {SIGNS[row.cluster_sign]}, p = {row.cluster_p_value:.3g}": [
            row.cluster_number
        ]
        for row in table.head(_MOST_NAMED).itertuples()
    }
    if len(table) > _MOST_NAMED:
        groups[counted(len(table) - _MOST_NAMED, "smaller cluster")] = table["cluster_number"].tolist()[
            _MOST_NAMED:
        ]
    layers = []
    for (label, numbers), colour in zip(groups.items(), palette.CATEGORIES, strict=False):
        boxes = [
            (edges[start], row - 0.4, edges[stop], row + 0.4)
            for row, cells in enumerate(np.isin(mask, numbers))
            for start, stop in find_runs(cells)
        ]
        layers.append(
            hv.Rectangles(boxes, label=label).opts(color=colour, line_color=colour, show_legend=True)
        )
    if not layers:
        layers.append(hv.Text(times.mean(), (len(channels) - 1) / 2, "Nothing was significant"))
    ticks = look.named_ticks(channels, 64)
    return hv.Overlay([*layers, look.zero_line()]).opts(
        **look.options(
            "A cluster's p says nothing about its edges" if groups else "",
            "Time (s)",
            "Channel",
            frame_width=820,
            frame_height=max(10 * len(ticks), 160) if groups else 80,
            xlim=(edges[0], edges[-1]),
            ylim=(-0.6, len(channels) - 0.4),
            invert_yaxis=True,
            yticks=ticks if groups else 0,
            fontsize={"yticks": "9px"},
            legend_position="right",
        )
    )
