"""Entries: the small files whose appearance publishes a recording's version or a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self, TypedDict

from ephyslake.store.catalog.documents import digest
from ephyslake.store.model.marks import BAD_SPANS, EVENT_MARKS
from ephyslake.store.model.source import CHANNEL_EDITS

# Every result depends on it, but it is noted only for recordings that have it.
EDITS_FACET = f"attachment:{CHANNEL_EDITS}"

# For each recording that a result rests on, the facets that it read and their digests then.
Needs = Mapping[str, Mapping[str, str | None]]
# For each file, numbers that change whenever it does: its size and times. None for a file that is missing.
Stamps = dict[str, list[int] | None]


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
    """`checksum` is that of the store's `zarr.json`; `digest` identifies what the store means."""

    path: str
    checksum: str
    digest: str


def _ref(stored: Any) -> StoreRef | None:
    return StoreRef(*stored) if stored else None


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One version of a recording.

    text
        Its metadata as given. `metadata` is the same with numbers as numbers, filled in on listing.
    found, given
        Attachments from its own file, and from people. A given one wins, but events add up.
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
    found: Mapping[str, StoreRef] = field(default_factory=dict)
    given: Mapping[str, StoreRef] = field(default_factory=dict)
    origin: Origin = field(default_factory=Origin)
    derived: Mapping[str, Any] | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def attachment_refs(self, name: str) -> list[StoreRef]:
        refs = [held[name] for held in (self.found, self.given) if name in held]
        return refs if name == "events" else refs[-1:]

    def facet(self, name: str) -> str | None:
        """The identity of `signal`, `marks`, `attachment:<name>` or `column:<name>`; None if it is absent."""
        kind, _, item = name.partition(":")
        if kind == "marks":
            refs = [self.found.get("events"), *self.attachment_refs(BAD_SPANS)]
            if "events" in self.given:  # a lake of the first release did not note which events are marks
                refs.append(self.given.get(EVENT_MARKS, self.given["events"]))
            return "+".join(ref.digest for ref in refs if ref and ref.digest) or None
        if kind == "column":
            return self.text.get(item)
        if kind == "attachment":
            return "+".join(ref.digest for ref in self.attachment_refs(item)) or None
        return self.samples.digest if self.samples else self.content

    @property
    def content(self) -> str:
        """The identity of all that its own file gave."""
        found = sorted((name, ref.digest) for name, ref in self.found.items())
        return digest([self.samples and self.samples.digest, found])

    def stores(self) -> list[StoreRef]:
        return [*([self.samples] if self.samples else []), *self.found.values(), *self.given.values()]

    def document(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "metadata"}

    @classmethod
    def read(cls, document: Mapping[str, Any]) -> Self:
        refs = {
            kind: {n: StoreRef(*ref) for n, ref in document.get(kind, {}).items()}
            for kind in ("found", "given")
        }
        fields: dict[str, Any] = {**document, **refs, "samples": _ref(document.get("samples"))}
        return cls(**fields)


@dataclass(frozen=True, kw_only=True)
class ResultEntry:
    """A result, as asked for on some recordings. Several entries may share one key and store.

    versions
        The version of each step of its chain.
    parameters, request, changed
        The chain's parameters resolved; the same with `{column}` templates kept; those off their defaults.
    inputs
        The keys of the results that it read.
    derived
        For a derived recording, the `summary` and the `found` attachments that go with `store`.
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
        """Defaults are left out: which steps run, and so which defaults count, may differ by recording."""
        return digest([[(name, self.request.get(name)) for name in self.changed], self.where])

    @property
    def owner(self) -> str:
        whose = f"{len(self.recordings)} recordings" if self.group else f"recording {self.recordings[0]}"
        return f"the {self.analysis} result of {whose}"

    def found(self) -> dict[str, StoreRef]:
        return {name: StoreRef(*ref) for name, ref in (self.derived or {}).get("found", {}).items()}

    def stores(self) -> list[StoreRef]:
        return [*([self.store] if self.store else []), *self.found().values()]

    def document(self) -> dict[str, Any]:
        unwritten = ["file_name"] if self.left_out else ["file_name", "left_out"]
        return {name: value for name, value in vars(self).items() if name not in unwritten}

    @classmethod
    def read(cls, document: Mapping[str, Any]) -> Self:
        fields: dict[str, Any] = {**document, "store": _ref(document["store"])}
        return cls(**fields)


def outdated_facets(needs: Needs, entries: Mapping[str, Entry]) -> list[str]:
    """What has changed since a result was computed; `recording` for one that is gone."""
    return [
        facet if id in entries else "recording"
        for id, facets in needs.items()
        for facet, then in {EDITS_FACET: None, **facets}.items()
        if id not in entries or entries[id].facet(facet) != then
    ]
