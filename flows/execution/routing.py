"""Sends an analysis's own Dask work, as in `recording.signal().mean().compute()`, to its run's workers.

Dask's configuration is shared by all threads. So while any job runs in this process, the configured
scheduler is one that asks which job is calling. On a cluster, Dask does the same by itself.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import dask.config
from dask.base import get_scheduler

from ephyslake.flows.execution.blocks import LocalBlocks
from ephyslake.flows.execution.jobs import current_block_runner

if TYPE_CHECKING:
    from distributed import Client

_lock = threading.Lock()
_restore = ExitStack()
_running_jobs = 0


@dataclass(frozen=True)
class _Router:
    """A Dask scheduler that sends a job's graphs to that job's workers.

    Any other caller gets `otherwise`, the setting that this one replaced.
    """

    otherwise: object

    def __call__(self, graph: object, keys: object, **options: object) -> Any:
        blocks = current_block_runner()
        if isinstance(blocks, LocalBlocks):
            return blocks.compute(graph, keys)
        get = get_scheduler(scheduler=self.otherwise or default_client() or "threads")
        return get(graph, keys, **options)


def configured_scheduler() -> object:
    """What the user has set as `scheduler` in `dask.config`, or None."""
    setting = dask.config.get("scheduler", None)
    return setting.otherwise if isinstance(setting, _Router) else setting


def default_client() -> Client | None:
    """The active `distributed.Client`, or None."""
    if "distributed" not in sys.modules:  # then there is none, and the import is slow
        return None
    import distributed

    try:
        return cast("Client", distributed.default_client())
    except ValueError:
        return None


@contextmanager
def routed_to_jobs() -> Iterator[None]:
    """Keep the router in `dask.config` for as long as any job is inside this context."""
    global _running_jobs
    with _lock:
        if _running_jobs == 0:
            _restore.enter_context(dask.config.set(scheduler=_Router(configured_scheduler())))
        _running_jobs += 1
    try:
        yield
    finally:
        with _lock:
            _running_jobs -= 1
            if _running_jobs == 0:
                restore = _restore.pop_all()
                if isinstance(dask.config.get("scheduler", None), _Router):  # else it was set anew meanwhile
                    restore.close()
