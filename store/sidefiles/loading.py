"""Side files to attachments."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.tables.decoding import using_encoding
from ephyslake.store.model.source import CHANNEL_EDITS
from ephyslake.store.sidefiles.options import SideFiles

if TYPE_CHECKING:
    from ephyslake.store.model.recording import Recording


def load_side_files(side: SideFiles, recording: Recording, *, keep_bad: bool = True) -> dict[str, Any]:
    """Read a recording's side files, as attachments by name.

    `events` holds only the added ones.

    With `keep_bad`, bad channels are added to those that the recording has; otherwise they replace them.
    """
    attachments: dict[str, Any] = {}
    if not side.says_anything():
        return attachments
    from ephyslake.store.sidefiles.bad_channels import read_bad_channels, read_good_channels
    from ephyslake.store.sidefiles.electrodes import read_electrodes
    from ephyslake.store.sidefiles.events import read_events
    from ephyslake.store.sidefiles.hypnograms import read_stages
    from ephyslake.store.sidefiles.meshes import check_frames, read_meshes, to_mesh_frame

    if side.channel_types or side.rename_channels:  # first, so that the other files can use the new names
        from ephyslake.store.model.recording import Recording
        from ephyslake.store.sidefiles.channel_edits import read_channel_edits

        attachments = read_channel_edits(side, recording)
        source = recording.source.edited(attachments[CHANNEL_EDITS])
        overlaid = ChainMap(dict(attachments), cast(Any, source.attachments))
        recording = Recording(recording.id, replace(source, attachments=overlaid), recording.metadata)

    def load(field: str, name: str, read: Callable[[Any], Any]) -> None:
        if not getattr(side, field):
            return
        try:
            with using_encoding(side.encoding):
                attachments[name] = read(getattr(side, field))
        except InputError as error:
            if field not in getattr(side, "found", ()):
                raise
            warn(f"left out a side file: {error}")

    def electrodes() -> Any:
        return attachments.get("electrodes", recording.attachment("electrodes"))

    load("stages", "stages", lambda path: read_stages(path, recording, side))
    load("events", "events", lambda path: read_events(path, recording, side))
    load("electrodes", "electrodes", lambda path: read_electrodes(path, recording, side.electrode_unit))
    load("transform", "electrodes", lambda path: to_mesh_frame(electrodes(), path))
    load("mesh", "mesh", read_meshes)
    load("bad", "bad_channels", lambda _: read_bad_channels(side, recording, keep=keep_bad))
    if side.good:
        attachments |= read_good_channels(side, recording, attachments.get("bad_channels"))
    if "mesh" in attachments:
        check_frames(electrodes(), recording.id)
    return attachments
