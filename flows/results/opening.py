"""Stored results as one lazy Dataset, with their provenance."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from ephyslake.flows.analysis.derived import derived_entry
from ephyslake.store.catalog.documents import to_json
from ephyslake.store.catalog.entries import Entry, ResultEntry
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.zarrio.group import open_group
from ephyslake.store.zarrio.stacking import open_single, stack


def open_entries(
    store: LakeStore, results: Sequence[ResultEntry], current: Mapping[str, Entry], *, single: bool = False
) -> xr.Dataset:
    model = next((result for result in results if result.versions), results[0])
    if model.derived:
        dataset = _derived_dataset(store, results, single)
    else:
        groups = {r.recordings[0]: open_group(store.storage, r.store, r.owner) for r in results if r.store}
        if single or model.group:
            dataset = open_single(groups[model.recordings[0]])
        else:
            dataset = stack(
                groups, {id: current[id].metadata for id in groups}, model.tables, model.main_table
            )
    provenance = [_provenance(result) for result in results]
    dataset.attrs |= {
        "analysis": model.analysis,
        "parameters": to_json(model.parameters if single or model.group else model.request),
        "provenance": to_json(provenance[0] if single or model.group else provenance),
    }
    if single and not model.group:
        dataset.attrs["recording"] = model.recordings[0]
    return dataset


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
    return {name: getattr(result, name) for name in shown} | {"store": path, "imported": not result.versions}


def _derived_dataset(store: LakeStore, results: Sequence[ResultEntry], single: bool) -> xr.Dataset:
    """One derived recording gives its signal; several give a table of them."""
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
