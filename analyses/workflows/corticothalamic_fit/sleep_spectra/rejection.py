"""The first pass: measure every window, then judge it against its whole channel."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, Region, regions
from ephyslake.analyses.signal.reading import microvolts
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.step import SleepSpectraParameters
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.windows import Floats, Windows
from ephyslake.store.model.signal import Signal

Flags = NDArray[np.bool_]
CLIPPED_SAMPLES = 10
LIMITS = ("clipping", "amplitude", "high_frequency", "delta_low", "delta_high")
_NEAR_PEAK_UV = 3.0
_HIGHEST_RAIL_UV = 500.0
_NO_RAIL_UV = 9999.0
# Stored counts often lie exactly on a clipping limit, and rounding in their gain must not decide.
_TIE_UV = 1e-9


@dataclass(frozen=True)
class WindowMeasures:
    """What the rejection rules look at in each window.

    Per (window, channel), in µV; NaN for a window with missing samples.

    `clip_level` is the tenth largest absolute sample, or 0 where that is too low to pass any limit. With
    given rails, it is infinite for a clipped window. `peak` is the largest absolute sample of a channel.
    """

    sd: Floats
    high_frequency: Floats
    delta: Floats
    clip_level: Floats
    flat: Flags
    peak: Floats

    def first(self, count: int) -> "WindowMeasures":
        by_window = {name: values[:count] for name, values in vars(self).items() if name != "peak"}
        return replace(self, **by_window)


def measure(
    signal: Signal,
    windows: Windows,
    rails: tuple[float, float] | None,
    context: Context,
    piece_s: int,
    keep: Floats | None = None,
) -> WindowMeasures:
    """Measure every window for the rejection rules.

    For one channel in one process, `keep` (window, bin) receives the windows' spectra.
    """
    shape = (windows.count, len(signal.names))
    values, flat, peak = np.empty((4, *shape)), np.empty(shape, bool), np.zeros(shape[1])
    parts = list(regions({"window": shape[0], "channel": shape[1]}, {"window": piece_s, "channel": 1}))
    found = context.map(partial(_measure_part, signal, windows, rails, keep), parts)
    for part, (part_values, part_flat, part_peak) in zip(parts, found, strict=True):
        rows, column = part["window"], part["channel"].start
        values[:, rows, column], flat[rows, column] = part_values, part_flat
        peak[column] = max(peak[column], part_peak)
    return WindowMeasures(values[0], values[1], values[2], values[3], flat, peak)


def _measure_part(
    signal: Signal, windows: Windows, rails: tuple[float, float] | None, keep: Floats | None, part: Region
) -> tuple[Floats, Flags, float]:
    clock, length, numbers = signal.clock, windows.length, part["window"]
    # With this margin, a run that reaches into a window is seen for long enough to count as flat.
    # The parts also cover every sample between them, so the channel's peak is among them.
    edges = clock.onsets[0] + np.array([numbers.start - 1, numbers.stop + windows.window_s + 1])
    first, stop = clock.first_from(edges).tolist()
    count = numbers.stop - numbers.start
    values, flat = np.full((4, count), np.nan), np.zeros(count, bool)
    if first == stop:
        return values, flat, 0.0
    samples = microvolts(signal.take(part["channel"]), first, stop)
    starts = windows.starts(numbers) - first
    whole = starts >= 0
    cuts = clock.borders[(clock.borders > first) & (clock.borders < stop)] - first
    flat[whole] = _holds_flat(samples, cuts, starts[whole], length, clock.sfreq)

    peak = float(np.maximum(samples.max(), -samples.min()))
    if not np.isfinite(peak):
        missing = ~np.isfinite(samples)
        whole &= _count_within(np.flatnonzero(missing), starts, length) == 0
        samples[missing] = 0
        peak = float(np.abs(samples).max())

    power = np.empty((count, len(windows.bins))) if keep is None else keep[numbers]
    windows.spectra(samples, np.where(whole, starts, -1), power)
    per_hz = windows.window_s
    values[:, whole] = (
        np.sqrt(windows.variances(samples, starts[whole])),
        windows.area(power[:, 30 * per_hz :])[whole],
        windows.area(power[:, per_hz - 1 : 4 * per_hz])[whole],
        _clip_levels(samples, starts[whole], length, peak, rails),
    )
    return values, flat, peak


def _count_within(positions: NDArray[np.int64], starts: NDArray[np.int64], length: int) -> NDArray[np.intp]:
    return np.searchsorted(positions, starts + length) - np.searchsorted(positions, starts)


def _holds_flat(
    samples: Floats, cuts: NDArray[np.int64], starts: NDArray[np.int64], length: int, sfreq: float
) -> Flags:
    """Whether a window holds any but the last sample of a run of over `sfreq / 2 + 2` equal samples."""
    equals_next = samples[1:] == samples[:-1]
    equals_next[cuts - 1] = False
    repeats, need = np.flatnonzero(equals_next), int(sfreq / 2) + 2
    ends = repeats[need - 1 :]
    begins = ends[ends - repeats[: len(ends)] == need - 1] - (need - 1)
    return np.asarray(_count_within(begins, starts - (need - 1), length + need - 1) > 0)


def _clip_levels(
    samples: Floats, starts: NDArray[np.int64], length: int, peak: float, rails: tuple[float, float] | None
) -> Floats:
    # The whole channel's limit is not known yet, but it cannot lie below that of this part.
    lowest = float(_clipping_limit(np.array(peak)))
    low, high = (rails[0] + _TIE_UV, rails[1] - _TIE_UV) if rails else (-lowest, lowest)
    beyond = np.flatnonzero((samples <= low) | (samples >= high))
    levels = np.zeros(len(starts))
    for row in np.flatnonzero(_count_within(beyond, starts, length) >= CLIPPED_SAMPLES):
        sizes = np.abs(samples[starts[row] : starts[row] + length])
        levels[row] = np.inf if rails else np.partition(sizes, -CLIPPED_SAMPLES)[-CLIPPED_SAMPLES]
    return levels


def _clipping_limit(peak: Floats) -> Floats:
    return np.where(peak <= _HIGHEST_RAIL_UV + _TIE_UV, peak - _NEAR_PEAK_UV, _NO_RAIL_UV)


def rules(parameters: SleepSpectraParameters) -> list[str]:
    optional = ["delta"] if parameters.reject_delta else []
    return ["clipping", "amplitude", "high_frequency", "flat", *optional, "missing"]


def judge(
    measures: WindowMeasures, parameters: SleepSpectraParameters
) -> tuple[dict[str, Flags], dict[str, Floats]]:
    """Each rule's mask (window, channel), and the limits per channel. A NaN limit never fires."""
    sd, robust = measures.sd, parameters.robust
    missing = np.isnan(sd)
    typical = _centre_and_spread(sd, robust, np.zeros(sd.shape[1]))[0]
    # A spread that is only rounding error counts as none.
    sd_centre, sd_spread = _centre_and_spread(sd, robust, 1e-10 * typical)
    high_centre, high_spread = _centre_and_spread(measures.high_frequency, robust, 1e-12 * typical**2)
    delta_centre, delta_spread = _centre_and_spread(measures.delta, robust, 1e-12 * typical**2)
    delta_reach = parameters.delta_sd * delta_spread * (1 if parameters.reject_delta else np.nan)
    rails = parameters.rails_uv
    limits = {
        "clipping": np.full_like(typical, np.abs(rails).max()) if rails else _clipping_limit(measures.peak),
        "amplitude": sd_centre + parameters.amplitude_sd * sd_spread,
        "high_frequency": high_centre + parameters.high_frequency_sd * high_spread,
        "delta_low": delta_centre - delta_reach,
        "delta_high": delta_centre + delta_reach,
    }
    if not parameters.reject:
        limits = {name: limit * np.nan for name, limit in limits.items()}
    masks = {
        "clipping": measures.clip_level > limits["clipping"] + _TIE_UV,
        "amplitude": sd >= limits["amplitude"],
        "high_frequency": measures.high_frequency >= limits["high_frequency"],
        "flat": measures.flat & ~missing & parameters.reject,
    }
    if parameters.reject_delta:
        masks["delta"] = (measures.delta < limits["delta_low"]) | (measures.delta > limits["delta_high"])
    return masks | {"missing": missing}, limits


def _centre_and_spread(values: Floats, robust: bool, least_spread: Floats) -> tuple[Floats, Floats]:
    centre, spread = np.full((2, values.shape[1]), np.nan)
    for channel, column in enumerate(values.T):
        known = column[~np.isnan(column)]
        if len(known) > 1 and robust:
            centre[channel] = np.median(known)
            spread[channel] = 1.4826 * np.median(np.abs(known - centre[channel]))
        elif len(known) > 1:
            centre[channel], spread[channel] = known.mean(), known.std(ddof=1)
    return centre, np.where(spread > least_spread, spread, np.nan)
