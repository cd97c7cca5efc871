"""Stored results as one lazy Dataset, with their provenance."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import xarray as xr

from ephyslake.flows.analysis.derived import derived_entry
from ephyslake.store.catalog.documents import to_json
from ephyslake.store.catalog.entries import EDITS_DEPENDENCY, Entry, ResultEntry
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import DamageError
from ephyslake.store.zarrio.group import Group, GroupReader
from ephyslake.store.zarrio.stacking import RecordingResult, open_single, stack


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """Pause Python's garbage collector.

    It finds nothing among a cohort's many objects, and adds a third to the time.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_cycle_collection()
def open_entries(
    store: LakeStore,
    results: Sequence[ResultEntry],
    current: Mapping[str, Entry],
    *,
    single: bool = False,
    dask: bool = True,
) -> xr.Dataset:
    """Open results of one analysis as a Dataset: stacked over recordings, or the one that is `single`.

    Without `dask` the arrays are lazy in xarray's own way, as a backend must give them.
    """
    first = next((result for result in results if result.versions), results[0])  # a computed one, if any
    is_one = single or first.group
    if first.derived:
        dataset = _derived_dataset(store, results, single)
    elif is_one:
        dataset = open_single(_group(GroupReader(store.storage), first), dask=dask)
    else:
        dataset = stack(_members(store, results, current), first.tables, first.main_table, dask=dask)
    provenance = [_provenance(result) for result in results]
    if any(part["bad_s"] > 0 for result in results for part in result.left_out.values()):
        for record, result in zip(provenance, results, strict=True):  # the finding gives the bad share of it
            record["recorded_s"] = sum(_recorded_s(store, result, id, current) for id in result.recordings)
    dataset.attrs |= {
        "analysis": first.analysis,
        "parameters": to_json(first.parameters if is_one else first.request),
        "provenance": to_json(provenance[0] if is_one else provenance),
    }
    if "clean" in first.parameters:
        dataset.attrs["cleaning"] = (first.parameters if single else first.request).get("clean") or "none"
    if single and not first.group:
        dataset.attrs["recording"] = first.recordings[0]
    return dataset


def _group(reader: GroupReader, result: ResultEntry) -> Group:
    assert result.store is not None
    return reader.open(result.store, result.owner)


def _members(
    store: LakeStore, results: Sequence[ResultEntry], current: Mapping[str, Entry]
) -> list[RecordingResult]:
    stored = {result.recordings[0]: result for result in results if result.store}
    groups = store.storage.each(partial(_group, GroupReader(store.storage)), stored.values())
    types = _ChannelTypes(store)
    return [
        RecordingResult(id, group, current[id].metadata, partial(types.of, current[id]))
        for id, group in zip(stored, groups, strict=True)
    ]


class _ChannelTypes:
    """Recordings' channel types by name. They are worked out once for each montage."""

    def __init__(self, store: LakeStore) -> None:
        self._store, self._reader = store, GroupReader(store.storage)
        self._known: dict[tuple[object, ...], dict[str, str]] = {}

    def of(self, entry: Entry) -> dict[str, str]:
        if entry.samples is None:
            return {}
        try:
            stored = self._reader.open(entry.samples, f"recording {entry.id}").content["channels"]
            montage = (*((c["label"], c["type"]) for c in stored), entry.fingerprint(EDITS_DEPENDENCY))
            if montage not in self._known:
                source = self._store.open_entry(entry).source
                kinds = (channel.type for channel in source.channels)
                self._known[montage] = dict(zip(source.names(), kinds, strict=True))
        except DamageError:  # its result is whole, and stays readable
            return {}
        return self._known[montage]


def _provenance(result: ResultEntry) -> dict[str, Any]:
    shown = (
        "recordings",
        "key",
        "versions",
        "parameters",
        "needs",
        "inputs",
        "warnings",
        "time",
        "duration_s",
        "software",
    )
    path = result.store.path if result.store else None
    return {name: getattr(result, name) for name in shown} | {
        "store": path,
        "imported": not result.versions,
        "cleaning": result.parameters.get("clean") or "none",
        "left_out": result.left_out,
    }


def _recorded_s(store: LakeStore, result: ResultEntry, id: str, current: Mapping[str, Entry]) -> float:
    """The time that the samples of one of a result's recordings cover, without its gaps."""
    if id in result.left_out:
        return float(result.left_out[id]["total_s"])
    summary = current[id].summary if id in current else {}
    if summary.get("n_segments", 1) > 1:
        with suppress(DamageError):  # its result is whole, and stays readable
            source = store.open_entry(current[id]).source
            stream = source.streams[source.main_stream]
            return stream.n_samples / stream.sfreq
    return summary.get("duration_s", 0.0)


def _derived_dataset(store: LakeStore, results: Sequence[ResultEntry], single: bool) -> xr.Dataset:
    """The signal of a single derived recording, or a table of several."""
    entries = [derived_entry(result) for result in results]
    if single:
        return store.open_entry(entries[0]).signal().to_dataset()
    units = {"n_channels": "1", "sfreq": "Hz", "duration_s": "s", "n_segments": "1"}
    return xr.Dataset(
        {
            name: ("recording", [entry.summary.get(name) for entry in entries], {"units": unit})
            for name, unit in units.items()
        },
        {
            "recording": [r.recordings[0] for r in results],
            "derived_id": ("recording", [e.id for e in entries]),
        },
    )
