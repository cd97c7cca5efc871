"""One step's job: open its inputs, call the science, store what it returns, and publish it."""

import io
import platform
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.chains import as_cleaned, read_by_cleaning
from ephyslake.analyses.core.cleaning import EYE_COMPONENTS, SignalParameters
from ephyslake.analyses.core.context import (
    BlockFunction,
    Context,
    Item,
    Member,
    Region,
    Value,
    VariableSpecs,
    regions,
)
from ephyslake.analyses.core.declaration import Analysis
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.recording import Recording
from ephyslake.analyses.signal.cleaning.reporting import left_out_of
from ephyslake.flows.analysis.derived import derived_entry
from ephyslake.flows.analysis.lookup import find
from ephyslake.flows.analysis.plan import names_of
from ephyslake.flows.execution.jobs import parallel_map, stop_if_cancelled
from ephyslake.flows.execution.start_up import postpone_dask_arrays
from ephyslake.store.catalog.documents import digest, now, to_json
from ephyslake.store.catalog.entries import Entry, LeftOut, ResultEntry
from ephyslake.store.catalog.lake import CHECKPOINTS, LakeStore, with_inherited
from ephyslake.store.errors import InputError, Skip, UndeclaredError, collect_warnings, counted, listing, warn
from ephyslake.store.model.source import Source
from ephyslake.store.storage import Storage
from ephyslake.store.zarrio.array import StoredArray, write_together
from ephyslake.store.zarrio.attachments import write_attachment
from ephyslake.store.zarrio.dataset import lazy_variable, open_dataset, write_dataset
from ephyslake.store.zarrio.group import GroupWriter, new_group, open_group
from ephyslake.store.zarrio.layout import plan_layout
from ephyslake.store.zarrio.samples import summarise, write_samples
from ephyslake.store.zarrio.shards import ShardRecord

Inputs = Mapping[str, ResultEntry | Entry]


class LakeContext(Context):
    """The context of a step that runs on a lake.

    Its blocks are tasks on the job's executor, and write into the result's own store.
    """

    def __init__(self, inputs: Mapping[str, Any], writer: GroupWriter, key: str) -> None:
        super().__init__(inputs)
        self._writer, self._key = writer, key
        self.written: dict[str, StoredArray] = {}

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        return parallel_map(function, items)

    def blockwise(
        self,
        function: BlockFunction,
        *,
        sizes: Mapping[str, int],
        blocks: Mapping[str, int],
        variables: VariableSpecs,
    ) -> dict[str, xr.Variable]:
        arrays = {}
        for name, (dims, dtype) in variables.items():
            if name in self.written or not blocks.keys() <= set(dims):
                raise ValueError(f"{name} is written twice, or lacks one of the dimensions {list(blocks)}")
            shape = tuple(int(sizes[dim]) for dim in dims)
            arrays[name] = self._writer.array(name, plan_layout(dims, shape, np.dtype(dtype), blocks))
        shards: dict[str, dict[str, ShardRecord]] = {name: {} for name in arrays}
        for written in self.map(partial(_write_block, function, arrays), regions(sizes, blocks)):
            for name, records in written.items():
                shards[name] |= records
        self.written |= {name: array.with_shards(shards[name]) for name, array in arrays.items()}
        return {name: lazy_variable(self.written[name]) for name in arrays}

    def checkpoint(
        self, name: str, compute: Callable[[], Mapping[str, NDArray[Any]]]
    ) -> Mapping[str, NDArray[Any]]:
        stop_if_cancelled()
        storage, path = self._writer.storage, f"{CHECKPOINTS}/{self._key}/{digest(name)}.npz"
        with suppress(FileNotFoundError, zipfile.BadZipFile, ValueError, EOFError):
            return dict(np.load(io.BytesIO(storage.read(path)), allow_pickle=False))
        arrays: Mapping[str, Any] = compute()
        archive = io.BytesIO()
        np.savez(archive, allow_pickle=False, **arrays)
        # A checkpoint only saves time, and another process may have finished and removed its folder.
        with suppress(OSError):
            storage.replace(path, archive.getvalue())
        return arrays


def _write_block(
    function: BlockFunction, arrays: Mapping[str, StoredArray], region: Region
) -> dict[str, dict[str, ShardRecord]]:
    """Compute one region of each array, and write it as a shard. Returns the shards' records."""
    values, blocks = function(region), {}
    for name, array in arrays.items():
        layout = array.layout
        if 0 not in layout.shape:
            shard = tuple(
                region[d].start // n if d in region else 0
                for d, n in zip(layout.dims, layout.shard, strict=True)
            )
            blocks[name] = array, shard, np.asarray(values[name], layout.dtype)
    return dict(zip(blocks, write_together(list(blocks.values())), strict=True))


class _DeclaredColumns(dict[str, Any]):
    """A recording's metadata as an analysis sees it: reading a column that it did not declare is an error."""

    def __init__(self, metadata: Mapping[str, Any], declared: Sequence[str]) -> None:
        super().__init__({column: metadata[column] for column in declared if column in metadata})
        self._declared = declared

    def __missing__(self, column: str) -> Any:
        if column in self._declared:
            raise KeyError(column)
        raise UndeclaredError(f"the analysis reads {column}; add {column!r} to `columns` in its declaration")

    def get(self, column: str, default: Any = None) -> Any:
        return self[column] if column in self or column not in self._declared else default


@dataclass(frozen=True)
class Computation:
    """A picklable job that runs one step and publishes its result.

    A built-in `analysis` is sent as its name. A lab's own is sent whole, since a worker may lack its file.
    """

    store: LakeStore
    analysis: Analysis | str
    parameters: Parameters
    members: Sequence[tuple[Entry, Inputs]]
    result: ResultEntry

    def __call__(self) -> ResultEntry:
        postpone_dask_arrays()
        started, result, storage = time.perf_counter(), self.result, self.store.storage
        with collect_warnings() as messages:
            try:
                folder = f"results/{result.analysis}"
                with new_group(storage, folder, result.key[:12], result.owner) as writer:
                    writer.about = {
                        "analysis": result.analysis,
                        "recordings": result.recordings,
                        "parameters": to_json(result.parameters),
                    }
                    result = self._compute(writer)
            except Skip as skip:
                result = replace(result, skipped=[skip.code, skip.message])
        own = f"{result.recordings[0]}: "
        result = replace(
            result,
            warnings=[message if result.group else message.removeprefix(own) for message in messages],
            time=now(),
            duration_s=time.perf_counter() - started,
            software=_software(),
        )
        published = self.store.publish(result)
        self.store.discard(result.stores(), keep=published.stores())
        with suppress(OSError):
            storage.delete_folder(f"{CHECKPOINTS}/{result.key}")
        return published

    def _compute(self, writer: GroupWriter) -> ResultEntry:
        analysis = find(self.analysis) if isinstance(self.analysis, str) else self.analysis
        members = []
        for entry, sources in self.members:
            inputs = {name: self._open(analysis, source, entry) for name, source in sources.items()}
            recording = self._recording(analysis, entry, also=read_by_cleaning(analysis, self.parameters))
            members.append(Member(as_cleaned(analysis, self.parameters, recording, inputs), inputs))
        context = LakeContext({} if analysis.group else members[0].inputs, writer, self.result.key)
        output = analysis(members if analysis.group else members[0].recording, self.parameters, context)
        result = replace(self.result, left_out=self._left_out(analysis, members))
        if isinstance(output, Source) and not analysis.group:
            return self._store_recording(writer, context, output, result)
        if isinstance(output, xr.DataArray):
            output = output.to_dataset(name=output.name or "value")
        if not isinstance(output, xr.Dataset):
            raise InputError(
                f"{analysis.name} returned a {type(output).__name__}; it must return an xarray.Dataset"
            )
        # A lab's function may return Dask arrays, which the run's workers compute.
        dataset = _with_units(_computed_here(output))
        return replace(result, store=write_dataset(writer, dataset, context.written))

    def _left_out(self, analysis: Analysis, members: Sequence[Member]) -> dict[str, LeftOut]:
        """What this step, or else the earlier ones, left out of each recording."""
        found: dict[str, LeftOut] = {}
        for (entry, sources), member in zip(self.members, members, strict=True):
            for name, source in sources.items():
                if isinstance(source, ResultEntry) and name != EYE_COMPONENTS and entry.id in source.left_out:
                    found[entry.id] = source.left_out[entry.id]
            recording = Recording.of(member.recording)
            if not isinstance(self.parameters, SignalParameters) or (entry.id in found and analysis.group):
                continue
            if not (analysis.is_built_in or recording.marks_heeded or entry.id in found):
                _warn_of_unheeded(recording)
            elif own := left_out_of(recording, self.parameters.condition_labels()):
                found[entry.id] = cast(LeftOut, own)
        return found

    def _store_recording(
        self, writer: GroupWriter, context: LakeContext, source: Source, result: ResultEntry
    ) -> ResultEntry:
        storage: Storage = writer.storage
        samples = write_samples(writer, source, parallel_map)
        found = {name: write_attachment(storage, name, value) for name, value in source.attachments.items()}
        for scratch in context.written.values():
            storage.delete_folder(scratch.path)
        return replace(result, store=samples, derived={"summary": summarise(source), "found": found})

    def _recording(self, analysis: Analysis, entry: Entry, also: Iterable[str] = ()) -> Recording:
        """Open a recording with only the attachments and columns that are declared, or in `also`."""
        opened = self.store.open_entry(entry, {*names_of(analysis.reads, self.parameters), *also})
        metadata = _DeclaredColumns(entry.metadata, names_of(analysis.columns, self.parameters))
        return Recording(opened.id, opened.source, metadata)

    def _open(self, analysis: Analysis, source: ResultEntry | Entry, entry: Entry) -> xr.Dataset | Recording:
        """Open one input for `entry`: another recording, an earlier result or a derived recording."""
        if isinstance(source, Entry):
            return Recording.of(self.store.open_entry(replace(source, metadata={}), allowed=()))
        assert source.store is not None
        if not source.derived:
            return open_dataset(open_group(self.store.storage, source.store, source.owner))
        derived = replace(with_inherited(derived_entry(source), entry), metadata=entry.metadata)
        return self._recording(analysis, derived, also=source.attachments())


def _warn_of_unheeded(recording: Recording) -> None:
    """Warn that a lab's analysis never looked at the recording's bad spans, if it has any."""
    if count := len(recording.bad_spans):
        warn(
            f"{recording.id}: has {counted(count, 'bad span')}, which this analysis did not ask for; "
            "leave them out with recording.signal(mask_bad=True), or by recording.bad_spans"
        )


def _computed_here(dataset: xr.Dataset) -> xr.Dataset:
    """The Dataset with its Dask arrays computed, if they are small."""
    lazy = {name: variable for name, variable in dataset.data_vars.items() if variable.chunks}
    if not lazy or sum(variable.nbytes for variable in lazy.values()) > 2**27:
        return dataset  # large ones are computed a shard at a time, as they are written
    return dataset.assign(xr.Dataset(lazy).compute().data_vars)


def _with_units(dataset: xr.Dataset) -> xr.Dataset:
    """The Dataset with `units` on every variable. It warns of floats that have none."""
    dataset = dataset.copy()
    bare = {name: dataset.variables[name] for name in dataset.data_vars if "units" not in dataset[name].attrs}
    if numeric := [name for name, variable in bare.items() if variable.dtype.kind in "fc"]:
        warn(f'no units on {listing(numeric)}; set attrs["units"] in the analysis')
    for name, variable in bare.items():
        variable.attrs["units"] = "unknown" if name in numeric else "1"
    return dataset


@cache
def _software() -> dict[str, str]:
    packages = ("ephyslake", "numpy", "scipy", "xarray", "scikit-learn", "numba")
    return {"python": platform.python_version()} | {package: version(package) for package in packages}
