"""A `Signal` as a lazy DataArray."""

import uuid
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.store.model.signal import Signal
from ephyslake.store.model.timeindex import time_coordinate

_CHUNK_VALUES = 2**22
_plain_slice: Any = da.Array.__getitem__


@dataclass(frozen=True)
class _Window:
    """A stretch of a signal, with the little that Dask asks of an array."""

    signal: Signal
    samples: range
    dtype = np.dtype(np.float64)
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.signal.names), len(self.samples)

    def __getitem__(self, key: tuple[Any, Any]) -> NDArray[np.float64]:
        return np.asarray(self.signal.take(key[0]).read(*_ends(self.samples[key[1]])))


def _ends(samples: range) -> tuple[int, int]:
    return samples.start, samples.start + len(samples)


def _block(window: _Window, key: tuple[slice, slice], **_: Any) -> NDArray[np.float64]:
    return window[key]


class _SignalArray(da.Array):
    """A Dask array whose slices read only their own samples; Dask's would read whole chunks."""

    window: _Window

    def __getitem__(self, key: Any) -> Any:
        if not (hasattr(self, "window") and isinstance(key, tuple) and len(key) == 2):
            return _plain_slice(self, key)
        rows, samples = key
        if not (isinstance(samples, slice) and samples.step in (None, 1)):
            return _plain_slice(self, key)
        positions = np.arange(self.shape[0])[rows]
        stretch = self.window.samples[samples]
        if positions.ndim > 1 or positions.size == 0 or len(stretch) == 0:
            return _plain_slice(self, key)
        narrowed = _array(_Window(self.window.signal.take(positions.reshape(-1).tolist()), stretch))
        return narrowed if positions.ndim else _OneChannel.of(narrowed)


class _OneChannel(da.Array):
    """The same for a channel that was selected alone, and so lost its dimension."""

    parent: _SignalArray

    @classmethod
    def of(cls, parent: _SignalArray) -> "_OneChannel":
        row = _plain_slice(parent, 0)
        array: _OneChannel = _recast(cls, row)
        array.parent = parent
        return array

    def __getitem__(self, key: Any) -> Any:
        if hasattr(self, "parent") and isinstance(key, tuple) and len(key) == 1 and isinstance(key[0], slice):
            return self.parent[0, key[0]]
        return _plain_slice(self, key)


def _recast(kind: Any, array: Any) -> Any:
    return kind(array.dask, array.name, array.chunks, meta=array._meta)


def _array(window: _Window) -> _SignalArray:
    rows = min(window.shape[0], 128)
    chunks = (rows, 2 ** int(np.log2(_CHUNK_VALUES // rows)))
    name = f"signal-{uuid.uuid4().hex}"
    plain = da.from_array(window, chunks, name=name, getitem=_block, meta=np.empty((0, 0)), fancy=False)
    array: _SignalArray = _recast(_SignalArray, plain)
    array.window = window
    return array


def lazy_signal(signal: Signal) -> xr.DataArray:
    channels = {"unit": ("channel", list(signal.units)), "type": ("channel", list(signal.types))}
    return xr.DataArray(
        _array(_Window(signal, range(signal.n_samples))),
        dims=("channel", "time"),
        coords=time_coordinate(signal.clock).assign({"channel": list(signal.names), **channels}),
        name="signal",
        attrs={"sfreq": signal.sfreq, "units": signal.unit, "segment_onsets": list(signal.clock.onsets)},
    )
