"""Checks on a study's source folders, which nobody may be watching."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ephyslake.flows.execution.runs import Outcome, Run
from ephyslake.store.errors import listing
from ephyslake.store.readers.discovery import is_unfinished_copy

_EMPTY = (
    "held recordings and now holds none; check that it is mounted. "
    "If they were moved on purpose, set may_be_empty = true under [[ingest]]"
)


def check_sources(run: Run, paths: Sequence[Path]) -> None:
    """Fail each folder of these paths and globs that has lost its files, as an unmounted share has."""
    entries = [entry for entry in run.store.heads().values() if not entry.removed]
    source_of = {entry.id: entry.origin.get("path") or "" for entry in entries}
    for root in dict.fromkeys(filter(None, map(_folder_of, paths))):
        for folder in _emptied(root, source_of.values()):
            run.outcomes.append(
                Outcome(step="ingest", recording=str(folder), status="failed", message=_EMPTY)
            )
    if unfinished := [id for id, source in source_of.items() if is_unfinished_copy(source)]:
        run.notes.append(f"{listing(unfinished, 4)} came from an unfinished copy; see `ephyslake rm`")


def _folder_of(path: Path) -> Path | None:
    """The folder that a path or glob names. None for a file, and for a missing path (ingest reports it)."""
    if path.is_dir():
        return path.resolve()
    if "*" in str(path) and not path.exists():
        return next(folder for folder in path.parents if "*" not in str(folder)).resolve()
    return None


def _emptied(root: Path, sources: Iterable[str]) -> list[Path]:
    """The folders that have lost their ingested files.

    That is `root` if all its `sources` are gone, and else those of its folders that are now empty. A folder
    that was deleted does not count, since a mount point stays when its share is unmounted.
    """
    inside = [source for source in sources if source.startswith(f"{root}{os.sep}")]
    if inside and not any(Path(source).exists() for source in inside):
        return [root]
    emptied = set()
    for folder in map(Path, {source.rpartition(os.sep)[0] for source in inside}):
        while folder != root and not folder.exists():
            folder = folder.parent
        if _is_empty(folder):
            emptied.add(folder)
    return sorted(emptied)


def _is_empty(folder: Path) -> bool:
    try:
        return all(path.name.startswith(".") for path in folder.iterdir())
    except OSError:  # ingest has reported it
        return False
