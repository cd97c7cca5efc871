"""A result as tables: a row for each combination of a group of variables' dimensions."""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.exporters.output import beside, flattened
from ephyslake.store.zarrio.joining import OWN_POSITIONS

MAX_ROWS = 1_048_575  # what a spreadsheet holds below its header

_BLOCK_ROWS = 200_000
_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_LEVEL = re.compile(r"\w+ re |log(10)?\(")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def result_tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Tables by name, the main one first. Those too long for a spreadsheet are left out, with a warning."""
    parts = _fitting(_parts(result), "as NetCDF, or as CSV with --variables")
    return {name: pd.concat(_blocks(part), ignore_index=True) for name, part in parts.items()}


def n_rows(part: xr.Dataset) -> int:
    """The rows in the table of variables that share their dimensions. The stack must not have been cut."""
    return sum(
        math.prod(len(places[dim]) if dim in places else size for dim, size in part.sizes.items())
        for places in _own_places(part)
    )


def first_rows(part: xr.Dataset, most: int) -> pd.DataFrame:
    """The top of that table. It reads little more than these rows."""
    (part,) = _parts(part).values()
    dims, blocks, room = list(next(iter(part.data_vars.values())).dims), [], most
    for piece in _unpadded(_numbered(part)):
        reach = room
        for dim in reversed(dims):
            piece = piece.isel({dim: slice(0, reach)})
            reach = math.ceil(reach / max(piece.sizes[dim], 1))
        blocks.append(pd.concat(_split(piece, dims)).iloc[:room])
        if (room := room - len(blocks[-1])) == 0:
            break
    return pd.concat(blocks, ignore_index=True)


def to_csv(table: pd.DataFrame, *, header: bool = True) -> str:
    """CSV without the index. Text that starts like a formula gets a `'` in front, so that it stays text."""
    safe = table.set_axis([_inert(str(name)) for name in table.columns], axis=1)
    for place, kind in enumerate(safe.dtypes):
        if kind.kind not in "biufcmM":
            cells = safe.iloc[:, place]
            if risky := {c: _inert(c) for c in cells.unique() if isinstance(c, str) and _inert(c) != c}:
                safe.isetitem(place, cells.astype(object).replace(risky))
    # With CRLF as the line end, a cell that holds either character is quoted.
    return str(safe.to_csv(index=False, header=header, lineterminator="\r\n"))


def write_csv(result: xr.Dataset, path: Path, *, main: str | None = None, whole: bool = False) -> None:
    """Write the main table at `path`, and each other one beside it. `whole` keeps the very long ones too."""
    parts = _parts(result, main)
    if not whole:
        rows = {name: parts.pop(name) for name in list(parts)[:1] if len(parts[name].sizes) < 2}
        parts = rows | _fitting(parts, "as NetCDF, or name them with --variables", may_be_empty=bool(rows))
    for number, (name, part) in enumerate(parts.items()):
        target = beside(path, name, path.parent.iterdir()) if number else path
        with target.open("w", encoding="utf-8", newline="") as file:
            for count, block in enumerate(_blocks(part)):
                file.write(to_csv(_with_references(block, part), header=count == 0))


def write_xlsx(result: xr.Dataset, path: Path, *, main: str | None = None) -> None:
    """Write a workbook with a sheet for each table, and a last one with units, parameters and provenance."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    parts = _fitting(_parts(result, main), "as NetCDF, or as CSV with --variables")
    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if value is None or value is pd.NA or value != value:
            return None
        if isinstance(value, int | float) and math.isfinite(value):
            return value
        text = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", str(value)))
        text.data_type = "s"
        return text

    for name, part in parts.items():
        sheet = book.create_sheet(re.sub(r"\W", "_", name)[:28])
        sheet.freeze_panes = "A2"
        for count, block in enumerate(_blocks(part)):
            rows = block.to_numpy(object).tolist()
            if count == 0:
                rows.insert(0, list(block.columns))
            for row in rows:
                sheet.append([cell(sheet, value) for value in row])
    about = book.create_sheet("about")
    units = [
        (f"unit of {name}", variable.attrs["units"])
        for name, variable in result.variables.items()
        if "units" in variable.attrs and variable.dtype.kind in "iufc"
    ]
    for row in [*units, *result.attrs.items()]:
        about.append([cell(about, value) for value in row])
    book.save(path)


def _with_references(block: pd.DataFrame, part: xr.Dataset) -> pd.DataFrame:
    """Add a column `<variable>_unit` for each logarithm of a unit. Its numbers give no hint of that unit."""
    for name, variable in part.data_vars.items():
        unit, column = str(variable.attrs.get("units", "")), f"{name}_unit"
        if _LEVEL.match(unit) and column not in block:
            block.insert(len(block.columns) - (block.columns[-1] == "cleaning"), column, unit)
    return block


def _inert(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def _parts(result: xr.Dataset, main: str | None = None) -> dict[str, xr.Dataset]:
    """The variables that share their dimensions, named after those. The table `main` comes first."""
    # The channels' types would be a column that the released tables lack, and shift those after it.
    types = [
        name for name in ("type", "channel_type") if name in result.coords and "channel" in result[name].dims
    ]
    result = flattened(result).drop_vars(types)
    groups: dict[frozenset[Any], list[Any]] = {}
    for name, variable in result.data_vars.items():
        groups.setdefault(frozenset(variable.dims), []).append(name)

    def is_main(dims: frozenset[Any]) -> bool:
        stacked = "recording" in result.coords and "recording" not in result.dims and dims
        return dims == {main} or bool(stacked and dims == {*result.recording.dims})

    parts: dict[str, xr.Dataset] = {}
    for dims in sorted(groups, key=lambda dims: not is_main(dims)):
        own = [str(dim) for dim in result[groups[dims][0]].dims if dim not in ("recording", "per_recording")]
        name = "_".join(_column(dim, result) for dim in own) or "summary"
        while name in parts:
            name += "_all"
        parts[name] = result[groups[dims]]
    return parts


def _column(dim: str, result: xr.Dataset) -> str:
    """A dimension's name in a table. `per_channel` only avoids a clash with `channel` in the Dataset.

    Other analyses keep the prefix, since programs read their column `per_recording`.
    """
    return dim.removeprefix("per_") if result.attrs.get("analysis") in ("spindles", "slow-waves") else dim


def _fitting(parts: dict[str, xr.Dataset], way: str, may_be_empty: bool = False) -> dict[str, xr.Dataset]:
    kept = {name: part for name, part in parts.items() if n_rows(part) <= MAX_ROWS}
    if long := [variable for name, part in parts.items() if name not in kept for variable in part.data_vars]:
        cause = f"{listing(long)} would take more than {MAX_ROWS} rows"
        if not kept and not may_be_empty:
            raise InputError(f"{cause}; export them {way}")
        warn(f"{cause}, and are left out; export them {way}")
    return kept


def _blocks(part: xr.Dataset) -> Iterator[pd.DataFrame]:
    """The table's rows in order, some at a time."""
    dims = list(next(iter(part.data_vars.values())).dims)
    for piece in _unpadded(_numbered(part)):
        yield from _split(piece, dims)


def _numbered(part: xr.Dataset) -> xr.Dataset:
    return part.assign_coords(
        {dim: np.arange(size) for dim, size in part.sizes.items() if dim not in part.coords}
    )


def _own_places(part: xr.Dataset) -> list[dict[Any, Any]]:
    """What to select for each run of like recordings, so that no row is padding from their stacking."""
    along = [
        (dim, part[name].values)
        for dim in part.dims
        for name in ("per_recording", "recording", f"{dim}_recording")
        if name in part.coords and part[name].dims == (dim,) and part.sizes[dim]
    ]
    positions = {
        dim: sources for dim, sources in part.encoding.get(OWN_POSITIONS, {}).items() if dim in part.dims
    }
    if not along or not positions:
        return [{}]
    (outer, ids), selections, start = along[0], [], 0
    # Like recordings share one array of sources, so its identity tells them apart.
    for _, run in itertools.groupby(ids, lambda name: [id(sources[name]) for sources in positions.values()]):
        stop = start + len(list(run))
        own = {dim: np.flatnonzero(sources[ids[start]] >= 0) for dim, sources in positions.items()}
        selections.append(own | {outer: np.arange(start, stop)})
        start = stop
    return selections


def _unpadded(part: xr.Dataset) -> Iterator[xr.Dataset]:
    return (part.isel(places) for places in _own_places(part))


def _split(part: xr.Dataset, dims: list[Any]) -> Iterator[pd.DataFrame]:
    rows = math.prod(part.sizes.values())
    if rows > _BLOCK_ROWS:
        dim = next(dim for dim in dims if part.sizes[dim] > 1)
        step = max(1, _BLOCK_ROWS * part.sizes[dim] // rows)
        for start in range(0, part.sizes[dim], step):
            yield from _split(part.isel({dim: slice(start, start + step)}), dims)
        return
    sizes = {dim: part.sizes[dim] for dim in dims}
    first = ["recording"] if "recording" in part.coords else []
    names = dict.fromkeys([*first, *dims, *part.coords, *part])
    # The metadata beside a main table come last, so that they shift none of the released columns.
    metadata = [n for n in part.coords if part[n].dims == ("per_recording",) and n != "per_recording"]
    metadata = [name for name in metadata if str(name).startswith("per_")]
    names = dict.fromkeys([*(name for name in names if name not in metadata), *metadata])
    loaded = part.compute()
    table = pd.DataFrame({name: loaded[name].variable.set_dims(sizes).values.ravel() for name in names})
    table = table.rename(columns={name: str(name).removeprefix("per_") for name in metadata})
    table = table.rename(columns={dim: _column(str(dim), part) for dim in dims})
    if "cleaning" in part.attrs and "cleaning" not in table:
        table["cleaning"] = part.attrs["cleaning"]
    yield table
