"""Running the blocks of a job as tasks on one of Dask's local schedulers."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain
from typing import Any

from dask.local import get_sync
from dask.task_spec import Task

from ephyslake.flows.execution.jobs import (
    Item,
    Progress,
    Value,
    stop_if_cancelled,
    task_name,
    using_block_runner,
)

Get = Callable[..., Any]  # a Dask scheduler: called with a graph and the keys that are wanted
Hooks = tuple[Any, ...]  # a Dask callback: its start, start_state, pretask, posttask and finish functions
Graph = dict[tuple[str, str, int], Task]

_BLOCKS_PER_WORKER = 4  # in one graph. Dask holds a graph's values until its end, so this bounds the memory
_counting = threading.Lock()


def _sort_ready(_: object, state: dict[str, Any]) -> None:
    state["ready"].sort(key=lambda key: key[-1], reverse=True)  # Dask takes them from the end


# Starts tasks by the number that ends their keys. Results are wanted, and files are read, in that order.
START_IN_ORDER: Hooks = (None, _sort_ready, None, None, None)


@dataclass(frozen=True)
class LocalBlocks:
    """Computes the blocks of one job with the scheduler `get`, which has `workers` threads.

    `callbacks` is None for a scheduler that may not take any.
    """

    step: str
    item: str
    get: Get = get_sync
    workers: int = 1
    callbacks: Sequence[Hooks] | None = ()
    progress: Progress | None = None
    closed: threading.Event | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it without its scheduler. In another process, the job computes its blocks one by one."""
        return LocalBlocks, (self.step, self.item)

    def cancelled(self) -> bool:
        return self.closed is not None and self.closed.is_set()

    def compute(self, graph: object, keys: object, *callbacks: Hooks) -> Any:
        """Compute a Dask graph on the job's scheduler."""
        # A task that waited for more tasks of its own pool could wait for ever, so nested work is serial.
        with using_block_runner(LocalBlocks(self.step, self.item, closed=self.closed)):
            if self.callbacks is None:
                return self.get(graph, keys)
            return self.get(graph, keys, callbacks=[*self.callbacks, *callbacks])

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
        """`function` of each item, in order. The items go to Dask in small graphs, one after another."""
        name, size = task_name(f"{self.step}-block"), _BLOCKS_PER_WORKER * self.workers
        tally = _Tally(f"{self.step} {self.item}", len(items), self.progress)

        def graph_from(first: int) -> Graph:
            graph = {}
            for number in range(first, min(first + size, len(items))):
                key = (name, self.item, number)
                graph[key] = Task(key, run_block, function, items[number], number, tally)
            return graph

        graphs = map(graph_from, range(0, len(items), size))
        # Leaving the `with` waits for running blocks, which must end before their store is removed.
        with ThreadPoolExecutor(2, "ephyslake-scheduler") as schedulers:
            if self.workers > 1 and len(items) > size and self.callbacks is not None:
                batches = self._overlapping(graphs, schedulers)
            else:
                batches = (self.compute(graph, list(graph), START_IN_ORDER) for graph in graphs)
            try:
                for value, error in chain.from_iterable(batches):
                    if error is not None:
                        raise error
                    yield value
            finally:
                tally.last_wanted = -1  # blocks that have not started are skipped

    def _overlapping(self, graphs: Iterable[Graph], schedulers: ThreadPoolExecutor) -> Iterator[Any]:
        """Each graph's values. The next graph begins with the last task of this one, so no worker idles."""
        running: Future[Any] | None = None
        all_started = threading.Event()
        for graph in graphs:
            if running:
                all_started.wait()
            earlier = running
            running, all_started = self._begin(graph, schedulers)
            if earlier:
                yield earlier.result()
        if running:
            yield running.result()

    def _begin(self, graph: Graph, schedulers: ThreadPoolExecutor) -> tuple[Future[Any], threading.Event]:
        """A future of the graph's values, and an event that is set once all its tasks have started."""
        all_started = threading.Event()

        def at_task(_: object, __: object, state: dict[str, Any]) -> None:
            if not state["ready"]:
                all_started.set()

        hooks = (None, None, at_task, None, None)
        future = schedulers.submit(self.compute, graph, list(graph), START_IN_ORDER, hooks)
        future.add_done_callback(lambda _: all_started.set())  # it may fail before then
        return future, all_started


@dataclass
class _Tally:
    """What the blocks of one `map` share: how many are done, and which are still wanted."""

    label: str
    total: int
    progress: Progress | None
    done: int = 0
    last_wanted: float = math.inf


def run_block(
    function: Callable[[Item], Value], item: Item, number: int, tally: _Tally
) -> tuple[Value | None, Exception | None]:
    """Compute one block, and return its value or its error.

    If the error were raised here, Dask would return while other blocks still write. It would also report
    the error that came first in time, which differs from run to run.
    """
    if number > tally.last_wanted:
        return None, None
    try:
        stop_if_cancelled()
        value = function(item)
    except Exception as error:
        with _counting:
            tally.last_wanted = min(tally.last_wanted, number)
        return None, error
    if tally.progress:
        with _counting:
            tally.done += 1
            tally.progress(tally.label, tally.done, tally.total)
    return value, None
