"""A recording of a lake, with what needs the layers above the store."""

from __future__ import annotations

from typing import Any

from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.model import recording as model


class Recording(model.Recording):
    """One version of a recording, from `Lake.recording`. It has an `id`, `metadata` and a `path`.

    An analysis gets one without `path` and `view`.
    """

    def __init__(self, store: LakeStore, id: str) -> None:
        entry = store.entry(id)
        opened = store.open_entry(entry)
        super().__init__(opened.id, opened.source, opened.metadata)
        self._store = store
        self.path = f"{store.location}/{entry.samples.path}" if entry.samples else None

    def view(self) -> Any:
        """The dashboard's trace viewer, for a notebook."""
        from ephyslake.dashboards.notebook import view

        return view(self, self._store)

    def _repr_html_(self) -> str:
        from ephyslake.dashboards.notebook import recording_html

        return recording_html(self)
