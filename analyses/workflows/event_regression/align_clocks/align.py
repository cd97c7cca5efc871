"""Taps and presses on the sensors' clock, which is the EEG's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ephyslake.analyses.signal.epochs import round_half_away
from ephyslake.analyses.signal.runs import Runs, as_runs, covered_before, run_of
from ephyslake.analyses.workflows.event_regression.align_clocks import drift
from ephyslake.analyses.workflows.event_regression.align_clocks.drift import ClockFit, mean_around
from ephyslake.analyses.workflows.event_regression.align_clocks.original import fit_shift
from ephyslake.analyses.workflows.event_regression.align_clocks.sensors import (
    Floats,
    clean_bend,
    find_presses,
    varies,
)
from ephyslake.analyses.workflows.event_regression.align_clocks.step import PRESS, TAP, ClockFitParameters
from ephyslake.store.errors import InputError, warn
from ephyslake.store.model.clock import Clock

LEARNT = "contact, learnt from the presses"
_SHOWN_LAGS = 300
_MOST_GAP_SAMPLES = 2**25
_FIT_UNITS = {"offset_s": "s", "drift_ppm": "ppm", "peak_ratio": "1", "rival_ratio": "1"}


@dataclass(frozen=True)
class Sensors:
    """The bend and force traces, on the EEG's clock.

    `recorded` says where the clock's samples lie in the traces; by default, end to end.
    """

    clock: Clock
    bend: Floats | None = None
    force: Floats | None = None
    model: Floats | None = None
    recorded: Runs | None = None

    def in_true_time(self, taps_s: ArrayLike) -> tuple["Sensors", Floats]:
        """The traces with NaN in the gaps, through which a phone runs on, and the taps as samples of them."""
        clock = self.clock
        taps = (np.asarray(taps_s, float) - clock.onsets[0]) * clock.sfreq
        gaps = np.maximum(round_half_away(np.diff(clock.onsets) * clock.sfreq) - clock.lengths[:-1], 0)
        if not gaps.any():
            return self, taps
        if gaps.sum() > _MOST_GAP_SAMPLES:
            hours = gaps.sum() / clock.sfreq / 3600
            raise InputError(
                f"its gaps add up to {hours:.0f} h; align each sitting as a recording of its own"
            )
        places = np.repeat(clock.borders[1:-1], gaps)
        bend, force, model = (
            t if t is None else np.insert(t, places, np.nan) for t in (self.bend, self.force, self.model)
        )
        recorded = as_runs(clock.segments) + np.r_[0, np.cumsum(gaps)][:, None]
        return Sensors(clock, bend, force, model, recorded), taps


def align(
    sensors: Sensors, taps: Floats, segments: NDArray[Any], parameters: ClockFitParameters
) -> xr.Dataset:
    """Put the taps on the EEG's clock. `taps` are sample numbers by the uncorrected clocks."""
    clock, sfreq = sensors.clock, sensors.clock.sfreq
    force = np.empty(0) if sensors.force is None else sensors.force
    presses = find_presses(force, sfreq, parameters.compat)
    corrected, shown, locked_to = np.empty(0), {}, "the predicted force's peak"
    if sensors.bend is None or not varies(sensors.bend):
        fits = [ClockFit(n_taps=len(taps), failed_rule="the bend trace is absent or flat")]
    elif not parameters.compat:
        bend = drift.at_rate(clean_bend(sensors.bend, sfreq), sfreq)
        if len(presses) >= drift.FEWEST_PRESSES:
            traces, locked_to = [drift.contact_trace(bend, presses / sfreq)], LEARNT
        elif sensors.model is not None and varies(sensors.model):
            traces = [drift.at_rate(sensors.model, sfreq)]
        else:
            traces, locked_to = [bend, -bend], "the bend's peak"
        tried = [(*_fit_segments(trace, taps / sfreq, segments, parameters), trace) for trace in traces]
        fits, corrected, trace = max(tried, key=lambda one: _main(one[0]).peak_score)
        shown = {"force": trace, "bend": bend}
    elif sensors.model is None or not varies(sensors.model):
        fits = [ClockFit(n_taps=len(taps), failed_rule="the stored prediction, Aligned.BS.Model, is absent")]
    else:
        bend, whole = clean_bend(sensors.bend, sfreq), round_half_away(taps)
        fits = [fit_shift(sensors.model, bend, whole, sfreq, parameters.decision_tree)]
        corrected = corrected if fits[0].failed_rule else fits[0].corrected(whole / sfreq)
        shown = {"force": drift.at_rate(sensors.model, sfreq), "bend": drift.at_rate(bend, sfreq)}

    main, samples = _main(fits), round_half_away(corrected * sfreq)
    recorded = as_runs([0, clock.n_samples]) if sensors.recorded is None else sensors.recorded
    inside = np.sort(samples[run_of(recorded, samples) >= 0])
    if not main.failed_rule:
        if locked_to != LEARNT and not parameters.compat:
            warn(f"only {len(presses)} presses, so taps are aligned to {locked_to} and not to contact")
        if rejected := [fit.failed_rule for fit in fits if fit.failed_rule]:
            warn(f"dropped {len(taps) - len(samples)} taps of rejected phone segments: {rejected[0]}")
    counts = {"n_taps": len(inside), "n_taps_outside": len(samples) - len(inside), "n_presses": len(presses)}
    result = xr.Dataset({"accepted": not main.failed_rule, "failed_rule": main.failed_rule} | counts)
    result["locked_to"] = locked_to
    for name, unit in _FIT_UNITS.items():
        result[name] = (), float(getattr(main, name)), {"units": unit}
        result[f"fit_{name}"] = "fit", [float(getattr(fit, name)) for fit in fits], {"units": unit}
    result["fit_n_taps"] = "fit", [fit.n_taps for fit in fits]
    result["fit_failed_rule"] = "fit", [fit.failed_rule for fit in fits]
    result["event_onset"] = (
        "event",
        clock.times(covered_before(recorded, np.r_[inside, presses])),
        {"units": "s"},
    )
    result["event_label"] = "event", np.repeat([TAP, PRESS], [len(inside), len(presses)])
    result.coords["lag"] = "lag", np.arange(-_SHOWN_LAGS, _SHOWN_LAGS + 1) / drift.RATE, {"units": "s"}
    for name in ("force", "bend"):
        on_grid = round_half_away(inside * (drift.RATE / sfreq))
        result[f"mean_{name}"] = "lag", mean_around(shown.get(name, np.empty(0)), on_grid, _SHOWN_LAGS)
    reach = int(parameters.max_offset_s * drift.RATE)
    result.coords["offset"] = "offset", np.arange(-reach, reach + 1) / drift.RATE, {"units": "s"}
    result["score"] = "offset", main.scores if len(main.scores) else np.full(2 * reach + 1, np.nan)
    for variable in result.data_vars.values():
        variable.attrs.setdefault("units", "1")
    return result


def _main(fits: list[ClockFit]) -> ClockFit:
    return max(fits, key=lambda fit: (not fit.failed_rule, fit.n_taps))


def _fit_segments(
    trace: Floats, taps_s: Floats, segments: NDArray[Any], parameters: ClockFitParameters
) -> tuple[list[ClockFit], Floats]:
    """Fit each large phone segment, or all taps together if none is large. Gives the accepted taps."""
    near = (taps_s > -parameters.max_offset_s) & (taps_s < len(trace) / drift.RATE + parameters.max_offset_s)
    members = [segments == number for number in np.unique(segments)]
    large = [member for member in members if (member & near).sum() >= drift.TAPS_FOR_DRIFT]
    fitted = [taps_s[member & near] for member in large or [near]]
    fits = [drift.fit_clock(trace, times, parameters) for times in fitted]
    corrected = [np.empty(0)]
    for member in members:
        own = [i for i, other in enumerate(large) if other is member]
        distances = [np.abs(times - taps_s[member].mean()).min(initial=np.inf) for times in fitted]
        fit = fits[own[0] if own else int(np.argmin(distances))]
        if not fit.failed_rule:
            corrected.append(fit.corrected(taps_s[member]))
    return fits, np.concatenate(corrected)
