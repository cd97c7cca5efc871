"""Side files to attachments."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ephyslake.store.errors import InputError, warn
from ephyslake.store.sidefiles.options import SideFiles

if TYPE_CHECKING:
    from ephyslake.store.model.recording import Recording


def load_side_files(side: SideFiles, recording: Recording) -> dict[str, Any]:
    """Attachments by name. `events` holds only the added ones."""
    attachments: dict[str, Any] = {}
    if not (side.paths() or side.bad):
        return attachments
    from ephyslake.store.sidefiles import bad_channels, electrodes, events, hypnograms, meshes

    def load(field: str, name: str, read: Callable[[Any], Any]) -> None:
        if not getattr(side, field):
            return
        try:
            attachments[name] = read(getattr(side, field))
        except InputError as error:
            if field not in getattr(side, "found", ()):
                raise
            warn(f"left out a side file: {error}")

    load(
        "stages",
        "stages",
        lambda path: hypnograms.read_stages(path, recording, side.epoch_s, side.stage_codes),
    )
    load("events", "events", lambda path: events.read_events(path, recording))
    load(
        "electrodes",
        "electrodes",
        lambda path: electrodes.read_electrodes(path, recording, side.electrode_unit),
    )
    load("mesh", "mesh", meshes.read_meshes)
    load("bad", "bad_channels", lambda _: bad_channels.read_bad_channels(side, recording))
    if side.transform:
        placed = attachments.get("electrodes", recording.attachment("electrodes"))
        attachments["electrodes"] = electrodes.to_mesh_frame(placed, side.transform)
    if "mesh" in attachments:
        meshes.check_frames(attachments.get("electrodes", recording.attachment("electrodes")), recording.id)
    return attachments
