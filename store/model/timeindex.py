"""An xarray index for `time` that computes times from a `Clock`, and so stores none for each sample."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.core.indexing import IndexSelResult
from xarray.indexes import CoordinateTransform, CoordinateTransformIndex, PandasIndex

from ephyslake.store.model.clock import Clock

# Shorter stretches get an ordinary index, which every xarray and pandas method understands.
_LAZY_FROM = 2**17


class _SampleTimes(CoordinateTransform):
    """Computes the times of a range of a clock's samples."""

    def __init__(self, clock: Clock, samples: range) -> None:
        super().__init__(["time"], {"time": len(samples)})
        self.clock = clock
        self.samples = samples

    def forward(self, dim_positions: dict[str, Any]) -> dict[Hashable, Any]:
        return {"time": self.clock.times(self.samples.start + self.samples.step * dim_positions["time"])}

    def equals(self, other: CoordinateTransform, **_: object) -> bool:
        return isinstance(other, _SampleTimes) and (self.clock, self.samples) == (other.clock, other.samples)


class TimeIndex(CoordinateTransformIndex):
    """A lazy index of times. It selects as a pandas index would, so a slice includes both its ends."""

    transform: _SampleTimes

    def isel(self, indexers: Mapping[Any, Any]) -> xr.Index | None:
        indexer, clock = indexers["time"], self.transform.clock
        if isinstance(indexer, slice):
            return _index(clock, self.transform.samples[indexer])
        if np.ndim(indexer) != 1 or getattr(indexer, "dims", ("time",)) != ("time",):
            return None
        positions = np.asarray(indexer)
        positions = np.flatnonzero(positions) if positions.dtype == bool else positions
        return PandasIndex(self._times(positions % len(self.transform.samples)), "time")

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> IndexSelResult:
        label = labels["time"]
        if not isinstance(label, slice):
            if np.ndim(label) > 0:
                return self._plain().sel(labels, method=method, tolerance=tolerance)
            around = self._before(float(label), "left") + np.arange(-1, 2)
            around = around[(around >= 0) & (around < len(self.transform.samples))]
            found = PandasIndex(self._times(around), "time").sel(labels, method=method, tolerance=tolerance)
            return IndexSelResult({"time": int(around[found.dim_indexers["time"]])})
        start = None if label.start is None else self._before(label.start, "left")
        stop = None if label.stop is None else self._before(label.stop, "right")
        return IndexSelResult({"time": slice(start, stop, label.step)})

    def to_pandas_index(self) -> pd.Index:
        return pd.Index(self._times(np.arange(len(self.transform.samples))), name="time")

    def _plain(self) -> PandasIndex:
        return PandasIndex(self.to_pandas_index(), "time")

    def _times(self, positions: NDArray[np.intp]) -> NDArray[np.float64]:
        return np.asarray(self.transform.forward({"time": positions})["time"])

    def _before(self, time: float, side: Literal["left", "right"]) -> int:
        """What `searchsorted` would give on all times. Only a few around the clock's estimate are made."""
        samples = self.transform.samples
        guess = (int(self.transform.clock.first_from(time)) - samples.start) // samples.step
        low, high = np.clip([guess - 2, guess + 3], 0, len(samples))
        return int(low + np.searchsorted(self._times(np.arange(low, high)), time, side=side))


def _index(clock: Clock, samples: range) -> xr.Index:
    if len(samples) >= _LAZY_FROM and samples.step > 0:
        return TimeIndex(_SampleTimes(clock, samples))
    return PandasIndex(clock.times(np.arange(samples.start, samples.stop, samples.step)), "time")


def time_coordinate(clock: Clock, *, lazy: bool = False) -> xr.Coordinates:
    """The coordinate `time` of a clock. It is lazy if the clock is long, or if `lazy` is set."""
    samples = range(clock.n_samples)
    index = TimeIndex(_SampleTimes(clock, samples)) if lazy else _index(clock, samples)
    variables = index.create_variables()
    variables["time"].attrs["units"] = "s"
    return xr.Coordinates(variables, {"time": index})


def whole_clock(signal: xr.DataArray | xr.Dataset) -> Clock | None:
    """The clock behind a lazy `time` index, so that its times need not be computed.

    None for an ordinary index, and for one that skips samples.
    """
    index = signal.xindexes.get("time")
    if not isinstance(index, TimeIndex) or index.transform.samples.step != 1:
        return None
    clock, samples = index.transform.clock, index.transform.samples
    borders = np.unique(np.clip(clock.borders, samples.start, samples.stop))
    return Clock(clock.sfreq, tuple(clock.times(borders[:-1]).tolist()), tuple(np.diff(borders).tolist()))
