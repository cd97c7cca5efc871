"""From sums of periodograms to the labelled result."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.spectra import density_scale, taper
from ephyslake.analyses.toolbox.band_power.step import BandPowerParameters
from ephyslake.analyses.toolbox.band_power.welch import Welch
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.signal import Signal


def spectrum_and_bands(signal: Signal, parameters: BandPowerParameters, context: Context) -> xr.Dataset:
    sfreq, width, epoch_s = signal.sfreq, len(signal.names), parameters.epoch_s
    length, longest = round(parameters.window_s * sfreq), max(signal.clock.lengths)
    if not 2 <= length <= longest:
        raise InputError(
            f"a window of {parameters.window_s:g} s does not fit: "
            f"at {sfreq:g} Hz it has {length} samples, and "
            f"the longest stretch without a gap has {longest} ({longest / sfreq:g} s); change --window-s"
        )
    window, frequencies = taper(parameters.window, length), np.fft.rfftfreq(length, 1 / sfreq).astype(float)
    scale, gains = density_scale(window, sfreq), np.square(signal.gains)[:, None]
    weights, total_weights, measurable = _band_weights(frequencies, parameters.bands, sfreq)
    step = length - int(length * parameters.overlap)
    welch = Welch(signal, window, step, weights * scale[:, None] if epoch_s else None)
    power, used, offered = (
        np.zeros((width, len(frequencies))),
        np.zeros(width, np.int64),
        np.zeros(width, np.int64),
    )
    course = _Course(signal, epoch_s, length, len(parameters.bands)) if epoch_s else None
    blocks = list(welch.blocks())
    for block, sums in zip(blocks, context.map(welch, blocks), strict=True):
        power[block.rows] += sums.power
        used[block.rows] += sums.used
        offered[block.rows] += len(block.starts)
        if course and sums.in_bands is not None:
            course.add(block.rows, block.starts, sums.in_bands)
    if empty := [name for name, count in zip(signal.names, used, strict=True) if count == 0]:
        warn(f"every window of {listing(empty)} holds NaN, so their power is NaN")
    with np.errstate(invalid="ignore"):
        psd = power * scale * gains / used[:, None]
        in_bands = np.where(measurable, psd @ weights, np.nan)
        relative = in_bands / (psd @ total_weights)[:, None]
    squared = "unit²" if signal.unit == "mixed" else f"{signal.unit}²"
    edges = np.array(list(parameters.bands.values()))
    result = xr.Dataset(
        {
            "psd": (("channel", "frequency"), psd, {"units": f"{squared}/Hz"}),
            "band_power": (("channel", "band"), in_bands, {"units": squared, "edges_hz": edges.tolist()}),
            "relative_power": (("channel", "band"), relative, {"units": "1"}),
            "n_windows": ("channel", used, {"units": "1"}),
            "n_dropped": ("channel", offered - used, {"units": "1"}),
        },
        {
            "channel": list(signal.names),
            "frequency": ("frequency", frequencies, {"units": "Hz"}),
            "band": list(parameters.bands),
        },
    )
    if signal.unit == "mixed":
        result.coords["unit"] = ("channel", list(signal.units))
    if course:
        values = np.where(measurable, course.mean() * gains, np.nan)
        result["band_power_course"] = (("time", "channel", "band"), values, {"units": squared})
        result.coords["time"] = ("time", course.starts_s, {"units": "s"})
    return result


class _Course:
    """The mean over the windows that lie wholly within each epoch."""

    def __init__(self, signal: Signal, epoch_s: float, length: int, n_bands: int) -> None:
        self._clock, self._epoch_s, self._length = signal.clock, epoch_s, length
        self._first = int(self._epoch(0))
        self.starts_s = np.arange(self._first, int(self._epoch(signal.n_samples - 1)) + 1) * epoch_s
        self._sums = np.zeros((len(self.starts_s), len(signal.names), n_bands))
        self._counts = np.zeros((*self._sums.shape[:2], 1))

    def _epoch(self, samples: NDArray[np.int64] | int) -> NDArray[np.int64]:
        return np.floor((self._clock.times(samples) + 1e-6 / self._clock.sfreq) / self._epoch_s).astype(
            np.int64
        )

    def add(self, rows: slice, starts: NDArray[np.int64], in_bands: NDArray[np.float64]) -> None:
        epochs = self._epoch(starts)
        inside = epochs == self._epoch(starts + self._length - 1)
        values, epochs = in_bands[:, inside].swapaxes(0, 1), epochs[inside] - self._first
        np.add.at(self._sums[:, rows], epochs, np.nan_to_num(values))
        np.add.at(self._counts[:, rows], epochs, ~np.isnan(values[..., :1]))

    def mean(self) -> NDArray[np.float64]:
        with np.errstate(invalid="ignore"):
            return self._sums / self._counts


def _band_weights(
    frequencies: NDArray[np.float64], bands: Mapping[str, tuple[float, float]], sfreq: float
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]:
    """Weights for each band, for the span of all, and which bands lie below the Nyquist frequency."""
    measurable = {name: edges for name, edges in bands.items() if edges[1] <= sfreq / 2}
    if beyond := [name for name in bands if name not in measurable]:
        warn(
            f"{listing(beyond)} reaches above half the rate of {sfreq:g} Hz, so its power is NaN; see --bands"
        )
    ends = [edge for edges in measurable.values() for edge in edges] or [0.0]
    weights = np.stack([_integral(frequencies, *edges) for edges in bands.values()], axis=1)
    return (
        weights,
        _integral(frequencies, min(ends), max(ends)),
        np.array([name in measurable for name in bands]),
    )


def _integral(frequencies: NDArray[np.float64], low: float, high: float) -> NDArray[np.float64]:
    """The trapezoid rule between any two edges, so that neighbouring bands add up exactly."""
    spacing = frequencies[1]
    offsets = np.clip((np.array([[low], [high]]) - frequencies) / spacing, -1, 1)
    areas = offsets - offsets * np.abs(offsets) / 2
    return np.asarray((areas[1] - areas[0]) * spacing)


def summary(result: xr.Dataset) -> str:
    relative = result["relative_power"].compute()
    shares = relative.mean([dim for dim in relative.dims if dim != "band"]).to_series().dropna()
    count = result.sizes.get("recording", 1)
    subject = f"{count} recording{'s' if count > 1 else ''}, {result.sizes['channel']} channels"
    if shares.empty:
        return f"{subject}: no band holds any power."
    parts = ", ".join(f"{band} {share:.0%}" for band, share in shares.items())
    return f"{subject}: {shares.idxmax()} is the strongest band. Mean share of power: {parts}."
