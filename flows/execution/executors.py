"""Choosing where jobs run. Nothing is started, or even imported, until there is work."""

from __future__ import annotations

import concurrent.futures
import logging
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ephyslake.flows.execution import threads
from ephyslake.flows.execution.jobs import Attempt, ClusterError, DaskExecutor, Job, Progress
from ephyslake.store.errors import UsageError
from ephyslake.store.storage import Storage

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

    from ephyslake.flows.execution.graphs import Observers

_PROCESSES_FROM = 100  # from this many jobs on, it pays to start processes
_CONNECT_S = 15
_FIRST_WORKER_S = 60  # outside SLURM, a scheduler without workers is more likely a mistake than a queue


@dataclass(frozen=True, kw_only=True)
class Cluster:
    """The settings for where to compute: `[cluster]` in a study file.

    If `processes` is None, they are used for many jobs, but only if `may_spawn` is set. A library must not
    start processes unasked, because each would run its caller's script again.
    """

    workers: int | None = None
    scheduler: str | None = None
    slurm: Mapping[str, Any] | None = None
    processes: bool | None = None
    wait_s: float = 600.0
    may_spawn: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise UsageError(f"workers must be 1 or more, not {self.workers}")
        if self.scheduler and self.slurm is not None:
            raise UsageError("give a scheduler or SLURM settings, not both")

    def overruled(self, workers: int | None, scheduler: str | None) -> Cluster:
        """These settings, unless `--workers` or `--scheduler` names another place. `wait_s` still holds."""
        if workers is None and not scheduler:
            return self
        return replace(self, workers=workers, scheduler=scheduler, slurm=None, processes=None)


class LazyExecutor:
    """Starts the executor that suits the settings and the work, when the first jobs come."""

    def __init__(
        self, cluster: Cluster, storage: Storage, progress: Progress | None, notes: list[str]
    ) -> None:
        self._cluster, self._storage, self._progress, self._notes = cluster, storage, progress, notes
        self._started: dict[str, DaskExecutor] = {}
        self._observers: Observers | None = None
        self._lock = threading.Lock()

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        return self.start(len(jobs)).run(jobs) if jobs else iter(())

    def close(self) -> None:
        for executor in self._started.values():
            executor.close()
        if self._observers:
            self._observers.close()

    def start(self, n_jobs: int) -> DaskExecutor:
        """The executor for this many jobs. Each kind is started once, and then kept."""
        with self._lock:
            kind, scheduler = self._choose(n_jobs)
            if kind not in self._started:
                self._started[kind] = self._make(kind, scheduler)
            return self._started[kind]

    def _choose(self, n_jobs: int) -> tuple[str, Any]:
        """The kind of executor to use, and the client or scheduler that Dask's own settings give it."""
        from ephyslake.flows.execution.routing import configured_scheduler, default_client

        cluster = self._cluster
        if cluster.scheduler or cluster.slurm is not None or cluster.processes or "cluster" in self._started:
            return "cluster", None
        setting = configured_scheduler()
        if isinstance(setting, str):
            setting = setting.lower()
        if setting in (None, "distributed", "dask.distributed"):
            client, setting = default_client(), None
        elif client := _client_in(setting):
            setting = None
        if client and not cluster.workers:
            return "cluster", client
        if setting in ("threads", "threading"):
            return "threads", None
        if setting in ("processes", "multiprocessing"):
            return "processes", None
        if setting is not None:
            return "configured", setting
        many = n_jobs >= _PROCESSES_FROM and self._workers() > 1
        if many and cluster.processes is None and cluster.may_spawn:
            return "processes", None
        return "threads", None

    def _workers(self) -> int:
        import dask.config

        return int(self._cluster.workers or dask.config.get("num_workers", None) or threads.usable_cores())

    def _make(self, kind: str, scheduler: Any) -> DaskExecutor:
        from ephyslake.flows.execution.graphs import Observers
        from ephyslake.flows.execution.local import ThreadExecutor

        if kind == "cluster":
            return self._connect(scheduler)
        if kind == "configured":
            return _configured(scheduler, self._workers())
        self._observers = self._observers or Observers()
        if kind == "processes":
            from ephyslake.flows.execution.processes import ProcessExecutor

            return ProcessExecutor(self._workers(), self._observers)
        return ThreadExecutor(self._workers(), self._observers, self._progress)

    def _connect(self, client: Client | None) -> DaskExecutor:
        from ephyslake.flows.execution.cluster import ClusterExecutor

        cluster, owned = self._cluster, ExitStack()
        try:
            client = client or self._new_client(owned)
            executor = ClusterExecutor(
                client, self._storage, cluster.wait_s, self._notes, self._progress, owned
            )
            queued = cluster.slurm is not None
            executor.check_workers(cluster.wait_s if queued else min(cluster.wait_s, _FIRST_WORKER_S))
        except BaseException:
            owned.close()
            raise
        return executor

    def _new_client(self, owned: ExitStack) -> Client:
        """Connect to the scheduler, or start a cluster. Whatever must be closed later goes into `owned`."""
        from distributed import Client

        cluster = self._cluster
        if cluster.scheduler:
            try:
                client = Client(cluster.scheduler, timeout=_CONNECT_S, set_as_default=False)
            except (OSError, ValueError):
                raise ClusterError(
                    f"no Dask scheduler answers at {cluster.scheduler}; start one, or check the address"
                ) from None
        else:
            if cluster.slurm is None:
                started = owned.enter_context(_local_cluster(self._workers()))
            else:
                from ephyslake.flows.execution.slurm import slurm_cluster

                started = owned.enter_context(slurm_cluster(cluster.slurm))
            print(f"Dask dashboard: {started.dashboard_link}", file=sys.stderr, flush=True)
            client = Client(started, set_as_default=False)
        owned.callback(client.close)
        return client


def _client_in(setting: object) -> Client | None:
    """The `distributed.Client` that a scheduler setting is, or whose `get` it is; else None."""
    owner = getattr(setting, "__self__", setting)
    if "distributed" not in sys.modules:  # then there is none, and the import is slow
        return None
    from distributed import Client

    return owner if isinstance(owner, Client) else None


def _configured(setting: object, workers: int) -> DaskExecutor:
    """The executor for a scheduler that the user has set in `dask.config`."""
    from dask.base import get_scheduler
    from dask.local import get_sync

    from ephyslake.flows.execution.local import ConfiguredExecutor

    try:
        get = get_scheduler(scheduler=setting)
    except ValueError as error:
        raise UsageError(f"Dask's configuration names the scheduler {setting!r}: {error}") from None
    if get is get_sync:
        return ConfiguredExecutor(get, 1, nests=False)
    # Jobs would take every thread of a pool, and then wait for their blocks for ever.
    return ConfiguredExecutor(get, workers, nests=not isinstance(setting, concurrent.futures.Executor))


def _local_cluster(workers: int) -> LocalCluster:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
        env=threads.ONE_THREAD,
    )
