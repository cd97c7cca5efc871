"""Figures of a recording itself: a page of its traces, and any values on its electrodes."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.analyses.workflows.stimulation.result import anatomy
from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.brain import brain_map
from ephyslake.dashboards.parts.text import axis_label, plain
from ephyslake.dashboards.traces.lines import Filters, middle, read_lines, readable_unit, usual_height
from ephyslake.store.errors import InputError, UsageError, listing, warn
from ephyslake.store.files.tables import read_table
from ephyslake.store.model.recording import Recording

_MOST_LANES, _MOST_EVENTS = 64, 40


def trace_page(
    recording: Recording,
    start_s: float = 0.0,
    span_s: float = 10.0,
    channels: Sequence[str] | None = None,
) -> Any:
    """Stacked traces with their events. Brain channels of one unit share a scale, which a bar shows."""
    table, duration_s = recording.channels, recording.source.duration_s
    if table.empty:
        raise InputError(f"{recording.id} is an imported result, and has no samples to draw")
    if not (0 <= start_s < duration_s and 0 < span_s < math.inf):
        raise UsageError(
            f"{recording.id} lasts {duration_s:g} s; give a --start-s within it, and a --span-s above 0"
        )
    names = recording.channel_names.choose(channels, "--channels") or list(table.index)
    if len(names) > _MOST_LANES:
        warn(f"only the first {_MOST_LANES} of {len(names)} channels are drawn; choose with --channels")
    names, stop_s = names[:_MOST_LANES], min(start_s + span_s, duration_s)
    lines = read_lines(recording, names, start_s, stop_s, Filters())
    brain = set(recording.brain_channels())
    group = {n: (table["type"][n] if n in brain else (n,), table["unit"][n]) for n in names}
    heights = {
        key: usual_height(recording, [name for name in names if group[name] == key][:9])
        for key in dict.fromkeys(group.values())
    }

    layers, bars, texts, bar_s = [], [], [], stop_s + 0.01 * (stop_s - start_s)
    for row, name in enumerate(names):
        line, height = lines[name], heights[group[name]]
        lane = (line.values - middle(line.values[None])[0]) / height - row
        colour = palette.GREY if name in recording.bad_channels else palette.INK
        layers.append(hv.Curve((line.times, lane)).opts(color=colour, line_width=0.8))
        if row == 0 or group[name] != group[names[row - 1]]:  # a bar holds down to the next
            factor, unit = readable_unit(height / 2, table["unit"][name])
            bars.append((bar_s, -row - 0.25, bar_s, -row + 0.25))
            texts.append((2 * bar_s - stop_s, float(-row), plain(f"{factor * height / 2:g} {unit}")))
    events = recording.events
    events = events[events["onset"].between(start_s, stop_s, "left")].head(_MOST_EVENTS)
    layers += [hv.VLine(onset).opts(color=palette.GREEN, line_width=1) for onset in events["onset"]]
    texts += [
        (onset, 0.9, plain(f" {label}"))
        for onset, label in zip(events["onset"], events["label"], strict=True)
    ]
    layers += [
        hv.Segments(bars).opts(color=palette.INK, line_width=2),
        hv.Labels(texts, vdims="text").opts(text_align="left", text_font_size="11px", text_color=palette.INK),
    ]
    return hv.Overlay(layers).opts(
        **look.options(
            "",
            "Time (s)",
            "",
            frame_height=max(18 * len(names), min(400, 90 * len(names))),
            xlim=(start_s, stop_s + 0.09 * (stop_s - start_s)),
            ylim=(-len(names), 1.2),
            yticks=[(-row, plain(name)) for row, name in enumerate(names)],
            show_grid=False,
        )
    )


def electrode_map(
    recording: Recording,
    values: Any,
    label: str | None = None,
    opacity: float = 0.5,
    hemisphere: str | None = None,
) -> Any:
    """See `ephyslake.dashboards.brain_map`."""
    if not 0 <= opacity <= 1:
        raise UsageError(f"an opacity of {opacity:g} is not possible; give 0 (clear) to 1 (solid)")
    placed = recording.electrodes.dropna(subset=["x"]).index
    if placed.empty:
        raise InputError(
            f"{recording.id} has no electrode positions; add them with `ephyslake annotate --electrodes FILE`"
        )
    series = _by_channel(values)
    if not series.index.isin(placed).any():
        raise InputError(
            f"none of {listing(series.index, 4)} is an electrode of {recording.id} with a position; "
            f"those are {listing(placed, 6)}"
        )
    if len(unplaced := series.index.difference(placed)):
        warn(f"{recording.id} has no position for {listing(unplaced, 6)}, so they are left off the map")
    shown = xr.DataArray(series.to_numpy(), {"channel": series.index.to_numpy(object)})
    places = anatomy(recording, list(placed), expected=False)
    return brain_map(places, {label or str(series.name or "Value"): shown}, opacity, hemisphere)


def _by_channel(values: Any) -> pd.Series:
    """Numbers by channel name, from a mapping, a Series, a DataArray or a table's first two columns."""
    source = "the values"
    if isinstance(values, str | os.PathLike):
        source, table = str(values), read_table(Path(values), header=None)
        if table.shape[1] < 2:
            raise InputError(f"{source}: needs two columns, a channel's name and its value")
        cells = table.iloc[:, 1].str.replace(table.attrs["decimal"], ".").replace(["", "NA", "n/a"], "nan")
        values = pd.Series(
            cells.to_numpy(), table.iloc[:, 0], name=cells.name if table.attrs["has_header"] else None
        )
    elif isinstance(values, xr.DataArray):
        if values.dims != ("channel",):
            raise UsageError(f"a map takes one value a channel, not {values.dims}; select with .sel() first")
        values = values.to_series().rename(axis_label(values.name or "value", values.attrs.get("units")))
    try:
        series = pd.Series(values).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: must give a number for each channel's name ({error})") from None
    if isinstance(values, list | tuple | np.ndarray):
        raise UsageError('the values need their channels\' names, as in {"G1": 0.4, "G2": -1.2}')
    series.index = series.index.astype(str)
    if series.index.has_duplicates:
        raise InputError(
            f"{source}: {listing(series.index[series.index.duplicated()], 4)} has two values; keep one"
        )
    return series
