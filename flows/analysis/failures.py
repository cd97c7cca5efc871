"""The recordings that failed when a set of results was computed, so that its readers can be told.

Each such set has a small file with the cause for each recording. The records of runs cannot serve: they do
not say which parameters a run had, and those of idle runs are pruned.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from ephyslake.store.catalog.documents import digest, from_checked_json, to_checked_json
from ephyslake.store.errors import DamageError

if TYPE_CHECKING:
    from ephyslake.flows.analysis.plan import Node
    from ephyslake.flows.execution.runs import Outcome
    from ephyslake.store.catalog.entries import ResultEntry
    from ephyslake.store.catalog.lake import LakeStore


def failures_of(store: LakeStore, result: ResultEntry) -> dict[str, str]:
    """By recording, why its latest attempt for the set of this result failed."""
    return _read(store, _path(result))


def record_failures(
    store: LakeStore, name: str, ids: Collection[str], nodes: Iterable[Node], outcomes: Sequence[Outcome]
) -> None:
    """Note which recordings failed in each step of a request, and forget the failures that are over.

    The request asked for the analysis `name` on the recordings `ids`. `nodes` are its last steps.
    """
    failed = {(one.step, one.recording): one.message for one in outcomes if one.status == "failed"}
    # These include the recordings that could not be planned, which have no node.
    causes = {id: message for (_, id), message in failed.items() if id in ids}
    changes: dict[str, dict[str, str | None]] = {}  # by file, then by recording
    for node in {step.name: step for last in nodes for step in last.with_earlier()}.values():
        if node.imported:
            continue
        path = _path(node.result)
        if path not in changes:
            changes[path] = {id: causes.get(id) for id in ids} if node.analysis.name == name else {}
        if not node.result.group:
            steps = ((step.analysis.name, step.item) for step in node.with_earlier())
            changes[path][node.item] = next((failed[step] for step in steps if step in failed), None)
    for path, latest in changes.items():
        before = _read(store, path)
        after = {id: cause for id, cause in {**before, **latest}.items() if cause is not None}
        if after == before:
            continue
        with suppress(OSError):  # a full disk has been reported by the items that needed it
            if after:
                store.storage.replace(path, to_checked_json(after))
            else:
                store.storage.delete(path)


def _path(result: ResultEntry) -> str:
    return f"runs/failed/{digest([result.analysis, result.parameter_set])[:20]}.json"


def _read(store: LakeStore, path: str) -> dict[str, str]:
    with suppress(FileNotFoundError, DamageError):
        return dict(from_checked_json(store.storage.read(path), path))
    return {}
