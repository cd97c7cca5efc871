"""The figures of `quality`: a map of recordings by channels, and one recording's bad time."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.series import time_unit
from ephyslake.dashboards.parts.text import plain

_MOST_RECORDINGS = 60
_ROW_PX = 16
_SCALE = "Unusable time (%); an outlined channel is bad"


def figures(result: xr.Dataset) -> dict[str, Any]:
    if "recording" in result.dims:
        return {"Recordings by channels": _cohort_map(result)}
    return {"Bad channels and time": _over_time(result), "Channel scores": _scores(result)}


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
        label=_SCALE,
        title=title,
        ylabel="",
        frame_height=max(_ROW_PX * len(order), 260),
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
    colours = palette.colours(sorted(boxes))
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
    reasons, every = result["reason"].values, max(len(names) // 32, 1)
    ticks = [
        (row, plain(f"{name} ({reasons[row]})" if row in bad else name))
        for row, name in enumerate(names)
        if row in bad or (row % every == 0 and np.abs(bad - row).min(initial=every) >= every)
    ]
    options = look.options(
        f"{float(result['usable_share']):.0%} of the time is usable",
        xlabel,
        "Channel",
        xlim=(0, end / seconds),
        ylim=(-0.5, len(names) - 0.5),
        invert_yaxis=True,
        yticks=ticks,
        show_grid=False,
        legend_position="right",
        height=int(np.clip(_ROW_PX * len(names) + 100, 220, 620)),
    )
    return hv.Overlay(layers).opts(**options)


def _scores(result: xr.Dataset) -> Any:
    names = {"deviation_z": "amplitude", "noise_z": "noise", "hum_z": "hum"}
    scores = xr.concat([result[name] for name in names], "score").assign_coords(score=list(names.values()))
    if not scores.notnull().any():
        return look.notice("Scores need at least eight channels of one type.")
    return charts.heat_map(
        scores,
        x="channel",
        y="score",
        diverging=True,
        limits=(-10, 10),
        marked=result["bad"],
        label="Robust z over channels",
        title="Bad channels are outlined",
        frame_height=150,
    )
