"""A `Signal` as a lazy DataArray."""

import itertools
import uuid
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import dask.array as da
import numpy as np
import xarray as xr
from dask import threaded
from dask.local import get_sync
from numpy.typing import DTypeLike, NDArray

from ephyslake.store.model.signal import Signal
from ephyslake.store.model.timeindex import time_coordinate

_CHUNK_VALUES = 2**22
_plain_slice: Any = da.Array.__getitem__


@dataclass(frozen=True)
class _Window:
    """A stretch of a signal, with just enough of an array's interface for `dask.array.from_array`.

    `name` is the name of the Dask array that is made from it.
    """

    signal: Signal
    samples: range
    name: str = field(default_factory=lambda: f"signal-{uuid.uuid4().hex}")
    dtype = np.dtype(np.float64)
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.signal.names), len(self.samples)

    def chunks(self, values: int) -> tuple[int, int]:
        """The shape of a chunk that holds about this many values."""
        rows = min(self.shape[0], 128)
        return rows, max(2 ** int(np.log2(values // rows)), 2**15)

    def __getitem__(self, key: tuple[Any, Any]) -> NDArray[np.float64]:
        return self._read(key, None)

    def whole(self) -> NDArray[np.float64]:
        """Read the whole stretch into one array.

        Each block is written straight to its place. Computing the Dask array would copy them all again.
        """
        values, (rows, length) = np.empty(self.shape), self.chunks(_CHUNK_VALUES // 4)
        corners = itertools.product(range(0, self.shape[0], rows), range(0, self.shape[1], length))
        keys = [(slice(row, row + rows), slice(start, start + length)) for row, start in corners]
        graph = {f"block-{n}": (partial(self._read, key, values[key]),) for n, key in enumerate(keys)}
        scheduler = get_sync if values.size <= _CHUNK_VALUES else threaded.get  # threads pay on long reads
        scheduler(graph, list(graph))
        return values

    def _read(self, key: tuple[Any, Any], out: NDArray[np.float64] | None) -> NDArray[np.float64]:
        stretch = self.samples[key[1]]
        return self.signal.take(key[0]).read(stretch.start, stretch.start + len(stretch), out=out)


def _block(window: _Window, key: tuple[slice, slice], **_: object) -> NDArray[np.float64]:
    return window[key]


class _SignalArray(da.Array):
    """A Dask array whose slices read only their own samples; Dask's would read whole chunks.

    It has one dimension where a channel was selected alone.
    """

    _made_from: tuple[str, _Window]

    @property
    def _window(self) -> _Window | None:
        """The stretch that this array reads. None once it has been assigned to, which changes its name."""
        name, window = getattr(self, "_made_from", ("", None))
        return window if name == self.name else None

    def __getitem__(self, key: Any) -> Any:
        window = self._window
        if window is None or not (isinstance(key, tuple) and len(key) == self.ndim):
            return _plain_slice(self, key)
        rows, samples = key if self.ndim == 2 else (0, *key)
        if not (isinstance(samples, slice) and samples.step in (None, 1)):
            return _plain_slice(self, key)
        positions, stretch = np.arange(window.shape[0])[rows], window.samples[samples]
        if positions.ndim > 1 or positions.size == 0 or len(stretch) == 0:
            return _plain_slice(self, key)
        narrowed = _Window(window.signal.take(positions.reshape(-1).tolist()), stretch)
        return _array(narrowed, one_channel=positions.ndim == 0)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None, **_: object
    ) -> NDArray[Any]:
        window = self._window
        if window is None:
            return np.asarray(cast(Any, self).compute(), dtype)
        return np.asarray(window.whole().reshape(self.shape), dtype)


def _array(window: _Window, one_channel: bool = False) -> _SignalArray:
    chunks, meta = window.chunks(_CHUNK_VALUES), np.empty((0, 0))
    plain = da.from_array(window, chunks, name=window.name, getitem=_block, meta=meta, fancy=False)
    plain = plain[0] if one_channel else plain
    array: _SignalArray = cast(Any, _SignalArray)(plain.dask, plain.name, plain.chunks, meta=plain._meta)
    array._made_from = array.name, window
    return array


def lazy_signal(signal: Signal) -> xr.DataArray:
    """The signal as a DataArray (channel, time), whose samples are read when they are used."""
    channels = {"unit": ("channel", list(signal.units)), "type": ("channel", list(signal.types))}
    return xr.DataArray(
        _array(_Window(signal, range(signal.n_samples))),
        dims=("channel", "time"),
        coords=time_coordinate(signal.clock).assign({"channel": list(signal.names), **channels}),
        name="signal",
        attrs={"sfreq": signal.sfreq, "units": signal.unit, "segment_onsets": list(signal.clock.onsets)},
    )
