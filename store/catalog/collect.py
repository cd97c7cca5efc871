"""Garbage collection, safe beside readers and writers.

What was removed on purpose goes at once. What another process might still be using, a replaced version or a
store that nobody has published yet, goes only after a period of grace.
"""

import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from itertools import pairwise

from ephyslake.store.catalog.documents import seal
from ephyslake.store.catalog.entries import Entry, ResultEntry
from ephyslake.store.catalog.index import read_entries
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

    @classmethod
    def of(cls, store: LakeStore) -> "_Survey":
        survey = cls()
        for name in store.analyses():
            survey.results += map(ResultEntry.read, _documents(store, f"{RESULT_ENTRIES}/{name}").values())
        documents = _documents(store, RECORDING_ENTRIES)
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


def _documents(store: LakeStore, folder: str) -> Mapping[str, Mapping[str, object]]:
    found = read_entries(store.storage, folder, trust=False)
    if found.damaged:
        raise DamageError(
            f"nothing was collected, since {folder} has damaged entries ({listing(found.damaged, 3)}); "
            "run `ephyslake verify LAKE --repair` first"
        )
    return found.documents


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
        after = _Survey(
            [r for r in before.results if r not in orphans],
            [h for h in before.histories if not any(e in derived for e in h.values())],
        )
    else:
        store.require_writable()
        for head in derived:
            store.commit(head.id, partial(_removed_if_still, head), head)
        for result in orphans:
            storage.delete(result_path(result))
        storage.sync_folders({f"{RESULT_ENTRIES}/{result.analysis}" for result in orphans})
        after = _Survey.of(store)  # what was published meanwhile is in use
    collected, in_use, newest = (
        Collected(results=len(orphans)),
        after.in_use(since),
        after.in_use(time.time()),
    )
    for folder in _folders(store):
        if folder in in_use:
            collected.waiting += folder not in newest
            continue
        files = storage.files(folder, deep=True).values()
        if folder not in known and max((file.modified for file in files), default=since + grace_s) > since:
            collected.waiting += bool(files)
            continue
        collected.stores += 1
        collected.size += sum(file.size for file in files)
        if not dry:
            storage.delete_folder(folder)
    if not dry:
        _tidy(store, before, since, bool(orphans))
    return collected


def _folders(store: LakeStore) -> Iterator[str]:
    """Only what is named as we name things, so that a person's own folder in the lake stays."""
    storage = store.storage
    for parent in ("recordings", "attachments", *(f"results/{name}" for name in storage.folders("results"))):
        yield from (f"{parent}/{name}" for name in storage.folders(parent) if _STORE.fullmatch(name))
    yield from (f"{CHECKPOINTS}/{name}" for name in storage.folders(CHECKPOINTS) if _KEY.fullmatch(name))


def _tidy(store: LakeStore, survey: _Survey, since: float, changed: bool) -> None:
    storage = store.storage
    for name, stat in storage.files(STAGING).items():
        if _KEY.fullmatch(name) and stat.modified <= since:
            storage.delete(f"{STAGING}/{name}")
    for history in survey.histories:
        for name in list(history)[: len(history) - len(_present_life(list(history.values())))]:
            if not (old := history[name]).removed:
                # Emptied, not deleted: a slow writer could otherwise take the number again, unseen.
                blank = Entry(id=old.id, version=old.version, time=old.time, removed=True)
                storage.replace(f"{RECORDING_ENTRIES}/{name}", seal(blank.document()))
                changed = True
    for name, stat in storage.files("catalog", deep=True).items():
        if name.endswith(".json") and (changed or (name.startswith("findings/") and stat.modified <= since)):
            storage.delete(f"catalog/{name}")
