"""Long series at 100 Hz as lines of bounded size, and single recordings out of a stack."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_BLOCK = 2**20


def course(series: xr.DataArray, n_points: int = 3000) -> NDArray[np.float64]:
    """(point, 2): the time and the mean of at most `n_points` bins, broken by NaN at gaps."""
    width = max(1, -(-series.sizes["time"] // n_points))
    step, parts = width * max(1, _BLOCK // width), []
    for start in range(0, series.sizes["time"], step):
        block = series.isel(time=slice(start, start + step))
        pairs = np.column_stack([block["time"].values, block.values])
        known, starts = np.isfinite(pairs[:, 1:]), np.arange(0, len(pairs), width)
        counts = np.add.reduceat(known.astype(float), starts)
        parts.append(
            np.add.reduceat(np.where(known, pairs, 0), starts) / np.where(counts > 0, counts, np.nan)
        )
    points = np.concatenate(parts)
    gaps = np.flatnonzero(np.diff(points[:, 0]) > 0.02 * width + 0.01) + 1
    return np.insert(points, gaps, np.nan, axis=0)


def members(result: xr.Dataset, most: int) -> Iterator[tuple[str, xr.Dataset]]:
    """The first recordings of a stack, each with an ending for its titles; or the one result as it is."""
    dim = next((dim for dim in ("per_recording", "recording") if dim in result.dims), None)
    if dim is None:
        yield "", result
        return
    for number, name in enumerate(result[dim].values[:most].tolist()):
        rows: dict[Any, Any] = {
            column.dims[0]: np.flatnonzero(column.values == name)
            for key, column in result.variables.items()
            if str(key).endswith("recording") and column.dims != (dim,)
        }
        one = result.isel(rows | {dim: number}).assign_attrs(recording=name)
        yield f": {name}" if result.sizes[dim] > 1 else "", one
