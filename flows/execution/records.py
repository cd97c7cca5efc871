"""The records of past runs, kept so that a schedule which finds nothing to do does not fill the lake.

A record is `runs/ID.json`, with a row for each item. Two rules bound their size:

- Long lists of reused or skipped items are kept for the latest run of each command only, in `runs/latest/`.
  A record itself holds only their counts.
- Of the runs that computed nothing, only the last few of each command are kept. Their names say so.
"""

import secrets
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ephyslake.store.catalog.documents import digest, from_checked_json, to_checked_json
from ephyslake.store.errors import DamageError, warn
from ephyslake.store.storage import Storage

FOLDER = "runs"
COLUMNS = ("step", "recording", "status", "code", "message", "duration_s", "key", "warnings")
Row = Sequence[Any]

_LATEST = f"{FOLDER}/latest"
_IDLE = ".idle-"  # in a record's name, before a hash of its command
_STATUS = COLUMNS.index("status")
_MOST_ROUTINE_ROWS = 50
_IDLE_RUNS_KEPT = 10


@dataclass(frozen=True)
class Record:
    """One run. `left_out` counts, by status, the items that have no row in `rows`."""

    run: str
    started: str
    command: str
    rows: Sequence[Row]
    left_out: dict[str, int] = field(default_factory=dict)
    long_lists: str = ""  # the name of the file in `runs/latest/` that had those rows

    def counts(self) -> Counter[str]:
        return Counter(row[_STATUS] for row in self.rows) + Counter(self.left_out)


def write_record(storage: Storage, command: str, started: str, rows: Sequence[Row]) -> None:
    id = f"{started[:19].replace(':', '')}-{secrets.token_hex(4)}"
    _write(storage, Record(id, started, command, rows), is_latest=True)
    _prune_idle(storage)


def shrink_records(storage: Storage) -> None:
    """Apply the two rules to the records of an earlier release, which listed every item of every run."""
    for name in _names(storage):
        stored = _read(storage, f"{FOLDER}/{name}")
        if not stored or "left_out" in stored:  # only today's records have that key
            continue
        new_name = _write(storage, _record_of(stored), is_latest=False)
        if new_name != name:
            storage.delete(f"{FOLDER}/{name}")
    _prune_idle(storage)


def read_records(storage: Storage, last: int | None = None) -> Iterator[Record]:
    """All the records, or the `last` few, oldest first."""
    names = _names(storage)
    for name in names[-last:] if last else names:
        if stored := _read(storage, f"{FOLDER}/{name}"):
            yield _record_of(stored)


def long_lists(storage: Storage, record: Record) -> list[Row]:
    """The rows that a record leaves out, if they are still kept."""
    if not record.long_lists:
        return []
    return _read(storage, f"{_LATEST}/{record.long_lists}") or []


def _record_of(stored: dict[str, Any]) -> Record:
    return Record(**{key.name: stored[key.name] for key in fields(Record) if key.name in stored})


def _write(storage: Storage, record: Record, is_latest: bool) -> str:
    """Store a record that still has all its rows, by the two rules above. Returns its file's name."""
    tag, counts = digest(record.command)[:8], record.counts()
    long = {status: counts[status] for status in ("reused", "skipped") if counts[status] > _MOST_ROUTINE_ROWS}
    routine = [row for row in record.rows if row[_STATUS] in long]
    lists = f"{tag}-{digest(routine)[:16]}.json" if routine and is_latest else ""
    if is_latest:
        earlier = [name for name in storage.files(_LATEST) if name.startswith(tag)]
        if lists and lists not in earlier:
            storage.create(f"{_LATEST}/{lists}", to_checked_json(routine))
        for name in set(earlier) - {lists}:
            storage.delete(f"{_LATEST}/{name}")
    rows = [row for row in record.rows if row[_STATUS] not in long]
    name = f"{record.run}.json" if counts["computed"] else f"{record.run}{_IDLE}{tag}.json"
    storage.replace(
        f"{FOLDER}/{name}", to_checked_json(vars(replace(record, rows=rows, left_out=long, long_lists=lists)))
    )
    return name


def _prune_idle(storage: Storage) -> None:
    """Delete all but the last few records of each command's runs that computed nothing."""
    later: Counter[str] = Counter()
    for name in reversed(_names(storage)):
        if command := name.partition(_IDLE)[2]:
            later[command] += 1
            if later[command] > _IDLE_RUNS_KEPT:
                storage.delete(f"{FOLDER}/{name}")


def _names(storage: Storage) -> list[str]:
    """The records' file names, oldest first. Each begins with the second in which its run started."""
    files = storage.files(FOLDER)
    names = [name for name in files if name.endswith(".json") and not name.startswith(".")]
    return sorted(names, key=lambda name: (name[:17], files[name].modified))


def _read(storage: Storage, path: str) -> Any:
    with suppress(FileNotFoundError):  # another run has just pruned it
        try:
            return from_checked_json(storage.read(path), path)
        except DamageError as error:
            warn(f"left out a run: {error}; it can be deleted")
    return None
