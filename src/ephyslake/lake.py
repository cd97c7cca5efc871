"""The Python front door."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ephyslake.flows.execution.executors import Cluster
from ephyslake.flows.execution.runs import Run, runs_frame
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import InputError, UsageError, unknown_name, warn

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from ephyslake.analyses.core.declaration import Analysis
    from ephyslake.analyses.core.recording import Recording

PathLike = str | os.PathLike[str]


def open_lake(location: PathLike, *, create: bool = False) -> Lake:
    """Open the lake in a folder or at an `s3://` address. `create` makes it where there is nothing yet."""
    return Lake(LakeStore.open(location, create=create))


class Lake:
    """Recordings and their results; see `open_lake`.

    Methods that compute take `workers` for the embedded Dask scheduler, or the address of another as
    `scheduler`. With neither, they use the active `distributed.Client`, if there is one.
    """

    def __init__(self, store: LakeStore) -> None:
        self._store = store

    def __repr__(self) -> str:
        return f"<Lake {self.location}>"

    def _repr_html_(self) -> str:
        from ephyslake.dashboards.notebook import lake_html

        return lake_html(self._store)

    @property
    def location(self) -> str:
        return self._store.location

    def ingest(
        self, *sources: Any, workers: int | None = None, scheduler: str | None = None, **flags: Any
    ) -> list[str]:
        """Add files, folders, MNE objects or DataArrays (channel, time), and give their recordings' ids.

        Every flag of `ephyslake ingest` is a keyword; `set` is a dict. If an item fails, the rest are done
        and `BatchError` is raised. With `dry_run`, the ids are those that they would get.
        """
        from ephyslake.flows.ingest.batch import IngestRequest, keyword_names, run_ingest
        from ephyslake.store.readers import from_object

        dry = bool(flags.pop("dry_run", False))
        _check_keywords(flags, keyword_names())
        items = [
            item for source in sources for item in (source if isinstance(source, list | tuple) else [source])
        ]
        request = IngestRequest.from_keywords([Path(item) for item in items if _is_path(item)], flags)
        with Run.start(self._store, "ingest", Cluster(workers=workers, scheduler=scheduler), dry=dry) as run:
            objects = [
                (_name_of(item), from_object(item, request.options)) for item in items if not _is_path(item)
            ]
            ids = run_ingest(run, request, objects)
        run.conclude()
        return ids

    def annotate(self, recording: str | None = None, *, where: str | None = None, **flags: Any) -> list[str]:
        """Attach side files, metadata or bad channels, and say what changed. Flags are keywords."""
        from ephyslake.flows.ingest.annotate import annotate
        from ephyslake.store.sidefiles import SideFiles

        side = SideFiles(**{name: flags.pop(name) for name in vars(SideFiles()) if name in flags})
        metadata, values = flags.pop("metadata", None), flags.pop("set", None) or {}
        choices = {name: Path(path) for name, path in flags.items()}
        return annotate(
            self._store,
            recording,
            where=where,
            side=side,
            metadata=metadata and Path(metadata),
            set=values,
            choices=choices,
        )

    def catalog(self, where: str | None = None) -> pd.DataFrame:
        """A row a recording, indexed by id, with its metadata as columns."""
        from ephyslake.flows.results.catalog import catalog_frame

        return catalog_frame(self._store, where)

    def recording(self, id: str) -> Recording:
        from ephyslake.recording import LakeRecording

        return LakeRecording(self._store, id)

    def run(
        self,
        analysis: str | Analysis,
        /,
        *,
        where: str | None = None,
        recording: str | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        **parameters: Any,
    ) -> xr.Dataset:
        """Compute what is missing, and give the lazy results. `analysis` is a name or a declaration.

        If a recording fails, the rest are done and `BatchError` is raised.
        """
        from ephyslake.flows.analysis.analyze import analyze
        from ephyslake.flows.analysis.lookup import register

        name = analysis if isinstance(analysis, str) else register(analysis)
        cluster, ids = (
            Cluster(workers=workers, scheduler=scheduler),
            None if recording is None else [recording],
        )
        analyzed = analyze(self._store, name, parameters, where=where, recordings=ids, cluster=cluster)
        analyzed.run.conclude()
        skips = [
            f"{o.recording}: {o.message} [{o.code}]" for o in analyzed.run.outcomes if o.status == "skipped"
        ]
        if not analyzed.results:
            raise InputError(f"{name} has no result, since all was skipped: {'; '.join(skips[:5])}")
        if skips:
            warn(f"{name} skipped {len(skips)}: {'; '.join(skips[:5])}")
        return analyzed.open(single=recording is not None)

    def results(
        self, analysis: str, /, *, where: str | None = None, recording: str | None = None, **parameters: Any
    ) -> xr.Dataset:
        """The stored results, lazily; it never computes. Parameters pick one of several sets."""
        from ephyslake.flows.results.stored import open_results

        return open_results(self._store, analysis, where, recording, parameters)

    def runs(self) -> pd.DataFrame:
        """A row for each item of each run, with its `status`, `code`, `message` and `duration_s`."""
        return runs_frame(self._store)

    def export(
        self,
        out: PathLike,
        *,
        recording: str | None = None,
        result: str | None = None,
        where: str | None = None,
        **parameters: Any,
    ) -> list[Path]:
        """Write a recording or a result in the format of `out`'s extension, and give the files."""
        from ephyslake.flows.results.export import export

        return export(
            self._store, Path(out), recording=recording, result=result, where=where, parameters=parameters
        )

    def report(self, out: PathLike, *, where: str | None = None, group_by: str | None = None) -> None:
        """Write the catalog and every result as one HTML file that works offline."""
        from ephyslake.dashboards.report import write_report

        write_report(self._store, Path(out), where=where, group_by=group_by)


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _name_of(item: Any) -> str:
    file = next(iter(getattr(item, "filenames", ())), None)
    return Path(file).stem if file else str(getattr(item, "name", None) or "recording")


def _check_keywords(given: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise UsageError(unknown_name("keyword", name, known))
