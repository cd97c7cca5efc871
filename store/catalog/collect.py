"""Garbage collection, safe beside readers and writers.

What was removed on purpose goes at once. What another process might still be using, a replaced version or a
store that nobody has published yet, goes only after a period of grace.
"""

import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from itertools import pairwise

from ephyslake.store.catalog.documents import seal
from ephyslake.store.catalog.entries import Entry, ResultEntry
from ephyslake.store.catalog.index import Listing, read_entries
from ephyslake.store.catalog.lake import (
    CHECKPOINTS,
    RECORDING_ENTRIES,
    RESULT_ENTRIES,
    LakeStore,
    entry_versions,
    result_path,
)
from ephyslake.store.errors import DamageError, listing
from ephyslake.store.storage.base import STAGING

_STORE = re.compile(r"\w+-[0-9a-f]{16}\.zarr")
_KEY = re.compile(r"[0-9a-f]{24,32}")


@dataclass
class Collected:
    results: int = 0
    stores: int = 0
    size: int = 0
    waiting: int = 0  # stores within their grace


@dataclass
class _Survey:
    """Results are listed before recordings, so the recordings of every listed result are seen."""

    results: list[ResultEntry] = field(default_factory=list)
    histories: list[dict[str, Entry]] = field(default_factory=list)  # for each id, by file name
    listings: dict[str, Listing] = field(default_factory=dict)  # by folder

    @classmethod
    def of(cls, store: LakeStore, earlier: "_Survey | None" = None) -> "_Survey":
        """Every folder is listed anew. Only entries that an `earlier` survey lacks are read."""
        survey, known = cls(), earlier.listings if earlier else {}
        for folder in (f"{RESULT_ENTRIES}/{name}" for name in store.analyses()):
            survey.listings[folder] = _undamaged(store, folder, known.get(folder))
            survey.results += map(ResultEntry.read, survey.listings[folder].documents.values())
        survey.listings[RECORDING_ENTRIES] = _undamaged(
            store, RECORDING_ENTRIES, known.get(RECORDING_ENTRIES)
        )
        documents = survey.listings[RECORDING_ENTRIES].documents
        for names in entry_versions(documents).values():
            survey.histories.append({name: Entry.read(documents[name]) for name in names})
        return survey

    def standing(self, since: float) -> Iterator[Entry]:
        """The newest version of each recording, and those that were the newest after `since`."""
        for history in self.histories:
            entries = _present_life(list(history.values()))
            yield from (
                old for old, new in pairwise(entries) if datetime.fromisoformat(new.time).timestamp() > since
            )
            yield from entries[-1:]

    def in_use(self, since: float) -> set[str]:
        """People's input keeps its whole history."""
        given = [
            ref
            for h in self.histories
            for entry in _present_life(list(h.values()))
            for ref in entry.given.values()
        ]
        return _paths([*self.standing(since), *self.results]) | {ref.path for ref in given}


def _undamaged(store: LakeStore, folder: str, earlier: Listing | None) -> Listing:
    found = read_entries(store.storage, folder, trust=False, trust_tags=True, earlier=earlier)
    if found.damaged:
        raise DamageError(
            f"nothing was collected, since {folder} has damaged entries ({listing(found.damaged, 3)}); "
            "run `ephyslake verify LAKE --repair` first"
        )
    return found


def _present_life(entries: Sequence[Entry]) -> Sequence[Entry]:
    """The versions since the id was last removed."""
    return entries[max((n + 1 for n, entry in enumerate(entries) if entry.removed), default=0) :]


def _paths(entries: Iterable[Entry | ResultEntry]) -> set[str]:
    return {ref.path for entry in entries for ref in entry.stores()}


def _orphans(survey: _Survey, since: float) -> tuple[list[ResultEntry], list[Entry]]:
    """Results of samples that the lake no longer has, and the derived recordings that were such results."""
    standing = list(survey.standing(since))
    orphans: dict[str, ResultEntry] = {}
    while True:
        signals = {(entry.id, entry.facet("signal")) for entry in standing}
        ids = {id for id, _ in signals}
        new = {
            result_path(result): result
            for result in survey.results
            if not all(
                (id, read["signal"]) in signals if "signal" in read else id in ids
                for id, read in result.needs.items()
            )
        }
        if new.keys() == orphans.keys():
            break
        orphans = new
        gone = {(r.recordings[0], r.key) for r in orphans.values()}
        gone -= {(r.recordings[0], r.key) for r in survey.results if result_path(r) not in orphans}
        standing = [
            e for e in standing if not e.derived or (e.derived["parent"], e.derived["key"]) not in gone
        ]
    kept = {(entry.id, entry.version) for entry in standing}
    heads = (next(reversed(history.values())) for history in survey.histories)
    return list(orphans.values()), [
        head for head in heads if head.derived and (head.id, head.version) not in kept
    ]


def _removed_if_still(seen: Entry, present: Entry | None) -> Entry | None:
    return Entry(id=seen.id, removed=True) if present == seen else None


def collect(store: LakeStore, grace_s: float, *, dry: bool = False) -> Collected:
    storage, since = store.storage, time.time() - grace_s
    before = _Survey.of(store)
    orphans, derived = _orphans(before, since)
    known = _paths([*before.results, *(entry for history in before.histories for entry in history.values())])
    if dry:
        paths, ids = set(map(result_path, orphans)), {head.id for head in derived}
        after = _Survey(
            [r for r in before.results if result_path(r) not in paths],
            [h for h in before.histories if not any(e.id in ids for e in h.values())],
        )
    else:
        store.require_writable()
        storage.each(lambda head: store.commit(head.id, partial(_removed_if_still, head), head), derived)
        storage.each(storage.delete, map(result_path, orphans))
        storage.sync_folders({f"{RESULT_ENTRIES}/{result.analysis}" for result in orphans})
        after = _Survey.of(store, before)  # what was published meanwhile is in use
    folders, in_use, newest = set(_folders(store)), after.in_use(since), after.in_use(time.time())
    collected = Collected(results=len(orphans), waiting=len((folders & in_use) - newest))
    unused, doomed = sorted(folders - in_use), []
    for folder, files in zip(unused, storage.each(partial(storage.files, deep=True), unused), strict=True):
        changed = max((file.modified for file in files.values()), default=since + grace_s)
        if folder not in known and changed > since:  # another process may be about to publish it
            collected.waiting += bool(files)
            continue
        doomed.append(folder)
        collected.stores += 1
        collected.size += sum(file.size for file in files.values())
    if not dry:
        storage.each(storage.delete_folder, doomed)
        _tidy(store, before, since, bool(orphans))
    return collected


def _folders(store: LakeStore) -> Iterator[str]:
    """Only what is named as we name things, so that a person's own folder in the lake stays."""
    storage = store.storage
    for parent in ("recordings", "attachments", *(f"results/{name}" for name in storage.folders("results"))):
        yield from (f"{parent}/{name}" for name in storage.folders(parent) if _STORE.fullmatch(name))
    yield from (f"{CHECKPOINTS}/{name}" for name in storage.folders(CHECKPOINTS) if _KEY.fullmatch(name))


def _tidy(store: LakeStore, survey: _Survey, since: float, changed: bool) -> None:
    """Blank the entries of removed recordings, and drop old staged files and outdated catalogs."""
    storage, blanks = store.storage, {}
    for history in survey.histories:
        for name in list(history)[: len(history) - len(_present_life(list(history.values())))]:
            if not (old := history[name]).removed:
                # Emptied, not deleted: a slow writer could otherwise take the number again, unseen.
                blank = Entry(id=old.id, version=old.version, time=old.time, removed=True)
                blanks[f"{RECORDING_ENTRIES}/{name}"] = seal(blank.document())
    storage.each(lambda path: storage.replace(path, blanks[path]), blanks)
    litter = []
    for name, stat in storage.files(STAGING).items():
        if _KEY.fullmatch(name) and stat.modified <= since:
            litter.append(f"{STAGING}/{name}")
    for name, stat in storage.files("catalog", deep=True).items():
        old_finding = name.startswith("findings/") and stat.modified <= since
        if name.endswith(".json") and (changed or blanks or old_finding):
            litter.append(f"catalog/{name}")
    storage.each(storage.delete, litter)
