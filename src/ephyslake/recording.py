"""The recording that `Lake.recording` gives."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ephyslake.analyses.core.cleaning import CleaningLike
from ephyslake.analyses.core.recording import Recording
from ephyslake.store.catalog.lake import LakeStore


class LakeRecording(Recording):
    """A `Recording` that knows its lake, and so has a `path` and can be shown in a notebook."""

    def __init__(self, store: LakeStore, id: str) -> None:
        entry = store.find(id)
        super().__init__(entry.id, store.open_entry(entry).source)
        del self.metadata  # so that the property below is asked
        self._store, self._entry = store, entry
        self.path = f"{store.location}/{entry.samples.path}" if entry.samples else None

    @cached_property
    def metadata(self) -> Mapping[str, Any]:  # type: ignore[override]
        """Its metadata. They are worked out on first use, since a column's type depends on the whole lake."""
        return self._store.metadata(self._entry)

    def stored_decisions(self, clean: CleaningLike) -> Mapping[str, Any]:
        from ephyslake.flows.analysis.decisions import stored_decisions

        return stored_decisions(self._store, self._entry, clean)

    def view(self) -> Any:
        from ephyslake.dashboards.notebook import view

        return view(self, self._store)

    def _repr_html_(self) -> str:
        from ephyslake.dashboards.notebook import recording_html

        return recording_html(self)
