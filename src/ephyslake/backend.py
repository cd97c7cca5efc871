"""The xarray backend, `engine="ephyslake"`.

xarray imports every backend whenever it opens any file, so the lake's code is imported only on use.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr
from xarray.backends import BackendEntrypoint

if TYPE_CHECKING:
    from ephyslake.store.catalog.lake import LakeStore


class LakeBackend(BackendEntrypoint):
    """Opens a lake that is given as its folder, its `s3://` address or a `Lake`. It never computes."""

    description = "Open the recordings and results of an ephyslake lake"
    supports_groups = True

    def guess_can_open(self, filename_or_obj: object) -> bool:
        return (
            isinstance(filename_or_obj, str | os.PathLike)
            and Path(filename_or_obj, "ephyslake.json").is_file()
        )

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        recording: str | None = None,
        channels: str | Sequence[str] | None = None,
        result: str | None = None,
        where: str | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """A `recording`, or a `result`. `where` narrows a result, and `parameters` pick one of its sets."""
        from ephyslake.flows.results.datasets import open_item

        dataset = open_item(_store(filename_or_obj), recording, result, where, parameters, channels)
        return dataset.drop_vars(drop_variables or (), errors="ignore")

    def open_groups_as_dict(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        where: str | None = None,
    ) -> dict[str, xr.Dataset]:
        from ephyslake.flows.results.datasets import open_nodes

        nodes = open_nodes(_store(filename_or_obj), where)
        return {path: node.drop_vars(drop_variables or (), errors="ignore") for path, node in nodes.items()}

    def open_datatree(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        where: str | None = None,
    ) -> xr.DataTree:
        """The nodes `catalog`, `recordings/<id>` and `results/<analysis>`, for the recordings of `where`."""
        nodes = self.open_groups_as_dict(filename_or_obj, drop_variables=drop_variables, where=where)
        return xr.DataTree.from_dict(nodes)


def _store(lake: Any) -> LakeStore:
    from ephyslake.store.catalog.lake import LakeStore

    return LakeStore.open(getattr(lake, "location", lake))
