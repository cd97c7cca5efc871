"""Epochs, baseline, rejection and the fit, in one pass over the trials."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, Region
from ephyslake.analyses.signal.epochs import epoch_batches, trial_tasks
from ephyslake.analyses.signal.sphere import FEWEST_TO_INTERPOLATE, directions, interpolation_matrix
from ephyslake.analyses.signal.usable import open_signal
from ephyslake.analyses.workflows.event_regression.design import (
    KEPT,
    REASONS,
    Floats,
    TrialTable,
    find_trials,
)
from ephyslake.analyses.workflows.event_regression.moments import RegressionMoments, solve
from ephyslake.analyses.workflows.event_regression.overlap import fit_overlapping
from ephyslake.analyses.workflows.event_regression.step import ModelParameters
from ephyslake.store.errors import InputError, Skip, listing, warn
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

_EPOCH_BLOCK_VALUES = 1 << 22
_WAYS_OUT = {
    "bad_span": "check its marks, or use --clean bad_spans=ignore",
    "amplitude": "check its unit and --reject-uv",
    "missing_data": "mark channels that hold NaN with `ephyslake annotate --bad`",
    "missing_predictor": "use other --predictors, or none for the mean",
}


@dataclass(frozen=True)
class Cutter:
    """Gives epochs on the full cap, less their baseline."""

    signal: Signal
    spatial: Floats | None
    offsets: range
    baseline: slice | None

    def batches(self, zeros: NDArray[np.int64]) -> Iterator[tuple[slice, Floats]]:
        for part, epochs in epoch_batches(self.signal, zeros, self.offsets, self.spatial):
            yield part, self.less_baseline(epochs)

    def less_baseline(self, epochs: Floats) -> Floats:
        if self.baseline is not None:
            epochs -= epochs[..., self.baseline].mean(axis=-1, keepdims=True)
        return epochs


def fit_events(
    recording: Recording,
    cap: pd.DataFrame,
    projection: Floats | None,
    parameters: ModelParameters,
    context: Context,
) -> xr.Dataset:
    """Fit the regression at every channel and time of one recording.

    `projection` mixes the cap's present channels before the others are interpolated.
    """
    cap = cap if parameters.interpolate else cap[cap["present"]]
    signal = open_signal(recording, list(cap.index[cap["present"]]), conditions=parameters.events)
    trials = find_trials(recording.events, signal, parameters)
    times = np.array(trials.offsets) / signal.sfreq
    spatial = _interpolation(cap, parameters.compat)
    if projection is not None:
        spatial = projection if spatial is None else spatial @ projection
    cutter = Cutter(signal, spatial, trials.offsets, _baseline_frames(times, parameters))
    if parameters.limit_uv is not None:
        signal.require_volts()
    limits = np.where(cap["ocular"], np.inf, (parameters.limit_uv or np.inf) * 1e-6)

    status, moments = trials.status.copy(), None
    candidates = np.flatnonzero(status == KEPT)
    parts = [candidates[part] for part in trial_tasks(len(candidates), len(cap) * len(times))]
    tasks = [(trials.zeros[part], trials.design[part]) for part in parts]
    for part, (verdicts, sums) in zip(
        parts, context.map(partial(_gather, cutter, limits), tasks), strict=True
    ):
        status[part], moments = verdicts, sums if moments is None else moments.joined(sums)
    kept, counts = status == KEPT, {reason: int((status == reason).sum()) for reason in REASONS}
    dropped = listing(f"{count} {reason}" for reason, count in counts.items() if count and reason != KEPT)
    if moments is None:
        commonest = max(counts, key=counts.__getitem__)
        way_out = _WAYS_OUT.get(commonest, "check the events' times, --tmin and --tmax")
        raise Skip("no_trials", f"no trial is left (dropped: {dropped}); {way_out}")
    if counts["bad_span"] > moments.n:
        warn(f"little usable data: bad spans take {counts['bad_span']} trials, and {moments.n} are left")
    if moments.n < parameters.fewest_trials:
        message = (
            f"has {moments.n} trials (dropped: {dropped}), under --min-trials {parameters.fewest_trials}"
        )
        if counts["missing_predictor"]:
            message += (
                f"; the predictors are {listing(parameters.terms)}, and --predictors none gives the mean"
            )
        raise Skip("too_few_trials", message)

    shift, scale = _scaling(trials, kept, parameters.standardize)
    design = (trials.design - shift) / scale
    if parameters.overlap:
        full = np.column_stack([design[kept], np.ones(moments.n)])
        others = trials.zeros[~kept & (status != "duplicate") & (trials.zeros >= 0)]
        beta = fit_overlapping(signal, trials.zeros[kept], full, others, trials.offsets, context)
        fit = {
            "beta": cutter.less_baseline(beta if spatial is None else spatial @ beta).reshape(len(beta), -1)
        }
    else:
        fit = solve(moments, shift, scale)

    result = _labelled(fit | {"mean": moments.y}, cap, times, [*trials.names, "intercept"], signal.unit)
    result = result.assign(_trial_table(trials, status, design) | {"n_trials": moments.n})
    result["trial_counts"] = xr.DataArray(list(counts.values()), {"reason": list(counts)})
    gaps = np.diff(np.unique(trials.zeros[trials.zeros >= 0]), prepend=-np.inf, append=np.inf)
    nearest = np.minimum(gaps[:-1], gaps[1:])[
        np.isin(np.unique(trials.zeros[trials.zeros >= 0]), trials.zeros[kept])
    ]
    result["overlap_share"] = (nearest < len(times)).mean()
    if parameters.keep_epochs:
        sizes = {"trial": len(kept), "channel": len(cap), "time": len(times)}
        block = {"trial": max(1, _EPOCH_BLOCK_VALUES // (len(cap) * len(times)))}
        read = partial(_epochs, cutter, trials.zeros, kept, len(cap))
        layout = {"epochs": (("channel", "time", "trial"), np.float64)}
        result = result.assign(context.blockwise(read, sizes=sizes, blocks=block, variables=layout))
        result["epochs"].attrs["units"] = signal.unit
    for variable in result.data_vars.values():
        variable.attrs.setdefault("units", "1")
    return result


def _interpolation(cap: pd.DataFrame, compat: bool) -> Floats | None:
    """The matrix (cap channel, present channel), or None if all are present."""
    present, points = cap["present"].to_numpy(bool), cap[AXES].to_numpy(float)
    if present.all():
        return None
    placed = np.isfinite(points).all(axis=1)
    if (~present & ~placed).any() or (present & placed).sum() < FEWEST_TO_INTERPOLATE:
        raise InputError(
            f"cannot interpolate {listing(cap.index[~present])}: no position for channels "
            f"{listing(cap.index[~placed])}; give --electrodes to `annotate`, or use --no-interpolate"
        )
    unit = np.full(points.shape, np.nan)
    unit[placed] = directions(points[placed])
    matrix = np.eye(len(cap))
    matrix[np.ix_(~present, present & placed)] = interpolation_matrix(
        unit[present & placed], unit[~present], compat=compat
    )
    return matrix[:, present]


def _baseline_frames(times: Floats, parameters: ModelParameters) -> slice | None:
    if (span := parameters.baseline_s) is None:
        return None
    start = (
        times[0] if span[0] == parameters.tmin else span[0]
    )  # the first frame may be rounded to before tmin
    frames = np.flatnonzero((times >= start - 1e-9) & (times <= span[1] + 1e-9))
    if len(frames) == 0:
        raise InputError("the baseline holds no sample; widen --baseline")
    return slice(frames[0], frames[-1] + 1)


def _gather(
    cutter: Cutter, limits: Floats, task: tuple[NDArray[np.int64], Floats]
) -> tuple[NDArray[np.object_], RegressionMoments | None]:
    zeros, design = task
    status, moments = np.full(len(zeros), KEPT, object), None
    status[~np.isfinite(design).all(axis=1)] = "missing_predictor"
    for part, epochs in cutter.batches(zeros):
        peaks = np.maximum(epochs.max(axis=2), -epochs.min(axis=2))
        status[part][(peaks > limits).any(axis=1)] = "amplitude"
        status[part][~np.isfinite(peaks).all(axis=1)] = "missing_data"
        if (kept := status[part] == KEPT).any():
            sums = RegressionMoments.of(
                design[part][kept], (epochs if kept.all() else epochs[kept]).reshape(kept.sum(), -1)
            )
            moments = sums if moments is None else moments.joined(sums)
    return status, moments


def _scaling(trials: TrialTable, kept: NDArray[np.bool_], standardize: bool) -> tuple[Floats, Floats]:
    """What is subtracted from each predictor, and what it is divided by. Indicators are only centred."""
    values = trials.design[kept]
    n, k = values.shape
    if flat := [name for name, span in zip(trials.names, np.ptp(values, axis=0), strict=True) if span == 0]:
        raise Skip(
            "model_failed", f"{listing(flat)} is the same in all {n} trials; use other --predictors, or none"
        )
    if k == 0:
        return np.zeros(0), np.ones(0)
    mean, spread = values.mean(axis=0), values.std(axis=0, ddof=1)
    if n <= k + 1 or np.linalg.cond((values - mean) / spread) > 1e6:
        raise Skip(
            "model_failed", f"{n} trials cannot tell {listing(trials.names)} apart; use fewer --predictors"
        )
    return (mean, np.where(trials.numeric, spread, 1.0)) if standardize else (np.zeros(k), np.ones(k))


def _labelled(
    fit: dict[str, Floats], cap: pd.DataFrame, times: Floats, names: list[str], unit: str
) -> xr.Dataset:
    coords = {
        "channel": list(cap.index),
        "time": ("time", times, {"units": "s"}),
        "coefficient": names,
        "axis": AXES,
    }
    result = xr.Dataset(coords=coords)
    for name, values in fit.items():
        shaped = np.ascontiguousarray(values.T).reshape(len(cap), len(times), *values.shape[:-1])
        units = {"units": unit if name in ("beta", "se", "mean") else "1"}
        result[name] = ("channel", "time", "coefficient")[: shaped.ndim], shaped, units
    result["position"] = ("channel", "axis"), cap[AXES].to_numpy(float), {"units": "m"}
    result["ocular"] = "channel", cap["ocular"].to_numpy(bool)
    result["interpolated"] = "channel", ~cap["present"].to_numpy(bool)
    return result


def _trial_table(trials: TrialTable, status: NDArray[np.object_], design: Floats) -> dict[str, Any]:
    table: dict[str, Any] = {
        "trial_event": ("trial", trials.events.index.to_numpy()),
        "trial_onset": ("trial", trials.events["onset"].to_numpy(), {"units": "s"}),
        "trial_label": ("trial", trials.events["label"].to_numpy(str)),
        "trial_status": ("trial", status.astype(str)),
    }
    ones = np.ones(len(status))
    table["trial_predictor"] = ("trial", "coefficient"), np.column_stack([trials.raw, ones])
    table["trial_design"] = ("trial", "coefficient"), np.column_stack([design, ones])
    return table


def _epochs(
    cutter: Cutter, zeros: NDArray[np.int64], kept: NDArray[np.bool_], width: int, region: Region
) -> Mapping[str, Floats]:
    """A block of trials; NaN for the dropped ones."""
    zeros, rows = zeros[region["trial"]], np.flatnonzero(kept[region["trial"]])
    block = np.full((len(zeros), width, len(cutter.offsets)), np.nan)
    for part, epochs in cutter.batches(zeros[rows]):
        block[rows[part]] = epochs
    return {"epochs": block.transpose(1, 2, 0)}
