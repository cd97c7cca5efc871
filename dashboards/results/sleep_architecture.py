"""The hypnogram with its statistics, the time in each stage, and the transitions."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.groups import groups, members
from ephyslake.dashboards.parts.series import time_unit
from ephyslake.dashboards.parts.timeline import hypnogram

_MINUTES = {
    "tst_min": "Sleep",
    "waso_min": "WASO",
    "sleep_latency_min": "Sleep latency",
    "rem_latency_min": "REM latency",
}
_MOST_HYPNOGRAMS = 6


def figures(result: xr.Dataset) -> dict[str, Any]:
    result = result.compute()
    stages = palette.stages_among(result["stage"].values.tolist())
    minutes, transitions = result["stage_min"].sel(stage=stages), result["transitions"]
    if "recording" in result.dims:
        nights = [
            _hypnogram(night, f"{night.attrs['recording']}. ")
            for _, night in members(result, _MOST_HYPNOGRAMS)
        ]
        figures = {
            "Statistics": _people(result, result[list(_MINUTES)].rename(_MINUTES).to_dataarray("measure")),
            "Time in each stage": _people(result, minutes.rename(stage="measure")),
            "Hypnograms" if len(nights) == result.sizes["recording"] else "The first hypnograms": look.panels(
                nights, 1
            ),
        }
        transitions = transitions.sum("recording")
    else:
        colours = [palette.stage_colour(stage) for stage in stages]
        bars = charts.bars(minutes, colours=colours, ylabel="Minutes", **look.NARROW)
        figures = {"Hypnogram": _hypnogram(result), "Time in each stage": bars}
    figures["Transitions"] = charts.heat_map(
        transitions.sel(stage=stages, next_stage=stages),
        x="next_stage",
        y="stage",
        xlabel="To",
        ylabel="From",
        label="Transitions",
        frame_width=300,
        frame_height=300,
    )
    return figures


def _hypnogram(night: xr.Dataset, name: str = "") -> Any:
    starts, ends = night["bout_start_s"].values, night["bout_end_s"].values
    bouts = pd.DataFrame({"onset": starts, "duration": ends - starts, "stage": night["bout_stage"].values})
    seconds, xlabel = time_unit(ends[-1] - starts[0])
    known = {label: float(night[key]) for key, label in _MINUTES.items() if np.isfinite(night[key])}
    parts = [f"{label} {value:.1f} min" for label, value in known.items()]
    title = name + " · ".join([*parts, f"Efficiency {float(night['efficiency']):.1f} %"])
    xlim = (starts[0] / seconds, ends[-1] / seconds)
    return hypnogram(bouts, seconds, title=title, xlabel=xlabel, xlim=xlim, frame_height=150)


def _people(result: xr.Dataset, minutes: xr.DataArray) -> Any:
    numbers = xr.DataArray(np.arange(result.sizes["recording"]), dims="recording")
    by_group = {name: minutes.where(numbers.isin(rows)) for name, rows in groups(result).items()}
    values = xr.concat(list(by_group.values()), "part").assign_coords(part=list(by_group))
    title = "A point a night, beside their mean and its 95 % interval"
    return charts.people(values, over="recording", x="measure", series="part", title=title, ylabel="Minutes")
