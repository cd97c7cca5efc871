"""The recording that `Lake.recording` gives."""

from __future__ import annotations

from typing import Any

from ephyslake.analyses.core.recording import Recording
from ephyslake.store.catalog.lake import LakeStore


class LakeRecording(Recording):
    """A `Recording` that knows its lake, and so has a `path` and can be shown in a notebook."""

    def __init__(self, store: LakeStore, id: str) -> None:
        entry = store.entry(id)
        opened = store.open_entry(entry)
        super().__init__(opened.id, opened.source, opened.metadata)
        self._store = store
        self.path = f"{store.location}/{entry.samples.path}" if entry.samples else None

    def view(self) -> Any:
        from ephyslake.dashboards.notebook import view

        return view(self, self._store)

    def _repr_html_(self) -> str:
        from ephyslake.dashboards.notebook import recording_html

        return recording_html(self)
