"""`ephyslake.Recording`: the recording that programs and analyses get."""

from __future__ import annotations

from typing import Any

from ephyslake.store.errors import UsageError
from ephyslake.store.model import recording as model


class Recording(model.Recording):
    """One version of a recording: its samples, and what is known about them.

    `Lake.recording` gives one, and so does the first argument of an analysis. It has an `id` and `metadata`.
    One from `Lake.recording` also has the `path` of its Zarr store; elsewhere `path` is None.

    Inside an analysis it shows only the attachments and metadata columns that the analysis declared,
    because only those are part of the result's key.
    """

    path: str | None = None

    @staticmethod
    def of(recording: model.Recording) -> Recording:
        """The store's recording as one of this class. Nothing is read or copied."""
        if isinstance(recording, Recording):
            return recording
        return Recording(recording.id, recording.source, recording.metadata)

    def view(self) -> Any:
        """The dashboard's trace viewer, for a notebook."""
        # The viewer is in a layer above this one, so `LakeRecording` supplies it.
        raise UsageError(f"only a lake can show a recording; call lake.recording({self.id!r}).view()")
