"""Jobs, and the interfaces of the executors that run them.

A job is one step on one item. It runs in a Dask task, and may split its work into blocks, which are further
tasks.
"""

import secrets
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, TypeVar

from ephyslake.store.errors import EphyslakeError, Skip, UsageError, collect_warnings, warn

Item = TypeVar("Item")
Value = TypeVar("Value")
# Called with a label, how many are done and how many there are.
Progress = Callable[[str, int, int], None]


class ClusterError(UsageError):
    """The cluster cannot take any work: its scheduler is absent, or its workers are absent or unfit."""


@dataclass(frozen=True)
class Job:
    """The `work` of one step on one item, which is usually a recording."""

    step: str
    item: str
    work: Callable[[], Any]


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """How a job ended: with a `value` or an `error`.

    An error with a `code` is a skip. A `transient` one, such as a network fault, is worth another try.
    """

    value: Any = None
    error: str = ""
    code: str = ""
    transient: bool = False
    trace: str = ""
    warnings: list[str] = field(default_factory=list)
    duration_s: float = 0.0


class Executor(Protocol):
    """Runs jobs, wherever that is."""

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        """Each job's attempt, in order."""

    def close(self) -> None: ...


class DaskExecutor(Executor, Protocol):
    """An executor that runs its jobs on Dask itself, as opposed to one that wraps another."""

    def slots(self) -> int:
        """How many tasks can run at once."""


class BlockRunner(Protocol):
    """Runs the blocks of one job. The executor gives each running job one."""

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
        """`function` of each item, computed in parallel and yielded in order."""

    def cancelled(self) -> bool:
        """Whether the run has been stopped, so that the job should end."""


_block_runner: ContextVar[BlockRunner | None] = ContextVar("block_runner", default=None)


@contextmanager
def using_block_runner(runner: BlockRunner | None) -> Iterator[None]:
    """Make this the block runner of the code inside the `with`."""
    token = _block_runner.set(runner)
    try:
        yield
    finally:
        _block_runner.reset(token)


def current_block_runner() -> BlockRunner | None:
    """The block runner of the job that is calling, or None outside a job."""
    return _block_runner.get()


def task_name(step: str) -> str:
    """The first part of a Dask key. Dask shows the step, and the token keeps it from reusing a value."""
    return f"{step}-{secrets.token_hex(16)}"


def stop_if_cancelled() -> None:
    if (runner := _block_runner.get()) and runner.cancelled():
        raise CancelledError


def parallel_map(function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
    """`function` of each item, in order. Inside a job, the items are blocks on the job's executor."""
    blocks, runner = list(items), _block_runner.get()
    if runner is None or len(blocks) < 2:
        yield from map(function, blocks)
        return
    for value, messages in runner.map(partial(_with_warnings, function), blocks):
        for message in messages:
            warn(message)
        yield value


def _with_warnings(function: Callable[[Item], Value], item: Item) -> tuple[Value, list[str]]:
    with collect_warnings() as messages:
        return function(item), messages


def attempt(work: Callable[[], object]) -> Attempt:
    """Call `work`, and return its value or its error, so that one bad item never stops a batch."""
    started = time.perf_counter()
    with collect_warnings() as messages:
        try:
            ended = Attempt(value=work())
        except Skip as skip:
            ended = Attempt(code=skip.code, error=skip.message)
        except Exception as error:
            transient = isinstance(error, OSError | MemoryError) and not isinstance(error, FileNotFoundError)
            ended = Attempt(error=describe(error), transient=transient, trace=traceback.format_exc())
    return replace(ended, warnings=messages, duration_s=time.perf_counter() - started)


def describe(error: BaseException) -> str:
    """An error as one line."""
    text = " ".join(str(error).split())
    if isinstance(error, EphyslakeError):
        return text
    if isinstance(error, MemoryError):
        return f"{text or 'it ran out of memory'}; try fewer --workers, or give them more memory"
    if isinstance(error, OSError):
        place = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror or text}{place}; check that it can be reached, and run this again"
    return f"{type(error).__name__}: {text} (--debug shows where)"
