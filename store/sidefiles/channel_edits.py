"""People's corrections of channels' types and names: the attachment `channel_edits`."""

from collections import Counter
from typing import Any

from ephyslake.store.errors import InputError, listing
from ephyslake.store.model.channel_names import ChannelNames
from ephyslake.store.model.marks import BAD_SPANS
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.source import CHANNEL_EDITS, channel_names
from ephyslake.store.sidefiles.options import SideFiles, pairs_of


def read_channel_edits(side: SideFiles, recording: Recording) -> dict[str, Any]:
    """The edits so far with these added, and the attachments that must follow a new name."""
    source = recording.source
    stored, current = channel_names([channel.label for channel in source.channels]), source.names()
    stored_of = dict(zip(current, stored, strict=True))
    earlier = recording.attachment(CHANNEL_EDITS) or {}
    names, types = dict(earlier.get("names", {})), dict(earlier.get("types", {}))

    for old, new in pairs_of(side.rename_channels, "--rename-channels"):
        # The file's own name wins, so that a swap of two names can be repeated without undoing it.
        found = ChannelNames(stored).named(old)
        found = found or [stored_of[name] for name in recording.channel_names.find(old, "--rename-channels")]
        if len(found) > 1:
            raise InputError(f"--rename-channels: {old!r} means {listing(found)}; rename them one by one")
        names[found[0]] = new
    names = {old: new for old, new in names.items() if old != new}
    renamed = [names.get(name, name) for name in stored]
    if twice := [name for name, count in Counter(renamed).items() if count > 1]:
        raise InputError(f"--rename-channels: two channels would be called {listing(twice)}; rename both")

    for wanted, kind in pairs_of(side.channel_types, "--channel-types"):
        if wanted in renamed:
            found = [stored[renamed.index(wanted)]]
        else:
            found = [stored_of[name] for name in recording.channel_names.find(wanted, "--channel-types")]
        types |= dict.fromkeys(found, kind.lower())

    changes = {old: new for old, new in zip(current, renamed, strict=True) if old != new}
    return {CHANNEL_EDITS: {"names": names, "types": types}} | _following(recording, changes)


def has_channel(recording: Recording, name: str) -> bool:
    """Whether an edit of this name is meant for the recording, also if the name fits several channels."""
    stored = ChannelNames(channel_names([channel.label for channel in recording.source.channels]))
    current = recording.channel_names
    return bool(stored.named(name) or current.matches(name) or current.closest([name])[0])


def _following(recording: Recording, changes: dict[str, str]) -> dict[str, Any]:
    """The attachments that name channels, with the new names."""
    followed: dict[str, Any] = {}
    if not changes:
        return followed
    for name in ("bad_channels", "good_channels"):
        if listed := recording.attachment(name):
            followed[name] = [changes.get(channel, channel) for channel in listed]
    for name, column in (("electrodes", "name"), ("cap", "name"), (BAD_SPANS, "channel")):
        if (table := recording.attachment(name)) is not None:
            followed[name] = table.assign(**{column: [changes.get(cell, cell) for cell in table[column]]})
    if (ica := recording.attachment("ica")) is not None:
        channels = [changes.get(str(name), str(name)) for name in ica["channel"].values]
        followed["ica"] = ica.compute().assign_coords(channel=channels)
    return followed
