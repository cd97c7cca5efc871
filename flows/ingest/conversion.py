"""The job that converts one file and its side files into stores. `batch.py` then publishes them."""

from __future__ import annotations

import json
import secrets
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ephyslake.flows.execution.jobs import parallel_map
from ephyslake.flows.ingest.rereading import attached_by_ingest, has_same_samples, without_added_events
from ephyslake.store.catalog.documents import digest, to_json
from ephyslake.store.catalog.entries import Entry, Origin, Reading, Stamps, StoreRef
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import InputError, StorageError, counted
from ephyslake.store.model.marks import EVENT_MARKS
from ephyslake.store.model.units import standard_unit
from ephyslake.store.readers import READERS_VERSION, FoundSource, ReadOptions, open_sources
from ephyslake.store.sidefiles import SideFiles, load_side_files
from ephyslake.store.storage import remote

if TYPE_CHECKING:
    from ephyslake.store.model.recording import Recording
    from ephyslake.store.model.source import Source

_listed: ContextVar[Stamps] = ContextVar("listed_stamps")


def origin_path(path: Path) -> Path:
    """The absolute path by which a source is known.

    A link to a file is not followed, so that it keeps its own name and neighbours, as in a DataLad tree.
    """
    if remote.url_of(path):
        return Path(path)
    path = Path(path).expanduser()
    return path.resolve() if path.is_dir() else path.absolute().parent.resolve() / path.name


def stamps_of(paths: Iterable[Path | str]) -> Stamps:
    """Each file's size, modification time and change time, or None for one that is missing.

    The change time also catches a rewrite that keeps the other two.
    """
    stamps: Stamps = {}
    for path in paths:
        if url := remote.url_of(path):
            stamps[url] = _listed.get({}).get(url) or remote.stamp(url)
            continue
        try:
            stat = Path(path).stat()
            stamps[str(path)] = [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns]
        except OSError:
            stamps[str(path)] = None
    return stamps


@contextmanager
def as_listed(stamps: Stamps) -> Iterator[None]:
    """Let `stamps_of` use these stamps from a listing of S3, which spares it a request for each file."""
    token = _listed.set(stamps)
    try:
        yield
    finally:
        _listed.reset(token)


def unchanged(origin: Reading, options: Mapping[str, Any]) -> bool:
    """Whether reading the files again, with these options added, would give the same."""
    same_options = options.items() <= origin["options"].items()
    return bool(same_options and stamps_of(origin["stamps"]) == origin["stamps"])


@dataclass(frozen=True, kw_only=True)
class Converted:
    """A recording whose stores are written, and which is ready to be published.

    `added` holds the attachments from its side files, or None if those were not read. `is_stored` says that
    its samples were in the lake already.
    """

    entry: Entry
    added: Mapping[str, StoreRef] | None
    is_stored: bool = False
    corrected: Collection[str] = ()  # side files that replace their earlier reading, though unchanged
    units: str = ""  # for the message of a dry run

    @classmethod
    def of(cls, entry: Entry) -> Self:
        return cls(entry=entry, added=None, is_stored=True)

    @property
    def origin(self) -> Origin:
        return self.entry.origin

    def written(self) -> list[StoreRef]:
        """The stores that the conversion made. Those that are not published must be deleted."""
        own = [] if self.is_stored else self.entry.stores()
        return [*own, *(self.added or {}).values()]


@dataclass(frozen=True)
class Conversion:
    """A picklable job that converts the file `found`, or a `source` from memory.

    stored
        The file's recordings, if they are in the lake and only their side files need to be read.
    earlier
        The recordings that older readers made of the same, unchanged file. Their samples are kept where
        today's readers agree.
    """

    store: LakeStore
    found: FoundSource | None
    name: str
    options: ReadOptions
    side: SideFiles
    source: Source | None = None
    stored: Sequence[Entry] = ()
    earlier: Sequence[Entry] = ()
    dry: bool = False
    parallel: bool = True  # whether other workers may convert some of its blocks

    @property
    def label(self) -> str:
        return remote.place(self.found.path) if self.found else self.name

    @property
    def option_values(self) -> dict[str, Any]:
        """The reading options that are off their defaults, as JSON values."""
        defaults = vars(ReadOptions())
        return dict(json.loads(to_json({k: v for k, v in vars(self.options).items() if v != defaults[k]})))

    def side_identity(self) -> str:
        """A hash that changes with the side files, and with the options for reading them."""
        return digest([repr(self.side.identity()), stamps_of(self.side.paths())])

    def __call__(self) -> list[Converted]:
        with ExitStack() as undo:
            side = self.side_identity()
            if self.stored:
                converted = [self._with_side_files(entry, side, undo) for entry in self.stored]
            else:
                converted = self._convert_all(side, undo)
            undo.pop_all()
        return converted

    def _with_side_files(self, entry: Entry, side: str, undo: ExitStack) -> Converted:
        added = self._attach_side_files(self.store.open_entry(without_added_events(entry)), undo)
        return Converted(
            entry=replace(entry, origin={**entry.origin, "side": side}), added=added, is_stored=True
        )

    def _convert_all(self, side: str, undo: ExitStack) -> list[Converted]:
        if self.found:
            before = stamps_of([self.found.path])  # taken first, so that a change while it is opened shows
            sources = open_sources(self.found.path, self.options)
            stamps = stamps_of(file for source in sources for file in source.files) | before
        else:
            sources = [self.source] if self.source else []
            stamps = {}
        origin: Origin = {
            "path": self.label if self.found else None,
            "options": self.option_values,
            "stamps": stamps,
            "side": side,
            "readers": READERS_VERSION,
        }
        try:
            converted = [self._convert(source, origin, undo) for source in sources]
        except InputError:
            _require_unchanged(stamps)
            raise
        _require_unchanged(stamps)
        return converted

    def _convert(self, source: Source, origin: Origin, undo: ExitStack) -> Converted:
        from ephyslake.store.model.recording import Recording
        from ephyslake.store.zarrio.group import new_group
        from ephyslake.store.zarrio.samples import summarise, write_samples

        source.check()
        added = self._attach_side_files(Recording(self.name, source), undo)
        samples, units = None, ""
        earlier = next((entry for entry in self.earlier if entry.origin["part"] == source.part), None)
        from_file = self._attach(source.attachments, undo)
        if earlier and has_same_samples(self.store, earlier, source):
            samples = earlier.samples
            # A dry run has no digests to compare.
            if self.dry and from_file.keys() == earlier.from_file.keys():
                from_file = dict(earlier.from_file)
        elif self.dry:
            units = _units_in_words(source)
            samples = StoreRef("", "", secrets.token_hex(8)) if source.channels else None
        elif source.channels:
            with new_group(self.store.storage, "recordings", self.name, f"recording {self.name}") as writer:
                samples = write_samples(writer, source, parallel_map if self.parallel else map)
            undo.callback(self.store.discard, [samples])
        entry = Entry(
            id="",
            summary=summarise(source),
            samples=samples,
            from_file=from_file,
            origin={**origin, "part": source.part, "own_metadata": dict(source.metadata)},
        )
        corrected = attached_by_ingest(self.store, earlier) if earlier and not self.dry else []
        return Converted(entry=entry, added=added, corrected=corrected, units=units)

    def _attach_side_files(self, recording: Recording, undo: ExitStack) -> dict[str, StoreRef]:
        from ephyslake.store.zarrio.attachments import marks_ref

        values = load_side_files(self.side, recording)
        refs = self._attach(values, undo)
        if "events" in refs:
            refs[EVENT_MARKS] = marks_ref(refs["events"], values["events"])
        return refs

    def _attach(self, values: Mapping[str, Any], undo: ExitStack) -> dict[str, StoreRef]:
        from ephyslake.store.zarrio.attachments import write_attachment

        if self.dry:
            return {name: StoreRef("", "", secrets.token_hex(8)) for name in values}
        refs = {}
        for name, value in values.items():
            refs[name] = write_attachment(self.store.storage, name, value)
            undo.callback(self.store.discard, [refs[name]])
        return refs


def _require_unchanged(stamps: Stamps) -> None:
    if stamps_of(stamps) != stamps:
        raise StorageError(
            "it changed while it was read, so nothing was stored; ingest it again once it is complete"
        )


def _units_in_words(source: Source) -> str:
    """`unit V`, or `units V (62 channels) and unknown (2 channels)`. A trigger's codes are no unit."""
    counts = Counter(standard_unit(channel.unit)[0] for channel in source.channels if channel.unit != "code")
    if len(counts) < 2:
        return "".join(f"unit {unit}" for unit in counts)
    each = (f"{unit} ({counted(number, 'channel')})" for unit, number in counts.most_common())
    return f"units {' and '.join(each)}"
