"""From sums of periodograms to the labelled result."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.advice import require_windows
from ephyslake.analyses.signal.cleaning.reporting import warn_of_removed
from ephyslake.analyses.signal.spectra import above_nyquist, taper
from ephyslake.analyses.signal.usable import all_channels, open_signal
from ephyslake.analyses.signal.welch import Welch
from ephyslake.analyses.toolbox.band_power.conditions import (
    condition_means,
    condition_windows,
    covered_samples,
)
from ephyslake.analyses.toolbox.band_power.step import BandPowerParameters
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal


def spectrum_and_bands(recording: Recording, parameters: BandPowerParameters, context: Context) -> xr.Dataset:
    signal = open_signal(
        recording, parameters.channels, default=all_channels, conditions=parameters.condition_labels()
    )
    warn_of_removed(recording, parameters.bands)
    sfreq = signal.sfreq
    length, longest = round(parameters.window_s * sfreq), max(signal.clock.lengths)
    if not 2 <= length <= longest:
        raise InputError(
            f"a window of {parameters.window_s:g} s does not fit: "
            f"at {sfreq:g} Hz it has {length} samples, and "
            f"the longest stretch without a gap has {longest} ({longest / sfreq:g} s); change --window-s"
        )
    welch = Welch(signal, taper(parameters.window, length))
    frequencies = np.fft.rfftfreq(length, 1 / sfreq).astype(float)
    weights, total_weights, measurable = _band_weights(frequencies, parameters.bands, sfreq)
    step = length - int(length * parameters.overlap)
    starts = welch.starts(step)
    windows = condition_windows(recording, parameters.by, signal.clock, length, step) if parameters.by else {}
    if windows:
        psd, used = condition_means(welch, list(windows.values()), context)
        offered = np.array([[len(own)] for own in windows.values()])
    else:
        psd, used, _ = welch.mean(starts, context)
        offered = np.array(len(starts))
    _check_windows(recording, signal, list(windows), np.atleast_2d(used), offered.ravel())
    each = ("condition", "channel") if windows else ("channel",)
    with np.errstate(invalid="ignore"):
        in_bands = np.where(measurable, psd @ weights, np.nan)
        relative = in_bands / (psd @ total_weights)[..., None]
    squared = "unit²" if signal.unit == "mixed" else f"{signal.unit}²"
    edges = np.array(list(parameters.bands.values()))
    result = xr.Dataset(
        {
            "psd": ((*each, "frequency"), psd, {"units": f"{squared}/Hz"}),
            "band_power": ((*each, "band"), in_bands, {"units": squared, "edges_hz": edges.tolist()}),
            "relative_power": ((*each, "band"), relative, {"units": "1"}),
            "n_windows": (each, used, {"units": "1"}),
            "n_dropped": (each, offered - used, {"units": "1"}),
            "bad": ("channel", np.isin(signal.names, recording.bad_channels), {"units": "1"}),
            "brain": ("channel", np.isin(signal.names, recording.brain_channels()), {"units": "1"}),
        },
        {
            "channel": list(signal.names),
            "type": ("channel", list(signal.types)),
            "frequency": ("frequency", frequencies, {"units": "Hz"}),
            "band": list(parameters.bands),
        },
    )
    if windows:
        result.coords["condition"] = list(windows)
        covered = np.array([[covered_samples(own, length)] for own in windows.values()])
        result["used_min"] = each, covered / sfreq / 60 * used / np.maximum(offered, 1), {"units": "min"}
    if signal.unit == "mixed":
        result.coords["unit"] = ("channel", list(signal.units))
    if parameters.epoch_s:
        times, course = _course(welch, starts, parameters.epoch_s, weights, context)
        values = np.where(measurable, course, np.nan)
        result["band_power_course"] = (("time", "channel", "band"), values, {"units": squared})
        result.coords["time"] = ("time", times, {"units": "s"})
    return result


def _check_windows(
    recording: Recording,
    signal: Signal,
    conditions: list[str],
    used: NDArray[np.int64],
    offered: NDArray[np.int64],
) -> None:
    """Say where few windows are left. `used` is (condition, channel), and has one row without `by`."""
    require_windows(used.sum(axis=0), int(offered.sum()), signal, recording)
    for condition, counts, count in zip(conditions or [""], used, offered, strict=True):
        empty = [name for name, own in zip(signal.names, counts, strict=True) if own == 0]
        if empty and count:
            where = f" in {condition}" if condition else ""
            warn(f"every window of {listing(empty)}{where} has NaN or is marked bad, so their power is NaN")


def _course(
    welch: Welch, starts: NDArray[np.int64], epoch_s: float, weights: NDArray[np.float64], context: Context
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each epoch's start, and the mean band power (epoch, channel, band) of the windows wholly within it."""
    clock = welch.signal.clock

    def epoch_of(samples: ArrayLike) -> NDArray[np.int64]:
        return np.floor((clock.times(samples) + 1e-6 / clock.sfreq) / epoch_s).astype(np.int64)

    first, last = epoch_of([0, clock.n_samples - 1])
    inside = starts[epoch_of(starts) == epoch_of(starts + len(welch.taper) - 1)]
    means, _ = welch.group_means(inside, epoch_of(inside) - first, weights, context)
    course = np.full((last - first + 1, *means.shape[1:]), np.nan)
    course[: len(means)] = means
    return np.arange(first, last + 1) * epoch_s, course


def _band_weights(
    frequencies: NDArray[np.float64], bands: Mapping[str, tuple[float, float]], sfreq: float
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]:
    """Weights for each band, for the span of all, and which bands lie below the Nyquist frequency."""
    measurable = {name: edges for name, edges in bands.items() if edges[1] <= sfreq / 2}
    if beyond := [name for name in bands if name not in measurable]:
        warn(f"{above_nyquist(beyond, sfreq)}, so the power there is NaN; see --bands")
    ends = [edge for edges in measurable.values() for edge in edges] or [0.0]
    weights = np.stack([_integral(frequencies, *edges) for edges in bands.values()], axis=1)
    return (
        weights,
        _integral(frequencies, min(ends), max(ends)),
        np.array([name in measurable for name in bands]),
    )


def _integral(frequencies: NDArray[np.float64], low: float, high: float) -> NDArray[np.float64]:
    """Weights that integrate a spectrum from `low` to `high` Hz.

    By the trapezoid rule, neighbouring bands add up exactly.
    """
    spacing = frequencies[1]
    offsets = np.clip((np.array([[low], [high]]) - frequencies) / spacing, -1, 1)
    areas = offsets - offsets * np.abs(offsets) / 2
    return np.asarray((areas[1] - areas[0]) * spacing)
