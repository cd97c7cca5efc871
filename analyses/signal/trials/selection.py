"""The trials of a request: where they lie, which are dropped and why, and their time axis."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.signal.advice import advice_on_marks
from ephyslake.analyses.signal.epochs import ACROSS_GAP, MARKED, OUTSIDE, clear_epochs, round_half_away
from ephyslake.analyses.signal.trials.conditions import find_conditions, holds_averages, time_zeros
from ephyslake.analyses.signal.trials.parameters import TrialParameters
from ephyslake.analyses.signal.usable import dead_channels, open_signal
from ephyslake.store.errors import InputError, counted, listing, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

MISSING = "has missing samples"
TOO_LARGE = "exceeds reject_uv"
_REASONS = (OUTSIDE, ACROSS_GAP, MARKED, MISSING, TOO_LARGE)
_WAYS_OUT = {
    OUTSIDE: "shorten the epoch with --tmin and --tmax, or check the events' times",
    ACROSS_GAP: "shorten the epoch with --tmin and --tmax",
    MISSING: "leave out the channels that lack them with --channels",
    TOO_LARGE: "raise --reject-uv, mark the bad channels, or filter with --clean",
}
_FEW_TRIALS = 5
_CLOCK_DRIFT = 2e-4


@dataclass(frozen=True)
class Trials:
    """The events of all conditions, in order of time, dropped ones included.

    weights
        (condition, event): 0 outside the condition, else 1, or the number of trials in a stored average.
    zeros, reasons
        Each event's sample, and why it is dropped, or "" where it is kept.
    offsets, rate
        The epoch's samples relative to the event, and the rate in Hz that labels them.
    judged, limit
        The channels whose samples can drop a trial, and their largest span in volts.
    ways_out
        For each reason, what to do if it drops too many trials.
    """

    signal: Signal
    names: tuple[str, ...]
    weights: NDArray[np.float64]
    zeros: NDArray[np.int64]
    reasons: NDArray[np.object_]
    offsets: range
    rate: float
    judged: NDArray[np.bool_]
    limit: float
    ways_out: Mapping[str, str]

    @property
    def kept(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.reasons == "")

    @property
    def counts(self) -> NDArray[np.float64]:
        """The kept trials of each condition."""
        return np.asarray(self.weights[:, self.kept].sum(axis=1))

    def faults(self, epochs: NDArray[Any], margin: int = 0) -> NDArray[np.object_]:
        """Why each of `epochs` (trial, channel, time) must be dropped, or "" if it can stay.

        The `margin` at each end must have no missing sample, but its amplitude does not count.
        """
        reasons = np.full(len(epochs), "", object)
        with np.errstate(invalid="ignore"):
            if np.isfinite(self.limit):
                spans = np.ptp(epochs[..., margin : epochs.shape[-1] - margin], axis=-1)[:, self.judged]
                reasons[(spans > self.limit).any(axis=1)] = TOO_LARGE
            whole = np.isfinite(epochs.sum(axis=-1)[:, self.judged]).all(axis=1)
        reasons[~whole] = MISSING
        return reasons

    def without(self, faults: list[NDArray[np.object_]]) -> "Trials":
        """The trials with the faulty ones dropped. A condition with few left warns; none at all is an error.

        `faults` holds what the method `faults` gave for each batch of the kept trials, in order.
        """
        reasons = self.reasons.copy()
        reasons[self.kept] = np.concatenate([np.empty(0, object), *faults])
        trials = replace(self, reasons=reasons)
        if not len(trials.kept):
            dropped = trials.dropped().sum(axis=0)
            raise InputError(
                f"no condition ({listing(self.names, 6)}) keeps any of the "
                f"{counted(int(dropped.sum()), 'trial')}: {self._main_cause(dropped)}"
            )
        for name, count, dropped in zip(self.names, trials.counts, trials.dropped(), strict=True):
            total = int(count + dropped.sum())
            if count < _FEW_TRIALS or count < total / 2:
                ending = "; check --conditions, or pool labels as in name=a+b"
                if dropped.any():
                    ending = f" of {total}: {self._main_cause(dropped)}"
                warn(f"condition {name} has only {counted(int(count), 'trial')}{ending}")
        return trials

    def _main_cause(self, dropped: NDArray[np.int64]) -> str:
        """The commonest reason, from the number dropped for each, and the way out."""
        reason = _REASONS[dropped.argmax()]
        return f"most often, a trial {reason}; {self.ways_out[reason]}"

    def dropped(self) -> NDArray[np.int64]:
        """The number of dropped trials (condition, reason)."""
        return np.stack([self.weights @ (self.reasons == reason) for reason in _REASONS], 1).astype(np.int64)

    def tally(self) -> xr.Dataset:
        """`n_trials` and `n_dropped`, for the result."""
        return xr.Dataset(
            {
                "n_trials": ("condition", self.counts.astype(np.int64), {"units": "1"}),
                "n_dropped": (("condition", "reason"), self.dropped(), {"units": "1"}),
            },
            {"condition": list(self.names), "reason": list(_REASONS)},
        )


def choose_trials(recording: Recording, parameters: TrialParameters, margin_s: float = 0.0) -> Trials:
    """The trials that can be cut clear of gaps and marks, with `margin_s` more on each side.

    A file of epochs has nothing beyond them, so it needs no margin. No trial's samples are judged yet.
    """
    events, conditions = find_conditions(recording, parameters.conditions)
    members = np.array(list(conditions.values()))
    events, members = events[members.any(axis=0)], members[:, members.any(axis=0)]
    signal = open_signal(recording, parameters.channels, conditions=set(events["label"]))
    signal.require_volts()
    rate = _nominal_rate(signal.sfreq)
    first, last = round_half_away(np.array([parameters.tmin, parameters.tmax]) * rate).tolist()
    margin = int(np.ceil(margin_s * signal.sfreq))
    zeros = time_zeros(recording)
    if len(zeros):
        (first, last), margin = _within_stored(signal, zeros, first, last), 0
    ends = (first - margin) / signal.sfreq, (last + margin) / signal.sfreq
    epochs = clear_epochs(signal, events["onset"].to_numpy(), *ends)

    weights, limit = members.astype(np.float64), (parameters.reject_uv or np.inf) * 1e-6
    for name, row in zip(conditions, weights, strict=True):
        own = np.flatnonzero(row * epochs.kept)
        repeats = own[1:][np.diff(epochs.zeros[own]) == 0]
        if len(repeats):
            warn(f"condition {name} lists {counted(len(repeats), 'event')} twice; each counts once")
            row[repeats] = 0
    if holds_averages(recording):
        weights *= np.asarray(recording.attrs["n_averaged"])[signal.clock.segment_of(epochs.zeros)]
        if parameters.reject_uv:
            warn("it holds averages, whose trials cannot be rejected any more; reject_uv was not applied")
        limit = np.inf
    flat, empty = dead_channels(signal)
    if flat or empty:
        warn(f"{listing(flat + empty)}: flat or without numbers; mark with `ephyslake annotate --bad`")
    judged = ~np.isin(signal.names, [*empty, *recording.bad_channels])
    reasons, offsets = epochs.reasons.astype(object), range(first, last + 1)
    ways_out = _WAYS_OUT | {MARKED: advice_on_marks(recording)}
    return Trials(
        signal, tuple(conditions), weights, epochs.zeros, reasons, offsets, rate, judged, limit, ways_out
    )


def _nominal_rate(sfreq: float) -> float:
    """The rate that labels an epoch's times: a whole number, if `sfreq` is very near one.

    A rate measured from time stamps, such as 256.03 Hz, differs from run to run, and the times must not.
    """
    return float(round(sfreq)) if abs(round(sfreq) / sfreq - 1) < _CLOCK_DRIFT else sfreq


def _within_stored(signal: Signal, zeros_s: NDArray[np.float64], first: int, last: int) -> tuple[int, int]:
    """The part of the epoch, in samples, that a file of epochs holds."""
    starts = round_half_away((np.array(signal.clock.onsets) - zeros_s) * signal.sfreq)
    low, high = int(starts.min()), int((starts + signal.clock.lengths).max()) - 1
    extent = f"its epochs run from {low / signal.sfreq:.4g} to {high / signal.sfreq:.4g} s"
    if min(last, high) <= max(first, low):
        raise InputError(f"{extent}; choose --tmin and --tmax within them")
    if first < low or last > high + 1:
        warn(f"{extent}, so the result ends there")
    return max(first, low), min(last, high)


def baseline_samples(times: NDArray[np.float64], baseline: tuple[float | None, float | None]) -> slice:
    """The samples between the baseline's ends, both included, as in MNE."""
    start, end = baseline
    first = 0 if start is None else int(np.searchsorted(times, start - 1e-9))
    stop = len(times) if end is None else int(np.searchsorted(times, end + 1e-9))
    if stop - first < 2:
        raise InputError(
            f"the baseline holds under two samples of the epoch from {times[0]:.4g} to {times[-1]:.4g} s; "
            "change it, or use --baseline none"
        )
    return slice(first, stop)


def window_samples(times: NDArray[np.float64], windows: Mapping[str, tuple[float, float]]) -> list[slice]:
    """For each window, the samples from the one nearest to its start to the one nearest to its end."""
    if len(times) < 2:
        raise InputError("the epoch holds under two samples; lengthen it with --tmin and --tmax")
    step, found = times[1] - times[0], []
    for name, ends in windows.items():
        first, last = (np.round(np.array(ends) / step) - round(times[0] / step)).astype(int).tolist()
        if first < -1 or last > len(times):
            raise InputError(
                f"window {name} reaches beyond the epochs, which run from {times[0]:.4g} to "
                f"{times[-1]:.4g} s; change --windows"
            )
        found.append(slice(min(max(first, 0), len(times) - 1), max(last, 0) + 1))
    return found


def window_coordinates(windows: Mapping[str, tuple[float, float]]) -> dict[str, Any]:
    starts, ends = np.array(list(windows.values()), np.float64).T
    return {
        "window": list(windows),
        "window_start": ("window", starts, {"units": "s"}),
        "window_end": ("window", ends, {"units": "s"}),
    }


def window_in_words(result: xr.Dataset, name: str) -> str:
    """A window with its times, as in "from 0.3 to 0.5 s (window P3)". A default one is named by them."""
    if re.fullmatch(r"\S+ to \S+ m?s", name):
        return f"from {name}"
    start, end = (float(result[edge].sel(window=name).min()) for edge in ("window_start", "window_end"))
    return f"from {start:g} to {end:g} s (window {name})"


def trials_in_words(result: xr.Dataset, conditions: list[str]) -> str:
    """The start of a finding: the recordings, and the trials that were kept and dropped."""
    tally = result[["n_trials", "n_dropped"]].sel(condition=conditions).compute()
    kept = (f"{int(tally['n_trials'].sel(condition=name).sum())} of {name}" for name in conditions)
    words = f"{counted(result.sizes.get('recording', 1), 'recording')}; trials: {listing(kept, 6)}"
    dropped = {reason: int(tally["n_dropped"].sel(reason=reason).sum()) for reason in _REASONS}
    if reasons := [f"{reason}: {count}" for reason, count in dropped.items() if count]:
        words += f"; {sum(dropped.values())} dropped ({', '.join(reasons)})"
    return f"{words}."
