"""A step's output as a recording of the lake, `<id>@<step>`."""

from dataclasses import replace

from ephyslake.store.catalog.entries import Entry, ResultEntry
from ephyslake.store.catalog.lake import LakeStore


def derived_entry(result: ResultEntry, *, asked: bool = False) -> Entry:
    """The entry of the derived recording that a result is."""
    parent = result.recordings[0]
    return Entry(
        id=f"{parent}@{result.analysis}",
        summary=(result.derived or {})["summary"],
        samples=result.store,
        from_file=result.attachments(),
        derived={
            "step": result.analysis,
            "parent": parent,
            "needs": result.needs,
            "key": result.key,
            "parameters": result.parameters,
            "asked": asked,
        },
    )


def show_in_catalog(store: LakeStore, result: ResultEntry, *, asked: bool) -> None:
    """Point `<id>@<step>` at this output. What people attached to the id stays.

    `asked` is whether a person asked for this very step. An output that was made only on the way to another
    result never takes the id from one that a person asked for, unless it has the same parameters.
    """

    def change(old: Entry | None) -> Entry | None:
        if old is None:
            return derived_entry(result, asked=asked)
        if not old.derived:  # a file has taken this id
            return None
        was_asked = old.derived.get("asked", True)  # the first release did not note it
        if was_asked and not asked and old.derived.get("parameters") != result.parameters:
            return None
        return replace(derived_entry(result, asked=asked or was_asked), text=old.text, added=old.added)

    store.commit(derived_entry(result).id, change)
