"""Runs of samples as tables in a result: `<table>_start`, `<table>_stop` and a text column."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ephyslake.analyses.signal.runs import Runs, as_runs
from ephyslake.store.errors import InputError
from ephyslake.store.model.clock import Clock

_PERIOD_COLUMNS = {"channel": "period_channel", "start_sample": "period_start", "stop_sample": "period_stop"}


def run_table(table: str, runs: Runs, column: str, labels: ArrayLike) -> dict[str, xr.Variable]:
    return {
        f"{table}_{column}": xr.Variable(table, np.asarray(labels, str), {"units": "1"}),
        f"{table}_start": xr.Variable(table, runs[:, 0], {"units": "samples"}),
        f"{table}_stop": xr.Variable(table, runs[:, 1], {"units": "samples"}),
    }


def channel_table(table: str, names: Sequence[str], runs: Sequence[Runs]) -> dict[str, xr.Variable]:
    return run_table(table, np.concatenate(runs), "channel", np.repeat(names, [len(part) for part in runs]))


def table_runs(result: xr.Dataset, table: str) -> Runs:
    return as_runs(np.column_stack([result[f"{table}_start"].values, result[f"{table}_stop"].values]))


def channel_runs(result: xr.Dataset, table: str) -> list[Runs]:
    """The runs of each of the result's electrodes, in any table whose rows are grouped by channel."""
    if table == "period":
        result = (
            result[list(_PERIOD_COLUMNS)]
            .rename(_PERIOD_COLUMNS)
            .assign_coords(electrode=result["electrode"].values)
        )
    runs, labels = table_runs(result, table), result[f"{table}_channel"].values
    firsts = np.r_[0, np.flatnonzero(labels[1:] != labels[:-1]) + 1]
    parts = dict(zip(map(str, labels[firsts[: len(labels)]]), np.split(runs, firsts[1:]), strict=False))
    return [parts.get(str(name), runs[:0]) for name in result["electrode"].values]


def clock_attrs(clock: Clock) -> dict[str, object]:
    return {
        "sfreq": clock.sfreq,
        "segment_onsets": list(clock.onsets),
        "segment_lengths": list(clock.lengths),
    }


def result_clock(result: xr.Dataset) -> Clock:
    if "original_start" not in result or result["status"].dims != ("electrode",):
        raise InputError("give the OFF periods of one recording, as from lake.results(..., recording=ID)")
    attrs = result.attrs
    return Clock(attrs["sfreq"], tuple(attrs["segment_onsets"]), tuple(attrs["segment_lengths"]))
