"""Running many small jobs on this machine: Dask's local scheduler over a pool of processes.

Such jobs spend their time in Python, which threads cannot run in parallel. A `LocalCluster` could, but its
overhead is as large as the jobs.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial

import cloudpickle
from dask.local import get_async

from ephyslake.flows.execution import threads
from ephyslake.flows.execution.blocks import LocalBlocks
from ephyslake.flows.execution.graphs import Observers, as_finished, in_order, job_graph
from ephyslake.flows.execution.jobs import Attempt, Job

_DIED = Attempt(
    error="a worker process died, perhaps for lack of memory; try fewer --workers", transient=True
)


class ProcessExecutor:
    """Runs each job in a process, which works through the job's blocks in turn."""

    def __init__(self, workers: int, observers: Observers) -> None:
        self._workers, self._observers = workers, observers
        self._at_once = workers + 2  # a process that ends a job finds the next one waiting
        self._pool, self._spare = _new_pool(workers), _new_pool(1)
        self._one_retry = threading.Lock()

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        return in_order(self._surviving_deaths(dict(enumerate(jobs))))

    def slots(self) -> int:
        return self._workers

    def close(self) -> None:
        for pool in (self._pool, self._spare):
            if pool._pending_work_items:
                for process in list(pool._processes.values()):
                    process.terminate()  # this is safe: a result counts only once it is published
            pool.shutdown()

    def _surviving_deaths(self, left: dict[int, Job]) -> Iterator[tuple[int, Attempt]]:
        """Run the jobs, and carry on if a process dies.

        A death breaks the whole pool. So each job that had started is run again alone, to find the one at
        fault.
        """
        while left:
            pool = self._pool
            try:
                for number, ended in self._compute(pool, left):
                    del left[number]
                    yield number, ended
            except BrokenProcessPool:
                if pool is self._pool:
                    self._pool = _new_pool(self._workers)
                for number in list(left)[: self._at_once]:
                    yield number, self._alone(left.pop(number))

    def _alone(self, job: Job) -> Attempt:
        with self._one_retry:
            try:
                return dict(self._compute(self._spare, {0: job}))[0]
            except BrokenProcessPool:
                self._spare = _new_pool(1)
                return _DIED

    def _compute(self, pool: ProcessPoolExecutor, jobs: Mapping[int, Job]) -> Iterator[tuple[int, Attempt]]:
        graph = job_graph(jobs, lambda job: LocalBlocks(job.step, job.item))
        # Only cloudpickle sends a lab's own code along with its job.
        pickling = {"dumps": cloudpickle.dumps, "loads": cloudpickle.loads}
        get = partial(get_async, pool.submit, self._at_once, get_id=os.getpid, chunksize=1, **pickling)
        with self._observers.lent() as (callbacks, _):
            yield from as_finished(get, graph, callbacks)


def _new_pool(workers: int) -> ProcessPoolExecutor:
    """A pool of processes, which start only with its first job."""
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)


def _start_worker() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threads.limit_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=end_with_parent, daemon=True).start()
