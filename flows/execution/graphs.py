"""Running a step's jobs as one Dask graph, and yielding each result as soon as it is there."""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager

from dask.callbacks import local_callbacks
from dask.task_spec import Task

from ephyslake.flows.execution.blocks import START_IN_ORDER, Get, Graph, Hooks, LocalBlocks
from ephyslake.flows.execution.jobs import Attempt, Job, attempt, task_name, using_block_runner
from ephyslake.flows.execution.routing import routed_to_jobs

_MOST_UNREAD = 64  # Dask waits while this many results have not been taken, so an interruption loses few


def run_job(job: Job, blocks: LocalBlocks) -> Attempt:
    with using_block_runner(blocks), routed_to_jobs():
        return attempt(job.work)


def job_graph(jobs: Mapping[int, Job], blocks_of: Callable[[Job], LocalBlocks]) -> Graph:
    """A task for each numbered job. Its key is (the step and a token, the recording, the number)."""
    names = {step: task_name(step) for step in {job.step for job in jobs.values()}}
    graph = {}
    for number, job in jobs.items():
        key = (names[job.step], job.item, number)
        graph[key] = Task(key, run_job, job, blocks_of(job))
    return graph


def as_finished(get: Get, graph: Graph, callbacks: Sequence[Hooks]) -> Iterator[tuple[int, Attempt]]:
    """Compute the graph with one of Dask's local schedulers, and yield each job's number and attempt.

    The scheduler runs in a thread, so that the caller can publish results meanwhile.
    """
    results: queue.Queue[tuple[int, Attempt] | BaseException | None] = queue.Queue(_MOST_UNREAD)
    abandoned = threading.Event()

    def hand_on(key: tuple[str, str, int], ended: Attempt, *_: object) -> None:
        if abandoned.is_set():
            raise CancelledError
        results.put((key[2], ended))

    def compute() -> None:
        try:
            get(graph, list(graph), callbacks=[*callbacks, START_IN_ORDER, (None, None, None, hand_on, None)])
            results.put(None)
        except BaseException as error:
            results.put(error)

    threading.Thread(target=compute, name="ephyslake-scheduler", daemon=True).start()
    try:
        while (result := results.get()) is not None:
            if isinstance(result, BaseException):
                raise result
            yield result
    finally:
        abandoned.set()
        while not results.empty():  # the scheduler may be waiting for room
            results.get()


def in_order(finished: Iterable[tuple[int, Attempt]]) -> Iterator[Attempt]:
    """The attempts by their numbers, each as soon as all before it are there."""
    early: dict[int, Attempt] = {}
    wanted = 0
    for number, ended in finished:
        early[number] = ended
        while wanted in early:
            yield early.pop(wanted)
            wanted += 1


class Observers:
    """The Dask callbacks, such as a `ProgressBar` or a `Profiler`, that are active when a run starts.

    They can follow only one graph at a time. So the run holds them until it is closed, lends them to a
    step's graph, and shows them the blocks as further tasks of that graph.
    """

    def __init__(self) -> None:
        self._restore = ExitStack()
        self._callbacks: list[Hooks] = list(self._restore.enter_context(local_callbacks()))
        self._in_use = threading.Lock()

    def close(self) -> None:
        self._restore.close()

    @contextmanager
    def lent(self) -> Iterator[tuple[list[Hooks], list[Hooks]]]:
        """The callbacks for a graph of jobs, and those for the graphs of its blocks."""
        if not self._in_use.acquire(blocking=False):  # under Prefect, several graphs run at once
            yield [], []
            return
        states: list[object] = []

        def keep_state(_: object, state: object) -> None:
            states.append(state)

        def for_blocks(hooks: Hooks) -> Hooks:
            _, _, pretask, posttask, _ = hooks

            def before(key: object, graph: object, _: object) -> None:
                pretask(key, graph, states[0])  # a progress bar keeps counting the jobs

            return None, None, before if pretask else None, posttask, None

        try:
            yield (
                [*self._callbacks, (None, keep_state, None, None, None)],
                [for_blocks(hooks) for hooks in self._callbacks],
            )
        finally:
            self._in_use.release()
