"""A stored recording's alignment: selection, the skips, and where the sensors come from."""

from fnmatch import fnmatchcase

import numpy as np
import xarray as xr

from ephyslake.analyses.workflows.event_regression.align_clocks.align import Sensors, align
from ephyslake.analyses.workflows.event_regression.align_clocks.step import TAP, AlignParameters
from ephyslake.store.errors import Skip
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording


def summary(result: xr.Dataset) -> str:
    done = np.atleast_1d(result["accepted"].values).astype(bool)
    lines = sorted({f"Not aligned: {why}." for why in np.atleast_1d(result["failed_rule"].values) if why})
    if done.any():
        names = ("offset_s", "drift_ppm", "n_taps", "n_presses")
        offset, drift, taps, presses = (np.atleast_1d(result[name].values)[done] for name in names)
        lines.append(
            f"Aligned {taps.sum():.0f} taps and found {presses.sum():.0f} presses: "
            f"offsets {offset.min():+.3f} to {offset.max():+.3f} s, drifts {drift.min():+.1f} to "
            f"{drift.max():+.1f} ppm."
        )
    return "\n".join(lines)


def align_recording(recording: Recording, parameters: AlignParameters) -> xr.Dataset:
    _require_selected(recording, parameters.participants)
    sensors, channels = _sensors(recording, parameters)
    table, events = recording.attachment("taps"), recording.events
    labelled = events["onset"][events["label"] == TAP]
    if table is not None and len(labelled):
        return _not_aligned("its taps are events already", parameters)
    if sensors is None:
        if table is None and recording.attachment("tap_status") is None:
            return _not_aligned("no sensor data", parameters)
        raise Skip("no_force_data", "has no sensor data; use --align off to analyse its own events")
    if sensors.force is None and parameters.require_force:
        raise Skip("no_force_data", "has no force sensor; --no-require-force aligns by the bend alone")
    if table is None:
        (sensors, taps), segments = sensors.in_true_time(labelled), np.zeros(len(labelled), int)
    else:
        taps, segments = table["sample"].to_numpy(float), table["segment"].to_numpy()
    if len(taps) == 0:
        raise Skip("no_taps", f"has no phone data and no events labelled {TAP}")
    result = align(sensors, taps, segments, parameters)
    if not result["accepted"]:
        offset = result["offset_s"].item()
        found = f" (best offset {offset:+.3f} s, {result['drift_ppm'].item():+.1f} ppm)"
        rule = result["failed_rule"].item() + (found if np.isfinite(offset) else "")
        raise Skip("alignment_rejected", f"its taps cannot be aligned: {rule}")
    if result["n_taps"] == 0:
        raise Skip("no_taps", f"all {len(taps)} taps lie outside the recording")
    if result["n_presses"] == 0 and parameters.require_force:
        raise Skip("no_force_events", "its force sensor shows no press; --no-require-force keeps its taps")
    return result.assign_attrs(sensor_channels=channels)


def _require_selected(recording: Recording, pattern: str) -> None:
    status = recording.attachment("tap_status")
    if status is None:
        return
    if not fnmatchcase(status["participant"], pattern):
        raise Skip(
            "not_selected", f"its folder {status['participant']} does not match --participants {pattern}"
        )
    if not status["listed"]:
        raise Skip("not_selected", "Status.mat does not list it")
    if lacking := [flag for flag in ("EEG", "Sensor", "Phone") if not status[flag]]:
        raise Skip("not_selected", f"Status.mat does not flag it as having {' and '.join(lacking)} data")


def _sensors(recording: Recording, parameters: AlignParameters) -> tuple[Sensors | None, list[str]]:
    """The lab's `Aligned` traces, else channels; and the names of those channels."""
    stored, source = recording.attachment("sensors"), recording.source
    if stored is not None and parameters.bend_channel is None:
        stream = source.streams[source.main_stream]
        clock = Clock(stream.sfreq, source.segment_onsets, stream.segment_lengths)
        return Sensors(
            clock, **{str(name): stored[name].values.astype(float) for name in stored.data_vars}
        ), []
    known = {name.casefold(): name for name in source.names()}
    named = {"bend": parameters.bend_channel, "force": parameters.force_channel, "model": None}
    channels = {role: name for role, chosen in named.items() if (name := chosen or known.get(role))}
    if "bend" not in channels:
        return None, []
    signal = recording.select(list(channels.values()))
    traces = dict(zip(channels, signal.read(0, signal.n_samples), strict=False))
    return Sensors(signal.clock, **traces), list(signal.names)


def _not_aligned(why: str, parameters: AlignParameters) -> xr.Dataset:
    """A result with the usual variables and no events, so that a mixed study can be read as one."""
    empty = align(Sensors(Clock(100.0, (0.0,), (1,))), np.empty(0), np.empty(0), parameters).isel(
        fit=slice(0)
    )
    return empty.assign(failed_rule=((), why, {"units": "1"}), locked_to=((), "", {"units": "1"}))
