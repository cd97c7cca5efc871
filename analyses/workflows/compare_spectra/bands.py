"""Frequency bands, and the bins that belong to them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError
from ephyslake.store.labs.compare_spectra.model import BANDS, BETWEEN_GAMMA

Bands = Mapping[str, tuple[float, float]]
Floats = NDArray[np.float64]

_SLACK_HZ = 1e-6


def original_between_bands(bands: Bands) -> Bands:
    return {**bands, "gamma": BETWEEN_GAMMA} if bands.get("gamma") == BANDS["gamma"] else bands


def band_bins(frequencies: Floats, bands: Bands, *, shared_edges: bool = False) -> list[slice]:
    """Each band's bins. The upper edge is left to the next band, unless it is the highest or is shared."""
    top = max(high for _, high in bands.values())
    step = float(frequencies[1] - frequencies[0]) if len(frequencies) > 1 else 0.0
    found = []
    for name, (low, high) in bands.items():
        if low <= frequencies[0] - step + _SLACK_HZ or high >= frequencies[-1] + step - _SLACK_HZ:
            raise InputError(
                f"band {name} ({low:g}-{high:g} Hz) is outside the spectra's {frequencies[0]:g}-"
                f"{frequencies[-1]:g} Hz; give --bands that fit"
            )
        slack = _SLACK_HZ if shared_edges or high == top else -_SLACK_HZ
        start, stop = np.searchsorted(frequencies, [low - _SLACK_HZ, high + slack]).tolist()
        if start == stop:
            raise InputError(
                f"band {name} ({low:g}-{high:g} Hz) holds no bin at a step of {step:g} Hz; "
                "widen it, or raise --window-s"
            )
        found.append(slice(start, stop))
    return found


def nearest_bins(frequencies: Floats, bands: Bands) -> list[slice]:
    """Each band's bins as the original's tests take them, with both edges at their nearest bins."""
    ends = np.abs(np.array(list(bands.values()))[..., None] - frequencies).argmin(axis=-1)
    return [slice(start, last + 1) for start, last in ends.tolist()]


def band_means(values: Floats, bins: list[slice]) -> Floats:
    """The mean of each band's bins: from (..., channel, frequency) to (..., band, channel)."""
    return np.stack([values[..., band].mean(axis=-1) for band in bins], axis=-2)


def decibels(power: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(power))


def linear(power_db: Floats) -> Floats:
    return np.asarray(10 ** (power_db / 10))
