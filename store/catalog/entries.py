"""Entries: the small JSON files that each describe one version of a recording, or one result.

Creating an entry is what publishes the stores that it refers to.

A result notes its dependencies: the parts of each recording that it read. Each has a name, and a fingerprint
that changes whenever that part does (see `Entry.fingerprint`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self, TypedDict

from ephyslake.store.catalog.documents import digest
from ephyslake.store.model.marks import BAD_SPANS, EVENT_MARKS
from ephyslake.store.model.source import CHANNEL_EDITS

# Every result depends on the edits of its channels, but notes them only for recordings that have some.
EDITS_DEPENDENCY = f"attachment:{CHANNEL_EDITS}"

# By recording id, the dependencies of a result, with the fingerprints that they had when it was computed.
Needs = Mapping[str, Mapping[str, str | None]]
# For each file, numbers that change whenever it does: its size and times. None for a file that is missing.
Stamps = dict[str, list[int] | None]
# The fields of `Entry` that the lake's format has under other names.
_STORED_AS = {"from_file": "found", "added": "given"}


class Summary(TypedDict, total=False):
    """A recording's own columns in the catalog. An imported result has only the first two."""

    format: str
    n_channels: int
    sfreq: float
    duration_s: float
    n_segments: int


class Reading(TypedDict, total=False):
    """How a file was read, and in which state it was."""

    options: dict[str, Any]  # those of `ReadOptions` that were given
    stamps: Stamps


class Origin(Reading, total=False):
    """Where a recording came from. It is empty for a derived or a removed one."""

    path: str | None  # None for an object from memory
    part: str  # which of its file's recordings it is
    base: str  # its id without the part
    readers: int  # the `READERS_VERSION` that read it; absent for the first
    side: str  # a hash of the side files and their options
    own_metadata: dict[str, Any]  # what the file itself states
    metadata: dict[str, str]  # what the ingests have said so far
    copies: dict[str, Reading]  # other files with the same content, by path


class LeftOut(TypedDict):
    """The seconds in bad spans and in all, for the mean brain channel; and the channels that were bad."""

    bad_s: float
    total_s: float
    bad_channels: list[str]
    interpolated: list[str]


class StoreRef(NamedTuple):
    """A reference to a Zarr store.

    `checksum` is that of its `zarr.json`, and shows damage. `digest` identifies its content, wherever it
    lies.
    """

    path: str
    checksum: str
    digest: str


def _ref(stored: Sequence[str] | None) -> StoreRef | None:
    return StoreRef(*stored) if stored else None


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One version of a recording.

    text
        Its metadata, as text. `metadata` is the same with numbers as numbers, and is filled in on listing.
    from_file, added
        The attachments from its own file, and those from side files and people. An added one replaces the
        file's of the same name, except that events are joined.
    derived
        For a step's output: the `step`, the `parent` recording and the result's `needs`.
    """

    id: str
    version: int = 0
    time: str = ""
    removed: bool = False
    text: Mapping[str, str] = field(default_factory=dict)
    summary: Summary = field(default_factory=Summary)
    samples: StoreRef | None = None
    from_file: Mapping[str, StoreRef] = field(default_factory=dict)
    added: Mapping[str, StoreRef] = field(default_factory=dict)
    origin: Origin = field(default_factory=Origin)
    derived: Mapping[str, Any] | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def attachment_refs(self, name: str) -> list[StoreRef]:
        """The stores that make up an attachment: none, one, or for events the file's and the added."""
        refs = [stores[name] for stores in (self.from_file, self.added) if name in stores]
        return refs if name == "events" else refs[-1:]

    def fingerprint(self, name: str) -> str | None:
        """A text that changes whenever one part of the recording does, or None if it lacks that part.

        `name` is `signal`, `marks`, `attachment:<name>` or `column:<name>`.
        """
        kind, _, item = name.partition(":")
        if kind == "marks":
            refs = [self.from_file.get("events"), *self.attachment_refs(BAD_SPANS)]
            if "events" in self.added:  # a lake of the first release did not note which events are marks
                refs.append(self.added.get(EVENT_MARKS, self.added["events"]))
            return "+".join(ref.digest for ref in refs if ref and ref.digest) or None
        if kind == "column":
            return self.text.get(item)
        if kind == "attachment":
            return "+".join(ref.digest for ref in self.attachment_refs(item)) or None
        return self.samples.digest if self.samples else self.content

    @property
    def content(self) -> str:
        """A hash of all that came from its own file: the samples and the attachments."""
        attachments = sorted((name, ref.digest) for name, ref in self.from_file.items())
        return digest([self.samples.digest if self.samples else None, attachments])

    def stores(self) -> list[StoreRef]:
        samples = [self.samples] if self.samples else []
        return [*samples, *self.from_file.values(), *self.added.values()]

    def document(self) -> dict[str, Any]:
        """The entry as it is stored."""
        return {_STORED_AS.get(name, name): value for name, value in vars(self).items() if name != "metadata"}

    @classmethod
    def read(cls, document: Mapping[str, Any]) -> Self:
        fields: dict[str, Any] = {**document, "samples": _ref(document.get("samples"))}
        for attribute, key in _STORED_AS.items():
            fields[attribute] = {name: StoreRef(*ref) for name, ref in fields.pop(key, {}).items()}
        return cls(**fields)


@dataclass(frozen=True, kw_only=True)
class ResultEntry:
    """The entry of a result. Requests that give the same numbers have an entry each, and share one store.

    versions
        The version of each step of its chain. Empty for an imported result.
    parameters
        The values of the whole chain's parameters.
    request
        The same, but with `{column}` templates as they were written.
    changed
        The names of the parameters that are off their defaults.
    inputs
        The keys of the results that it read.
    derived
        For a derived recording, its `summary`, and under `found` the attachments that go with `store`.
    left_out
        By recording, what the marks and the cleaning kept out of the result, if anything.
    skipped
        The code and message, where the analysis does not apply. There is no store then.
    """

    analysis: str
    key: str
    versions: Mapping[str, str]
    recordings: list[str]
    group: bool = False
    where: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    request: Mapping[str, Any] = field(default_factory=dict)
    changed: list[str] = field(default_factory=list)
    needs: Needs = field(default_factory=dict)
    inputs: Mapping[str, str] = field(default_factory=dict)
    tables: list[str] = field(default_factory=list)
    main_table: str | None = None
    store: StoreRef | None = None
    derived: Mapping[str, Any] | None = None
    skipped: list[str] | None = None
    left_out: Mapping[str, LeftOut] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    time: str = ""
    duration_s: float = 0.0
    software: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def file_name(self) -> str:
        return f"{self.key}.{digest([self.recordings, self.where, self.request, self.needs])[:12]}.json"

    @property
    def parameter_set(self) -> str:
        """A hash that is equal for results of the same parameters and selection.

        Defaults are left out: which steps run, and so which defaults count, may differ by recording.
        """
        return digest([[(name, self.request.get(name)) for name in self.changed], self.where])

    @property
    def owner(self) -> str:
        """What error messages call this result."""
        whose = f"{len(self.recordings)} recordings" if self.group else f"recording {self.recordings[0]}"
        return f"the {self.analysis} result of {whose}"

    def attachments(self) -> dict[str, StoreRef]:
        """The attachments of the derived recording that this result is, if it is one."""
        return {name: StoreRef(*ref) for name, ref in (self.derived or {}).get("found", {}).items()}

    def stores(self) -> list[StoreRef]:
        own = [self.store] if self.store else []
        return [*own, *self.attachments().values()]

    def document(self) -> dict[str, Any]:
        unwritten = ["file_name"] if self.left_out else ["file_name", "left_out"]
        return {name: value for name, value in vars(self).items() if name not in unwritten}

    @classmethod
    def read(cls, document: Mapping[str, Any]) -> Self:
        fields: dict[str, Any] = {**document, "store": _ref(document["store"])}
        return cls(**fields)


def changed_dependencies(needs: Needs, entries: Mapping[str, Entry]) -> list[str]:
    """The names of a result's dependencies that have changed since; `recording` if one is gone."""
    changed = []
    for id, fingerprints in needs.items():
        if id not in entries:
            changed.append("recording")
            continue
        for name, then in {EDITS_DEPENDENCY: None, **fingerprints}.items():
            if entries[id].fingerprint(name) != then:
                changed.append(name)
    return changed
