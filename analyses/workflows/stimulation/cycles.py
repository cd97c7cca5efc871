"""Finds a recording's cycles from the pulse artefact on its EKG lead, or takes them as given."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.signal.frames import Frames
from ephyslake.analyses.signal.mains import with_mains
from ephyslake.analyses.signal.notch import Notches, multiples
from ephyslake.analyses.signal.reading import Samples, pieces
from ephyslake.analyses.signal.runs import run_lengths
from ephyslake.analyses.signal.scope import Stretches, in_scope
from ephyslake.analyses.signal.stretch_moments import stretch_moments
from ephyslake.analyses.stats.moments import Floats, ratio
from ephyslake.analyses.toolbox.heart_rate.lead import ekg_lead
from ephyslake.analyses.workflows.stimulation import detection
from ephyslake.analyses.workflows.stimulation.band_envelopes.bank import Gaussians
from ephyslake.analyses.workflows.stimulation.step import CycleParameters
from ephyslake.store.errors import InputError, Skip, listing, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.timeindex import time_coordinate

COLUMNS = {"onset_s": "s", "offset_s": "s", "match": "1", "measured_s": "s", "cut_off": "1"}
_ORIGINAL_SHORTEST = 200
_REFIT_REACH = 100

_SIGMA_HZ = 0.6
_LOWEST_HZ = 40.0
_ORIGINAL_MAINS_HZ = 60.0


def harmonics(pulse_hz: float, sfreq: float, mains_hz: float | None) -> NDArray[np.float64]:
    """The harmonics that are clear of the heartbeat and of the mains."""
    lines = multiples(pulse_hz, sfreq / 2)
    return lines[(lines >= _LOWEST_HZ) & (lines % mains_hz != 0 if mains_hz else True)]


@dataclass(frozen=True)
class Lines:
    """Reads the amplitudes (channel, line, time) at some frequencies."""

    frames: Frames
    frequencies: tuple[float, ...]

    def __call__(self, rows: slice, span: slice) -> Samples:
        bank = Gaussians(tuple((line, _SIGMA_HZ) for line in self.frequencies), Notches())
        return self.frames.apply(bank.magnitudes, len(self.frequencies), rows, span)


def pulse_lines(frames: Frames, parameters: CycleParameters) -> Lines:
    lead, mains_hz = frames.signal, _ORIGINAL_MAINS_HZ if parameters.compat else parameters.line_hz
    lines = harmonics(parameters.pulse_hz, lead.sfreq, mains_hz)
    if len(lines) == 0:
        raise InputError(
            f"{lead.names[0]} at {lead.sfreq:g} Hz holds no harmonic of {parameters.pulse_hz:g} Hz above "
            f"{_LOWEST_HZ:g} Hz and off the mains; check --pulse-hz and --mains-hz, or give --onsets-s"
        )
    return Lines(frames, tuple(lines.tolist()))


def intensity(on_lines: Lines, pulse_hz: float, context: Context) -> tuple[Samples, Samples]:
    """The mean z-scored amplitude at the harmonics, and on the same scale that halfway between them.

    A pulse train raises only the first; muscle or movement raises both.
    """
    between = replace(on_lines, frequencies=tuple(line - pulse_hz / 2 for line in on_lines.frequencies))
    clock, blocks = on_lines.frames.clock, {"channel": 1, "time": on_lines.frames.blocks["time"]}
    means, sds = stretch_moments(on_lines, 1, clock, blocks, context)
    standardise = partial(_standardised, on_lines, between, means[:, 0], sds[:, 0])
    both = np.concatenate(list(context.map(standardise, spans(clock.n_samples, blocks["time"]))), axis=1)
    return both[0], both[1]


def _standardised(on_lines: Lines, between: Lines, means: Floats, sds: Floats, span: slice) -> Samples:
    amplitudes = np.concatenate([lines(slice(0, 1), span) for lines in (on_lines, between)])
    parts = []
    for stretch, part in pieces(on_lines.frames.clock, span):
        values = amplitudes[..., part.start - span.start : part.stop - span.start]
        parts.append(ratio(values - means[stretch, :, None], sds[stretch, :, None]).mean(axis=1))
    return np.concatenate(parts, axis=1, dtype=np.float32)


def find_cycles(recording: Recording, parameters: CycleParameters, context: Context) -> xr.Dataset:
    parameters = with_mains(recording, parameters)
    if parameters.events or parameters.onsets_s:
        return _dataset(_given(recording, parameters))
    lead, runs = in_scope(
        recording, ekg_lead(recording, parameters.ekg), parameters, compat=parameters.compat
    )
    frames = Frames(lead, periodic=parameters.compat)
    lines = pulse_lines(frames, parameters)
    strength, between = intensity(lines, parameters.pulse_hz, context)
    if parameters.compat:
        warn("compat: the original's detector reports cycles even where there is no stimulation")
        table = _original(strength, Stretches(frames.clock, runs), parameters)
    else:
        table = _matched(strength, between, lines, parameters, context)
        _check(table, strength, frames, parameters)
    result = _dataset(table).assign_coords(time_coordinate(frames.clock))
    result["intensity"] = ("time", strength, {"units": "z"})
    return result.assign_attrs(sfreq=frames.clock.sfreq, lead=lead.names[0])


def _dataset(table: pd.DataFrame) -> xr.Dataset:
    table = table.reindex(columns=list(COLUMNS)).astype(float)
    table["cut_off"] = table["cut_off"] == 1
    columns = {name: ("cycle", table[name].to_numpy(), {"units": unit}) for name, unit in COLUMNS.items()}
    return xr.Dataset({**columns, "n_cycles": ((), len(table), {"units": "1"})})


def _given(recording: Recording, parameters: CycleParameters) -> pd.DataFrame:
    if parameters.onsets_s:
        onsets = np.unique(parameters.onsets_s)
        return pd.DataFrame({"onset_s": onsets, "offset_s": onsets + parameters.cycle_s})
    events = recording.events
    labels = sorted(set(events["label"]))
    if absent := [label for label in parameters.events if label not in labels]:
        message = (
            f"no event is labelled {listing(absent)}; the labels for --events are: {listing(labels, 40)}"
        )
        if len(absent) == len(parameters.events):
            raise Skip("no_events", message)
        warn(message)
    events = events[events["label"].isin(parameters.events)].sort_values("onset").drop_duplicates("onset")
    durations = events["duration"].where(events["duration"] > 0, parameters.cycle_s if parameters.ekg else 0)
    return pd.DataFrame({"onset_s": events["onset"], "offset_s": events["onset"] + durations})


def _original(strength: Samples, stretches: Stretches, parameters: CycleParameters) -> pd.DataFrame:
    clock = stretches.clock
    ideal = detection.ideal_cycle(parameters.plateau_s, parameters.ramp_s, clock.sfreq)
    on = np.concatenate(
        [detection.original_mask(strength[a:b], ideal, clock.sfreq) for a, b in clock.segments]
    )
    rows = [
        (*clock.times(start + run), run[0] == 0 or start + run[1] == stop - 1)
        for start, stop in stretches.joined.segments
        for run in detection.original_runs(on[start:stop], _ORIGINAL_SHORTEST)
    ]
    return pd.DataFrame(rows, columns=["onset_s", "offset_s", "cut_off"])


def _refined(lines: Lines, ideal: Floats, found: tuple[int, detection.Cycle]) -> int:
    """A cycle's start within its stretch, fitted again to the single harmonics."""
    stretch, cycle = found
    clock = lines.frames.clock
    begin, end = clock.segments[stretch]
    first = begin + cycle.start - round(detection.REST_S * clock.sfreq)
    span = slice(max(first, begin), min(first + len(ideal), end))
    positions = np.arange(span.start, span.stop) - first
    return cycle.start + detection.best_shift(lines(slice(0, 1), span)[0], positions, ideal, _REFIT_REACH)


def _matched(
    strength: Samples, between: Samples, lines: Lines, parameters: CycleParameters, context: Context
) -> pd.DataFrame:
    clock, length_s = lines.frames.clock, parameters.cycle_s
    rate = clock.sfreq
    ideal = detection.ideal_cycle(parameters.plateau_s, parameters.ramp_s, rate)
    found = [
        (stretch, cycle)
        for stretch, (a, b) in enumerate(clock.segments)
        for cycle in detection.matched_cycles(strength[a:b], between[a:b], ideal, rate, parameters.min_match)
    ]
    starts = context.map(partial(_refined, lines, ideal), found)
    rows: list[tuple[float, float, float, float, bool]] = []
    for (stretch, cycle), start in zip(found, starts, strict=True):
        onset = clock.onsets[stretch] + start / rate
        cut_off = start < 0 or start + length_s * rate > clock.lengths[stretch]
        # A cycle with a gap in it is seen from both sides.
        if not (cut_off and rows and rows[-1][-1] and abs(onset - rows[-1][0]) < length_s):
            rows.append((onset, onset + length_s, cycle.match, cycle.measured / rate, cut_off))
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    table["measured_s"] = table["measured_s"].mask(table["cut_off"].astype(bool))
    return table


def _check(table: pd.DataFrame, strength: Samples, frames: Frames, parameters: CycleParameters) -> None:
    """Say so where there is no stimulation, or where it does not have the duty cycle that was given."""
    lead, expected = frames.signal.names[0], parameters.plateau_s + parameters.ramp_s
    if table.empty:
        lengths = run_lengths(detection.strong_runs(strength, frames.clock.sfreq))
        longest = lengths.max(initial=0) / frames.clock.sfreq
        warn(
            f"no stimulation found on {lead}: 0 cycles at {parameters.pulse_hz:g} Hz with a plateau of "
            f"{parameters.plateau_s:g} s (the longest rise in intensity lasts {longest:.0f} s); if there was "
            "some, check --ekg, --pulse-hz and --plateau-s against the duty-cycle figure"
        )
    elif len(measured := table["measured_s"].dropna()) and abs(measured.median() - expected) > 1.5:
        warn(
            f"the cycles on {lead} last {measured.median():.1f} s at half height, but plateau and ramp add "
            f"up to {expected:g} s, so the onsets are off; correct --plateau-s and --ramp-s"
        )
