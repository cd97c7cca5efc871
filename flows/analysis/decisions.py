"""Cleaning a lake's recording outside an analysis: for a notebook, an export or the viewer."""

from typing import Any

from ephyslake.analyses.core.cleaning import EYE_COMPONENTS, QUALITY, CleaningLike, read_cleaning
from ephyslake.analyses.core.plain import cleaned
from ephyslake.analyses.core.recording import Recording
from ephyslake.flows.analysis.plan import Planner
from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.zarrio.dataset import open_dataset
from ephyslake.store.zarrio.group import open_group


def stored_decisions(store: LakeStore, entry: Entry, clean: CleaningLike) -> dict[str, Any]:
    """The current results that the cleaning needs, by step, as far as the lake has them."""
    cleaning, requests = read_cleaning(clean), {}
    if cleaning and cleaning.ica:
        requests[EYE_COMPONENTS] = {"clean": cleaning}
    if cleaning and cleaning.uses_quality:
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
    """The recording as `clean` makes it. A decision that is not stored is computed, and not kept."""
    return cleaned(Recording.of(store.open_entry(entry)), clean, stored_decisions(store, entry, clean))
