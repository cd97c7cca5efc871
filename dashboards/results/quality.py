"""The figures of `quality`: a map of recordings by channels, and one recording's bad time."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.series import time_unit
from ephyslake.dashboards.parts.text import plain
from ephyslake.store.errors import listing

_MOST_RECORDINGS = 60
_ROW_PX = 16
_SCORES = {"deviation_z": "amplitude", "noise_z": "noise", "hum_z": "hum"}
_SPAN_COLOURS = {
    "amplitude": palette.RED,
    "muscle": palette.ORANGE,
    "eyes": palette.BLUE,
    "flat": palette.GREEN,
    "clipped": palette.PURPLE,
    "missing": palette.SKY,
}


def figures(result: xr.Dataset) -> dict[str, Any]:
    if "recording" in result.dims:
        return {"Recordings by channels": _cohort_map(result)}
    figures = {"Bad channels and time": _over_time(result)}
    scores = result[list(_SCORES)].rename(_SCORES).to_dataarray("score")
    if scores.notnull().any():  # they need eight channels of one type
        figures["Channel scores"] = _scores(scores, result["bad"])
    return figures


def _cohort_map(result: xr.Dataset) -> Any:
    """The worst recordings come first, so the eye need only go down the rows until they are pale."""
    parts = result[["bad", "bad_time_share", "usable_share"]].compute()
    bad = parts["bad"] == 1
    lost = 100 * parts["bad_time_share"].where(~bad, 1)
    order = np.argsort(-lost.mean("channel").values, kind="stable")[:_MOST_RECORDINGS]
    ids, counts, usable = parts["recording"].values, bad.sum("channel").values, parts["usable_share"].values
    labels = [f"{ids[row]}: {counts[row]} bad, {usable[row]:.0%} usable" for row in order]
    lost, bad = (values.isel(recording=order).assign_coords(recording=labels) for values in (lost, bad))
    count = result.sizes["recording"]
    title = (
        "Worst first" if count <= _MOST_RECORDINGS else f"The worst {_MOST_RECORDINGS} of {count} recordings"
    )
    return charts.heat_map(
        lost,
        x="channel",
        y="recording",
        limits=(0, 100),
        marked=bad,
        label="Unusable time (%)",
        title=f"{title}; an outlined channel is bad",
        ylabel="",
        frame_height=max(_ROW_PX * len(order), 200),
    ).opts(hv.opts.Image(cmap=palette.FAULTS))


def _over_time(result: xr.Dataset) -> Any:
    """A row a channel: a bad one from end to end, and each span where it lies."""
    names, end = result["channel"].values.tolist(), float(result["end_s"])
    seconds, xlabel = time_unit(end)
    boxes: dict[str, list[tuple[float, float, float, float]]] = {}
    columns = (result[f"span_{name}"].values for name in ("onset", "duration", "label", "channel"))
    for onset, duration, label, channel in zip(*columns, strict=True):
        top, bottom = (names.index(channel),) * 2 if channel in names else (0, len(names) - 1)
        width = max(duration, end / 1000)  # so that a second of a night still shows
        box = onset / seconds, top - 0.5, (onset + width) / seconds, bottom + 0.5
        boxes.setdefault(str(label).removeprefix("BAD_"), []).append(box)
    colours = {label: _SPAN_COLOURS.get(label, palette.GREY) for label in boxes}
    bad = np.flatnonzero(result["bad"].values == 1)
    if len(bad):
        boxes["bad channel"] = [(0, row - 0.5, end / seconds, row + 0.5) for row in bad]
        colours["bad channel"] = palette.BLACK
    if not boxes:
        return look.notice("No bad channel and no bad span was found.")
    layers = [
        hv.Rectangles(rows, label=plain(label)).opts(color=colours[label], line_width=0, show_legend=True)
        for label, rows in boxes.items()
    ]
    options = look.options(
        f"{float(result['usable_share']):.0%} of the time is usable",
        xlabel,
        "Channel",
        xlim=(0, end / seconds),
        ylim=(-0.5, len(names) - 0.5),
        invert_yaxis=True,
        yticks=_channel_ticks(names, bad, result["reason"].values),
        show_grid=False,
        legend_position="right",
        height=int(np.clip(_ROW_PX * len(names) + 100, 220, 620)),
    )
    return hv.Overlay(layers).opts(**options)


def _channel_ticks(names: list[str], bad: NDArray[np.intp], reasons: NDArray[Any]) -> list[tuple[int, str]]:
    """The bad channels with their reasons, and as many others as fit. Close bad ones share a tick."""
    every = max(len(names) // 32, 1)
    near: dict[int, list[int]] = {}
    for row in bad.tolist():
        first = next((first for first in near if row - first < every), row)
        near.setdefault(first, []).append(row)
    ticks = {row: names[row] for row in range(0, len(names), every) if all(abs(bad - row) >= every)}
    for first, rows in near.items():
        ticks[first] = listing((names[row] for row in rows), 2)
        if len(set(reasons[rows])) == 1:
            ticks[first] += f" ({reasons[first]})"
    return [(row, plain(text)) for row, text in sorted(ticks.items())]


def _scores(scores: xr.DataArray, bad: xr.DataArray) -> Any:
    return charts.heat_map(
        scores,
        x="channel",
        y="score",
        diverging=True,
        limits=(-10, 10),
        marked=bad,
        label="Robust z",
        title="Each channel against the others; bad ones are outlined",
        frame_height=150,
    )
