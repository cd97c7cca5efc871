"""From the original periods and two thresholds a channel to the final table and its statistics."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal import runs as rs
from ephyslake.analyses.signal.runs import Runs
from ephyslake.analyses.workflows.off_periods import tables
from ephyslake.analyses.workflows.off_periods.lfp import lfp_variables, pair_channels
from ephyslake.analyses.workflows.off_periods.scoring import STATES
from ephyslake.analyses.workflows.off_periods.statistics import channel_statistics
from ephyslake.analyses.workflows.off_periods.step import THRESHOLDS, CurationParameters
from ephyslake.store.errors import InputError, UsageError
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording

THRESHOLD_NAMES = ("max_interruption_ms", "min_duration_ms")
_RUN_ATTRS = ("analysis", "parameters", "provenance", "recording")


def adjust(
    periods: Runs, usable: Runs, sfreq: float, max_interruption_ms: float, min_duration_ms: float
) -> Runs:
    """Join across gaps shorter than the first threshold, then keep what is longer than the second.

    No join leaves a `usable` stretch: a dropout or an artifact epoch never becomes OFF.
    """
    stretch = rs.run_of(usable, periods[:, 0])
    close = periods[1:, 0] - periods[:-1, 1] < max_interruption_ms * sfreq / 1000
    joined = rs.merge_runs(periods, close & (stretch[1:] == stretch[:-1]))
    return joined[rs.run_lengths(joined) > min_duration_ms * sfreq / 1000]


def channel_thresholds(
    names: Sequence[str], stored: Any, parameters: CurationParameters
) -> NDArray[np.float64]:
    """The thresholds for curation (channel, threshold), in the order of `THRESHOLD_NAMES`.

    A parameter overrides what is stored.
    """
    try:
        chosen = {name: CurationParameters.read(values) for name, values in stored.items()}
    except (AttributeError, TypeError, UsageError) as error:
        form = "{channel: {'min_duration_ms': 20, 'max_interruption_ms': 5}}"
        raise InputError(f"its {THRESHOLDS} cannot be used ({error}); store them as {form}") from None
    values = np.array(
        [[getattr(chosen.get(name), key, None) or 0.0 for key in THRESHOLD_NAMES] for name in names]
    )
    for column, key in enumerate(THRESHOLD_NAMES):
        if getattr(parameters, key) is not None:
            values[:, column] = getattr(parameters, key)
    return values


def curate(
    detected: xr.Dataset,
    stored: Mapping[str, Mapping[str, float]],
    lfp: Recording | None,
    parameters: CurationParameters,
    context: Context,
) -> xr.Dataset:
    """Apply the thresholds to detected OFF periods, and add the statistics.

    `detected` is a result of detection, or of an earlier curation, of which only the originals count.
    """
    clock = tables.result_clock(detected)
    earlier = [
        dim for dim in ("period", "other_electrode", "percentile", "tenth", "lag") if dim in detected.dims
    ]
    detected = (
        detected.drop_dims(earlier).drop_vars(["mean_lfp", "mean_lfp_original"], errors="ignore").compute()
    )
    names = [str(name) for name in detected["electrode"].values]
    original, usable = (tables.channel_runs(detected, table) for table in ("original", "usable"))
    bouts = tables.table_runs(detected, "bout"), np.array(detected["bout_state"].values.tolist())
    thresholds = channel_thresholds(names, stored, parameters)
    adjusted = [
        adjust(runs, within, clock.sfreq, *pair)
        for runs, within, pair in zip(original, usable, thresholds, strict=True)
    ]

    result = detected.assign_coords(stage=list(STATES), other_electrode=names)
    result.attrs = {key: value for key, value in detected.attrs.items() if key not in _RUN_ATTRS}
    result.attrs |= {"lfp": "", "filter_lfp": parameters.filter_lfp}
    means = None
    if lfp is not None:
        channels = pair_channels(
            lfp, names, parameters.lfp_channels, parameters.filter_lfp, parameters.compat
        )
        means, figures = lfp_variables(channels, original, adjusted, clock, parameters.compat, context)
        result.update(figures)
        result.attrs |= {"lfp": lfp.id, "lfp_sfreq": channels[0].signal.sfreq}
        result.attrs["lfp_channels"] = [channel.signal.names[0] for channel in channels]
    describe = partial(
        channel_statistics, usable=usable, bouts=bouts, sfreq=clock.sfreq, compat=parameters.compat
    )
    before = describe(original, mean_lfp=None if means is None else means[:, 0])
    if thresholds.any():
        result.update(describe(adjusted, mean_lfp=None if means is None else means[:, 1]))
    else:
        result.update(before)
    result.update({f"{name}_original": variable for name, variable in before.items()})
    for key, values in zip(THRESHOLD_NAMES, thresholds.T, strict=True):
        result[key] = ("electrode", values, {"units": "ms"})
    table = _period_table(names, adjusted, bouts, clock)
    return result.assign(table)[[*table, *result.data_vars]]


def _period_table(
    names: Sequence[str], periods: Sequence[Runs], bouts: tuple[Runs, NDArray[np.str_]], clock: Clock
) -> dict[str, xr.Variable]:
    runs = np.concatenate(periods)
    start_s, seconds = clock.times(runs[:, 0]), rs.run_lengths(runs) / clock.sfreq
    # Objects share one string a label, where fixed-width text would copy it for millions of rows.
    columns = {
        "channel": (np.repeat(np.array(names, object), [len(part) for part in periods]), "1"),
        "start_s": (start_s, "s"),
        "end_s": (start_s + seconds, "s"),
        "duration_ms": (rs.run_lengths(runs) * 1000 / clock.sfreq, "ms"),
        "state": (bouts[1].astype(object)[rs.run_of(bouts[0], runs[:, 0])], "1"),
        "start_sample": (runs[:, 0], "samples"),
        "stop_sample": (runs[:, 1], "samples"),
    }
    return {
        name: xr.Variable("period", values, {"units": units}) for name, (values, units) in columns.items()
    }
