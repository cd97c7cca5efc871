"""The steps of event regression, as plain functions on xarray objects."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.core.plain import AnySignal, Labels, chosen_labels, recording_of
from ephyslake.analyses.signal.neighbours import read_adjacency
from ephyslake.analyses.workflows.event_regression.align_clocks.align import Sensors, align
from ephyslake.analyses.workflows.event_regression.align_clocks.step import (
    FitParameters,
)
from ephyslake.analyses.workflows.event_regression.first_level import fit_events
from ephyslake.analyses.workflows.event_regression.group_clusters.group import (
    by_person,
    person_means,
    run_tests,
)
from ephyslake.analyses.workflows.event_regression.group_clusters.inference import (
    on_dask,
    require_people,
    run_test,
    warn_of_lone_channels,
)
from ephyslake.analyses.workflows.event_regression.group_clusters.step import (
    ClusterParameters,
    GroupParameters,
)
from ephyslake.analyses.workflows.event_regression.preprocess.cap import cap_of
from ephyslake.analyses.workflows.event_regression.preprocess.components import decompose
from ephyslake.analyses.workflows.event_regression.preprocess.preprocessing import cleaned
from ephyslake.analyses.workflows.event_regression.preprocess.step import IcaParameters, PreprocessParameters
from ephyslake.analyses.workflows.event_regression.step import ModelParameters
from ephyslake.store.errors import InputError
from ephyslake.store.model.positions import AXES, electrode_table
from ephyslake.store.model.recording import Recording

_DEFAULT = ClusterParameters.read({})


def sync_sensors(
    sensors: xr.DataArray, times: ArrayLike, *, sensor_pulses_s: ArrayLike, eeg_pulses_s: ArrayLike
) -> xr.DataArray:
    """Put raw sensor traces (..., time) on the EEG's `times`, by pulses that both devices recorded.

    EEG time = offset + rate × sensor time is fitted to the matched pulses by least squares. The result is NaN
    where the sensors were not running; its attributes hold the fit and the largest residual.
    """
    theirs, ours = np.asarray(sensor_pulses_s, float), np.asarray(eeg_pulses_s, float)
    if theirs.shape != ours.shape or len(np.unique(theirs)) < 2:
        raise InputError(
            f"got {theirs.size} sensor and {ours.size} EEG pulses; give two or more matched pairs"
        )
    rate, offset = np.polyfit(theirs, ours, 1)
    moved = sensors.assign_coords(time=offset + rate * sensors["time"].values).interp(time=np.asarray(times))
    residual = float(np.abs(offset + rate * theirs - ours).max())
    return moved.assign_attrs(offset_s=float(offset), drift_ppm=float(rate - 1) * 1e6, residual_s=residual)


def align_clocks(
    taps_s: ArrayLike,
    bend: xr.DataArray,
    *,
    force: xr.DataArray | None = None,
    model: xr.DataArray | None = None,
    phone_segments: ArrayLike | None = None,
    **options: Any,
) -> xr.Dataset:
    """Correct tap times in seconds for the offset and drift of the phone's clock, and find presses.

    `bend`, `force` and `model` (a stored prediction of force) are traces over the same `time`.
    `phone_segments` numbers each tap's phone session. The options are `max_offset_s`, `max_drift_ppm`,
    `compat` and `decision_tree`. See `accepted` and `failed_rule`; the events are the table `event_onset`,
    `event_label`.
    """
    parameters = FitParameters.read(options)
    traces = [None if trace is None else np.asarray(trace, float).ravel() for trace in (bend, force, model)]
    sensors = Sensors(recording_of(bend).select().clock, *traces)
    if any(trace is not None and len(trace) != sensors.clock.n_samples for trace in traces):
        raise InputError("bend, force and model must be single traces over the same times")
    sensors, taps = sensors.in_true_time(taps_s)
    numbers = np.zeros(len(taps), int) if phone_segments is None else np.asarray(phone_segments)
    if numbers.shape != taps.shape or not np.isfinite(taps).all():
        raise InputError("each tap needs a finite time and, with phone_segments, one segment number")
    return align(sensors, taps, numbers, parameters)


def preprocess(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    ica: xr.Dataset | None = None,
    **options: Any,
) -> xr.DataArray:
    """Remove blinks from `signal` (channel, time), filter, re-reference and crop it. The result is lazy.

    `events` (`onset`, `label`) serve `crop=True`, and `ica` (`unmixing`, `mixing`) the blink removal. The
    options are those of the `preprocess` analysis. Times stay true, with a gap wherever time was cropped.
    """
    recording = recording_of(signal, events=events, ica=ica)
    source = cleaned(recording, PreprocessParameters.read(options), Context(), "float64")
    return Recording(recording.id, source).signal().assign_attrs(processing=source.attrs["processing"])


def ica(signal: AnySignal, *, events: pd.DataFrame | None = None, **options: Any) -> xr.Dataset:
    """Independent components of clean EEG (channel, time), numbered from 1, with scores and suggestions.

    `events` has `onset` and `label`. Ocular channels are those whose `type` coordinate is `eog`. The options
    are those of the `ica` analysis.
    """
    return decompose(recording_of(signal, events=events), IcaParameters.read(options), Context())


def event_regression(
    signal: AnySignal,
    events: pd.DataFrame,
    *,
    labels: Labels = None,
    electrodes: pd.DataFrame | None = None,
    **options: Any,
) -> xr.Dataset:
    """Regress clean EEG (channel, time) on predictors of the `events` (`onset`, `label`, more columns).

    `labels` picks the events; by default, all. Channels that `electrodes` (`x`, `y`, `z` by name) has and the
    signal lacks are interpolated. The options are those of the `event-regression` analysis, less the ones
    for cleaning. Returns `beta` (channel, time, coefficient), its statistics and the trial counts.
    """
    recording = recording_of(signal, events=events, electrodes=electrodes)
    parameters = ModelParameters.read({"events": chosen_labels(recording, labels)} | options)
    table, placed = recording.channels, recording.attachment("electrodes")
    if isinstance(signal, Recording):  # its ECG or trigger must not reject trials
        table = table.loc[table.index.intersection(cap_of(recording).index, sort=False)]
    names = [*([] if electrodes is None else placed["name"]), *table.index]
    others = recording.channels.index.difference(table.index)
    cap = electrode_table([name for name in dict.fromkeys(names) if name not in others], placed)[AXES]
    ocular = cap.index.isin(table.index[table["type"] == "eog"])
    cap = cap.assign(ocular=ocular, present=cap.index.isin(table.index[~table["bad"]]))
    return fit_events(recording, cap, None, parameters, Context())


def cluster_test(
    data: xr.DataArray,
    adjacency: Any,
    *,
    min_channels: int = _DEFAULT.min_channels,
    resamples: int | ArrayLike = _DEFAULT.resamples,
    compat: bool = _DEFAULT.compat,
    null: Literal["bootstrap", "sign-flip"] = _DEFAULT.null,
    trim: float = _DEFAULT.trim,
    alpha: float = _DEFAULT.alpha,
    forming_alpha: float = _DEFAULT.forming_alpha,
    tfce: bool = _DEFAULT.tfce,
    seed: int = _DEFAULT.seed,
) -> xr.Dataset:
    """Test where the trimmed mean of `data` (subject, channel, time) differs from 0.

    `adjacency` is a channel × channel matrix, matched by label if it has labels. `resamples` is a number, or
    a table (subject, resample) of 0-based subjects, or of signs for `null="sign-flip"`. A subject with NaN on
    a channel is left out there. The resamples run on Dask's current scheduler, which never changes a result.

    Returns `mean`, `se`, `df`, `t`, `p`, `ci_low`, `ci_high`, `labels` (all clusters), `mask` (significant
    ones) and `cluster_p` (NaN outside clusters) over (channel, time); `null_max`, `threshold` and
    `resample_table`; and a table over `cluster`. With `tfce`, `cluster_p` is each cell's own.
    """
    table = None if np.ndim(resamples) == 0 else resamples
    options = {"min_channels": min_channels, "compat": compat, "null": null, "trim": trim, "alpha": alpha}
    options |= {"forming_alpha": forming_alpha, "tfce": tfce, "seed": seed}
    parameters = ClusterParameters.read(options | ({"resamples": resamples} if table is None else {}))
    if not isinstance(data, xr.DataArray) or set(data.dims) != {"subject", "channel", "time"}:
        raise InputError("the data must be a DataArray with the dimensions (subject, channel, time)")
    if isinstance(table, xr.DataArray) and "subject" in table.dims:
        table = table.transpose("subject", ...)
    names = data["channel"].values
    links = read_adjacency(adjacency, names.tolist(), "channel" in data.coords)
    require_people(data.sizes["subject"])
    warn_of_lone_channels(links, names, parameters)
    return run_test(data, links, parameters, on_dask, table)


def group_clusters(beta: xr.DataArray, adjacency: Any, **options: Any) -> xr.Dataset:
    """`cluster_test` of each coefficient of `beta` (subject or recording, channel, time, coefficient).

    Recordings with the same `subject` coordinate are averaged first, unless `compat`. The options are those
    of the `group-clusters` analysis.
    """
    parameters = GroupParameters.read(options)
    if set(beta.dims) - {"subject", "recording"} != {"channel", "time", "coefficient"} or beta.ndim != 4:
        raise InputError("beta needs the dimensions (subject or recording, channel, time, coefficient)")
    names = beta["channel"].values
    links = read_adjacency(adjacency, names.tolist(), "channel" in beta.coords)
    if "recording" in beta.dims:
        ids = beta["recording"].values
        subjects = beta["subject"].values if "subject" in beta.coords else ids
        each = [beta.isel(recording=i).reset_coords(drop=True) for i in range(len(ids))]
        beta = person_means(by_person(ids, subjects, each, parameters.compat))
    require_people(beta.sizes["subject"])
    warn_of_lone_channels(links, names, parameters)
    return run_tests(beta, links, parameters, on_dask)
