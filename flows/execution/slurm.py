"""A Dask cluster of SLURM jobs, in which a job that ends is replaced."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import dask.config
from dask.utils import parse_timedelta

from ephyslake.flows.execution.jobs import ClusterError
from ephyslake.store.errors import UsageError

if TYPE_CHECKING:
    from dask_jobqueue.slurm import SLURMCluster

_POLL_S = 1.0


@contextmanager
def slurm_cluster(settings: Mapping[str, Any]) -> Iterator[SLURMCluster]:
    """Start a cluster on SLURM, and close it afterwards.

    `settings` holds `jobs`, the number of SLURM jobs to keep running, and the keywords of `SLURMCluster`.
    """
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    from dask_jobqueue.slurm import SLURMCluster

    if signal.getsignal(signal.SIGINT) is not on_ctrl_c:  # the import makes Ctrl-C exit as if all went well
        signal.signal(signal.SIGINT, on_ctrl_c)
    options = {"scheduler_options": {"dashboard_address": "127.0.0.1:0"}, **settings}
    jobs = options.pop("jobs", 1)
    try:
        cluster = SLURMCluster(**options)
    except (ValueError, TypeError, RuntimeError) as error:
        raise UsageError(f"[cluster.slurm]: {' '.join(str(error).split())}") from None
    with ExitStack() as stack:
        stack.callback(_close, cluster)
        _submit(cluster, jobs)
        closing = threading.Event()
        keeper = threading.Thread(target=_replace_ended, args=(cluster, jobs, closing), daemon=True)
        keeper.start()
        stack.callback(keeper.join)
        stack.callback(closing.set)
        yield cluster


def _close(cluster: SLURMCluster) -> None:
    # Dask ends by asserting that each job says it has closed, which those of dask-jobqueue never do.
    # Left in this set, a job that is still referred to would fail that.
    cluster._created.clear()
    cluster.close()


def _submit(cluster: SLURMCluster, jobs: int) -> None:
    """Submit the first jobs. `scale` would only log a refusal, and leave us waiting for their workers."""

    async def submitted() -> None:
        await cluster

    for _ in range(jobs):
        cluster.worker_spec.update(cluster.new_worker_spec())
    try:
        cluster.sync(submitted)
    except (OSError, RuntimeError, ValueError) as error:
        cause = " ".join(str(error).rpartition("stderr:")[2].split())
        raise ClusterError(
            f"SLURM took no job ({cause}); check [cluster.slurm], and that sbatch works"
        ) from None


def _replace_ended(cluster: SLURMCluster, jobs: int, closing: threading.Event) -> None:
    """Submit a new job for each whose workers have left, as they do at its time limit.

    dask-jobqueue goes on counting such a job as running. One whose workers never joined is not replaced,
    since the next would fail in the same way.
    """
    # A worker that died of something else is restarted by its nanny, within the same job.
    grace_s = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
    last_seen: dict[str, float] = {}
    while not closing.wait(_POLL_S):
        # Not in the round that drops a job: the new one may get its name, and must not be taken for it.
        if len(cluster.worker_spec) < jobs:
            cluster.scale(jobs=jobs)
        names = {str(worker["name"]) for worker in list(cluster.scheduler_info["workers"].values())}
        names |= {name.rpartition("-")[0] for name in names}  # a job with several workers numbers them
        for job in list(cluster.worker_spec):
            if job in names:
                last_seen[job] = time.monotonic()
            elif job in last_seen and time.monotonic() - last_seen[job] > grace_s:
                del cluster.worker_spec[job], last_seen[job]
                cluster.scale(jobs=len(cluster.worker_spec))
