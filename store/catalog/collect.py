"""Garbage collection, which is safe while others read and write.

What was removed on purpose is deleted at once. What another process might still be using, a replaced version
or a store that is not published yet, is deleted only after a grace period.
"""

import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from itertools import pairwise

from ephyslake.store.catalog.documents import to_checked_json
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
    """What a collection deleted: the numbers of results and stores, and the stores' size in bytes."""

    results: int = 0
    stores: int = 0
    size: int = 0
    waiting: int = 0  # stores that are kept for now, since their grace period has not ended


@dataclass
class _Survey:
    """All the entries of a lake, as they were listed at one time.

    Results are listed before recordings, so the recordings of every listed result are seen.
    """

    results: list[ResultEntry] = field(default_factory=list)
    histories: list[dict[str, Entry]] = field(default_factory=list)  # for each id, by file name
    listings: dict[str, Listing] = field(default_factory=dict)  # by folder

    @classmethod
    def of(cls, store: LakeStore, earlier: "_Survey | None" = None) -> "_Survey":
        """List every folder of entries. Files that an `earlier` survey has read are not read again."""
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

    def recent_versions(self, since: float) -> Iterator[Entry]:
        """The newest version of each recording, and those that were the newest after `since`."""
        for history in self.histories:
            entries = _since_removal(list(history.values()))
            yield from (
                old for old, new in pairwise(entries) if datetime.fromisoformat(new.time).timestamp() > since
            )
            yield from entries[-1:]

    def in_use(self, since: float) -> set[str]:
        """The paths of the stores to keep. What people attached is kept with its whole history."""
        paths = _paths([*self.recent_versions(since), *self.results])
        for history in self.histories:
            for entry in _since_removal(list(history.values())):
                paths.update(ref.path for ref in entry.added.values())
        return paths


def _undamaged(store: LakeStore, folder: str, earlier: Listing | None) -> Listing:
    found = read_entries(store.storage, folder, trust=False, trust_tags=True, earlier=earlier)
    if found.damaged:
        raise DamageError(
            f"nothing was collected, since {folder} has damaged entries ({listing(found.damaged, 3)}); "
            "run `ephyslake verify LAKE --repair` first"
        )
    return found


def _since_removal(entries: Sequence[Entry]) -> Sequence[Entry]:
    """The versions since the id was last removed."""
    return entries[max((n + 1 for n, entry in enumerate(entries) if entry.removed), default=0) :]


def _paths(entries: Iterable[Entry | ResultEntry]) -> set[str]:
    return {ref.path for entry in entries for ref in entry.stores()}


def _orphans(survey: _Survey, since: float) -> tuple[list[ResultEntry], list[Entry]]:
    """The results of samples that the lake no longer has, and the derived recordings among those results.

    A derived recording that goes can orphan more results, so the search repeats until it finds no new one.
    """
    remaining = list(survey.recent_versions(since))
    orphans: dict[str, ResultEntry] = {}
    while True:
        signals = {(entry.id, entry.fingerprint("signal")) for entry in remaining}
        ids = {id for id, _ in signals}
        new = {result_path(r): r for r in survey.results if not _has_its_samples(r, ids, signals)}
        if new.keys() == orphans.keys():
            break
        orphans = new
        gone = {(r.recordings[0], r.key) for r in orphans.values()}
        gone -= {(r.recordings[0], r.key) for r in survey.results if result_path(r) not in orphans}
        remaining = [
            e for e in remaining if not e.derived or (e.derived["parent"], e.derived["key"]) not in gone
        ]
    kept = {(entry.id, entry.version) for entry in remaining}
    heads = (next(reversed(history.values())) for history in survey.histories)
    derived = [head for head in heads if head.derived and (head.id, head.version) not in kept]
    return list(orphans.values()), derived


def _has_its_samples(result: ResultEntry, ids: set[str], signals: set[tuple[str, str | None]]) -> bool:
    """Whether each of a result's recordings still exists, with the samples that the result read."""
    for id, read in result.needs.items():
        if id not in ids or ("signal" in read and (id, read["signal"]) not in signals):
            return False
    return True


def _remove_if_unchanged(seen: Entry, present: Entry | None) -> Entry | None:
    return Entry(id=seen.id, removed=True) if present == seen else None


def collect(store: LakeStore, grace_s: float, *, dry: bool = False) -> Collected:
    """Delete the orphaned results and the stores that nothing refers to. With `dry`, only count them."""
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
        storage.each(lambda head: store.commit(head.id, partial(_remove_if_unchanged, head), head), derived)
        storage.each(storage.delete, map(result_path, orphans))
        storage.sync_folders({f"{RESULT_ENTRIES}/{result.analysis}" for result in orphans})
        after = _Survey.of(store, before)  # what was published meanwhile is in use
    folders, in_use, newest = set(_folders(store)), after.in_use(since), after.in_use(time.time())
    collected = Collected(results=len(orphans), waiting=len((folders & in_use) - newest))
    unused, to_delete = sorted(folders - in_use), []
    for folder, files in zip(unused, storage.each(partial(storage.files, deep=True), unused), strict=True):
        changed = max((file.modified for file in files.values()), default=since + grace_s)
        if folder not in known and changed > since:  # another process may be about to publish it
            if files:
                collected.waiting += 1
            continue
        to_delete.append(folder)
        collected.stores += 1
        collected.size += sum(file.size for file in files.values())
    if not dry:
        storage.each(storage.delete_folder, to_delete)
        _tidy(store, before, since, bool(orphans))
    return collected


def _folders(store: LakeStore) -> Iterator[str]:
    """The folders of stores and checkpoints. They are told by name, so that a person's own folder stays."""
    storage = store.storage
    for parent in ("recordings", "attachments", *(f"results/{name}" for name in storage.folders("results"))):
        yield from (f"{parent}/{name}" for name in storage.folders(parent) if _STORE.fullmatch(name))
    yield from (f"{CHECKPOINTS}/{name}" for name in storage.folders(CHECKPOINTS) if _KEY.fullmatch(name))


def _tidy(store: LakeStore, survey: _Survey, since: float, changed: bool) -> None:
    """Blank the entries of removed recordings, and drop old staged files and outdated catalogs."""
    storage, blanks = store.storage, {}
    for history in survey.histories:
        n_removed = len(history) - len(_since_removal(list(history.values())))
        for name, old in list(history.items())[:n_removed]:
            if not old.removed:
                # Emptied, not deleted: a slow writer could otherwise take the number again, unseen.
                blank = Entry(id=old.id, version=old.version, time=old.time, removed=True)
                blanks[f"{RECORDING_ENTRIES}/{name}"] = to_checked_json(blank.document())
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
