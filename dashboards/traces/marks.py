"""Saves the channels that a person marks."""

from collections.abc import Callable

from ephyslake.store.catalog.lake import LakeStore


def bad_channel_saver(store: LakeStore | None, id: str) -> Callable[[str, bool], None] | None:
    """The viewer's `save_bad`; None where nothing may be written."""
    if store is None or store.read_only:
        return None

    def save(channel: str, is_bad: bool) -> None:
        # A function of the stored list, so that a colleague's marks since this page was opened are kept.
        def change(stored: list[str] | None) -> list[str]:
            marked = store.recording(id).bad_channels if stored is None else stored
            return [name for name in marked if name != channel] + [channel] * is_bad

        store.annotate(id, attachments={"bad_channels": change})

    return save
