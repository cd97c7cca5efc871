"""Which channels are neighbours, for `group-clusters`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ephyslake.store.errors import InputError, counted

if TYPE_CHECKING:
    from ephyslake.store.catalog.lake import LakeStore

FLAG = "neighbours"
HELP = "a 0/1 channel × channel table with names in its header, or LIMO's expected_chanlocs.mat"


def apply(store: LakeStore, path: Path, ids: Sequence[str] | None) -> list[str]:
    from ephyslake.store.labs.event_regression.eeglab_fields import read_neighbours

    neighbours = read_neighbours(Path(path)) if Path(path).suffix.lower() == ".mat" else _from_table(path)
    chosen = [entry.id for entry in store.entries()] if ids is None else ids
    for id in chosen:
        store.annotate(id, attachments={FLAG: neighbours})
    return [f"neighbours of {len(neighbours)} channels set on {counted(len(chosen), 'recording')}"]


def _from_table(path: Path) -> dict[str, list[str]]:
    from ephyslake.store.files.tables import numbers, read_table

    table = read_table(path)
    if table.shape[1] == len(table) + 1:
        rows, table = list(table.iloc[:, 0]), table.iloc[:, 1:]
    else:
        rows = list(table.columns)
    if sorted(rows) != sorted(table.columns) or len(table) != len(rows):
        raise InputError(f"{path}: is no square table with the same channels in its rows and columns")
    return {
        name: [row for row, linked in zip(rows, numbers(table[name], missing=False), strict=True) if linked]
        for name in table.columns
    }
