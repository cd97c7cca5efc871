"""The steps of event regression, as plain functions on xarray objects."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ephyslake.analyses.core.context import Context, on_dask
from ephyslake.analyses.core.plain import AnySignal, Labels, chosen_labels, for_parameters, recording_of
from ephyslake.analyses.core.signatures import plain_function
from ephyslake.analyses.signal.neighbours import read_adjacency
from ephyslake.analyses.workflows.event_regression.align_clocks.align import Sensors, align
from ephyslake.analyses.workflows.event_regression.align_clocks.step import (
    ClockFitParameters,
)
from ephyslake.analyses.workflows.event_regression.first_level import fit_events
from ephyslake.analyses.workflows.event_regression.group_clusters.group import (
    by_person,
    person_means,
    run_tests,
)
from ephyslake.analyses.workflows.event_regression.group_clusters.inference import (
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
from ephyslake.analyses.workflows.event_regression.preprocess.preprocessing import preprocessed
from ephyslake.analyses.workflows.event_regression.preprocess.step import IcaParameters, PreprocessParameters
from ephyslake.analyses.workflows.event_regression.step import ModelParameters
from ephyslake.store.errors import InputError
from ephyslake.store.model.positions import AXES, electrode_table
from ephyslake.store.model.recording import Recording

_RESAMPLES: int = ClusterParameters.model_fields["resamples"].default


@plain_function()
def sync_sensors(
    sensors: xr.DataArray, times: ArrayLike, *, sensor_pulses_s: ArrayLike, eeg_pulses_s: ArrayLike
) -> xr.DataArray:
    """Put sensor traces on the EEG's clock, by pulses that both devices recorded.

    EEG time = offset + rate × sensor time is fitted to the pulses by least squares.

    Parameters
    ----------
    sensors : xarray.DataArray
        Traces (..., time), with `time` in seconds on the sensors' clock.
    times : array_like
        The EEG's sample times, in seconds.
    sensor_pulses_s, eeg_pulses_s : array_like
        The times of the same two or more pulses, on each clock.

    Returns
    -------
    xarray.DataArray
        The traces at `times`, and NaN where the sensors were not running. The attributes are `offset_s`,
        `drift_ppm` and the largest residual, `residual_s`.

    Examples
    --------
    >>> import xarray as xr
    >>> from ephyslake.analyses import sync_sensors
    >>> force = xr.DataArray([0.0, 10.0, 20.0], {"time": [0, 1, 2]})
    >>> synced = sync_sensors(force, [5.5, 6.5], sensor_pulses_s=[0, 2], eeg_pulses_s=[5, 7])
    >>> synced.values.round(6).tolist()
    [5.0, 15.0]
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


@plain_function(ClockFitParameters)
def align_clocks(
    taps_s: ArrayLike,
    bend: xr.DataArray,
    *,
    force: xr.DataArray | None = None,
    model: xr.DataArray | None = None,
    phone_segments: ArrayLike | None = None,
    **options: Any,
) -> xr.Dataset:
    """Correct tap times for the offset and drift of the phone's clock, and find the presses.

    Parameters
    ----------
    taps_s : array_like
        The taps, in seconds on the phone's clock.
    bend : xarray.DataArray
        The thumb's bend sensor (time), on the EEG's clock.
    force : xarray.DataArray or None
        The force sensor, over the same times.
    model : xarray.DataArray or None
        A stored prediction of force, over the same times.
    phone_segments : array_like or None
        The number of each tap's phone session. Each session is fitted by itself.

    Returns
    -------
    xarray.Dataset
        `offset_s` and `drift_ppm`; `accepted`, or the `failed_rule`; and the corrected taps and the presses,
        as `event_onset` and `event_label` (event).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import align_clocks
    >>> touches = 10 + np.cumsum(np.random.default_rng(0).uniform(1, 2, 300))
    >>> presses, taps, time = touches[:100], touches[100:], np.arange(50_000) / 100
    >>> bend = xr.DataArray(sum(np.exp(-(((time - t) / 0.08) ** 2)) for t in touches), {"time": time})
    >>> force = bend.copy(data=sum((time >= t) & (time < t + 0.1) for t in presses) - 1)
    >>> round(align_clocks(taps - 2.5, bend, force=force)["offset_s"].item(), 1)  # the phone lags
    2.5
    """
    parameters = ClockFitParameters.read(options)
    traces = [None if trace is None else np.asarray(trace, float).ravel() for trace in (bend, force, model)]
    sensors = Sensors(recording_of(bend).select().clock, *traces)
    if any(trace is not None and len(trace) != sensors.clock.n_samples for trace in traces):
        raise InputError("bend, force and model must be single traces over the same times")
    sensors, taps = sensors.in_true_time(taps_s)
    numbers = np.zeros(len(taps), int) if phone_segments is None else np.asarray(phone_segments)
    if numbers.shape != taps.shape or not np.isfinite(taps).all():
        raise InputError("each tap needs a finite time and, with phone_segments, one segment number")
    return align(sensors, taps, numbers, parameters)


@plain_function(PreprocessParameters)
def preprocess(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    ica: xr.Dataset | None = None,
    **options: Any,
) -> xr.DataArray:
    """Remove blinks from EEG, then filter, re-reference and crop it.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        `onset` in seconds and `label`, for `crop=True`.
    ica : xarray.Dataset or None
        `unmixing` and `mixing`, for the removal of blinks.

    Returns
    -------
    xarray.DataArray
        A lazy array (channel, time). Times stay true, with a gap wherever time was cropped. The attribute
        `processing` says what was done.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import preprocess
    >>> noise = np.random.default_rng(0).normal(0, 10, (3, 2000))
    >>> signal = xr.DataArray(noise, dims=("channel", "time"), attrs={"sfreq": 200, "units": "uV"})
    >>> preprocess(signal, highpass=1, lowpass=30, resample_hz=100).shape
    (3, 1000)
    """
    parameters = PreprocessParameters.read(options)
    recording = for_parameters(recording_of(signal, events=events, ica=ica), parameters)
    source = preprocessed(recording, parameters, Context(), "float64")
    return Recording(recording.id, source).signal().assign_attrs(processing=source.attrs["processing"])


@plain_function(IcaParameters)
def ica(signal: AnySignal, *, events: pd.DataFrame | None = None, **options: Any) -> xr.Dataset:
    """Decompose clean EEG into independent components, and suggest which to keep.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
        Ocular channels are those whose `type` coordinate is `eog`.
    events : pandas.DataFrame or None
        `onset` in seconds and `label`, for each component's mean response.

    Returns
    -------
    xarray.Dataset
        `unmixing` and `mixing` over component and channel, and for each component its `variance_share`,
        scores, and whether it is `suggested`. Components are numbered from 1.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import ica
    >>> mixed = [[1, 0.5], [0.3, 1]] @ np.random.default_rng(0).laplace(0, 10, (2, 3000))
    >>> signal = xr.DataArray(mixed, dims=("channel", "time"), attrs={"sfreq": 100, "units": "uV"})
    >>> ica(signal)["component"].values.tolist()
    [1, 2]
    """
    parameters = IcaParameters.read(options)
    return decompose(for_parameters(recording_of(signal, events=events), parameters), parameters, Context())


@plain_function(ModelParameters)
def event_regression(
    signal: AnySignal,
    events: pd.DataFrame,
    *,
    labels: Labels = None,
    electrodes: pd.DataFrame | None = None,
    **options: Any,
) -> xr.Dataset:
    """Regress clean EEG on predictors of events, at each channel and time of the epoch.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame
        `onset` in seconds, `label`, and any columns that `predictors` names.
    labels : str, sequence of str or None
        The events to use. By default, all.
    electrodes : pandas.DataFrame or None
        `x`, `y` and `z` by channel name. Channels that it has and the signal lacks are interpolated.

    Returns
    -------
    xarray.Dataset
        `beta` (channel, time, coefficient) and its statistics, the `mean` response, and the trial counts.

    Examples
    --------
    The response grows by 2 µV with each step of `load`.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import event_regression
    >>> events = pd.DataFrame({"onset": np.arange(1, 59), "label": "go", "load": np.arange(58) % 3})
    >>> eeg = np.random.default_rng(0).normal(0, 0.1, (1, 6000))
    >>> eeg[0, 100 * events["onset"] + 30] += 2 * events["load"]
    >>> signal = xr.DataArray(eeg, dims=("channel", "time"), attrs={"sfreq": 100, "units": "uV"})
    >>> fit = event_regression(signal, events, predictors="load", tmin=-0.2, tmax=0.5, standardize=False)
    >>> round(fit["beta"].sel(coefficient="load").max().item() * 1e6)
    2
    """
    recording = recording_of(signal, events=events, electrodes=electrodes)
    parameters = ModelParameters.read({"events": chosen_labels(recording, labels)} | options)
    recording = for_parameters(recording, parameters)
    table, placed = recording.channels, recording.attachment("electrodes")
    if isinstance(signal, Recording):  # its ECG or trigger must not reject trials
        table = table.loc[table.index.intersection(cap_of(recording).index, sort=False)]
    names = [*([] if electrodes is None else placed["name"]), *table.index]
    others = recording.channels.index.difference(table.index)
    cap = electrode_table([name for name in dict.fromkeys(names) if name not in others], placed)[AXES]
    ocular = cap.index.isin(table.index[table["type"] == "eog"])
    cap = cap.assign(ocular=ocular, present=cap.index.isin(table.index[~table["bad"]]))
    return fit_events(recording, cap, None, parameters, Context())


@plain_function(ClusterParameters)
def cluster_test(
    data: xr.DataArray,
    adjacency: Any,
    *,
    resamples: int | ArrayLike = _RESAMPLES,
    **options: Any,
) -> xr.Dataset:
    """Test where a group's trimmed mean differs from 0, corrected by clusters (Pernet et al. 2015).

    The resamples run on Dask's current scheduler, which never changes a result.

    Parameters
    ----------
    data : xarray.DataArray
        Values (subject, channel, time). A subject with NaN on a channel is left out there.
    adjacency : array_like
        A matrix (channel, channel), as from `channel_neighbours`. It is matched by label if it has labels.
    resamples : int or array_like
        How many, or a table (subject, resample) of 0-based subjects, or of signs for `null="sign-flip"`.

    Returns
    -------
    xarray.Dataset
        Over (channel, time): `mean`, `se`, `df`, `t`, `p`, `ci_low`, `ci_high`, `labels` (all clusters),
        `mask` (the significant ones) and `cluster_p` (NaN outside clusters; with `tfce`, each cell's own).
        Also `null_max`, `threshold`, `resample_table`, and a table over `cluster`.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import cluster_test
    >>> values = np.random.default_rng(0).normal(size=(15, 4, 20))
    >>> values[:, :, 8:12] += 3
    >>> data = xr.DataArray(values, dims=("subject", "channel", "time"))
    >>> result = cluster_test(data, ~np.eye(4, dtype=bool), resamples=200)
    >>> np.flatnonzero(result["mask"].all("channel")).tolist()
    [8, 9, 10, 11]
    """
    table = None if np.ndim(resamples) == 0 else resamples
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


@plain_function(GroupParameters)
def group_clusters(beta: xr.DataArray, adjacency: Any, **options: Any) -> xr.Dataset:
    """Run `cluster_test` on each coefficient of a group's regressions.

    Parameters
    ----------
    beta : xarray.DataArray
        Coefficients (subject or recording, channel, time, coefficient). Recordings with the same `subject`
        coordinate are averaged first, unless `compat`.
    adjacency : array_like
        A matrix (channel, channel), as from `channel_neighbours`. It is matched by label if it has labels.

    Returns
    -------
    xarray.Dataset
        The maps of `cluster_test` for each `coefficient`, and one table of all clusters.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import group_clusters
    >>> values = np.random.default_rng(0).normal(size=(15, 4, 20))
    >>> values[:, :, 8:12] += 3
    >>> beta = xr.DataArray(values, dims=("subject", "channel", "time")).expand_dims(coefficient=["load"])
    >>> result = group_clusters(beta, ~np.eye(4, dtype=bool), resamples=200)
    >>> np.flatnonzero(result["mask"].sel(coefficient="load").all("channel")).tolist()
    [8, 9, 10, 11]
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
