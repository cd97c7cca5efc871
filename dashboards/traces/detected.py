"""Detected events on the traces: spindles in red, and slow waves shaded."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import panel as pn
import xarray as xr

from ephyslake.dashboards.parts.panes import html_pane
from ephyslake.dashboards.traces.painter import Intervals
from ephyslake.dashboards.traces.viewer import TraceViewer
from ephyslake.flows.results.stored import result_sets
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import DamageError

# For each analysis, the viewer's argument that shows its events, and what to tell the user.
_SHOWN_AS = {"spindles": ("highlight", "Spindles are red"), "slow-waves": ("shade", "Slow waves are shaded")}
_WINDOW_S = 20


def detected_events(store: LakeStore, id: str) -> tuple[dict[str, Any], str]:
    """The viewer's arguments that show a recording's latest detections, and a legend for them."""
    arguments, legend = {}, []
    for analysis, (argument, words) in _SHOWN_AS.items():
        sets = [own for found in result_sets(store, analysis) if (own := found.only([id])).results]
        if not sets:
            continue
        latest = max(sets, key=lambda found: found.results[0].time)
        try:
            arguments[argument] = _intervals(_table(latest.open(id, dask=False)))
        except DamageError:  # the samples can still be shown
            legend.append(f"The {analysis} result is damaged.")
        else:
            legend.append(f"{words} ({latest.label})." if len(sets) > 1 else f"{words}.")
    return arguments, " ".join(legend)


def trace_pages(store: LakeStore, result: xr.Dataset, read_only: bool) -> dict[str, Callable[[], Any]]:
    """A result's `pages`: its events on the traces, one after another."""
    return {"Traces": lambda: _event_page(store, result)}


def _event_page(store: LakeStore, result: xr.Dataset) -> Any:
    argument, words = _SHOWN_AS[result.attrs["analysis"]]
    table, recording = _table(result), store.recording(result.attrs["recording"])
    channels = result["per_channel"].values.tolist()
    shown: dict[str, Any] = {argument: _intervals(table)}
    viewer = TraceViewer(recording, channels=channels, span=_WINDOW_S, **shown)
    starts = table["start_s"].sort_values()

    def go_to(times: pd.Series) -> None:
        if len(times):
            viewer.start = float(times.iloc[0]) - viewer.span / 10

    previous, following = (pn.widgets.Button(label=text) for text in ("Earlier events", "Later events"))
    previous.on_click(lambda _: go_to(starts[starts < viewer.start][::-1]))
    following.on_click(lambda _: go_to(starts[starts > viewer.start + viewer.span]))
    go_to(starts)
    note = f"{words}." if len(table) else "None were found."
    if not set(channels) <= set(viewer.names):
        note += " The traces are as recorded, so events on bipolar pairs are not drawn."
    return pn.Column(
        pn.Row(previous, following, html_pane(note)), viewer.panel(), sizing_mode="stretch_width"
    )


def _table(result: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({name: result[name].values for name in ("channel", "start_s", "end_s")})


def _intervals(table: pd.DataFrame) -> Intervals:
    def within(channel: str, start_s: float, stop_s: float) -> Any:
        seen = (table["end_s"] >= start_s) & (table["start_s"] <= stop_s)
        rows = table[seen]
        return rows.loc[rows["channel"] == channel, ["start_s", "end_s"]].to_numpy()

    return within
