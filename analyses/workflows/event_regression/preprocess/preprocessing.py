"""Blinks, filter, reference and cropping, as one recording that is computed as it is read."""

import numpy as np
import pandas as pd

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.blinks import blink_components
from ephyslake.analyses.signal.cleaning.spread import mixed_spans, widened
from ephyslake.analyses.signal.decomposition import Decomposition, fit_ica, rounding_sd, thinned
from ephyslake.analyses.signal.filtered import Filtered, band_passed
from ephyslake.analyses.signal.fir import Floats, windowed_sinc
from ephyslake.analyses.signal.runs import Runs, as_runs, intersect_runs, merge_runs, run_of
from ephyslake.analyses.signal.usable import dead_channels, masked, warn_of_untyped, with_marks
from ephyslake.analyses.workflows.event_regression.align_clocks.sensors import ORIGINAL_SFREQ
from ephyslake.analyses.workflows.event_regression.align_clocks.step import PRESS, TAP
from ephyslake.analyses.workflows.event_regression.preprocess.cap import find_cap
from ephyslake.analyses.workflows.event_regression.preprocess.step import IcaParameters, PreprocessParameters
from ephyslake.store.errors import InputError, Skip, listing, warn
from ephyslake.store.model.channel_names import ChannelNames
from ephyslake.store.model.channel_types import bipolar_sites
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.marks import BAD_SPANS, is_bad
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import Channel, Source, Stream
from ephyslake.store.model.units import UNKNOWN

_ORIGINAL_REFERENCE_ROWS = 62
_SHORT_SHARE = 0.05  # a few scraps between gaps are not worth a warning


def preprocessed(
    recording: Recording, parameters: PreprocessParameters, context: Context, dtype: str
) -> Source:
    alignment = context.inputs.get("align-clocks")
    aligned = alignment is not None and bool(alignment["accepted"].values)
    why_not = "not needed or not wanted" if alignment is None else str(alignment["failed_rule"].values)
    if parameters.align is True and not aligned:
        raise Skip("no_force_data", f"cannot be aligned ({why_not}); use --align auto")
    notes = ["taps aligned" if aligned else f"alignment off ({why_not})"]
    events, sensors = recording.events, []
    if alignment is not None and aligned:
        found = {
            "onset": alignment["event_onset"].values,
            "label": alignment["event_label"].values.astype(str),
        }
        kept = [] if events.empty else [events[~events["label"].isin([TAP, *set(found["label"])])]]
        events = pd.concat([*kept, pd.DataFrame(found).assign(duration=0.0)])
        sensors = alignment.attrs.get("sensor_channels", [])

    cap = find_cap(recording, parameters.channels, parameters.ocular, sensors, parameters.compat)
    if parameters.channels is None and not (parameters.compat or sensors):
        warn_of_untyped(recording)
    present = cap[cap["present"]]
    stored = None if recording.attachment("ica") is None else Decomposition.of(recording.attachment("ica"))
    # A stored ICA needs all of its channels, even those that are left out of the output.
    signal = recording.select([*present.index, *(stored.names if stored else ())])
    try:
        coefficients = windowed_sinc(signal.sfreq, parameters.highpass or None, parameters.lowpass or None)
    except InputError as error:
        raise InputError(f"{error}; change --highpass or --lowpass") from None
    unblink, note = _blink_removal(recording, signal, present, stored, aligned, parameters, context)
    spatial = _reference(signal.take(slice(len(present))), present, parameters) @ unblink[: len(present)]
    edges = f"{parameters.highpass or 0:g}–{parameters.lowpass or signal.sfreq / 2:g} Hz"
    notes += [note, f"filtered {edges}" if len(coefficients) > 1 else "not filtered"]
    notes.append(f"reference {listing(parameters.reference or ())}")

    crop = aligned if parameters.crop == "auto" else parameters.crop
    pieces = active_pieces(signal.clock, events, parameters) if crop else as_runs(signal.clock.segments)
    notes.append("idle time cropped" if crop else "not cropped")
    reader = Filtered(
        signal, spatial, coefficients, pieces, _step(signal.sfreq, parameters.resample_hz), dtype
    )
    _warn_of_short_segments(signal, len(coefficients))
    _warn_of_narrow_average(recording, present, parameters)
    samples = signal.clock.nearest(events["onset"])
    events = events.assign(stretch=signal.clock.segment_of(samples))
    events = events[run_of(pieces, samples) >= 0] if crop else events
    spans = widened(recording.bad_spans, signal, np.flatnonzero(~present["ocular"]).tolist(), coefficients)
    spans = mixed_spans(
        spans[spans["channel"].isin(["", *signal.names])], signal.names, list(present.index), spatial
    )
    if "channel" in events:  # marks on single channels go on in `bad_spans`, under the new reference
        events = events[~events["label"].map(is_bad).astype(bool) | events["channel"].fillna("").eq("")]
    attachments = {"events": events.sort_values("onset", kind="stable", ignore_index=True)}
    if len(spans) or recording.attachment(BAD_SPANS) is not None:
        attachments[BAD_SPANS] = spans
    if parameters.clean:  # they replace the marked ones, which this recording would otherwise inherit
        attachments["bad_channels"] = []
    attachments["full_cap"] = cap.rename_axis("name").reset_index()
    if recording.attachment("cap") is not None:
        attachments["electrodes"] = present[AXES].rename_axis("name").reset_index().assign(frame="head")
    described = zip(present.index, signal.units, signal.types, present["ocular"], strict=False)
    clock, noise = reader.clock, rounding_sd(recording, signal.names, spatial, coefficients)
    return Source(
        format="preprocess",
        channels=tuple(
            Channel(label=name, unit=None if unit == UNKNOWN else unit, type=_type(kind, ocular))
            for name, unit, kind, ocular in described
        ),
        streams=(Stream(sfreq=clock.sfreq, dtype=dtype, segment_lengths=clock.lengths),),
        read=reader,
        segment_onsets=clock.onsets,
        attrs={
            key: recording.attrs[key]
            for key in ("start_time", "first_time_s", "tmin_s", "cleaning", "marks_ignored")
            if key in recording.attrs
        }
        | {"processing": "; ".join(notes), "filter_length": len(coefficients), "regions": len(pieces)}
        | {"rounding_sd": dict(zip(present.index, noise.tolist(), strict=True))},
        attachments=attachments,
    )


def _warn_of_short_segments(signal: Signal, filter_length: int) -> None:
    short = [length for length in signal.clock.lengths if length < filter_length]
    if sum(short) > _SHORT_SHARE * signal.n_samples:
        warn(
            f"{'all' if sum(short) == signal.n_samples else 'some'} of it lies in segments shorter than the "
            f"filter ({filter_length / signal.sfreq:.3g} s), which distorts their slow waves; raise "
            "--highpass, or give --highpass none --lowpass none for epochs that were filtered before cutting"
        )


def _warn_of_narrow_average(
    recording: Recording, present: pd.DataFrame, parameters: PreprocessParameters
) -> None:
    if parameters.channels and [name.casefold() for name in parameters.reference or ()] == ["average"]:
        used = (~present["ocular"]).sum()
        if used <= len(recording.brain_channels()) / 2:
            warn(
                f"the average reference is of the {used} chosen channels alone, which removes what they "
                "share; leave out --channels, or give another --reference"
            )


def _type(kind: str, ocular: bool) -> str:
    if ocular:
        return "eog"
    return "eeg" if kind == "eog" else kind


def _blink_removal(
    recording: Recording,
    signal: Signal,
    present: pd.DataFrame,
    ica: Decomposition | None,
    aligned: bool,
    parameters: PreprocessParameters,
    context: Context,
) -> tuple[Floats, str]:
    """The matrix that removes blinks, and what was done."""
    matrix, ocular = np.eye(len(signal.names)), list(present.index[present["ocular"]])
    required = parameters.blinks is True or (aligned and bool(ocular or ica))
    if parameters.blinks is False:
        return matrix, "blink removal off"
    if not required and not (ocular and ica):
        return matrix, f"blink removal off ({'no stored ICA' if ocular else 'no ocular channels'})"
    try:
        if not ocular:
            raise InputError("no ocular channel is present (--ocular names them)")
        if ica is None:
            if parameters.compat:
                raise InputError("the file holds no ICA")
            highpass, fit = windowed_sinc(signal.sfreq, 1, None), IcaParameters.read({})
            steady = masked(with_marks(band_passed(signal, highpass), recording))
            samples = thinned(steady, fit.ica_rate_hz, fit.ica_max_samples, context)
            ica = fit_ica(
                samples, signal.names, fit.ica_seed, rounding_sd(recording, signal.names, matrix, highpass)
            )
        bad = blink_components(signal, ocular, ica, context)
    except InputError as error:
        if required:
            raise Skip("cleaning_failed", f"cannot remove blinks: {error}; or use --blinks off") from None
        return matrix, f"blink removal off ({error})"
    if not bad:
        warn("no component matches its blinks, so none was removed")
    rows = ica.rows_in(signal.names)
    matrix[np.ix_(rows, rows)] -= ica.mixing[:, bad] @ ica.unmixing[bad]
    return matrix, "blinks removed" if bad else "no blink component found"


def _reference(signal: Signal, present: pd.DataFrame, parameters: PreprocessParameters) -> Floats:
    identity, wanted = np.eye(len(present)), [name.casefold() for name in parameters.reference or ()]
    if wanted in ([], ["none"]):
        return identity
    if signal.unit == "mixed":
        raise InputError(
            f"its channels differ in unit ({listing(dict.fromkeys(signal.units))}), so they can share no "
            "reference; choose some with --channels, or use --reference none"
        )
    bipolar: list[str] = []
    if wanted != ["average"]:
        flag = "--reference takes good channels among --channels"
        used = present.index.isin(ChannelNames(list(present.index)).find(parameters.reference, flag))
    elif parameters.compat:
        used = np.arange(len(present)) < _ORIGINAL_REFERENCE_ROWS
    else:
        used = ~present["ocular"].to_numpy(bool)
        if bipolar := list(bipolar_sites(list(present.index[used]))):
            warn(f"{listing(bipolar, 6)}: already bipolar, so not given a new reference")
            used &= ~present.index.isin(bipolar)
            if not used.any():
                return identity
    if wanted == ["average"] and used.sum() < 2:
        raise InputError("the average reference would erase its only scalp channel; use --reference none")
    if dead := [name for names in dead_channels(signal) for name in names]:
        warn(
            f"channel {listing(dead)} is flat or empty, which the new reference hides; unless it was the "
            "amplifier's own reference, mark it with `ephyslake annotate --bad`"
        )
    return np.asarray(identity - np.outer(~present.index.isin(bipolar), used / used.sum()))


def _step(sfreq: float, resample_hz: float | None) -> int:
    step = sfreq / (resample_hz or sfreq)
    if step < 1 or abs(step - round(step)) > 1e-6:
        raise InputError(
            f"--resample-hz {resample_hz:g} does not divide its rate of {sfreq:g} Hz; choose one that does"
        )
    return round(step)


def active_pieces(clock: Clock, events: pd.DataFrame, parameters: PreprocessParameters) -> Runs:
    """The samples near groups of taps and of presses, or of any events if there are neither."""
    samples, labels = clock.nearest(events["onset"]), events["label"].to_numpy(str)
    kinds = [(labels == label) & (samples >= 0) for label in (TAP, PRESS)]
    if not np.any(kinds):
        kinds = [samples >= 0]
    elif parameters.crop_pooled:
        kinds = [kinds[0] | kinds[1]]
    pad = round(parameters.crop_pad_s * (ORIGINAL_SFREQ if parameters.compat else clock.sfreq))
    groups = []
    for kind in kinds:
        own = np.sort(samples[kind])
        close = np.diff(own) <= parameters.crop_gap_s * clock.sfreq
        groups.append(merge_runs(np.column_stack([own - pad, own + pad + 1]), close))
    regions = np.concatenate(groups)
    if len(regions) == 0:
        raise InputError("has no events to crop around; use --crop off")
    regions = regions[np.argsort(regions[:, 0])]
    regions[:, 1] = np.maximum.accumulate(regions[:, 1])
    return intersect_runs(merge_runs(regions, regions[1:, 0] <= regions[:-1, 1]), as_runs(clock.segments))
