"""Choosing the id of an ingested recording.

An id never changes, and one file never replaces the recording of another.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ephyslake.flows.ingest.conversion import Conversion, Converted, unchanged
from ephyslake.store.catalog import columns
from ephyslake.store.catalog.entries import Entry, Origin, Reading, StoreRef
from ephyslake.store.errors import InputError, UsageError
from ephyslake.store.model.marks import EVENT_MARKS
from ephyslake.store.storage import remote

MAX_ID_LENGTH = 300


def check_id(id: str) -> None:
    if not id.strip() or len(id) > MAX_ID_LENGTH or not id.isprintable():
        raise UsageError(f"{id[:40]!r} cannot be an id; use 1 to {MAX_ID_LENGTH} printable characters")


@dataclass(frozen=True)
class ChosenId:
    """The id that was chosen for a converted recording.

    base
        The id without the name of the part, for a file that holds several recordings.
    expected
        The entry that the id had when it was chosen.
    is_copy
        Whether the file only repeats a recording that the lake has from another file.
    """

    id: str
    base: str
    expected: Entry | None
    is_copy: bool = False
    remark: str = ""

    def still_fits(self, entry: Entry | None, converted: Converted) -> bool:
        """Whether the choice holds for the id's present `entry`, which another process may have changed."""
        if entry is None:
            return not (self.is_copy or converted.is_stored)
        if entry.derived:
            return False
        if self.expected is None and converted.origin["path"] is None:  # from memory: only content tells
            return entry.content == converted.entry.content
        paths = [converted.origin["path"]]
        if self.expected:
            paths.append(self.expected.origin["path"])
        return entry.origin["path"] in paths and entry.origin["part"] == converted.origin["part"]

    def apply(self, old: Entry | None, converted: Converted, text: Mapping[str, str]) -> Entry:
        """The id's new entry: its `old` one, updated with the converted recording and the metadata `text`."""
        new = converted.entry
        origin: Origin = {**new.origin, "base": self.base, "metadata": dict(text)}
        if old is None:
            return replace(
                new, id=self.id, text=columns.merged({}, text), added=converted.added or {}, origin=origin
            )
        if self.is_copy:
            copies = dict(old.origin.get("copies", {}))
            if path := origin["path"]:
                copies[path] = Reading(stamps=origin["stamps"], options=origin["options"])
            return replace(old, origin={**old.origin, "copies": copies}) if copies else old
        # Only values that differ from the last ingest's count, so that this does not undo a later `annotate`.
        last = old.origin["metadata"]
        fresh = {column: value for column, value in text.items() if last.get(column) != value}
        origin["metadata"] = {**last, **text}
        added = {**old.added, **_new_side_files(old, converted)}
        if converted.is_stored:
            origin = {**old.origin, "metadata": origin["metadata"], "side": origin["side"]}
        entry = replace(old, text=columns.merged(old.text, fresh), added=added, origin=origin)
        if converted.is_stored or old.content == new.content:
            return replace(entry, origin={**old.origin, **origin})
        same_samples = old.fingerprint("signal") == new.fingerprint("signal")
        return replace(
            entry,
            summary=new.summary,
            samples=old.samples if same_samples else new.samples,
            from_file=new.from_file,
        )


class Identities:
    """The lake's recordings by id, source path and content."""

    def __init__(self, heads: Mapping[str, Entry]) -> None:
        self._by_id: dict[str, Entry] = {}
        # The inner dicts are ordered sets of ids.
        self._by_path: dict[str | None, dict[str, None]] = {}
        self._by_content: dict[str | None, dict[str, None]] = {}
        self._by_copy: dict[str, str] = {}
        for entry in heads.values():
            self.add(entry)

    def add(self, entry: Entry) -> None:
        self._by_id[entry.id] = entry
        if entry.origin:
            self._by_path.setdefault(entry.origin["path"], {})[entry.id] = None
            self._by_content.setdefault(entry.fingerprint("signal"), {})[entry.id] = None
            self._by_copy |= dict.fromkeys(entry.origin.get("copies", ()), entry.id)

    def known(self, id: str) -> Entry | None:
        return self._by_id.get(id)

    def at(self, path: Path | str) -> list[Entry]:
        """The recordings that came from this file."""
        entries = (self._by_id[id] for id in self._by_path.get(str(path), ()))
        return [entry for entry in entries if entry.origin.get("path") == str(path)]

    def original_of_copy(self, path: str, options: Mapping[str, Any]) -> Entry | None:
        """The recording of which this file is a known copy, if neither file has changed since."""
        entry = self._by_id.get(self._by_copy.get(path, ""))
        copy = entry.origin.get("copies", {}).get(path) if entry else None
        return entry if entry and copy and unchanged(copy, options) and _file_unchanged(entry) else None

    def choose(self, conversion: Conversion, converted: Converted, wanted: str | None) -> ChosenId:
        """Choose the id for a converted recording.

        It is the first of: the `wanted` id, the one that this file has, that of an equal recording (whose
        file was moved or copied), and a free one from the file's name.
        """
        new, path, part = converted.entry, converted.origin["path"], converted.origin["part"]
        if converted.is_stored:
            if (live := self._live(new.id)) is None or live.origin.get("path") != path:
                raise InputError("its recording was removed or moved meanwhile; ingest it again")
            return ChosenId(new.id, new.origin["base"], live)
        if wanted:
            return self._as_told(wanted, converted)
        siblings = self.at(path) if path else []
        for entry in siblings:
            if entry.origin["part"] == part:
                return ChosenId(entry.id, entry.origin["base"], entry)
        for entry in (self._by_id[id] for id in self._by_content.get(new.fingerprint("signal"), ())):
            if entry.origin and entry.content == new.content and entry.origin["part"] == part:
                if entry.origin["path"] is None or not remote.exists(entry.origin["path"]):
                    return ChosenId(entry.id, entry.origin["base"], entry)
                if _file_unchanged(entry):
                    remark = (
                        f"{conversion.label} holds the same recording, and is not stored twice; "
                        "--id keeps it apart"
                    )
                    return ChosenId(entry.id, entry.origin["base"], entry, is_copy=True, remark=remark)
        stem = _printable(conversion.name)
        base = next(name for name in _candidates(stem, path) if self._live(_joined(name, part)) is None)
        remark = (
            "" if base == stem else f"{conversion.label} got this id, since another recording has {stem!r}"
        )
        return ChosenId(_joined(base, part), base, None, remark=remark)

    def _as_told(self, wanted: str, converted: Converted) -> ChosenId:
        id = _joined(wanted, converted.origin["part"])
        entry = self._live(id)
        if (
            entry
            and (entry.derived or entry.origin["path"] != converted.origin["path"])
            and entry.content != converted.entry.content
        ):
            raise InputError(
                f"the id {id} is another recording's; choose another --id, or `ephyslake rm` that one"
            )
        return ChosenId(id, wanted, entry)

    def _live(self, id: str) -> Entry | None:
        entry = self._by_id.get(id)
        return None if entry is None or entry.removed else entry


def _new_side_files(old: Entry, converted: Converted) -> dict[str, StoreRef]:
    """The attachments that replace the recording's: from changed side files, or read better now."""
    read, changed = converted.added or {}, converted.origin["side"] != old.origin["side"]
    new = {}
    for name, ref in read.items():
        differs = name not in old.added or old.added[name].digest != ref.digest
        if name != EVENT_MARKS and differs and (changed or name in converted.corrected):
            new[name] = ref
    if "events" in new:
        new[EVENT_MARKS] = read[EVENT_MARKS]
    return new


def _file_unchanged(entry: Entry) -> bool:
    """Whether its file still holds what was ingested."""
    return unchanged(entry.origin, {})


def _printable(name: str) -> str:
    return "".join(sign if sign.isprintable() else "_" for sign in name).strip() or "recording"


def _joined(base: str, part: str) -> str:
    return f"{base}_{_printable(part)}" if part else base


def _candidates(stem: str, path: str | None) -> Iterator[str]:
    """Ids to try in turn: the stem, then with up to three folders in front, and then with a number."""
    yield stem
    name = stem
    if path:
        for folder in Path(path).parents[:3]:
            if folder.name and folder.name not in (stem, "s3:"):
                name = f"{_printable(folder.name)}_{name}"
                yield name
    yield from (f"{name}_{number}" for number in itertools.count(2))
