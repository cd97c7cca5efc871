"""Cleaning a lake's recording outside an analysis: for a notebook, an export or the viewer."""

import xarray as xr

from ephyslake.analyses.core.cleaning import EYE_COMPONENTS, QUALITY, Cleaning, CleaningLike, read_cleaning
from ephyslake.analyses.core.plain import cleaned
from ephyslake.analyses.core.recording import Recording
from ephyslake.flows.analysis.plan import Planner
from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.zarrio.dataset import open_dataset
from ephyslake.store.zarrio.group import open_group


def stored_decisions(store: LakeStore, entry: Entry, clean: CleaningLike) -> dict[str, xr.Dataset]:
    """The current results of `quality` and `eye-components` that the cleaning needs and the lake has."""
    cleaning = read_cleaning(clean)
    if cleaning is None:
        return {}
    requests: dict[str, dict[str, Cleaning]] = {}
    if cleaning.ica:
        requests[EYE_COMPONENTS] = {"clean": cleaning}
    if cleaning.uses_quality:
        requests[QUALITY] = {}
    found = {}
    for step, request in requests.items():
        key = Planner(step, request, {entry.id: entry}).recording_node(entry).result.key
        for result in store.results(step):
            if result.key == key and result.store:
                found[step] = open_dataset(open_group(store.storage, result.store, result.owner))
                break
    return found


def open_cleaned(store: LakeStore, entry: Entry, clean: CleaningLike) -> Recording:
    """Open a recording with a cleaning. A result that it needs and the lake lacks is computed in memory."""
    return cleaned(Recording.of(store.open_entry(entry)), clean, stored_decisions(store, entry, clean))
