"""Curation thresholds for OFF periods, from a table."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ephyslake.store.errors import InputError, counted, unknown_name

if TYPE_CHECKING:
    from ephyslake.store.catalog.lake import LakeStore

FLAG = "off-thresholds"
HELP = "a table of channel, min_duration_ms and max_interruption_ms, by which OFF periods are curated"

_ATTACHMENT = "off_thresholds"
_KEYS = ("max_interruption_ms", "min_duration_ms")


def apply(store: LakeStore, path: Path, ids: Sequence[str]) -> list[str]:
    """Store a table's thresholds for these recordings. Channels that it does not list keep theirs."""
    import numpy as np

    from ephyslake.store.files.tables import numbers, read_table, require_column

    table = read_table(path)
    channels = table[require_column(table, "channel")].tolist()
    values = np.column_stack([numbers(table[require_column(table, key)], missing=False) for key in _KEYS])
    if not channels or len(set(channels)) < len(channels) or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{path}: list each channel once, with thresholds of 0 ms or more")
    chosen = {
        name: dict(zip(_KEYS, row, strict=True)) for name, row in zip(channels, values.tolist(), strict=True)
    }
    for id in ids:
        recording = store.recording(id)
        imported = recording.attachment("result:off-detect")
        known = recording.source.names() if imported is None else imported["electrode"].values.tolist()
        if unknown := chosen.keys() - set(known):
            raise InputError(f"{path}: {id} has an {unknown_name('channel', min(unknown), known)}")
    for id in ids:
        store.annotate(id, attachments={_ATTACHMENT: lambda old: (old or {}) | chosen})
    return [f"{id}: stored the OFF thresholds of {counted(len(chosen), 'channel')}" for id in ids]
