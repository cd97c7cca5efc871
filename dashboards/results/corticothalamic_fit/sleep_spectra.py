"""Figures and the review page of `sleep-spectra`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import HoverTool

from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.groups import members
from ephyslake.dashboards.parts.palette import BLUE, colours, stage_colour, stages_among
from ephyslake.dashboards.parts.text import plain
from ephyslake.dashboards.parts.timeline import stage_label
from ephyslake.dashboards.results.corticothalamic_fit import common
from ephyslake.dashboards.results.corticothalamic_fit.night import Night
from ephyslake.store.catalog.lake import LakeStore

# Averaging by stage reads a whole channel of each recording.
_MOST_NIGHTS = 12
_MOST_LABELS = 80
_MARKERS = ("circle", "square", "triangle", "diamond", "x", "cross")


def figures(result: xr.Dataset) -> dict[str, Any]:
    if "recording" in result.dims:
        nights = [night for _, night in members(result, _MOST_NIGHTS)]
        which = (
            "each recording"
            if len(nights) == result.sizes["recording"]
            else f"the first {len(nights)} recordings"
        )
        made = {f"Mean spectrum by stage, near the vertex, of {which}": _by_stage(nights)}
        return made | (
            {"Rejected windows": _rejections(result, "recording")} if "n_windows" in result else {}
        )
    if result.sizes["time"] == 1:
        return {"Spectrum of each channel": _by_channel(result.isel(time=0))}
    channel = common.first_channel(common.channel_names(result))
    made = {
        f"The night on channel {channel}": Night(result, channel).layout,
        f"Mean spectrum by stage on channel {channel}": _by_stage([result]),
    }
    return made | ({"Rejected windows": _rejections(result, "channel")} if "rejected" in result else {})


def pages(store: LakeStore, result: xr.Dataset, read_only: bool) -> dict[str, Callable[[], Any]]:
    def review() -> Any:
        from ephyslake.dashboards.results.corticothalamic_fit.review import Review

        return Review(result, store.recording(result.attrs["recording"])).panel()

    return {"Review": review} if result.sizes["time"] > 1 else {}


def _by_stage(nights: list[xr.Dataset]) -> Any:
    """In µV²/Hz where the power before scaling is known."""
    scaled = all("band_power" in night and night["band_power"].notnull().any() for night in nights)
    made = common.spectrum_plot(360, float(nights[0]["frequency"][0]), "µV²/Hz" if scaled else "1/Hz")
    curves: dict[str, list[tuple[Any, Any]]] = {}
    for night in nights:
        # Among several recordings, a channel that this one lacks is NaN throughout.
        held = night["nspec"].notnull().any("time").values
        if not held.any():
            held = night["s"].notnull().any(["time", "frequency"]).values
        names = [str(name) for name in night["channel"].values[held]]
        one = night.sel(channel=common.first_channel(names or common.channel_names(night)))
        power = (
            (one["s"] * one["band_power"] if scaled else one["s"]).compute().dropna("frequency", how="all")
        )
        power, stages = power.transpose("time", "frequency"), one["stage"].values
        known = power.notnull().any("frequency").values
        for stage in stages_among(stages[known]):
            mean = power.values[known & (stages == stage)].mean(axis=0)
            curves.setdefault(stage, []).append((power["frequency"].values, common.positive(mean)))
    for stage in stages_among(curves):
        xs, ys = map(list, zip(*curves[stage], strict=True))
        line = {"line_width": 2 if len(nights) == 1 else 1, "legend_label": stage_label(stage)}
        made.multi_line(xs, ys, color=stage_colour(stage), **line)
    return look.style(made) if curves else look.notice("No block has a clean window.")


def _by_channel(result: xr.Dataset) -> Any:
    made, names = common.spectrum_plot(400, float(result["frequency"][0])), common.channel_names(result)
    power = common.positive(result["s"].transpose("channel", "frequency").values)
    data = {"xs": [result["frequency"].values] * len(names), "ys": list(power), "name": names}
    made.multi_line("xs", "ys", source=data | {"colour": list(colours(names).values())}, color="colour")
    made.add_tools(HoverTool(tooltips=[("channel", "@name")]))
    return made


def _rejections(result: xr.Dataset, dim: str) -> Any:
    names = [plain(name) for name in result[dim].values]
    made = look.plot(
        300, dim.capitalize(), "Windows rejected (%)", x_range=names, max_width=360 + 60 * len(names)
    )
    counts = result[["n_reject", "n_windows"]].compute()
    counts = counts.where(counts["n_windows"] > 0).sum(
        [other for other in counts.dims if other != dim], min_count=1
    )
    total = (100 * counts["n_reject"] / counts["n_windows"]).values
    made.vbar(x=names, top=total, width=0.7, color=BLUE, alpha=0.3, legend_label="any rule")
    if dim == "channel":
        shares = 100 * result["rejected"].mean("window").compute()
        for (rule, colour), marker in zip(colours(shares["rule"].values).items(), _MARKERS, strict=False):
            values = shares.sel(rule=rule).values
            made.scatter(
                names, values, color=colour, marker=marker, size=9, legend_label=rule.replace("_", " ")
            )
    made.add_layout(made.legend[0], "right")
    made.xaxis.major_label_orientation = np.pi / 4 if len(names) > 10 else 0
    made.xaxis.visible = len(names) <= _MOST_LABELS
    made.xgrid.visible = False
    return look.style(made)
