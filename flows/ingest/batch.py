"""Ingest: decide what is new, convert it on the executor, and publish each recording in one step."""

from __future__ import annotations

import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ephyslake.flows.execution.jobs import Attempt, Job, attempt
from ephyslake.flows.execution.runs import Outcome, Run
from ephyslake.flows.ingest.conversion import (
    Conversion,
    Converted,
    as_listed,
    origin_path,
    stamps_of,
    unchanged,
)
from ephyslake.flows.ingest.identity import ChosenId, Identities, check_id
from ephyslake.flows.ingest.remote import RemoteConversion, RemoteSources, fetched
from ephyslake.flows.ingest.strays import skip_if_notes, skip_if_unfinished
from ephyslake.store.catalog import columns
from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.pattern import NamePattern
from ephyslake.store.errors import InputError, Skip, UsageError, collect_warnings, counted, listing, warn
from ephyslake.store.model.marks import EVENT_MARKS
from ephyslake.store.readers import READERS_VERSION, FoundSource, ReadOptions, discover
from ephyslake.store.sidefiles import SideFiles, is_side_file, with_conventions
from ephyslake.store.storage.remote import new_mirror, place, url_of

if TYPE_CHECKING:
    from ephyslake.store.model.source import Source

STEP = "ingest"


@dataclass(frozen=True, kw_only=True)
class IngestRequest:
    """What to ingest, and how to read it.

    Files that changed in the last `settle_s` seconds may still be being copied, and are left for later.
    """

    paths: Sequence[Path] = ()
    pattern: str | None = None
    metadata: Path | None = None
    set: Mapping[str, Any] = field(default_factory=dict)
    id: str | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    side: SideFiles = field(default_factory=SideFiles)
    settle_s: float = 0.0
    may_be_empty: bool = False  # in a study: its folders may lose the files that were ingested from them
    globbed: frozenset[Path] = frozenset()  # these paths count as met in a folder, not as asked for by name

    def __post_init__(self) -> None:
        columns.as_text(self.set)
        for path in [*self.paths, *self.side.paths(), *filter(None, [self.metadata])]:
            url_of(path)  # refuses an address that is not on S3
        if self.pattern:
            NamePattern(self.pattern)
        if self.id is not None:
            check_id(self.id)

    @classmethod
    def from_keywords(cls, paths: Sequence[Path], keywords: Mapping[str, Any]) -> IngestRequest:
        """A request from flat names, as flags, keywords and study files have them."""
        values = {name: value for name, value in keywords.items() if value is not None}
        # `encoding` belongs to both.
        options = ReadOptions(**{name: values[name] for name in vars(ReadOptions()) if name in values})
        side = SideFiles(**{name: values[name] for name in vars(SideFiles()) if name in values})
        rest = {name: value for name, value in values.items() if name not in {*vars(options), *vars(side)}}
        if "metadata" in rest:
            rest["metadata"] = Path(rest["metadata"])
        return cls(paths=paths, options=options, side=side, **rest)


def keyword_names() -> list[str]:
    return ["pattern", "metadata", "set", "id", *(vars(ReadOptions()) | vars(SideFiles()))]


def run_ingest(run: Run, request: IngestRequest, sources: Sequence[tuple[str, Source]] = ()) -> list[str]:
    """Ingest the request's paths, and named `sources` from memory. Returns the ids of their recordings."""
    addresses = [path for path in request.paths if url_of(path)]
    if not addresses:
        return _run_ingest(run, request, sources, None)
    with new_mirror() as outline:
        with collect_warnings() as messages:
            remote = RemoteSources(addresses, outline)
        run.notes += messages
        return _run_ingest(run, request, sources, remote)


def _run_ingest(
    run: Run, request: IngestRequest, sources: Sequence[tuple[str, Source]], remote: RemoteSources | None
) -> list[str]:
    ingest = _Ingest(run, request, remote)
    found = discover([origin_path(path) for path in request.paths if not url_of(path)])
    if remote:
        found += remote.found
    side_paths = {origin_path(path) for path in [*request.side.paths(), *filter(None, [request.metadata])]}
    found = [replace(item, named=False) if item.path in request.globbed else item for item in found]
    found = [item for item in found if item.named or not (item.path in side_paths or is_side_file(item.path))]
    if request.id and len(found) + len(sources) > 1:
        raise UsageError(
            f"--id names one recording, and there are {len(found) + len(sources)}; ingest them one by one"
        )
    if not found and not sources:
        run.notes.append(f"no recording was found in {listing(map(place, request.paths))}")
    conversions = [conversion for item in found if (conversion := ingest.plan(item))]
    conversions += [ingest.plan_object(name, source) for name, source in sources]
    ingest.convert(conversions)
    if ingest.table and (unused := ingest.table.unused()):
        run.notes.append(f"{place(request.metadata or '')}: no recording for the rows {listing(unused)}")
    return ingest.ids


class _Ingest:
    """Plans, converts and publishes the files of one request. `ids` collects the ids of their recordings."""

    def __init__(self, run: Run, request: IngestRequest, remote: RemoteSources | None) -> None:
        self._run, self._request, self._remote = run, request, remote
        self._pattern = NamePattern(request.pattern) if request.pattern else None
        self._identities = Identities(run.store.heads() | run.planned)
        self.ids: list[str] = []
        self._by_stem = cache(_files_by_stem)
        self.table = None
        if request.metadata:
            from ephyslake.store.sidefiles.metadata import MetadataTable

            try:
                if url := url_of(request.metadata):
                    with fetched([url]) as (mirror, _):
                        self.table = MetadataTable.read(mirror.local(url), request.side.encoding)
                else:
                    self.table = MetadataTable.read(request.metadata, request.side.encoding)
            except InputError as error:
                raise UsageError(str(error)) from None

    def plan(self, found: FoundSource) -> Conversion | None:
        """The conversion that a file needs. If there is none to do, its outcome is recorded here."""
        with as_listed(self._remote.stamps if self._remote else {}):
            planned = attempt(partial(self._plan, found))
        if planned.error:
            self._run.outcomes.append(Outcome.of(STEP, place(found.path), planned))
        conversion: Conversion | None = planned.value
        return conversion

    def plan_object(self, name: str, source: Source) -> Conversion:
        request = self._request
        conversion = Conversion(
            self._run.store,
            None,
            request.id or name,
            request.options,
            request.side,
            source=source,
            dry=self._run.dry,
        )
        return RemoteConversion.of(conversion, [])

    def _plan(self, found: FoundSource) -> Conversion | None:
        request, path = self._request, found.path
        if self._remote and url_of(path):
            self._remote.require(path)
            side, files = self._remote.with_conventions(request.side, path), self._remote.files_of(path)
        elif path.exists():
            side, files = with_conventions(request.side, path), []
        else:
            raise InputError("no such file or folder; check the path")
        conversion = Conversion(
            self._run.store, found, request.id or found.stem, request.options, side, dry=self._run.dry
        )
        conversion, label = RemoteConversion.of(conversion, files), conversion.label
        if not request.id:
            original = self._identities.original_of_copy(label, conversion.option_values)
            if original:
                self._record(original, "reused", Attempt(), f"{label} is a copy of it")
                return None
        known = [e for e in self._identities.at(label) if request.id in (None, e.origin.get("base"))]
        if known:  # options that are left out the second time still hold
            options = ReadOptions(**{**known[0].origin["options"], **conversion.option_values})
            side = replace(conversion.side, encoding=options.encoding)
            conversion = replace(conversion, options=options, side=side)
        if known and all(unchanged(e.origin, conversion.option_values) for e in known):
            if any(entry.origin.get("readers", 1) < READERS_VERSION for entry in known):
                return replace(conversion, earlier=known)
            if any(entry.origin["side"] != conversion.side_identity() for entry in known):
                return replace(conversion, stored=known)
            for entry in known:
                self._publish(conversion, Converted.of(entry), Attempt())
            return None
        if not found.named or len(request.paths) > 1:  # a shell's `raw/*` names every file
            skip_if_unfinished(path)
        if not (found.named or known):
            skip_if_notes(path, request.options)
        if request.settle_s and (age := self._age_s(path, files)) < request.settle_s:
            raise Skip(
                "still_changing",
                f"changed {age:.0f} s ago, and may still be being copied; left for the next run",
            )
        return conversion

    def _age_s(self, path: Path, addresses: Sequence[str]) -> float:
        """The seconds since a recording last changed: its file, those with its stem, or any in its folder."""
        files: Sequence[Path | str]
        if addresses:
            files = addresses
        elif path.is_dir():
            files = list(path.iterdir())
        else:
            files = self._by_stem(path.parent).get(path.stem, [])
        # A copy may bring its source's modification time along, even one in the future.
        times = [ns / 1e9 for stamp in stamps_of([path, *files]).values() if stamp for ns in stamp[1:]]
        now = time.time()
        return now - max((t for t in times if t < now + 60), default=0.0)

    def convert(self, conversions: Sequence[Conversion]) -> None:
        jobs = [Job(STEP, conversion.name, conversion) for conversion in conversions]
        attempts = map(attempt, conversions) if self._run.dry else self._run.execute(STEP, jobs)
        for conversion, ended in zip(conversions, attempts, strict=True):
            if ended.error:
                named = conversion.found is not None and conversion.found.named
                if named and ended.code != "still_changing":
                    ended = replace(ended, code="")  # a file that was asked for by name is never just skipped
                self._run.outcomes.append(Outcome.of(STEP, conversion.label, ended))
            for converted in ended.value or ():
                self._publish(conversion, converted, ended)

    def _publish(self, conversion: Conversion, converted: Converted, ended: Attempt) -> None:
        published = attempt(partial(self._commit, conversion, converted))
        if published.error:
            self._run.outcomes.append(Outcome.of(STEP, conversion.label, published))
            return
        entry, status, message = published.value
        self._record(entry, status, replace(ended, warnings=[*ended.warnings, *published.warnings]), message)

    def _record(self, entry: Entry, status: str, ended: Attempt, message: str) -> None:
        self.ids.append(entry.id)
        outcome = Outcome.of(STEP, entry.id, ended)
        self._run.outcomes.append(replace(outcome, status=status, message=message, metadata=entry.text))

    def _commit(self, conversion: Conversion, converted: Converted) -> tuple[Entry, str, str]:
        """Choose a recording's id and publish it. Returns its entry, and its status and message."""
        run = self._run
        while True:
            choice = self._identities.choose(conversion, converted, self._request.id)
            text = {} if choice.is_copy else self._metadata(choice.id, conversion, converted)
            before, entry = self._commit_as(choice, converted, text)
            if entry:
                self._identities.add(entry)
            if entry and choice.still_fits(before, converted):
                break  # else another process took the id first
        if run.dry:
            run.planned[entry.id] = entry
        else:
            run.store.discard(converted.written(), keep=entry.stores())
        if choice.remark:
            warn(choice.remark)
        return entry, *_what_changed(before, entry, converted.units, run.dry)

    def _commit_as(
        self, choice: ChosenId, converted: Converted, text: Mapping[str, str]
    ) -> tuple[Entry | None, Entry | None]:
        """Publish a recording under the chosen id, if that still fits. Returns its entry before and after."""
        before: Entry | None = None

        def change(old: Entry | None) -> Entry | None:
            nonlocal before
            before = old
            return choice.apply(old, converted, text) if choice.still_fits(old, converted) else None

        known = self._identities.known(choice.id)
        live = None if known is None or known.removed else known
        if self._run.dry or (converted.is_stored and change(live) == live):
            after = change(live)
        else:
            after = self._run.store.commit(choice.id, change, known)
        return before, after

    def _metadata(self, id: str, conversion: Conversion, converted: Converted) -> dict[str, str]:
        """A recording's metadata: from its file, its name, the table and `--set`. The later source wins."""
        request, text = self._request, dict(converted.origin["own_metadata"])
        path = conversion.found.path if conversion.found else Path(conversion.name)
        if self._pattern:
            if (fields := self._pattern.match(path)) is None:
                warn(f"its name does not fit the pattern {request.pattern}, which gives it no metadata")
            text |= fields or {}
        from_flag = columns.as_text(request.set)
        if self.table:
            if (row := self.table.match(id=id, file_name=path, metadata=text | from_flag)) is None:
                warn(f"has no row in {place(request.metadata or '')}")
            text |= row or {}
        return columns.as_text(text) | from_flag


def _what_changed(old: Entry | None, new: Entry, units: str, dry: bool) -> tuple[str, str]:
    """The status and the message of an ingested recording, from its entry before and after."""
    what = _describe(new, units)
    if old is None:
        if dry:
            return "new", f"{what}, from {new.origin['path']}"
        return "computed", what
    if old.content != new.content:
        if dry:
            return "stale", f"its file, its options or the way to read it changed: {what}"
        return "computed", f"a new version: {what}"
    if old.added != new.added:
        return "stale" if dry else "computed", "its side files changed"
    if old.origin["path"] != new.origin["path"]:
        return "reused", f"moved to {new.origin['path']}"
    return "reused", "its metadata changed" if old.text != new.text else ""


def _describe(entry: Entry, units: str) -> str:
    """A recording's format, size and attachments, in one line."""
    summary = entry.summary
    if not summary["n_channels"]:
        return f"{summary['format']}, imported result"
    parts = [
        summary["format"],
        counted(summary["n_channels"], "channel"),
        f"{summary['sfreq']:.7g} Hz",
        f"{summary['duration_s']:.7g} s",
    ]
    if summary["n_segments"] > 1:
        parts.append(f"{summary['n_segments']} segments")
    if units:
        parts.append(units)
    if attached := sorted({*entry.from_file, *entry.added} - {EVENT_MARKS}):
        parts.append(f"with {listing(attached)}")
    return ", ".join(parts)


def _files_by_stem(folder: Path) -> dict[str, list[Path]]:
    """A folder's files under each beginning of their names that a dot follows."""
    files: dict[str, list[Path]] = {}
    for file in folder.iterdir():
        for dot in re.finditer(r"\.", file.name):
            files.setdefault(file.name[: dot.start()], []).append(file)
    return files
