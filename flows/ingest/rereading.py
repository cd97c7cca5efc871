"""Reading a file again for a recording that is in the lake: what can stay, and what may be replaced."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING

from ephyslake.store.catalog.documents import to_json
from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.lake import LakeStore

if TYPE_CHECKING:
    from ephyslake.store.model.source import Source

_COMPARED_SAMPLES = 256


def has_same_samples(store: LakeStore, entry: Entry, source: Source) -> bool:
    """Whether a file's description, and the first samples of each rate, equal what is stored of it."""
    import numpy as np

    stored = store.open_entry(entry).source
    if _description(stored) != _description(source):
        return False
    for number, stream in enumerate(source.streams):
        block = (number, range(len(source.rows(number))), 0, min(stream.n_samples, _COMPARED_SAMPLES))
        if not np.array_equal(stored.read(*block), source.read(*block), equal_nan=True):
            return False
    return True


def _description(source: Source) -> object:
    attrs = json.loads(to_json(dict(source.attrs)))
    return source.channels, source.streams, tuple(source.segment_onsets), attrs


def attached_by_ingest(store: LakeStore, entry: Entry) -> list[str]:
    """The side files' attachments that are still as `ingest` left them, and not replaced by `annotate`."""
    first = entry
    for version in reversed(store.versions(entry.id)[: entry.version]):
        if version.origin.get("side") != entry.origin["side"]:
            break
        first = version
    return [name for name, ref in entry.added.items() if first.added.get(name) == ref]


def without_added_events(entry: Entry) -> Entry:
    """The entry without the events that were added to it, for reading a table that will replace them."""
    return replace(entry, added={name: ref for name, ref in entry.added.items() if name != "events"})
