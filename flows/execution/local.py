"""Running jobs in this process: on Dask's threaded scheduler, or on the one set in `dask.config`."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial

from dask import threaded

from ephyslake.flows.execution import threads
from ephyslake.flows.execution.blocks import Get, LocalBlocks
from ephyslake.flows.execution.graphs import Observers, as_finished, in_order, job_graph
from ephyslake.flows.execution.jobs import Attempt, Job, Progress

_JOBS_PER_WORKER = 16  # in one graph of a configured scheduler, whose results come only at its end


class ThreadExecutor:
    """Runs jobs on Dask's threads. This is the default: it starts at once and copies nothing.

    Jobs and blocks have a pool each, so that jobs which wait for their blocks cannot take all the threads.
    """

    def __init__(self, workers: int, observers: Observers, progress: Progress | None = None) -> None:
        self._workers, self._observers, self._progress = workers, observers, progress
        self._job_pool = threaded.ContextAwareThreadPoolExecutor(workers, "ephyslake-job")
        self._block_pool = threaded.ContextAwareThreadPoolExecutor(workers, "ephyslake-block")
        self._closed = threading.Event()
        self._limits = ExitStack()
        self._limits.enter_context(threads.limit_loaded())

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        with self._observers.lent() as (for_jobs, for_blocks):
            get = partial(threaded.get, pool=self._block_pool)

            def blocks_of(job: Job) -> LocalBlocks:
                return LocalBlocks(
                    job.step, job.item, get, self._workers, for_blocks, self._progress, self._closed
                )

            graph = job_graph(dict(enumerate(jobs)), blocks_of)
            yield from in_order(as_finished(partial(threaded.get, pool=self._job_pool), graph, for_jobs))

    def slots(self) -> int:
        return self._workers

    def close(self) -> None:
        self._closed.set()
        for pool in (self._job_pool, self._block_pool):
            pool.shutdown(wait=False)
        self._limits.close()


class ConfiguredExecutor:
    """Runs jobs on the scheduler `get`, from the caller's thread.

    If `nests` is set, blocks go there too. Otherwise each job computes its own blocks, one by one.
    """

    def __init__(self, get: Get, workers: int, nests: bool) -> None:
        self._get, self._workers, self._nests = get, workers, nests

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        size = _JOBS_PER_WORKER * self._workers
        for first in range(0, len(jobs), size):
            graph = job_graph(dict(enumerate(jobs[first : first + size], first)), self._blocks_of)
            with threads.limit_loaded():
                attempts = self._get(graph, list(graph))
            yield from attempts

    def slots(self) -> int:
        return self._workers

    def close(self) -> None:
        """Do nothing: the scheduler belongs to the user."""

    def _blocks_of(self, job: Job) -> LocalBlocks:
        if self._nests:
            return LocalBlocks(job.step, job.item, self._get, self._workers, callbacks=None)
        return LocalBlocks(job.step, job.item)
