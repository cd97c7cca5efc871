"""Writing and reading attachments: tables, Datasets and JSON values. Each version is a store of its own."""

from __future__ import annotations

import json
import sys
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ephyslake.store.catalog.documents import digest, to_json
from ephyslake.store.catalog.entries import Entry, StoreRef
from ephyslake.store.errors import UndeclaredError
from ephyslake.store.model.marks import BAD_SPANS, EVENT_MARKS, marks_among
from ephyslake.store.model.source import CHANNEL_EDITS
from ephyslake.store.storage import Storage
from ephyslake.store.zarrio.group import new_group, open_group

if TYPE_CHECKING:
    import pandas as pd

FOLDER = "attachments"


def _is(value: object, module: str, kind: str) -> bool:
    """`isinstance(value, module.kind)` without importing the module, which a plain ingest does not need."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def write_attachment(storage: Storage, name: str, value: Any) -> StoreRef:
    with new_group(storage, FOLDER, name, name) as writer:
        if _is(value, "xarray", "Dataset"):
            from ephyslake.store.zarrio.dataset import write_dataset

            return write_dataset(writer, value)
        if _is(value, "pandas", "DataFrame"):
            table = value if value.index.name is None else value.reset_index()
            columns = [_column(str(label), column) for label, column in table.items()]
            return writer.finish({}, {"kind": "table", "index": value.index.name, "columns": columns})
        return writer.finish({}, {"kind": "value", "value": json.loads(to_json(value))})


def marks_ref(events: StoreRef, table: pd.DataFrame) -> StoreRef:
    """A reference to the store of some events whose digest covers only their marks, and is "" without any.

    It is kept beside the events, so that adding other events leaves results that read only marks valid.
    """
    marks = marks_among(table)
    return events._replace(digest=digest(marks.to_numpy().tolist()) if len(marks) else "")


def _column(name: str, column: pd.Series) -> dict[str, Any]:
    kind = {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}.get(column.dtype.kind, "text")
    values = column.astype(object).where(column.notna(), None).tolist()
    if None in values and kind != "text":
        kind = "float64"
    return {"name": name, "type": kind, "values": values}


def read_attachment(storage: Storage, ref: StoreRef, owner: str) -> Any:
    group = open_group(storage, ref, owner)
    content = group.content
    if content["kind"] == "value":
        return content["value"]
    if content["kind"] == "dataset":
        from ephyslake.store.zarrio.dataset import open_dataset

        return open_dataset(group)
    import pandas as pd

    table = pd.DataFrame(
        {
            column["name"]: pd.Series(
                column["values"], dtype=None if column["type"] == "text" else column["type"]
            )
            for column in content["columns"]
        }
    )
    return table.set_index(content["index"]) if content["index"] else table


class Attachments(Mapping[str, Any]):
    """A recording's attachments, read when asked for. With `allowed`, asking for another is an error.

    The marks and the edits of its channels can always be read.
    """

    def __init__(self, storage: Storage, entry: Entry, allowed: Collection[str] | None = None) -> None:
        self._storage, self._entry, self._allowed = storage, entry, allowed

    def __getitem__(self, name: str) -> Any:
        if name == EVENT_MARKS:
            return marks_among(self._read("events"))
        if self._allowed is not None and name not in {*self._allowed, BAD_SPANS, CHANNEL_EDITS}:
            raise UndeclaredError(f"the analysis reads {name}; add {name!r} to `reads` in its declaration")
        return self._read(name)

    def _read(self, name: str) -> Any:
        owner = f"recording {self._entry.id}"
        parts = [read_attachment(self._storage, ref, owner) for ref in self._entry.attachment_refs(name)]
        if not parts:
            raise KeyError(name)
        if len(parts) == 1:
            return parts[0]
        import pandas as pd

        own, added = parts
        # A side file often repeats the file's own events, which must not count twice.
        keys = [
            pd.MultiIndex.from_arrays([part["onset"].round(6), part["label"].astype(str)]) for part in parts
        ]
        joined = pd.concat([own[~keys[0].isin(keys[1])], added])
        return joined.sort_values("onset", kind="stable", ignore_index=True)

    def __iter__(self) -> Iterator[str]:
        names = (name for name in {**self._entry.from_file, **self._entry.added} if name != EVENT_MARKS)
        return (name for name in names if self._allowed is None or name in self._allowed)

    def __contains__(self, name: object) -> bool:
        if name == EVENT_MARKS:
            return bool(self._entry.attachment_refs("events"))
        return name in set(self)

    def __len__(self) -> int:
        return sum(1 for _ in self)
