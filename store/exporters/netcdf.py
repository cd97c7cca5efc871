"""A result as NetCDF-4, written block by block."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.store.exporters.output import flattened


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    result = flattened(result)
    variables = {name: _storable(variable) for name, variable in result.variables.items()}
    plain = xr.Dataset(
        {name: variables[name] for name in result.data_vars},
        {name: variables[name] for name in result.coords},
        _attributes(result.attrs),
    )
    # HDF5 takes a slash for a path, and the list of coordinates is split at spaces.
    names = {name: "_".join(str(name).replace("/", " ").split()) for name in plain.variables}
    plain = plain.rename({old: new for old, new in names.items() if old != new})
    plain.to_netcdf(path, engine="h5netcdf", compute=False).compute(scheduler="threads")


def _storable(variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind in "OTU":
        cells = ["" if pd.isna(cell) else str(cell) for cell in variable.values.ravel()]
        data: Any = np.array(cells, dtype=str).reshape(variable.shape)
    else:
        data = variable.data.astype(np.float32) if variable.dtype == np.float16 else variable.data
    return xr.Variable(variable.dims, data, _attributes(variable.attrs))


def _attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as NetCDF can hold them. What is neither text nor a number becomes JSON text."""
    return {
        str(name): value
        if isinstance(value, str | int | float | np.number) and not isinstance(value, bool)
        else json.dumps(value, default=lambda other: np.asarray(other).tolist())
        for name, value in attrs.items()
    }
