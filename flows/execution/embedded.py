"""The default executor: Dask's threaded scheduler in this process. It starts at once and copies nothing."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ephyslake.flows.execution import threads
from ephyslake.flows.execution.jobs import Attempt, Job, Progress, attempt, spreading


class EmbeddedExecutor:
    """Jobs and their blocks have a pool each, so that a job that waits for its blocks never blocks them."""

    def __init__(self, workers: int, progress: Progress | None = None) -> None:
        self.workers, self.progress = workers, progress
        self.job_pool = ThreadPoolExecutor(workers, "ephyslake-job")
        self.block_pool = ThreadPoolExecutor(workers, "ephyslake-block")
        self.closed = threading.Event()
        self._limits = ExitStack()
        self._limits.enter_context(threads.limit_loaded())

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        return self.in_order(self._attempt, jobs, self.job_pool, wave=16 * self.workers)

    def slots(self) -> int:
        return self.workers

    def close(self) -> None:
        self.closed.set()
        for pool in (self.job_pool, self.block_pool):
            pool.shutdown(wait=False)
        self._limits.close()

    def _attempt(self, job: Job) -> Attempt:
        with spreading(_Blocks(self, job.label)):
            return attempt(job.work)

    def in_order(
        self, function: Callable[[Any], Any], items: Sequence[Any], pool: ThreadPoolExecutor, wave: int
    ) -> Iterator[Any]:
        """Small graphs, the next one given to Dask while the last is still running."""
        waiting: deque[Future[Any]] = deque()
        try:
            for first in range(0, len(items), wave):
                waiting += self._submit(function, items[first : first + wave], pool)
                while len(waiting) > wave:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            # After an error, blocks that are still writing must end before their store is removed.
            running = [future for future in waiting if not future.cancel()]
            for future in running if pool is self.block_pool else ():
                future.exception()

    def _submit(
        self, function: Callable[[Any], Any], items: Sequence[Any], pool: ThreadPoolExecutor
    ) -> list[Future[Any]]:
        from dask.threaded import get

        futures: list[Future[Any]] = [Future() for _ in items]
        turns = deque(zip(futures, items, strict=True))

        def take_turn() -> None:  # Dask starts independent tasks in any order, and results are wanted in ours
            future, item = turns.popleft()
            self._resolve(future, function, item)

        graph = {f"task-{n}": (take_turn,) for n in range(len(items))}

        def schedule() -> None:
            try:
                with suppress(RuntimeError):  # the pool was shut down
                    get(graph, list(graph), pool=pool, callbacks=[])
            finally:
                for future in futures:
                    future.cancel()

        threading.Thread(target=schedule, daemon=True).start()
        return futures

    def _resolve(self, future: Future[Any], function: Callable[[Any], Any], item: Any) -> None:
        if future.set_running_or_notify_cancel():
            try:
                if self.closed.is_set():
                    raise CancelledError
                future.set_result(function(item))
            except BaseException as error:
                future.set_exception(error)


@dataclass(frozen=True)
class _Blocks:
    executor: EmbeddedExecutor
    label: str
    nested: bool = False

    def spread(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        if self.nested:
            yield from map(function, items)
            return
        executor = self.executor
        values = executor.in_order(
            partial(self._block, function), items, executor.block_pool, 4 * executor.workers
        )
        for done, value in enumerate(values, 1):
            if executor.progress:
                executor.progress(self.label, done, len(items))
            yield value

    def cancelled(self) -> bool:
        return self.executor.closed.is_set()

    def _block(self, function: Callable[[Any], Any], item: Any) -> Any:
        with spreading(_Blocks(self.executor, self.label, nested=True)):
            return function(item)
