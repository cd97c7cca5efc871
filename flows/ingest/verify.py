"""Checking a lake against its checksums and its source files, and repairing what can be made again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ephyslake.flows.execution.jobs import Job, attempt, parallel_map
from ephyslake.flows.execution.runs import Run
from ephyslake.flows.ingest.conversion import Conversion
from ephyslake.flows.ingest.remote import RemoteConversion, fetched, files_at
from ephyslake.store.catalog.documents import now, to_checked_json
from ephyslake.store.catalog.entries import Entry, ResultEntry, StoreRef
from ephyslake.store.catalog.index import read_entries
from ephyslake.store.catalog.lake import (
    RECORDING_ENTRIES,
    RESULT_ENTRIES,
    LakeStore,
    entry_versions,
    result_path,
)
from ephyslake.store.errors import DamageError, InputError, Skip, collect_warnings
from ephyslake.store.model.source import Source
from ephyslake.store.readers import FoundSource, ReadOptions, open_sources
from ephyslake.store.sidefiles import SideFiles
from ephyslake.store.storage import remote
from ephyslake.store.zarrio.group import check_group
from ephyslake.store.zarrio.samples import ParallelMap

_BLOCK_VALUES = 2**22


@dataclass
class Verdict:
    """What `verify` checked (`size` is in bytes), and a line for each thing that it found or did."""

    recordings: int = 0
    results: int = 0
    size: int = 0
    problems: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def verify(
    run: Run, ids: Sequence[str] | None = None, *, source: bool = False, repair: bool = False
) -> Verdict:
    """Check every store of the lake, or with `ids`, only those recordings and their results.

    `source` also compares the samples with their files. `repair` drops or converts again what is damaged.
    """
    store, verdict = run.store, Verdict()
    _check_entries(store, verdict, repair)
    entries, results = _listed(store, ids)
    verdict.recordings = sum(not entry.derived for entry in entries)
    verdict.results = len({result.key for result in results})
    if damaged := _check_stores(run, entries, results, verdict):
        # The entries are listed again, since a store that `gc` has taken meanwhile is no damage.
        hurt, hurt_results = _owners_of(damaged, *_listed(store, ids))
        if repair:
            _repair(run, hurt, hurt_results, damaged, verdict)
        else:
            items: list[Entry | ResultEntry] = [*hurt, *hurt_results]
            verdict.problems += dict.fromkeys(
                damaged[ref] for item in items for ref in item.stores() if ref in damaged
            )
    if source:
        _compare_with_sources(run, [entry for entry in entries if entry.samples not in damaged], verdict)
    return verdict


def _listed(store: LakeStore, ids: Sequence[str] | None) -> tuple[list[Entry], list[ResultEntry]]:
    """The chosen recordings and their results."""
    with collect_warnings():  # `_check_entries` reports the damaged entries
        entries = [entry for entry in store.heads().values() if not entry.removed]
        results = [result for name in store.analyses() for result in store.results(name)]
    if ids is None:
        return entries, results
    chosen = set(ids)
    return [e for e in entries if e.id in chosen], [r for r in results if chosen.intersection(r.recordings)]


def _check_stores(
    run: Run, entries: Sequence[Entry], results: Sequence[ResultEntry], verdict: Verdict
) -> dict[StoreRef, str]:
    """Read every store against its checksums, and give the damaged ones with their errors."""
    owners = {ref: f"recording {entry.id}" for entry in entries for ref in entry.stores()}
    owners |= {ref: result.owner for result in results for ref in result.stores()}
    jobs = [
        Job("verify", owner, partial(check_group, run.store.storage, ref, owner, parallel_map))
        for ref, owner in owners.items()
    ]
    damaged: dict[StoreRef, str] = {}
    for ref, ended in zip(owners, run.execute("verify", jobs), strict=True):
        verdict.size += ended.value or 0
        if ended.transient:  # a disk that cannot be read just now is no reason to throw anything away
            verdict.problems.append(f"{owners[ref]} could not be checked: {ended.error}")
        elif ended.error:
            damaged[ref] = ended.error
    return damaged


def _owners_of(
    damaged: dict[StoreRef, str], entries: Sequence[Entry], results: Sequence[ResultEntry]
) -> tuple[list[Entry], list[ResultEntry]]:
    """The recordings and results that hold a damaged store."""
    return (
        [entry for entry in entries if damaged.keys() & entry.stores()],
        [result for result in results if damaged.keys() & result.stores()],
    )


def _compare_with_sources(run: Run, entries: Sequence[Entry], verdict: Verdict) -> None:
    ingested = [entry for entry in entries if entry.samples and not entry.derived]
    jobs = [Job("verify", entry.id, partial(_compare, run.store, entry)) for entry in ingested]
    for entry, ended in zip(ingested, run.execute("compare with sources", jobs), strict=True):
        if ended.error:
            messages = verdict.remarks if ended.code else verdict.problems
            messages.append(f"recording {entry.id}: {ended.error}")


def _check_entries(store: LakeStore, verdict: Verdict, repair: bool) -> None:
    """Find the entries that are damaged or missing. A repair puts the previous version in their place."""
    storage, advice = store.storage, "is damaged or missing; run `ephyslake verify LAKE --repair`"
    for name in store.analyses():
        for file in read_entries(storage, f"{RESULT_ENTRIES}/{name}", trust=False).damaged:
            if repair:
                storage.delete(f"{RESULT_ENTRIES}/{name}/{file}")
                verdict.repairs.append(f"dropped a damaged {name} result; run the analysis again")
            else:
                verdict.problems.append(f"the entry {file} of a {name} result {advice}")
    found = read_entries(storage, RECORDING_ENTRIES, trust=False)
    for stem, names in entry_versions([*found.documents, *found.damaged]).items():
        good = [Entry.read(found.documents[name]) for name in names if name in found.documents]
        id = good[0].id if good else stem.rpartition("-")[0]
        previous = Entry(id=good[0].id if good else "", removed=True)
        for version in range(1, int(names[-1].split(".")[1]) + 1):
            name = f"{stem}.{version}.json"
            if name in found.documents:
                previous = Entry.read(found.documents[name])
                continue
            path = f"{RECORDING_ENTRIES}/{name}"
            if name not in found.damaged and attempt(partial(storage.read, path)).value:
                continue  # it was published while the folder was listed
            if repair:
                storage.replace(
                    path, to_checked_json(replace(previous, version=version, time=now()).document())
                )
                message = f"recording {id}: dropped the damaged entry {name}"
                if name == names[-1]:
                    message += (
                        "; ingest its file again" if previous.removed else "; make its last change again"
                    )
                verdict.repairs.append(message)
            else:
                verdict.problems.append(f"the entry {name} of recording {id} {advice}")


def _repair(
    run: Run,
    entries: Sequence[Entry],
    results: Sequence[ResultEntry],
    damaged: dict[StoreRef, str],
    verdict: Verdict,
) -> None:
    """Convert damaged recordings again from their files, and drop whatever else is damaged."""
    store = run.store
    for entry in entries:
        if lost := [name for name, ref in entry.added.items() if ref in damaged]:
            store.commit(entry.id, partial(_without, lost), entry)
            verdict.repairs.append(
                f"recording {entry.id}: dropped its damaged {', '.join(lost)}; annotate it again"
            )
        if entry.derived and damaged.keys() & [entry.samples, *entry.from_file.values()]:
            store.remove(entry.id)
    for result in results:
        store.storage.delete(result_path(result))
        verdict.repairs.append(f"dropped {result.owner}; run the analysis again")
    own = [
        entry
        for entry in entries
        if not entry.derived and damaged.keys() & [entry.samples, *entry.from_file.values()]
    ]
    jobs = [Job("repair", entry.id, partial(_convert_again, store, entry)) for entry in own]
    for entry, ended in zip(own, run.execute("repair", jobs), strict=True):
        if ended.error:
            verdict.problems.append(
                f"recording {entry.id} is damaged and cannot be made again: {ended.error}; "
                "ingest a copy of its file "
                "and repair again, restore the lake from a backup, or `ephyslake rm` it"
            )
        else:
            verdict.repairs.append(f"recording {entry.id}: converted again from {entry.origin['path']}")


def _without(names: Sequence[str], entry: Entry | None) -> Entry | None:
    """The entry without these attachments. It forgets its side files, so the next ingest reads them again."""
    if entry is None:
        return None
    added = {name: ref for name, ref in entry.added.items() if name not in names}
    return replace(entry, added=added, origin={**entry.origin, "side": ""} if entry.origin else {})


def _source_paths(entry: Entry) -> Iterator[tuple[Path, ReadOptions]]:
    """A recording's file and its known copies, as far as they still exist, with the options to read each."""
    for path, origin in [(entry.origin["path"], entry.origin), *entry.origin.get("copies", {}).items()]:
        if path and remote.exists(path):
            yield Path(path), ReadOptions(**origin["options"])


def _convert_again(store: LakeStore, entry: Entry) -> None:
    """Replace a recording's stores by new ones, from a file that still gives the same content."""
    cause = f"its file {entry.origin['path']} is gone" if entry.origin["path"] else "it came from memory"
    for path, options in _source_paths(entry):
        conversion = Conversion(store, FoundSource(path, True, entry.id), entry.id, options, SideFiles())
        converted = RemoteConversion.of(conversion, files_at(path))()
        fresh = next((one.entry for one in converted if one.entry.content == entry.content), None)
        head = store.commit(entry.id, partial(_with_stores_of, fresh), entry)
        store.discard([ref for one in converted for ref in one.written()], keep=head.stores() if head else ())
        if fresh:
            return
        cause = f"its file {remote.place(path)} has changed"
    raise DamageError(cause)


def _with_stores_of(fresh: Entry | None, old: Entry | None) -> Entry | None:
    if old and fresh and old.content == fresh.content:
        return replace(old, samples=fresh.samples, from_file=fresh.from_file)
    return None


def _compare(store: LakeStore, entry: Entry) -> None:
    if entry.origin["path"] is None:
        raise Skip("no_source", "came from memory, so there is no file to compare with")
    path, options = next(_source_paths(entry), (None, ReadOptions()))
    if path is None:
        raise InputError(
            f"its file {entry.origin['path']} is gone; ingest it from its new place, then verify"
        )
    stored = store.open_entry(entry).source
    if url := remote.url_of(path):
        with fetched(files_at(path)) as (mirror, _):  # other workers cannot see these copies
            _compare_samples(stored, entry.origin["part"], mirror.local(url), options, map)
    else:
        _compare_samples(stored, entry.origin["part"], path, options, parallel_map)


def _compare_samples(stored: Source, part: str, path: Path, options: ReadOptions, each: ParallelMap) -> None:
    original = next((source for source in open_sources(path, options) if source.part == part), None)
    if original is None or _description(original) != _description(stored):
        raise InputError(f"its channels, rate or length differ from those of {path}; ingest that again")
    for number, stream in enumerate(stored.streams):
        step = max(_BLOCK_VALUES // len(stored.rows(number)), 1)
        blocks = [(start, min(start + step, stream.n_samples)) for start in range(0, stream.n_samples, step)]
        for difference in each(partial(_difference, stored, original, number), blocks):
            if difference:
                raise InputError(
                    f"{difference} differs from {path}; ingest that again if the file is the right one"
                )


def _description(source: Source) -> object:
    streams = [(stream.sfreq, list(stream.segment_lengths)) for stream in source.streams]
    return list(source.channels), streams, list(source.segment_onsets)


def _difference(stored: Source, original: Source, stream: int, block: tuple[int, int]) -> str:
    """Names the first sample of a block that differs between the two. Empty if none does."""
    rows = stored.rows(stream)
    ours, theirs = (source.read(stream, range(len(rows)), *block) for source in (stored, original))
    differs = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
    if not differs.any():
        return ""
    row, sample = np.argwhere(differs)[0]
    return f"sample {block[0] + sample} of channel {stored.names()[rows[row]]}"
