"""Recordings and results as MAT files."""

import re
import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.io import savemat

from ephyslake.store.errors import InputError
from ephyslake.store.exporters.contents import block_spans, gaps_s, signals_by_rate
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

V5_BYTES = 2**31 - 1024  # the most that MATLAB reads in one variable before v7.3

_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _DOUBLE_CLASS = 1, 5, 6, 9, 14, 6


def write_variables(variables: Mapping[str, Any], path: Path) -> None:
    from scipy.io.matlab import MatWriteError

    try:
        with path.open("wb") as file:
            savemat(file, dict(variables), do_compression=True, long_field_names=True)
    except (MatWriteError, OverflowError) as error:
        raise InputError("a variable is too large for a MAT file; export the result as NetCDF") from error


def result_variables(result: xr.Dataset) -> dict[str, Any]:
    """Each variable and coordinate, with the structs `dimensions`, `units` and `attributes`."""
    if large := [str(name) for name, variable in result.variables.items() if variable.nbytes > V5_BYTES]:
        raise InputError(f"{large[0]} is too large for a MAT file; export the result as NetCDF")
    names = identifiers(result.variables, reserved=("dimensions", "units", "attributes"))
    arrays = {names[name]: variable for name, variable in result.variables.items()}
    attributes = {new: result.attrs[old] for old, new in identifiers(result.attrs).items()}
    return {name: _matlab(variable.values) for name, variable in arrays.items()} | {
        "dimensions": {name: _matlab(np.array(variable.dims, str)) for name, variable in arrays.items()},
        "units": {name: variable.attrs.get("units", "") for name, variable in arrays.items()},
        "attributes": {
            name: value if isinstance(value, str | int | float) else str(value)
            for name, value in attributes.items()
        },
    }


def write_recording(recording: Recording, path: Path, channels: Sequence[str] | None = None) -> None:
    """Write a recording as a MAT file.

    It holds `data` (channel, sample) in volts, and `Fs`. Further rates are `data2` and `Fs2`, and so on.
    """
    signals = signals_by_rate(recording, channels)
    numbered = {str(number) if number > 1 else "": signal for number, signal in enumerate(signals, 1)}
    variables: dict[str, Any] = {}
    for number, signal in numbered.items():
        variables[f"Fs{number}"] = signal.sfreq
        for name, texts in (
            ("channel_names", signal.names),
            ("units", signal.units),
            ("types", signal.types),
        ):
            variables[name + number] = _matlab(np.array(texts))
    electrodes = recording.electrodes.loc[[name for signal in signals for name in signal.names]].reset_index()
    tables = {"events": recording.events, "stages": recording.stages, "segments": recording.segments}
    for name, table in (tables | {"electrodes": electrodes}).items():
        columns = identifiers(table.columns)
        variables[name] = {new: _matlab(table[old].to_numpy()).reshape(-1, 1) for old, new in columns.items()}
    variables["bad_channels"] = _matlab(np.array(recording.bad_channels, str))
    variables["start_time"] = recording.attrs.get("start_time", "")
    matrices = {f"data{number}": signal for number, signal in numbered.items()}
    if gaps_s(signals[0].clock).any():
        matrices |= {f"time{number}": _times(signal) for number, signal in numbered.items()}
    if any(8 * len(signal.names) * signal.n_samples > V5_BYTES for signal in signals):
        _write_v73(variables, matrices, path)
        return
    with path.open("wb") as file:
        savemat(file, variables, long_field_names=True)
        for name, signal in matrices.items():
            _append_matrix(file, name, signal)


def _times(signal: Signal) -> Signal:
    """The time of each sample, as one more channel."""

    def read(stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
        return signal.clock.times(np.arange(start, stop))[None]

    return replace(signal.take([0]), reader=read, gains=(1.0,), offsets=(0.0,))


def cell_column(texts: Iterable[Any]) -> NDArray[np.object_]:
    return np.array([str(text) for text in texts], object).reshape(-1, 1)


def struct_array(elements: list[dict[str, Any]]) -> NDArray[Any]:
    """A 1 × n struct array. A field that an element lacks is empty."""
    fields = list(dict.fromkeys(field for element in elements for field in element))
    array = np.empty((1, len(elements)), [(field, object) for field in fields])
    for number, element in enumerate(elements):
        for field in fields:
            array[field][0, number] = element.get(field, np.empty((0, 0)))
    return array


def _matlab(values: NDArray[Any]) -> NDArray[Any]:
    """An array as SciPy must get it for MATLAB. Text becomes a cell array."""
    if values.dtype.kind in "biufc":
        return values
    cells = ["" if pd.isna(cell) else str(cell) for cell in values.ravel()]
    return np.array(cells, dtype=object).reshape(values.shape)


def identifiers(names: Iterable[Any], reserved: Sequence[str] = ()) -> dict[Any, str]:
    """A distinct MATLAB name for each name."""
    taken, found = set(reserved), {}
    for name in names:
        identifier = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]", "_", str(name)))[:56]
        base, copy = identifier, 1
        while identifier in taken:
            copy += 1
            identifier = f"{base}_{copy}"
        taken.add(identifier)
        found[name] = identifier
    return found


def _append_matrix(file: BinaryIO, name: str, signal: Signal) -> None:
    """Append a signal to a MAT file as one variable, block by block.

    SciPy writes a variable only from memory. MATLAB's order puts time last, so blocks can follow on.
    """
    size = 8 * len(signal.names) * signal.n_samples
    head = struct.pack("=4I", _UINT32, 8, _DOUBLE_CLASS, 0)
    head += struct.pack("=2I2i", _INT32, 8, len(signal.names), signal.n_samples)
    head += struct.pack("=2I", _INT8, len(name)) + name.encode() + bytes(-len(name) % 8)
    head += struct.pack("=2I", _DOUBLE, size)
    file.write(struct.pack("=2I", _MATRIX, len(head) + size) + head)
    for start, stop in block_spans(signal):
        file.write(np.ascontiguousarray(signal.read(start, stop).T).data)


def _write_v73(variables: Mapping[str, Any], matrices: Mapping[str, Signal], path: Path) -> None:
    import h5py

    def put(group: Any, name: str, value: Any) -> Any:
        if isinstance(value, dict):
            kind, item = "struct", group.create_group(name)
            for field, inner in value.items():
                put(item, field, inner)
        else:
            is_text = isinstance(value, str)
            array = np.atleast_2d(np.frombuffer(value.encode("utf-16-le"), "<u2") if is_text else value)
            if is_text:
                kind = "char"
            elif array.dtype == object:
                kind = "cell"
            else:
                kind = "double"
            if array.size == 0:
                item = group.create_dataset(name, data=np.array(array.shape, np.uint64))
                item.attrs["MATLAB_empty"] = np.uint8(1)
            elif kind == "cell":
                cells = [put(references, str(len(references)), cell).ref for cell in array.T.ravel()]
                item = group.create_dataset(name, data=np.array(cells, h5py.ref_dtype).reshape(array.T.shape))
            else:
                item = group.create_dataset(name, data=array.T if is_text else array.T.astype(float))
            if is_text:
                item.attrs["MATLAB_int_decode"] = np.int32(2)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        references = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
        for name, signal in matrices.items():
            matrix = file.create_dataset(name, (signal.n_samples, len(signal.names)), "<f8")
            matrix.attrs["MATLAB_class"] = np.bytes_("double")
            for start, stop in block_spans(signal):
                matrix[start:stop] = signal.read(start, stop).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\x02IM")
