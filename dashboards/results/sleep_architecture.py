"""The hypnogram with its statistics, the time in each stage, and the transitions."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.analyses.signal.summaries import person_means
from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.groups import by_group, compared_groups, members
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
        nights = [night for _, night in members(result, _MOST_HYPNOGRAMS)]
        whose = "Hypnograms" if len(nights) == result.sizes["recording"] else "The first hypnograms"
        figures = {
            "Statistics": _statistics(result),
            "Time in each stage": _time_in_stages(result, minutes),
            whose: look.stack(_hypnograms(nights)),
        }
        transitions = transitions.sum("recording")
    else:
        colours = [palette.stage_colour(stage) for stage in stages]
        bars = charts.bars(minutes, colours=colours, ylabel="Minutes", **look.NARROW)
        figures = {"Hypnogram": _hypnograms([result])[0], "Time in each stage": bars}
    figures["Transitions"] = _transitions(transitions.sel(stage=stages, next_stage=stages))
    return figures


def _hypnograms(nights: list[xr.Dataset]) -> list[Any]:
    """With the same rows and the same time axis, so that nights can be compared."""
    tables = []
    for night in nights:
        starts, ends = night["bout_start_s"].values, night["bout_end_s"].values
        tables.append(
            pd.DataFrame({"onset": starts, "duration": ends - starts, "stage": night["bout_stage"].values})
        )
    every = pd.concat(tables)
    first, last = every["onset"].min(), (every["onset"] + every["duration"]).max()
    seconds, xlabel = time_unit(last - first)
    common: dict[str, Any] = {
        "xlabel": xlabel,
        "xlim": (first / seconds, last / seconds),
        "frame_height": 130,
    }
    plots = []
    for night, table in zip(nights, tables, strict=True):
        known = {label: float(night[key]) for key, label in _MINUTES.items() if np.isfinite(night[key])}
        parts = [f"{label} {value:.1f} min" for label, value in known.items()]
        title = " · ".join([*parts, f"Efficiency {float(night['efficiency']):.1f} %"])
        if len(nights) > 1:
            title = f"{night.attrs['recording']}. {title}"
        plots.append(hypnogram(table, seconds, list(every["stage"].unique()), title=title, **common))
    return plots


def _people(result: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """Each person's mean over their nights, in each `group`."""
    everyone = {"a person": np.arange(result.sizes["recording"])}
    return person_means(by_group(values, compared_groups(result) or everyone))


def _statistics(result: xr.Dataset) -> Any:
    """A panel for each, since a night's sleep is twenty times its latency."""
    labels = {key: f"{label} (min)" for key, label in _MINUTES.items()} | {"efficiency": "Efficiency (%)"}
    plots = []
    for key, label in labels.items():
        people = _people(result, result[key]).expand_dims(measure=[""])
        size: dict[str, Any] = {"frame_width": 120, "frame_height": 260, "xticks": 0}
        size["show_legend"] = key == "efficiency"
        plots.append(
            charts.people(
                people, over="person", x="measure", series="group", paired=True, ylabel=label, **size
            )
        )
    return look.panels(plots, len(plots))


def _time_in_stages(result: xr.Dataset, minutes: xr.DataArray) -> Any:
    people = _people(result, minutes)
    return charts.people(
        people,
        over="person",
        x="stage",
        series="group",
        paired=True,
        title="Each person",
        ylabel="Minutes",
        **look.NARROW,
    )


def _transitions(counts: xr.DataArray) -> Any:
    counts = counts.where(counts["stage"] != counts["next_stage"]).transpose("next_stage", "stage")
    limits = 0, max(float(counts.fillna(0).max()), 1)
    figure = charts.heat_map(
        counts,
        x="next_stage",
        y="stage",
        limits=limits,
        xlabel="To",
        ylabel="From",
        label="Transitions",
        frame_width=300,
        frame_height=300,
    )
    return charts.with_numbers(figure, counts.values, light=counts.values > 0.6 * limits[1])
