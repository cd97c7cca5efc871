"""A spectrum to be fitted, and what follows from it alone: its weights, its alpha peak and a start."""

from functools import cached_property, lru_cache
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ephyslake.analyses.workflows.corticothalamic_fit import kernels
from ephyslake.analyses.workflows.corticothalamic_fit.model import LOWER, PARAMETERS, UPPER, Floats
from ephyslake.store.errors import UsageError

FixedValues = tuple[tuple[str, float], ...]
LOWEST_HZ = 1.0
FEWEST_BINS = len(PARAMETERS) + 2
_LIBRARY_SIZE = 2000
_LIBRARY_DRAWS = 100_000


def is_viable(point: Floats) -> bool:
    """Whether a point lies within the model's limits, and is stable."""
    return bool(kernels.is_allowed(point) and kernels.is_stable(point, np.empty(kernels.WORK_SHAPE)))


def raw_spectrum(point: Floats, frequencies: Floats) -> Floats:
    power = np.empty(len(frequencies))
    kernels.raw_spectrum(np.array(point, np.float64), np.array(frequencies, np.float64), power)
    return power


class Target:
    """A spectrum to which the model is fitted.

    Power density in any unit, on rising frequencies above 0. Bins below 1 Hz carry no weight.
    """

    def __init__(self, frequencies: ArrayLike, power: ArrayLike) -> None:
        # Copies: the rounding of a sum depends on the layout in memory, and a chain magnifies any difference.
        self.frequencies: Floats = np.array(frequencies, np.float64)
        self.power: Floats = np.array(power, np.float64)

    @cached_property
    def weighted(self) -> slice:
        return slice(int(np.searchsorted(self.frequencies, LOWEST_HZ)), None)

    @property
    def n_bins(self) -> int:
        return len(self.frequencies[self.weighted])

    @property
    def is_usable(self) -> bool:
        power = self.power[self.weighted]
        # A bin this far below the rest is zero but for rounding, and χ² would overflow.
        return bool(np.isfinite(power).all() and power.min() > 1e-60 * abs(power.max()))

    @cached_property
    def packed(self) -> Floats:
        """The spectrum as the array that the functions in `kernels` take."""
        hz, power = self.frequencies[self.weighted], self.power[self.weighted]
        widths = np.convolve(np.diff(hz), [0.5, 0.5])
        return np.array([hz, widths, (widths @ power) / power / np.sqrt(hz), 1 / np.sqrt(hz)])

    def residuals(self, point: Floats) -> Floats:
        values = np.empty(self.packed.shape[1])
        kernels.residuals(point, self.packed, values)
        return values

    def chisq(self, point: Floats) -> float:
        """The fit's χ² at a point; NaN for one that is not allowed or not stable."""
        return float(np.square(self.residuals(point)).sum()) if is_viable(point) else np.nan

    def fitted(self, point: Floats) -> Floats:
        """The model's spectrum on all bins, scaled to the data's area."""
        raw, widths = raw_spectrum(point, self.frequencies), self.packed[1]
        return np.asarray(raw * (widths @ self.power[self.weighted]) / (widths @ raw[self.weighted]))

    def library_start(self, fixed: FixedValues = ()) -> Floats:
        """The best of a fixed set of random viable points."""
        hz, widths, scaled, root_weights = self.packed
        spectra, squares = _library_spectra(hz.tobytes(), widths.tobytes(), fixed)
        best = np.argmin(squares @ scaled**2 - 2 * spectra @ (scaled * root_weights))
        return np.array(library(fixed)[best])

    def alpha_strength(self) -> float:
        """The alpha peak's power over that of the trough below it; NaN without such a peak."""
        known = np.isfinite(self.power)
        grid = np.arange(4, 181) / 4
        power = _extrapolated(grid, self.frequencies[known], self.power[known])
        moving = np.flatnonzero(np.diff(power))
        rising = np.diff(power)[moving] > 0
        turns = np.flatnonzero(rising[1:] != rising[:-1])
        maxima, minima = moving[turns[rising[turns]]] + 1, moving[turns[~rising[turns]]] + 1
        if len(rising) and rising[0]:
            minima = np.append(0, minima)

        def highest(low: float, high: float) -> int | None:
            peaks = maxima[(grid[maxima] >= low) & (grid[maxima] <= high)]
            return int(peaks[np.argmax(power[peaks])]) if len(peaks) else None

        alpha, theta = highest(7.5, 13), highest(4, 7.5)
        if alpha is None:
            return np.nan
        troughs = minima[:1] if theta == alpha else minima[(minima < alpha) & (minima > (theta or -1))]
        return float(power[alpha] / power[troughs].min()) if len(troughs) and power[troughs].min() else np.nan


def _extrapolated(grid: Floats, hz: Floats, power: Floats) -> Floats:
    left = np.clip(np.searchsorted(hz, grid, side="right") - 1, 0, len(hz) - 2)
    return np.asarray(power[left] + (grid - hz[left]) * np.diff(power)[left] / np.diff(hz)[left])


@lru_cache(maxsize=4)
def library(fixed: FixedValues) -> Floats:
    draws = np.random.default_rng(0).uniform(LOWER, UPPER, (_LIBRARY_DRAWS, len(PARAMETERS)))
    for name, value in fixed:
        draws[:, PARAMETERS.index(name)] = value
    points = list(islice(filter(is_viable, draws), _LIBRARY_SIZE))
    if not points:
        raise UsageError(f"no allowed, stable point was found with {dict(fixed)} held; hold other values")
    return np.array(points)


@lru_cache(maxsize=4)
def _library_spectra(hz: bytes, widths: bytes, fixed: FixedValues) -> tuple[Floats, Floats]:
    frequencies = np.frombuffer(hz)
    spectra = np.array([raw_spectrum(point, frequencies) for point in library(fixed)])
    spectra /= (spectra @ np.frombuffer(widths))[:, None]
    return spectra, spectra**2
