"""`Lake` and `open_lake`: the interface for Python programs."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from ephyslake.analyses.core.signatures import keywords_in, with_keywords
from ephyslake.flows.execution.executors import Cluster
from ephyslake.flows.execution.runs import Run, runs_frame
from ephyslake.keywords import AnnotateFlags, IngestFlags
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import InputError, UsageError, collect_warnings, unknown_name, warn

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from ephyslake.analyses.core.declaration import Analysis
    from ephyslake.analyses.core.recording import Recording

PathLike = str | os.PathLike[str]


def open_lake(location: PathLike, *, create: bool = False) -> Lake:
    """Open a lake.

    Parameters
    ----------
    location : str or path
        A folder, or an `s3://` address.
    create : bool
        Make the lake if there is nothing there yet.

    Returns
    -------
    Lake

    Examples
    --------
    >>> import ephyslake
    >>> len(ephyslake.open_lake("new-lake", create=True).catalog())
    0
    """
    return Lake(LakeStore.open(location, create=create))


class Lake:
    """Recordings and their results; see `open_lake`.

    Methods that compute take `workers` for the embedded Dask scheduler, or the address of another as
    `scheduler`. With neither, they use the active `distributed.Client`, if there is one.

    In the methods' examples, `lake` holds one recording, `rest`, with the channels C3 and C4.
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
        """The lake's folder or address."""
        return self._store.location

    @with_keywords(keywords_in(IngestFlags))
    def ingest(
        self,
        *sources: Any,
        workers: int | None = None,
        scheduler: str | None = None,
        **flags: Unpack[IngestFlags],
    ) -> list[str]:
        """Add recordings to the lake. Every flag of `ephyslake ingest` is a keyword.

        If an item fails, the rest are done, and then `BatchError` is raised.

        Parameters
        ----------
        *sources : path, MNE object, xarray.DataArray, or a list of them
            Files, folders, or samples (channel, time) in memory.
        workers : int or None
            The number of parallel workers here. By default, one a core.
        scheduler : str or None
            The address of a Dask scheduler to compute on instead.

        Returns
        -------
        list of str
            The recordings' ids. With `dry_run`, the ids that they would get.

        Examples
        --------
        >>> import numpy as np, xarray as xr
        >>> noise = np.random.default_rng(0).normal(0, 10, (2, 1000))
        >>> signal = xr.DataArray(noise, dims=("channel", "time"), attrs={"sfreq": 100, "units": "uV"})
        >>> lake.ingest(signal, id="visit2", set={"subject": "S01"})
        ['visit2']
        """
        from ephyslake.flows.ingest.batch import IngestRequest, keyword_names, run_ingest
        from ephyslake.store.readers import from_object

        keywords: dict[str, Any] = dict(flags)
        dry = bool(keywords.pop("dry_run", False))
        _check_keywords(keywords, keyword_names())
        items = [
            item for source in sources for item in (source if isinstance(source, list | tuple) else [source])
        ]
        request = IngestRequest.from_keywords([Path(item) for item in items if _is_path(item)], keywords)
        with Run.start(self._store, "ingest", Cluster(workers=workers, scheduler=scheduler), dry=dry) as run:
            objects = [
                (_name_of(item), from_object(item, request.options)) for item in items if not _is_path(item)
            ]
            ids = run_ingest(run, request, objects)
        run.conclude()
        return ids

    @with_keywords(keywords_in(AnnotateFlags))
    def annotate(
        self, recording: str | None = None, *, where: str | None = None, **flags: Unpack[AnnotateFlags]
    ) -> list[str]:
        """Attach side files, metadata or bad channels. Every flag of `ephyslake annotate` is a keyword.

        Parameters
        ----------
        recording : str or None
            The recording's id. A table that names its own recordings needs none.
        where : str or None
            Select recordings by their metadata, as in `'group == "control" and age > 40'`.

        Returns
        -------
        list of str
            What changed, in words.

        Examples
        --------
        >>> changes = lake.annotate("rest", bad=["C3"], set={"age": 42})
        >>> lake.recording("rest").bad_channels
        ['C3']
        """
        from ephyslake.flows.ingest.annotate import annotate
        from ephyslake.store.sidefiles import SideFiles

        keywords: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
        side = SideFiles(**{name: keywords.pop(name) for name in vars(SideFiles()) if name in keywords})
        metadata, values = keywords.pop("metadata", None), keywords.pop("set", {})
        choices = {name: Path(path) for name, path in keywords.items()}
        return annotate(
            self._store,
            recording,
            where=where,
            side=side,
            metadata=Path(metadata) if metadata else None,
            set=values,
            choices=choices,
        )

    def catalog(self, where: str | None = None) -> pd.DataFrame:
        """List the recordings.

        Parameters
        ----------
        where : str or None
            Select recordings by their metadata, as in `'group == "control" and age > 40'`.

        Returns
        -------
        pandas.DataFrame
            A row a recording, indexed by id, with its metadata as columns.

        Examples
        --------
        >>> lake.catalog("sfreq >= 100").index.tolist()
        ['rest']
        """
        from ephyslake.flows.results.catalog import catalog_frame

        return catalog_frame(self._store, where)

    def recording(self, id: str) -> Recording:
        """Open one recording. No samples are read yet.

        Parameters
        ----------
        id : str
            As in the catalog.

        Returns
        -------
        Recording

        Examples
        --------
        >>> lake.recording("rest").signal().dims
        ('channel', 'time')
        """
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
        """Compute the results that are missing, and open them all.

        If a recording fails, the rest are done, and then `BatchError` is raised.

        Parameters
        ----------
        analysis : str or declaration
            A name such as `"band-power"`, or a function that is declared with `ephyslake.analysis`.
        where : str or None
            Select recordings by their metadata, as in `'group == "control" and age > 40'`.
        recording : str or None
            One recording's id. The result then has no dimension `recording`.
        workers : int or None
            The number of parallel workers here. By default, one a core.
        scheduler : str or None
            The address of a Dask scheduler to compute on instead.
        **parameters
            Those of the analysis and of its earlier steps.

        Returns
        -------
        xarray.Dataset
            The results, lazily.

        Examples
        --------
        >>> lake.run("band-power", window_s=4)["band_power"].dims
        ('recording', 'channel', 'band')
        """
        from ephyslake.flows.analysis.analyze import analyze
        from ephyslake.flows.analysis.lookup import register

        name = analysis if isinstance(analysis, str) else register(analysis)
        cluster = Cluster(workers=workers, scheduler=scheduler)
        ids = None if recording is None else [recording]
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
        """Open stored results. This never computes.

        Parameters
        ----------
        analysis : str
            The name of the analysis.
        where : str or None
            Select recordings by their metadata, as in `'group == "control" and age > 40'`.
        recording : str or None
            One recording's id. The result then has no dimension `recording`.
        **parameters
            Choose among several stored sets of parameters.

        Returns
        -------
        xarray.Dataset
            The results, lazily.

        Examples
        --------
        >>> computed = lake.run("band-power")
        >>> lake.results("band-power", recording="rest")["psd"].dims
        ('channel', 'frequency')
        """
        from ephyslake.flows.results.stored import open_results

        return open_results(self._store, analysis, where, recording, parameters)

    def remove_results(
        self, analysis: str, /, *, where: str | None = None, recording: str | None = None, **parameters: Any
    ) -> None:
        """Remove the set of results that `results` would give. `ephyslake gc` then frees its space.

        Parameters
        ----------
        analysis : str
            The analysis's name.
        where : str or None
            Select recordings by their metadata, as in `'group == "control" and age > 40'`.
        recording : str or None
            One recording's id.
        **parameters
            Choose among several stored sets of results.

        Examples
        --------
        >>> _ = lake.run("band-power", window_s=4)
        >>> lake.remove_results("band-power", window_s=4)
        """
        from ephyslake.flows.results.stored import find_set, remove_set

        with collect_warnings():  # what the set lacks no longer matters
            found = find_set(self._store, analysis, where, recording, parameters)
        remove_set(found)

    def runs(self) -> pd.DataFrame:
        """List what each run did.

        Returns
        -------
        pandas.DataFrame
            A row for each item of each run, with its `status`, `code`, `message` and `duration_s`.
            More than 50 reused or skipped items are listed only for a command's latest run, and of its
            runs that computed nothing, only the last 10 are kept.

        Examples
        --------
        >>> lake.runs().query("status == 'failed'").empty
        True
        """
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
        """Write a recording or a result in the format of `out`'s extension.

        Parameters
        ----------
        out : str or path
            The file to write. `.svg`, `.pdf` and `.png` give each of a result's figures as `<out>_<title>`.
        recording : str or None
            A recording's id.
        result : str or None
            The name of an analysis, to write its results and not samples.
        where : str or None
            Select recordings by their metadata, as in `'group == "control" and age > 40'`.
        **parameters
            Choose among several stored sets of results, and a result's `variables` or a recording's
            `channels`. For figures, also `title`, `width_mm`, `group_by` and `show_channel`; for a
            recording's traces, `start_s` and `span_s`. `units="uV"` adds a result's voltages and powers in µV
            and µV². In a table of `erp`, `group_by="subject"` pools each person's runs.

        Returns
        -------
        list of Path
            The files that were written.

        Examples
        --------
        >>> [path.name for path in lake.export("rest.mat", recording="rest")]
        ['rest.mat']
        """
        from ephyslake.flows.results.export import FIGURE_FORMATS, export

        write = export
        if Path(out).suffix.lower() in FIGURE_FORMATS:
            from ephyslake.dashboards.figure_files import export_figures as write

        return write(
            self._store, Path(out), recording=recording, result=result, where=where, parameters=parameters
        )

    def report(
        self,
        out: PathLike,
        *,
        where: str | None = None,
        group_by: str | None = None,
        analysis: str | Sequence[str] = (),
    ) -> None:
        """Write the findings, figures, methods and catalog as one HTML file that works offline.

        Parameters
        ----------
        out : str or path
            The file to write.
        where : str or None
            Select recordings by their metadata, as in `'group == "control" and age > 40'`.
        group_by : str or None
            The metadata column by which figures group recordings. By default, one with few values.
        analysis : str or sequence of str
            Only these analyses, each with all its sets of parameters. By default, the latest run of each.

        Examples
        --------
        >>> lake.report("report.html")
        """
        from ephyslake.dashboards.report import write_report

        write_report(
            self._store, Path(out), where, group_by, [analysis] if isinstance(analysis, str) else analysis
        )


def _is_path(item: object) -> bool:
    return isinstance(item, str | os.PathLike)


def _name_of(item: object) -> str:
    """The default id of an object in memory: the stem of its file, or else its name."""
    file = next(iter(getattr(item, "filenames", ())), None)
    return Path(file).stem if file else str(getattr(item, "name", None) or "recording")


def _check_keywords(keywords: Mapping[str, object], known: Sequence[str]) -> None:
    for name in keywords:
        if name not in known:
            raise UsageError(unknown_name("keyword", name, known))
