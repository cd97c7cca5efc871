"""Recordings and results as files for other programs. The format follows from the file's suffix."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ephyslake.analyses.core.cleaning import read_cleaning
from ephyslake.flows.analysis.lookup import find_if_known
from ephyslake.flows.execution.runs import BatchError
from ephyslake.flows.results.opening import open_entries
from ephyslake.flows.results.stored import open_results
from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.lake import LakeStore, select_some
from ephyslake.store.errors import DamageError, InputError, UsageError, unknown_name
from ephyslake.store.exporters.output import beside, is_exported_zarr, write_aside
from ephyslake.store.plugins import struct_builder
from ephyslake.store.storage.remote import is_url

if TYPE_CHECKING:
    import xarray as xr

RECORDING_FORMATS = (".edf", ".bdf", ".fif", ".set", ".mat", ".zarr")
RESULT_FORMATS = (".csv", ".xlsx", ".nc", ".mat", ".zarr")
FIGURE_FORMATS = (".svg", ".pdf", ".png")  # written by `dashboards.figure_files`

Writer = Callable[[Path], None]


def export(
    store: LakeStore,
    out: Path,
    *,
    recording: str | None = None,
    result: str | None = None,
    where: str | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Export recordings or a result to `out`, and return the files that were written.

    Several recordings each get `<out>_<id>`; if one fails, the rest are done.
    `parameters` pick one of a result's sets, and may list its `variables` or a recording's `channels`.
    """
    options, out = dict(parameters or {}), Path(out)
    formats = RESULT_FORMATS if result else RECORDING_FORMATS
    if not (recording or result or where):
        raise UsageError("say what to export: --recording ID, or --result NAME")
    if out.suffix.lower() not in formats:
        raise UsageError(
            f"{out}: a {'result' if result else 'recording'} is exported as {', '.join(formats)}, "
            f"or drawn as {', '.join(FIGURE_FORMATS)}; "
            "end the name with one of these"
        )
    check = target_check(store)
    check(out)
    if result:
        writers = _result_writers(store, out, result, recording, where, options)
    else:
        writers = _recording_writers(store, recording, where, options)
    written: list[Path] = []
    failures = {}
    for id, write in writers.items():
        try:
            written += write_aside(beside(out, id, written) if len(writers) > 1 else out, write, check)
        except (InputError, DamageError) as error:
            if len(writers) == 1:
                raise
            failures[id] = str(error)
    if failures:
        raise BatchError(failures)
    return written


def target_check(store: LakeStore) -> Callable[[Path], None]:
    """A function that refuses a path in the lake, a folder, or a file that the lake was made from."""
    return partial(_check_target, store, {entry.origin.get("path") for entry in store.heads().values()})


def _check_target(store: LakeStore, sources: set[str | None], path: Path) -> None:
    if is_url(path):
        raise UsageError("an export is written to a disk; name a local file, and upload it afterwards")
    if path.is_dir() and not (path.suffix.lower() == ".zarr" and is_exported_zarr(path)):
        raise UsageError(f"{path} is a folder, and no earlier export; choose another name")
    if path.resolve().is_relative_to(os.path.realpath(store.location)):
        raise UsageError(f"{path} is inside the lake; export to another folder")
    if path.exists() and any(
        source and Path(source).exists() and path.samefile(source) for source in sources
    ):
        raise UsageError(f"{path} is a file that the lake was made from; export under another name")


def check_report_path(path: Path) -> None:
    if path.is_dir():
        raise UsageError(f"{path} is a folder; name the file to write, such as {path / 'report.html'}")
    if path.suffix.lower() not in (".html", ".htm"):  # a slip must not replace a recording or a table
        raise UsageError(
            f"{path} does not end in .html; name the report such as {path.parent / 'report.html'}"
        )


def _names(names: str | Sequence[str] | None) -> list[str] | None:
    """A list of names, which may come as text with commas. None if there are none."""
    if isinstance(names, str):
        names = names.split(",")
    return [name.strip() for name in names or ()] or None


def _recording_writers(
    store: LakeStore, recording: str | None, where: str | None, options: dict[str, Any]
) -> dict[str, Writer]:
    """A function for each selected recording, by id, that writes it to a path."""
    from ephyslake.flows.analysis.decisions import open_cleaned

    channels, cleaning = _names(options.pop("channels", None)), read_cleaning(options.pop("clean", None))
    if options:
        raise UsageError(f"{next(iter(options))} applies only to a result; name one with --result")
    entries = select_some(store.current(), where, [recording] if recording else None)

    def write(entry: Entry, path: Path) -> None:
        if path.suffix.lower() == ".fif":
            from ephyslake.store.exporters.mne_objects import write_fif as write_recording
        elif path.suffix.lower() == ".zarr":
            from ephyslake.store.exporters.datasets import write_recording
        elif path.suffix.lower() == ".set":
            from ephyslake.store.exporters.eeglab import write_set as write_recording
        elif path.suffix.lower() == ".mat":
            from ephyslake.store.exporters.mat import write_recording
        else:
            from ephyslake.store.exporters.edf import write_edf as write_recording
        write_recording(open_cleaned(store, entry, cleaning), path, channels)

    return {entry.id: partial(write, entry) for entry in entries}


def _result_writers(
    store: LakeStore, out: Path, name: str, recording: str | None, where: str | None, options: dict[str, Any]
) -> dict[str, Writer]:
    """The function that writes a result to a path; or one for each recording, for a lab's MATLAB struct."""
    variables, units = _names(options.pop("variables", None)), options.pop("units", None)
    group_by = options.pop("group_by", None)
    if group_by and (name, group_by) != ("erp", "subject"):
        raise UsageError(
            "--group-by is for figures; among tables, only `erp` takes it, as --group-by subject"
        )
    result = open_results(store, name, where, recording, options, with_derived=True)
    if group_by:
        from ephyslake.analyses.toolbox.erp.pooling import by_subject

        result = by_subject(result)
    if variables:
        for variable in variables:
            if variable not in result.data_vars:
                raise UsageError(f"{name}: {unknown_name('variable', variable, map(str, result.data_vars))}")
        result = result[variables]
    if units:
        from ephyslake.store.exporters.units import with_units

        result = with_units(result, units)
    if out.suffix.lower() != ".mat" or variables or units or struct_builder(name) is None:
        return {name: partial(_write_result, result, whole=bool(variables))}
    made = json.loads(result.attrs["provenance"])
    if isinstance(made, dict):
        return {name: partial(_write_struct, store, name, lambda: result)}
    # A lab's struct holds one recording.
    stored = {(entry.key, *entry.recordings): entry for entry in store.results(name)}
    current = store.current()

    def open_one(key: str, id: str) -> xr.Dataset:
        if (key, id) in stored:
            return open_entries(store, [stored[key, id]], current, single=True)
        return open_results(store, name, recording=id, parameters=options)  # an imported one

    keys = {one["recordings"][0]: one["key"] for one in made}
    return {id: partial(_write_struct, store, name, partial(open_one, key, id)) for id, key in keys.items()}


def _write_result(result: xr.Dataset, path: Path, *, whole: bool) -> None:
    suffix = path.suffix.lower()
    if suffix == ".nc":
        from ephyslake.store.exporters.netcdf import write_netcdf

        write_netcdf(result, path)
    elif suffix == ".zarr":
        from ephyslake.store.exporters.datasets import write_zarr

        write_zarr(result, path)
    elif suffix == ".mat":
        from ephyslake.store.exporters.mat import result_variables, write_variables

        write_variables(result_variables(result), path)
    else:
        from ephyslake.store.exporters.table import write_csv, write_xlsx

        declared = find_if_known(result.attrs["analysis"])
        main = declared.main_table if declared else None
        if suffix == ".csv":
            write_csv(result, path, main=main, whole=whole)
        else:
            write_xlsx(result, path, main=main)


def _write_struct(store: LakeStore, name: str, open_one: Callable[[], xr.Dataset], path: Path) -> None:
    from ephyslake.store.exporters.mat import write_variables

    build, result = struct_builder(name), open_one()
    assert build is not None
    write_variables(build(result, partial(_earlier_result, store, result)), path)


def _earlier_result(store: LakeStore, result: xr.Dataset, step: str) -> xr.Dataset:
    """The very result of `step` that `result` was made from, directly or through others."""
    keys = set(json.loads(result.attrs["provenance"])["inputs"].values())
    stored = {entry.key: entry for name in store.analyses() for entry in store.results(name)}
    while level := [stored.pop(key) for key in sorted(keys) if key in stored]:
        if found := [entry for entry in level if entry.analysis == step and entry.store]:
            single = len(found) == 1 and "recording" in result.attrs
            return open_entries(store, found, store.current(), single=single)
        keys = {key for entry in level for key in entry.inputs.values()}
    return open_results(store, step, recording=result.attrs.get("recording"))  # an imported one
