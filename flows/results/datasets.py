"""A lake's recordings and results as the Datasets that xarray's `open_dataset` and `open_datatree` give."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr

from ephyslake.flows.results.catalog import catalog_frame
from ephyslake.flows.results.stored import open_results, result_sets
from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.lake import LakeStore, select
from ephyslake.store.errors import DamageError, UsageError, warn
from ephyslake.store.exporters.datasets import recording_dataset, safely_named


def open_item(
    store: LakeStore,
    recording: str | None,
    result: str | None,
    where: str | None,
    parameters: Mapping[str, Any] | None,
    channels: str | Sequence[str] | None,
) -> xr.Dataset:
    """A recording, or a result: of that recording, or stacked over those of `where`."""
    if result:
        if channels is not None:
            raise UsageError(
                "channels applies to a recording; of a result, select them with .sel(channel=...)"
            )
        return open_results(store, result, where, recording, parameters, dask=False)
    if recording is None:
        raise UsageError(
            "say what to open: recording=ID or result=NAME; xr.open_datatree opens the whole lake"
        )
    if where or parameters:
        raise UsageError("where and parameters apply to a result; name one with result=NAME")
    return recording_dataset(
        store.recording(recording), [channels] if isinstance(channels, str) else channels
    )


def open_nodes(store: LakeStore, where: str | None) -> dict[str, xr.Dataset]:
    """The Datasets of a tree, by path. What is damaged is left out, with a warning."""
    current = store.current()
    entries = select(current, where)
    openers: dict[str, Callable[[], xr.Dataset]] = {
        f"/recordings/{_node_name(entry.id)}": partial(_recording, store, entry)
        for entry in entries
        if entry.samples
    }
    ids = {entry.id for entry in entries}
    sets = [found.only(list(ids)) for found in result_sets(store, current=current)]
    sets = [found for found in sets if found.results and ids.issuperset(found.recordings)]
    counts = Counter(found.name for found in sets)
    for found in sets:
        path = f"/results/{found.name}" if counts[found.name] == 1 else f"/results/{found.name}/{found.id}"
        openers[path] = partial(found.open, dask=False)
    catalog = xr.Dataset.from_dataframe(catalog_frame(store, where).rename_axis("recording"))
    nodes = {"/": xr.Dataset(), "/catalog": safely_named(catalog)}
    for path, open_one in openers.items():
        try:
            nodes[path] = safely_named(open_one())
        except DamageError as error:
            warn(f"left out {path}: {error}")
    return nodes


def _recording(store: LakeStore, entry: Entry) -> xr.Dataset:
    # The times of thousands of recordings would fill the memory.
    return recording_dataset(store.open_entry(entry), lazy_time=True)


def _node_name(id: str) -> str:
    """The id, with what would make it a path written as in a URL."""
    name = id.replace("%", "%25").replace("/", "%2F")
    return name.replace(".", "%2E") if name in (".", "..") else name
