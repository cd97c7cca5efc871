"""A lake's recordings and results: listing them, and publishing each change in one atomic step.

Listing imports no array library, so that `ls` starts at once.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

from ephyslake.store.catalog import columns
from ephyslake.store.catalog.documents import digest, from_checked_json, now, slug, to_checked_json
from ephyslake.store.catalog.entries import Entry, ResultEntry, StoreRef, changed_dependencies
from ephyslake.store.catalog.index import read_entries, read_if_there
from ephyslake.store.catalog.query import Query
from ephyslake.store.errors import DamageError, EmptySelectionError, UsageError, unknown_name, warn
from ephyslake.store.model.marks import EVENT_MARKS
from ephyslake.store.model.source import CHANNEL_EDITS
from ephyslake.store.storage import Storage, open_storage
from ephyslake.store.storage.base import STAGING

if TYPE_CHECKING:
    from ephyslake.store.model.recording import Recording

FORMAT = 1
MARKER = "ephyslake.json"
RECORDING_ENTRIES = "entries/recordings"
RESULT_ENTRIES = "entries/results"
CHECKPOINTS = "checkpoints"
_ENTRY_NAME = re.compile(r"(\w+-[0-9a-f]{16})\.(\d+)\.json")
_LOOK_AHEAD = 8
_CLUTTER = {STAGING, "lost+found", "Thumbs.db", "desktop.ini"}


def entry_path(id: str, version: int) -> str:
    """The hash keeps apart ids that differ only in letter case, or in signs that a path cannot hold."""
    return f"{RECORDING_ENTRIES}/{slug(id)}-{digest(id)[:16]}.{version}.json"


def entry_versions(names: Iterable[str]) -> dict[str, list[str]]:
    """The names of entry files by recording, oldest first."""
    matches = sorted((m for name in names if (m := _ENTRY_NAME.fullmatch(name))), key=lambda m: int(m[2]))
    versions: dict[str, list[str]] = {}
    for match in matches:
        versions.setdefault(match[1], []).append(match[0])
    return versions


def catalog_row(entry: Entry) -> dict[str, Any]:
    """A recording's row in the catalog. Metadata comes first, and hides a built-in column of its name."""
    built_in = {**entry.summary, "source": entry.origin.get("path"), "version": entry.version}
    if entry.derived:
        built_in |= {"derived_by": entry.derived["step"], "derived_from": entry.derived["parent"]}
    return {"id": entry.id, **entry.metadata} | {k: v for k, v in built_in.items() if k not in entry.metadata}


@dataclass(frozen=True)
class LakeStore:
    """The low-level interface of a lake: it lists, opens and publishes recordings and results.

    It keeps nothing but the lake's location, so every call sees the lake as it is now.
    """

    storage: Storage
    read_only: bool = False

    @classmethod
    def open(
        cls, location: str | os.PathLike[str], *, create: bool = False, read_only: bool = False
    ) -> LakeStore:
        """Open the lake at a path or URL. With `create`, an empty or missing folder becomes a new lake."""
        storage = open_storage(location)
        present = {*storage.files(""), *storage.folders("")}
        if MARKER not in present:
            if not create:
                cause = "is not a lake" if present else "holds no lake"
                raise UsageError(
                    f"{location} {cause}; make one with `ephyslake ingest LAKE FILES`, or check the path"
                )
            others = {name for name in present - _CLUTTER if not name.startswith(".")}
            # A second look, since another process may be creating this very lake.
            if (others and MARKER not in storage.files("")) or os.path.isfile(storage.location):  # noqa: PTH113
                raise UsageError(
                    f"{location} is not a lake and not empty; name a new or empty folder as the lake, "
                    "before the files"
                )
            if read_only:  # a dry run looks at the empty lake that would be made
                return cls(storage, read_only)
            storage.create(MARKER, json.dumps({"format": FORMAT}).encode())
        try:
            version = int(json.loads(storage.read(MARKER))["format"])
        except (ValueError, KeyError, TypeError):
            raise UsageError(
                f"{location}: {MARKER} is damaged; if this is a lake, restore its text: "
                f'{{"format": {FORMAT}}}'
            ) from None
        if version > FORMAT:
            raise UsageError(
                f"{location} has format {version}, and this version reads up to {FORMAT}; upgrade ephyslake"
            )
        return cls(storage, read_only)

    @property
    def location(self) -> str:
        return self.storage.location

    def require_writable(self) -> None:
        if self.read_only:
            raise UsageError(
                f"{self.location} was opened read-only; open it without --read-only to change it"
            )

    def heads(self) -> dict[str, Entry]:
        """The newest entry of every id, as stored, removed ones included."""
        listing = read_entries(
            self.storage,
            RECORDING_ENTRIES,
            choose=lambda names: [versions[-1] for versions in entry_versions(names).values()],
            save=not self.read_only,
        )
        for name in listing.damaged:
            warn(f"left out a recording whose entry {name} is damaged; run `ephyslake verify LAKE --repair`")
        entries = (Entry.read(document) for document in listing.documents.values())
        return {entry.id: entry for entry in sorted(entries, key=lambda entry: entry.id)}

    def current(self, planned: Mapping[str, Entry] | None = None) -> dict[str, Entry]:
        """Every recording by id, with typed metadata. A derived one is left out once its inputs change.

        `planned` adds the recordings that a dry run would have ingested.
        """
        live = _current({**self.heads(), **(planned or {})})
        numeric = columns.numeric_columns(entry.text for entry in live.values())
        return {id: replace(entry, metadata=columns.typed(entry.text, numeric)) for id, entry in live.items()}

    def entries(self, where: str | None = None) -> list[Entry]:
        return select(self.current(), where)

    def entry(self, id: str) -> Entry:
        """One recording's entry, with typed metadata."""
        entry = self.find(id)
        return replace(entry, metadata=self.metadata(entry))

    def find(self, id: str) -> Entry:
        """One recording's entry, read without listing the lake. Its `metadata` is not filled in."""
        heads: dict[str, Entry] = {}
        waiting = [id] if isinstance(id, str) else []
        while waiting:
            if (head := self._head(waiting.pop())) is not None:
                heads[head.id] = head
                waiting += [needed for needed in (head.derived or {}).get("needs", ()) if needed not in heads]
        found = _current(heads).get(id) if heads else None
        if found:
            return found
        return select(self.current(), ids=[id])[0]  # this raises the error that says what is wrong

    def _head(self, id: str) -> Entry | None:
        """The newest entry of an id. It looks some numbers ahead, in case damage has left a hole."""
        version, newest = 0, None
        while True:
            numbers = range(version + 1, version + 1 + _LOOK_AHEAD)
            paths = [entry_path(id, number) for number in numbers]
            files = zip(numbers, self.storage.each(partial(read_if_there, self.storage), paths), strict=True)
            present = [(number, data) for number, data in files if data is not None]
            if not present:
                break
            version, newest = present[-1]
        try:
            return Entry.read(from_checked_json(newest, id)) if newest else None
        except DamageError:
            return None

    def metadata(self, entry: Entry) -> dict[str, Any]:
        """An entry's metadata, typed as in `current`. Whether "2" is a number depends on the whole column."""
        numeric = columns.numeric_columns([entry.text])
        if numeric:
            stamp = self.storage.stamp(RECORDING_ENTRIES)
            numeric &= _numeric_columns(self, stamp or object())  # a new object is never in the cache
        return columns.typed(entry.text, numeric)

    def recording(self, id: str) -> Recording:
        return self.open_entry(self.entry(id))

    def open_entry(self, entry: Entry, allowed: Collection[str] | None = None) -> Recording:
        """The recording that an entry describes. If `allowed` is set, only those attachments can be read."""
        from ephyslake.store.model.recording import Recording
        from ephyslake.store.model.source import Source
        from ephyslake.store.zarrio.attachments import Attachments
        from ephyslake.store.zarrio.samples import open_samples

        owner = f"recording {entry.id}"
        if entry.samples:
            source = open_samples(self.storage, entry.samples, owner)
        else:
            source = Source(format=entry.summary["format"])
        attachments = Attachments(self.storage, entry, allowed)
        source = replace(source, attachments=attachments).with_inferred_types()
        if entry.attachment_refs(CHANNEL_EDITS):
            source = source.edited(attachments[CHANNEL_EDITS])
        return Recording(entry.id, source, entry.metadata)

    def versions(self, id: str, after: int = 0) -> list[Entry]:
        """The entries of an id, oldest first. They are numbered without a hole."""
        found: list[Entry] = []
        while True:
            path = entry_path(id, after + len(found) + 1)
            try:
                found.append(Entry.read(from_checked_json(self.storage.read(path), path)))
            except FileNotFoundError:
                return found
            except DamageError as error:
                raise DamageError(
                    f"recording {id} is damaged: {error}; run `ephyslake verify LAKE --repair`"
                ) from None

    def commit(
        self, id: str, change: Callable[[Entry | None], Entry | None], known: Entry | None = None
    ) -> Entry | None:
        """Publish `change(newest entry)` as the id's next version, and return the newest entry after that.

        Only one writer can create the next version. Any other applies its change again, to the winner's
        entry. `change` gets None for a free id, and returns None to change nothing. `known` is an entry of
        this id that the caller has, so that older ones need not be read.
        """
        self.require_writable()
        head = known
        while True:
            if newer := self.versions(id, head.version if head else 0):
                head = newer[-1]
            live = None if head is None or head.removed else head
            changed = change(live)
            if changed is None:
                return live
            if live and replace(changed, version=live.version, time=live.time) == live:
                return live
            changed = replace(changed, id=id, version=head.version + 1 if head else 1, time=now())
            if self.storage.create(entry_path(id, changed.version), to_checked_json(changed.document())):
                return changed

    def annotate(
        self,
        id: str,
        *,
        metadata: Mapping[str, Any] | None = None,
        attachments: Mapping[str, Any] | None = None,
    ) -> Entry:
        """Set metadata and attachments in one new version, unless nothing changes.

        An attachment's value may be None, to remove it, or a function of its present value.
        """
        from ephyslake.store.zarrio.attachments import marks_ref, read_attachment, write_attachment

        self.require_writable()
        text, written = columns.as_text(metadata or {}), []

        def change(entry: Entry | None) -> Entry:
            if entry is None:
                raise UsageError(unknown_name("recording", id, self.current()))
            added = dict(entry.added)
            for name, value in (attachments or {}).items():
                if callable(value):
                    old = added.get(name)
                    if old is None and name != "events":  # added events do not replace the file's own
                        old = entry.from_file.get(name)
                    value = value(read_attachment(self.storage, old, f"recording {id}") if old else None)
                if value is None:
                    added.pop(name, None)
                    if name == "events":
                        added.pop(EVENT_MARKS, None)
                    continue
                ref = write_attachment(self.storage, name, value)
                written.append(ref)
                if name not in added or added[name].digest != ref.digest:
                    added[name] = ref
                    if name == "events":
                        added[EVENT_MARKS] = marks_ref(ref, value)
            return replace(entry, text=columns.merged(entry.text, text), added=added)

        entry = self.commit(id, change)
        assert entry is not None
        self.discard(written, keep=entry.stores())
        return entry

    def history(self, id: str, name: str) -> list[tuple[str, Any]]:
        """Each value that people gave an attachment, with its time, oldest first. None marks a removal."""
        from ephyslake.store.zarrio.attachments import read_attachment

        changes: list[tuple[str, Any]] = []
        previous = None
        for entry in self.versions(id):
            ref = entry.added.get(name)
            if entry.removed:
                changes = []
            elif ref != previous:
                changes.append(
                    (entry.time, read_attachment(self.storage, ref, f"recording {id}") if ref else None)
                )
            previous = ref
        return changes

    def remove(self, id: str) -> None:
        """Take a recording out of the catalog. Its files stay until `gc`."""
        self.commit(id, lambda entry: Entry(id=id, removed=True) if entry else None)

    def discard(self, written: Iterable[StoreRef], keep: Iterable[StoreRef] = ()) -> None:
        """Delete stores that this process wrote and then did not publish."""
        # By path, since events and their marks are two references to one store.
        for path in {ref.path for ref in written} - {ref.path for ref in keep}:
            self.storage.delete_folder(path)

    def analyses(self) -> list[str]:
        """The names under which results are stored."""
        return sorted(self.storage.folders(RESULT_ENTRIES))

    def results(self, analysis: str) -> list[ResultEntry]:
        """Every stored result of an analysis, current or not, oldest first."""
        listing = read_entries(self.storage, f"{RESULT_ENTRIES}/{analysis}", save=not self.read_only)
        for name in listing.damaged:
            warn(
                f"left out a {analysis} result whose entry {name} is damaged; "
                "run `ephyslake verify LAKE --repair`"
            )
        return sorted(map(ResultEntry.read, listing.documents.values()), key=lambda result: result.time)

    def publish(self, result: ResultEntry) -> ResultEntry:
        """Publish a result, and return its entry. If another process was first, that entry is returned."""
        self.require_writable()
        path = result_path(result)
        if self.storage.create(path, to_checked_json(result.document())):
            return result
        try:
            return ResultEntry.read(from_checked_json(self.storage.read(path), path))
        except (DamageError, FileNotFoundError):
            self.storage.replace(path, to_checked_json(result.document()))
            return result


def _current(heads: Mapping[str, Entry]) -> dict[str, Entry]:
    """The entries that are current: not removed, and if derived, with inputs that have not changed."""
    live = {id: entry for id, entry in heads.items() if not entry.removed}
    # A derived id extends its parent's, so in this order every parent is settled before its children.
    for entry in sorted((e for e in live.values() if e.derived), key=lambda entry: len(entry.id)):
        derived = entry.derived or {}
        if changed_dependencies(derived["needs"], live):
            del live[entry.id]
        else:
            live[entry.id] = with_inherited(entry, live[derived["parent"]])
    return live


@lru_cache(maxsize=8)
def _numeric_columns(store: LakeStore, stamp: object) -> set[str]:
    """The lake's numeric columns, cached for as long as the folder of entries has this `stamp`."""
    return columns.numeric_columns(entry.text for entry in _current(store.heads()).values())


def result_path(result: ResultEntry) -> str:
    return f"{RESULT_ENTRIES}/{result.analysis}/{result.file_name}"


def with_inherited(derived: Entry, parent: Entry) -> Entry:
    """A derived entry with its parent's metadata, and those attachments that it does not replace."""
    own = {*derived.from_file, CHANNEL_EDITS}  # its channels were made from the edited ones
    if "events" in own:
        own.add(EVENT_MARKS)
    from_file = {name: ref for name, ref in parent.from_file.items() if name not in own}
    added = {name: ref for name, ref in parent.added.items() if name not in own}
    return replace(
        derived,
        text={**parent.text, **derived.text},
        from_file={**from_file, **derived.from_file},
        added={**added, **derived.added},
    )


def select(
    current: Mapping[str, Entry], where: str | None = None, ids: Sequence[str] | None = None
) -> list[Entry]:
    """The recordings that have one of the `ids` and match the expression `where`.

    Derived recordings are selected only by id, or by an expression on `derived_by` or `derived_from`.
    """
    for id in ids or ():
        if not isinstance(id, str):
            raise UsageError(
                f"a recording is named by its id, as text, not by {id!r}; `where` selects several"
            )
        if id not in current:
            raise UsageError(unknown_name("recording", id, current))
    entries = list(current.values()) if ids is None else [current[id] for id in dict.fromkeys(ids)]
    with_derived = ids is not None
    if where and where.strip():
        rows = {id: catalog_row(entry) for id, entry in current.items()}
        query = Query(where, list(rows.values()), also=(*columns.BUILT_IN, *columns.DERIVED))
        entries = [entry for entry in entries if query.matches(rows[entry.id])]
        with_derived = with_derived or not query.columns.isdisjoint(columns.DERIVED)
    return [entry for entry in entries if with_derived or not entry.derived]


def select_some(
    current: Mapping[str, Entry], where: str | None = None, ids: Sequence[str] | None = None
) -> list[Entry]:
    """Like `select`, but an empty selection is an error."""
    if not current:
        raise EmptySelectionError("the lake holds no recordings; add some with `ephyslake ingest`")
    if not (entries := select(current, where, ids)):
        raise EmptySelectionError(f"no recording matches {where or ids!r}; `ephyslake ls` lists them")
    return entries
