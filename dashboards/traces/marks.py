"""Saves what a person marks in the viewer: bad channels, bad spans and events."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import UsageError
from ephyslake.store.model.marks import BAD_SPANS, COLUMNS, channel_column, is_bad, span_table
from ephyslake.store.zarrio.attachments import read_attachment

# Where a mark comes from. `BAD_SPANS` and `EVENTS` are attachments that people write.
EVENTS, FILE, FOUND = "events", "file", "found"


class Mark(NamedTuple):
    """An event or a bad span, in seconds. An empty `channel` means all channels."""

    onset: float
    duration: float
    label: str
    channel: str = ""
    origin: str = ""

    @property
    def editable(self) -> bool:
        return self.origin in (BAD_SPANS, EVENTS)


def marks_in(table: pd.DataFrame | None, origin: str) -> list[Mark]:
    """A mark for each row of a table of events or spans, in the table's order."""
    if table is None:
        return []
    column = _channel_column(table)
    channels = table[column].astype(object).fillna("").map(str) if column in table else [""] * len(table)
    rows = zip(table["onset"], table["duration"].fillna(0), table["label"], channels, strict=True)
    return [Mark(float(onset), float(length), str(label), on, origin) for onset, length, label, on in rows]


class MarkBook:
    """One recording's events and bad spans in the lake. Each change is a new version of the recording."""

    def __init__(self, store: LakeStore, id: str) -> None:
        self.store, self.id = store, id

    def read(self) -> list[Mark]:
        """All of them as they are stored now: the file's own, and those that people added."""
        entry = self.store.find(self.id)
        recording, attached = self.store.open_entry(entry), entry.added.get(EVENTS)
        table = read_attachment(self.store.storage, attached, f"recording {self.id}") if attached else None
        added = marks_in(table, EVENTS)
        repeated = {(mark.onset, mark.label) for mark in added}
        own = [mark for mark in marks_in(recording.events, FILE) if (mark.onset, mark.label) not in repeated]
        return [*own, *added, *marks_in(recording.attachment(BAD_SPANS), BAD_SPANS)]

    def change(self, old: Mark | None, new: Mark | None) -> tuple[Mark | None, Callable[[], object]]:
        """Add, edit or delete one mark. Give the mark as it was stored, and a function that undoes this.

        Only that row changes, so a colleague's marks since the page was opened are kept.
        """
        self.store.require_writable()
        entry = self.store.find(self.id)
        if entry.derived:
            raise UsageError(f"a new run would drop marks on {self.id}; mark {entry.derived['parent']}")
        if old and not old.editable:
            raise UsageError("only marks that people added can be changed")
        if new:
            _check(new)
            # An event stays among the events even if it becomes bad, and so keeps its other columns.
            is_event = not is_bad(new.label) or (old is not None and old.origin == EVENTS)
            new = new._replace(origin=EVENTS if is_event else BAD_SPANS)
        names = list(dict.fromkeys(mark.origin for mark in (old, new) if mark))
        before: dict[str, Any] = {}
        after: dict[str, list[Mark]] = {}

        def forward(name: str, table: Any) -> Any:
            changed = _changed(table, name, old, new)
            before[name], after[name] = table, marks_in(changed, name)
            # Without the attachment, results from before the first mark are current again. But a table that
            # came with the file would show again too, so an empty one must stay to hide it.
            return None if changed.empty and (name == EVENTS or name not in entry.from_file) else changed

        def backward(name: str, table: Any) -> Any:
            if marks_in(table, name) == after[name]:
                return before[name]  # to the last bit, so that earlier results are current again
            return _changed(table, name, new, old)

        def save(step: Callable[[str, Any], Any]) -> None:
            self.store.annotate(self.id, attachments={name: partial(step, name) for name in names})

        save(forward)
        return new, partial(save, backward)


def _check(mark: Mark) -> None:
    if not mark.label.strip():
        raise UsageError("a mark needs a label")
    if not math.isfinite(mark.onset + mark.duration) or mark.duration < 0:
        raise UsageError("a mark needs a start, and a length of 0 s or more")


def _channel_column(table: pd.DataFrame) -> str:
    return channel_column(table) or "channel"


def _changed(table: pd.DataFrame | None, name: str, old: Mark | None, new: Mark | None) -> pd.DataFrame:
    """The attachment `name` with `new` in the place of `old`, as far as either belongs to it."""
    if table is None:
        table = span_table() if name == BAD_SPANS else span_table()[COLUMNS[:3]]
    marks, rows, row = marks_in(table, name), table.to_dict("records"), {}
    if old and old.origin == name:
        if old not in marks:
            raise UsageError("somebody has changed or deleted this mark meanwhile")
        row = rows.pop(marks.index(old))
    if new and new.origin == name:
        row |= {"onset": new.onset, "duration": new.duration, "label": new.label}
        if new.channel or _channel_column(table) in table:
            row[_channel_column(table)] = new.channel
        rows.append(row)
    changed = pd.DataFrame(rows, columns=list(dict.fromkeys([*table.columns, *row])))
    return changed.sort_values("onset", kind="stable", ignore_index=True)


def bad_channel_saver(store: LakeStore | None, id: str) -> Callable[[str, bool], None] | None:
    """The viewer's `save_bad`; None where nothing may be written."""
    if store is None or store.read_only:
        return None

    def save(channel: str, bad: bool) -> None:
        # A function of the stored list, so that a colleague's marks since this page was opened are kept.
        def change(stored: list[str] | None) -> list[str] | None:
            marked = store.recording(id).bad_channels if stored is None else stored
            changed = [name for name in marked if name != channel]
            if bad:
                changed.append(channel)
            entry = store.find(id)
            # With no list at all, results from before the first mark are current again.
            return changed if changed or entry.derived or "bad_channels" in entry.from_file else None

        store.annotate(id, attachments={"bad_channels": change})

    return save
