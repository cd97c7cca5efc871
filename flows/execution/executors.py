"""Choosing where jobs run. Nothing is started, or even imported, until there is work."""

import logging
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from ephyslake.flows.execution import threads
from ephyslake.flows.execution.jobs import Attempt, DaskExecutor, Job, Progress
from ephyslake.store.errors import UsageError
from ephyslake.store.storage import Storage

_PROCESSES_FROM = 100  # this many jobs repay starting processes
_CONNECT_S = 15


@dataclass(frozen=True, kw_only=True)
class Cluster:
    """Where to compute: `[cluster]` in a study file.

    `processes` None means: for many jobs, if `may_spawn`. A library may not spawn unasked, because that
    runs its caller's script again.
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


class LazyExecutor:
    def __init__(self, cluster: Cluster, storage: Storage, progress: Progress | None = None) -> None:
        self._cluster, self._storage, self._progress = cluster, storage, progress
        self._embedded: DaskExecutor | None = None
        self._distributed: DaskExecutor | None = None
        self._processes: DaskExecutor | None = None
        self._lock = threading.Lock()

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        return self.start(len(jobs)).run(jobs) if jobs else iter(())

    def close(self) -> None:
        for executor in (self._embedded, self._processes, self._distributed):
            if executor:
                executor.close()

    def start(self, n_jobs: int) -> DaskExecutor:
        cluster = self._cluster
        with self._lock:
            if self._distributed:
                return self._distributed
            workers = cluster.workers or threads.usable_cores()
            active = None if cluster.workers else _active_client()
            if cluster.scheduler or cluster.slurm is not None or cluster.processes or active:
                self._distributed = self._connect(active, workers)
                return self._distributed
            if cluster.processes is None and cluster.may_spawn and workers > 1 and n_jobs >= _PROCESSES_FROM:
                from ephyslake.flows.execution.processes import ProcessExecutor

                self._processes = self._processes or ProcessExecutor(workers)
                return self._processes
            if not self._embedded:
                from ephyslake.flows.execution.embedded import EmbeddedExecutor

                self._embedded = EmbeddedExecutor(workers, self._progress)
            return self._embedded

    def _connect(self, active: Any, workers: int) -> DaskExecutor:
        from distributed import Client

        from ephyslake.flows.execution.cluster import ClusterExecutor, check_workers

        cluster = self._cluster
        with ExitStack() as owned:
            if cluster.scheduler:
                try:
                    client = Client(cluster.scheduler, timeout=_CONNECT_S, set_as_default=False)
                except (OSError, ValueError):
                    raise UsageError(
                        f"no Dask scheduler answers at {cluster.scheduler}; start one, or check the address"
                    ) from None
                owned.callback(client.close)
            elif active and cluster.slurm is None:
                client = active
            else:
                started = _local(workers) if cluster.slurm is None else _slurm(cluster.slurm)
                client = Client(owned.enter_context(started), set_as_default=False)
                owned.callback(client.close)
            check_workers(
                client,
                self._storage,
                cluster.wait_s if cluster.slurm is not None else min(cluster.wait_s, 60),
            )
            return ClusterExecutor(client, self._progress, owned.pop_all())


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    from distributed import default_client

    try:
        return default_client()
    except ValueError:
        return None


def _local(workers: int) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        env=threads.ONE_THREAD,
    )


def _slurm(settings: Mapping[str, Any]) -> Any:
    from dask_jobqueue.slurm import SLURMCluster

    options = {"scheduler_options": {"dashboard_address": "127.0.0.1:0"}, **settings}
    jobs = options.pop("jobs", 1)
    try:
        cluster = SLURMCluster(**options)
    except (ValueError, TypeError, RuntimeError) as error:
        raise UsageError(f"[cluster.slurm]: {' '.join(str(error).split())}") from None
    cluster.scale(jobs=jobs)
    return cluster
