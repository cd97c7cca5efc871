"""OFF periods: when and how long, by channel and state; and the pages on which they are reviewed."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.analyses.signal import runs as rs
from ephyslake.analyses.workflows.off_periods import tables
from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.series import keep_extremes, time_unit
from ephyslake.dashboards.parts.timeline import hypnogram
from ephyslake.dashboards.results.off_periods import statistics
from ephyslake.dashboards.results.off_periods.live import COPPER
from ephyslake.store.catalog.lake import LakeStore

_TIME_BINS = 300
_SHIFTS = (-0.1, 0, 0.1, 0.2)  # of the states, so that equal values do not hide each other


def figures(result: xr.Dataset) -> dict[str, Any]:
    if "per_recording" in result.dims:
        names = result["per_recording"].values.tolist()
        means = result[["state_off_fraction", "state_mean_duration_ms"]].mean("electrode")
        return {
            "Time in OFF periods, mean of channels": _by_state(
                100 * means["state_off_fraction"], names, "Recording", "OFF (% of the state)"
            ),
            "Duration of OFF periods, mean of channels": _by_state(
                means["state_mean_duration_ms"], names, "Recording", "Mean duration (ms)"
            ),
        }
    versions = [statistics.ORIGINAL, statistics.ADJUSTED][: 1 + statistics.is_curated(result)]
    shown = {"Time in OFF periods through the recording, all channels": _over_time(result)}
    if result["state_off_fraction"].notnull().any():
        names = statistics.channel_names(result)
        shown["Time in OFF periods by state"] = _by_state(
            100 * result["state_off_fraction"], names, "Channel", "OFF (% of the state)"
        )
    if result.sizes["original"]:
        shown["Duration of OFF periods, with medians"] = statistics.statistic_plot(
            result, "Duration", versions
        )
    if "onset_lfp" in result:
        shown["LFP around the onset"] = _onset_average(result)
    return shown


def pages(store: LakeStore, result: xr.Dataset, read_only: bool) -> dict[str, Callable[[], Any]]:
    from ephyslake.dashboards.results.off_periods.preview import Preview
    from ephyslake.dashboards.results.off_periods.review import Review, statistics_page
    from ephyslake.dashboards.results.off_periods.scroll import Scroll

    review, offered = Review(store, result, read_only), {}
    if "preview_density" in result:
        offered["Clusters"] = lambda: Preview(review).panel()
    return offered | {"Scroll": lambda: Scroll(review).panel(), "Statistics": lambda: statistics_page(review)}


def _by_state(values: xr.DataArray, names: list[str], xlabel: str, ylabel: str) -> Any:
    layers = [
        hv.Scatter((np.arange(len(names)) + shift, row), "x", "y", label=str(state)).opts(
            color=palette.stage_colour(state), size=9, alpha=0.8
        )
        for state, row, shift in zip(
            values["stage"].values, values.transpose("stage", ...).values, _SHIFTS, strict=True
        )
        if np.isfinite(row).any()
    ]
    return hv.Overlay(layers or [hv.Scatter([])]).opts(
        **look.options("", xlabel, ylabel, legend_position="right", **look.sized_for(names))
    )


def _over_time(result: xr.Dataset) -> Any:
    clock = tables.result_clock(result)
    end_s = float(clock.times(clock.n_samples))
    seconds, xlabel = time_unit(end_s - clock.onsets[0])
    xlim = (clock.onsets[0] / seconds, end_s / seconds)
    times = np.linspace(clock.onsets[0], end_s, int(np.clip(end_s // 10, 2, _TIME_BINS)) + 1)
    edges = clock.first_from(times)
    off, usable = (
        np.sum(
            [np.diff(rs.covered_before(part, edges)) for part in tables.channel_runs(result, table)], axis=0
        )
        for table in ("period", "usable")
    )
    share = (100 * off / np.where(usable > 0, usable, np.nan)).astype(np.float32)
    line = hv.Curve(((times[1:] + times[:-1]) / 2 / seconds, share))
    plot = line.opts(color=palette.RED, **look.options("", xlabel, "OFF (%)", height=230, xlim=xlim))
    bouts, states = tables.table_runs(result, "bout"), result["bout_state"].values
    if (states != "?").any():
        stages = {
            "onset": clock.times(bouts[:, 0]),
            "duration": rs.run_lengths(bouts) / clock.sfreq,
            "stage": states,
        }
        return look.stack([hypnogram(pd.DataFrame(stages), seconds, xlim=xlim), plot])
    return plot


def _onset_average(result: xr.Dataset) -> Any:
    means = result[["onset_lfp", "onset_duration_ms"]].mean("electrode")
    lags, rows = keep_extremes(1000 * result["lag"].values, means["onset_lfp"].values, 600)
    curves = [
        hv.Curve((lags, row), "lag", "lfp", label=f"{ms:.0f} ms").opts(color=colour, line_width=1.5)
        for row, ms, colour in zip(rows, means["onset_duration_ms"].values, COPPER, strict=True)
        if np.isfinite(ms)
    ]
    if not curves:
        return look.notice("There are too few periods to average.")
    title = "A line for each tenth of the periods, by duration; mean of channels"
    labels = "Time from OFF onset (ms)", "Mean LFP (µV)"
    chosen = look.options(title, *labels, xlim=(-500, 500), legend_position="right", **look.NARROW)
    return hv.Overlay([*curves, *charts.guides([0])]).opts(**chosen)
