"""A step's output as a recording of the lake, `<id>@<step>`."""

from dataclasses import replace

from ephyslake.store.catalog.entries import Entry, ResultEntry
from ephyslake.store.catalog.lake import LakeStore


def derived_entry(result: ResultEntry) -> Entry:
    parent = result.recordings[0]
    return Entry(
        id=f"{parent}@{result.analysis}",
        summary=(result.derived or {})["summary"],
        samples=result.store,
        found=result.found(),
        derived={"step": result.analysis, "parent": parent, "needs": result.needs, "key": result.key},
    )


def show_in_catalog(store: LakeStore, result: ResultEntry) -> None:
    """The id names the output that was last asked for. What people attached to it stays."""
    new = derived_entry(result)

    def change(old: Entry | None) -> Entry | None:
        if old and not old.derived:  # a file has taken this id
            return None
        return replace(new, text=old.text, given=old.given) if old else new

    store.commit(new.id, change)
