"""Betas by channel, scalp maps, trial counts and the intervals between events."""

import re
from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
import xarray as xr

from ephyslake.analyses.stats.trimmed import trim_count
from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.grid import channel_grid
from ephyslake.dashboards.parts.messages import problem_html
from ephyslake.dashboards.parts.panes import figures_pane, html_pane
from ephyslake.dashboards.parts.scalp import scalp_maps, stated_positions
from ephyslake.dashboards.parts.series import coarse, microvolts
from ephyslake.dashboards.parts.text import axis_label
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import unknown_name

_MOST_LINES, _GRID_POINTS = 24, 6000  # over all panels of a grid, for each line
_TRIM = 0.2
_NEVER_CUT = 3  # of the leading channels
_NOISY = 4  # times the size that three quarters of the channels usually stay within


def figures(result: xr.Dataset) -> dict[str, Any]:
    beta = for_grid(result["beta"])
    maps = microvolts(at_map_times(result["beta"]))
    figures = {"Betas over the scalp": time_maps(trimmed_mean(maps, "recording", _TRIM), result)}
    figures |= beta_grids(beta, "recording", _TRIM)
    figures["Trials"] = _counts(result["trial_counts"])
    names = result["coefficient"].values.tolist()
    if "tm1" in names and "t1" in names:
        intervals = np.abs(
            result["trial_predictor"].sel(coefficient=["tm1", "t1"]).transpose("trial", ...).values
        )
        figures |= _intervals(np.log10(intervals[(intervals > 0).all(axis=1)]))
    return figures


def pages(store: LakeStore, result: xr.Dataset, read_only: bool) -> dict[str, Callable[[], Any]]:
    return {"Chosen channels": lambda: channel_page(result["beta"], "recording", _TRIM)}


def channel_page(beta: xr.DataArray, over: str, trim: float) -> Any:
    known = beta["channel"].values.tolist()
    leading = largest_first(trimmed_mean(for_grid(beta.isel(coefficient=0)), over, trim))[:4]
    entry = pn.widgets.TextInput(label="Channels, with commas between", value=", ".join(leading), width=500)

    def draw(text: str) -> Any:
        names = list(dict.fromkeys(name.strip() for name in text.split(",") if name.strip())) or known
        if unknown := [name for name in names if name not in known]:
            return html_pane(problem_html(unknown_name("channel", unknown[0], known)))
        return figures_pane(beta_grids(for_grid(beta.sel(channel=names)), over, trim))

    return pn.Column(entry, pn.bind(draw, entry), sizing_mode="stretch_width")


def describe(coefficient: str) -> str:
    if step := re.fullmatch(r"t(m?)(\d+)", coefficient):
        which = {"tm1": "since the previous event", "t1": "until the next event"}.get(coefficient)
        return f"{coefficient}, the interval {which or f'to event {step[1] and chr(0x2212)}{step[2]}'}"
    return "the intercept" if coefficient == "intercept" else coefficient


def for_grid(values: xr.DataArray) -> xr.DataArray:
    """In µV, and with no more points than its panels can show."""
    return microvolts(coarse(values, "time", max(_GRID_POINTS // values.sizes["channel"], 100))).compute()


def trimmed_mean(values: xr.DataArray, over: str, trim: float) -> xr.DataArray:
    """Over the dimension `over`, if it is there, ignoring NaN."""
    if over not in values.dims:
        return values
    ordered = np.sort(values.transpose(..., over).values)
    n, ranks = np.isfinite(ordered).sum(axis=-1, keepdims=True), np.arange(ordered.shape[-1])
    middle = (ranks >= trim_count(n, trim)) & (ranks < n - trim_count(n, trim))
    counts = middle.sum(axis=-1)
    mean = np.where(middle, ordered, 0).sum(axis=-1) / np.where(counts, counts, np.nan)
    return values.isel({over: 0}, drop=True).copy(data=mean)


def largest_first(curves: xr.DataArray) -> list[str]:
    """The channels of (channel, time) by falling peak. A noisy one, large throughout, comes last."""
    size = pd.DataFrame(abs(curves).transpose("channel", "time").values, curves["channel"].values)
    usual = size.median(axis=1)
    peaks = size.max(axis=1).where(usual <= _NOISY * usual.quantile(0.75, "lower"))
    return [str(name) for name in peaks.sort_values(ascending=False, kind="stable").index]


def beta_grids(beta: xr.DataArray, over: str, trim: float) -> dict[str, Any]:
    """A grid for each coefficient: a thin line for each of `over`, under their trimmed mean."""
    grids = {}
    for name in beta["coefficient"].values.tolist():
        values = beta.sel(coefficient=name).reset_coords(drop=True).dropna("time", how="all")
        order = largest_first(trimmed_mean(values, over, trim))
        values = values.sel(channel=order)
        options: dict[str, Any] = {
            "title": "The largest responses come first",
            "first": order[:_NEVER_CUT],
            "xlabel": "Time (s)",
            "ylabel": axis_label("beta", beta.attrs.get("units")),
        }
        if over in values.dims:
            some = values.isel({over: slice(_MOST_LINES)}).drop_vars(over)
            values = xr.concat([some, trimmed_mean(values, over, trim).expand_dims(over)], over)
            count = some.sizes[over]
            mean = f"{trim:.0%} trimmed mean of {beta.sizes[over]}; grey: {count} {over}s"
            values = values.assign_coords({over: [*map(str, range(count)), mean]})
            options |= {"series": over, "colours": [palette.GREY] * count + [palette.BLACK]}
        grids[f"Beta of {describe(name)}"] = channel_grid(values, x="time", vlines=[0], hlines=[0], **options)
    return grids


def at_map_times(values: xr.DataArray) -> xr.DataArray:
    """At round times: every 500 ms in an epoch of 3.5 s, and closer in shorter ones."""
    times = values["time"].values
    step = next(
        (s for s in (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2) if np.ptp(times) / s <= 8), np.ptp(times) / 7
    )
    wanted = np.arange(np.ceil(times[0] / step - 0.05), np.floor(times[-1] / step + 0.05) + 1) * step
    return (
        values.sel(time=wanted if len(wanted) else times[:1], method="nearest")
        .drop_duplicates("time")
        .compute()
    )


def time_maps(values: xr.DataArray, result: xr.Dataset, marked: xr.DataArray | None = None) -> Any:
    labels = {"time": [f"{1000 * time + 0:.0f} ms" for time in values["time"].values]}
    marked = None if marked is None else marked.assign_coords(labels)
    options: dict[str, Any] = {"column": "time", "row": "coefficient", "limits": "row", "diverging": True}
    options["title"] = axis_label("beta", values.attrs.get("units"))
    if marked is not None:
        options["title"] += "; white dots are in a significant cluster"
    return scalp_maps(
        values.assign_coords(labels), marked=marked, positions=stated_positions(result), **options
    )


def _counts(counts: xr.DataArray) -> Any:
    totals = counts.sum("recording") if "recording" in counts.dims else counts
    names = [f"{reason.replace('_', ' ')} ({n:.0f})" for reason, n in totals.to_series().items()]
    return charts.bars(xr.DataArray(totals.values, {"reason": names}), ylabel="Trials", **look.NARROW)


def _intervals(logs: Any) -> dict[str, Any]:
    """`logs` is (event, previous and next), in log₁₀ ms."""
    grid = np.linspace(1.5, 5, 50)
    before, after = (np.exp(-0.5 * ((logs[:, [side]] - grid) / 0.1) ** 2) for side in (0, 1))
    density = after.T @ before / (max(len(logs), 1) * 2 * np.pi * 0.1**2)
    ticks = [(2, "0.1"), (3, "1"), (4, "10"), (5, "100")]
    histogram = hv.Histogram(
        np.histogram(logs[:, 1], np.linspace(1.5, 5, 71)), kdims="interval", vdims="events"
    )
    joint = hv.Image((grid, grid, density), ["previous", "next"], "density")
    square = look.options("", "Previous interval (s)", "Next interval (s)", frame_width=320, frame_height=320)
    return {
        "Intervals": histogram.opts(
            color=palette.BLUE,
            line_alpha=0,
            xticks=ticks,
            **look.options("", "Interval (s)", "Events", **look.NARROW),
        ),
        "Successive intervals": joint.opts(
            cmap=palette.SEQUENTIAL, colorbar=True, clabel="Density", xticks=ticks, yticks=ticks, **square
        ),
    }
