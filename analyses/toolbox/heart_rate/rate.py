"""From a lead to its beats, their intervals and the rate at 100 Hz."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.signal.frames import Frames
from ephyslake.analyses.signal.mains import with_mains
from ephyslake.analyses.signal.notch import Notches
from ephyslake.analyses.signal.runs import covered_before
from ephyslake.analyses.signal.scope import Stretches, in_scope
from ephyslake.analyses.signal.usable import marked_anywhere, open_signal
from ephyslake.analyses.toolbox.heart_rate.beats import beat_times, candidates
from ephyslake.analyses.toolbox.heart_rate.lead import ekg_lead, lead_names
from ephyslake.analyses.toolbox.heart_rate.step import HeartParameters
from ephyslake.store.errors import InputError, warn
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.timeindex import time_coordinate

_BLOCK = 2**19
_LOWEST_RATE_HZ = 50
_NEIGHBOURS, _PLAUSIBLE = 61, (0.6, 1.6)
_IRREGULAR = (0.15, 0.3)  # the change from one interval to the next: as a rule, and in the worst tenth


def beats_and_rate(recording: Recording, parameters: HeartParameters, context: Context) -> xr.Dataset:
    parameters = with_mains(recording, parameters)
    by_file, runs = in_scope(
        recording, ekg_lead(recording, parameters.ekg), parameters, compat=parameters.compat
    )
    # A file's border is no break in the heartbeat, even where the original treats files apart.
    lead = replace(by_file, clock=Stretches(by_file.clock, runs).joined)
    name = lead.names[0]
    if lead.sfreq < _LOWEST_RATE_HZ:
        raise InputError(f"{name} has {lead.sfreq:g} Hz, too slow for R peaks; choose another with --ekg")
    blocks = [(s, b.start, b.stop) for s, n in enumerate(lead.clock.lengths) for b in spans(n, _BLOCK)]
    found: list[list[Any]] = [[] for _ in lead.clock.lengths]
    search = partial(candidates, lead, Notches(parameters.pulse_hz, parameters.line_hz))
    for block, peaks in zip(blocks, context.map(search, blocks), strict=True):
        found[block[0]].append(peaks)
    start = -np.inf if parameters.start_s is None else parameters.start_s
    stop = np.inf if parameters.stop_s is None else parameters.stop_s
    stretches = [beat_times(np.concatenate(peaks)) for peaks in found]
    stretches = [times[(times >= start) & (times < stop)] for times in stretches]
    beats = np.concatenate(stretches)
    intervals = np.concatenate([np.diff(times, prepend=np.nan) for times in stretches])
    intervals[intervals > parameters.max_rr_s] = np.nan
    intervals[_across_marks(beats, recording, parameters)] = np.nan
    if np.isnan(intervals).all():
        raise InputError(f"no heartbeat on {name} in the time asked for; choose another lead with --ekg")
    changes = np.abs(np.diff(intervals)) / np.nanmedian(intervals)
    if np.isfinite(changes).any() and (np.nanquantile(changes, [0.5, 0.9]) > _IRREGULAR).any():
        warn(
            f"the beats on {name} are very irregular; check that it is an EKG that stays attached, and "
            "choose it with --ekg"
        )
    odd = _implausible(intervals)
    if parameters.compat or odd.sum() == np.isfinite(intervals).sum():  # some interval must be left
        odd[:] = False
    intervals[odd] = np.nan
    clock = Frames(by_file).clock
    return xr.Dataset(
        {
            "beat_s": ("beat", beats, {"units": "s"}),
            "rr_s": ("beat", intervals, {"units": "s"}),
            "mean_rate": ((), 60 / np.nanmean(intervals), {"units": "1/min"}),
            "n_implausible": ((), int(odd.sum()), {"units": "1"}),
            "heart_rate": ("time", 60 / _interpolated(beats, intervals, clock), {"units": "1/min"}),
        },
        coords=time_coordinate(clock),
        attrs={"sfreq": clock.sfreq, "lead": name},
    )


def _implausible(intervals: NDArray[Any]) -> NDArray[np.bool_]:
    """Intervals so far from the median of their neighbours that a beat was missed, or noise taken for one."""
    known = np.flatnonzero(np.isfinite(intervals))
    times = intervals[known] / ndimage.median_filter(intervals[known], _NEIGHBOURS, mode="reflect")
    odd = np.zeros(len(intervals), bool)
    odd[known] = (times < _PLAUSIBLE[0]) | (times > _PLAUSIBLE[1])
    return odd


def _across_marks(
    beats: NDArray[Any], recording: Recording, parameters: HeartParameters
) -> NDArray[np.bool_]:
    """Whether the interval before each beat touches a bad span, in which a beat may be hidden."""
    signal = open_signal(recording, lead_names(recording, parameters.ekg))
    covered = covered_before(marked_anywhere(signal), signal.clock.first_from(beats))
    return np.asarray(np.diff(covered, prepend=0) > 0)


def _interpolated(beats: NDArray[Any], intervals: NDArray[Any], clock: Clock) -> NDArray[np.float32]:
    """The intervals, each placed at its midpoint, at every sample; NaN across an unknown one."""
    midpoints = beats - np.where(np.isnan(intervals), 0, intervals / 2)
    parts = (clock.times(np.arange(span.start, span.stop)) for span in spans(clock.n_samples, _BLOCK))
    return np.concatenate(
        [np.interp(t, midpoints, intervals, np.nan, np.nan) for t in parts], dtype=np.float32
    )
