"""Many small jobs on this machine: Dask's multiprocessing scheduler.

Such jobs spend their time in Python, which threads cannot share, and a `LocalCluster` costs as much again.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from itertools import starmap

from dask.multiprocessing import get

from ephyslake.flows.execution import threads
from ephyslake.flows.execution.jobs import Attempt, Job, attempt, submitted_ahead

_DIED = Attempt(error="a worker process died, perhaps for lack of memory; try fewer --workers", passing=True)


class ProcessExecutor:
    """A job has its process to itself, and works through its blocks in turn."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool, self._spare = _new_pool(workers), _new_pool(1)
        self._one_retry = threading.Lock()
        self._schedulers = ThreadPoolExecutor(workers + 2)  # enough graphs at once to leave no process idle

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        def submit(job: Job) -> tuple[Job, ProcessPoolExecutor, Future[Attempt]]:
            return job, self._pool, self._schedulers.submit(_compute, self._pool, job)

        return starmap(self._result, submitted_ahead(submit, jobs, 8 * self._workers))

    def slots(self) -> int:
        return self._workers

    def close(self) -> None:
        self._schedulers.shutdown(wait=False, cancel_futures=True)
        for pool in (self._pool, self._spare):
            for process in list(pool._processes.values()) if pool._pending_work_items else ():
                process.terminate()  # nothing that it has not published counts
            pool.shutdown()

    def _result(self, job: Job, pool: ProcessPoolExecutor, future: Future[Attempt]) -> Attempt:
        """A process that dies fails every job of its pool. Each is tried again alone, to find the cause."""
        with suppress(BrokenProcessPool):
            return future.result()
        if pool is self._pool:
            self._pool = _new_pool(self._workers)
        with self._one_retry:
            try:
                return _compute(self._spare, job)
            except BrokenProcessPool:
                self._spare = _new_pool(1)
                return _DIED


def _new_pool(workers: int) -> ProcessPoolExecutor:
    """Its processes start with its first job."""
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)


def _compute(pool: ProcessPoolExecutor, job: Job) -> Attempt:
    ended: Attempt = get({"job": (partial(attempt, job.work),)}, "job", pool=pool, optimize_graph=False)
    return ended


def _start_worker() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threads.limit_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=end_with_parent, daemon=True).start()
