"""Sends an analysis's own Dask work, as in `recording.signal().mean().compute()`, to its run's workers.

Dask's configuration is shared by all threads. So while any job runs in this process, the configured
scheduler is one that asks which job is calling. On a cluster, Dask does the same by itself.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import dask.config
from dask.base import get_scheduler

from ephyslake.flows.execution.blocks import LocalBlocks
from ephyslake.flows.execution.jobs import current_spreader

_lock = threading.Lock()
_restore = ExitStack()
_running_jobs = 0


@dataclass(frozen=True)
class _Router:
    """A Dask scheduler. Callers that are no job get `otherwise`, the setting that it replaced."""

    otherwise: Any

    def __call__(self, graph: Any, keys: Any, **options: Any) -> Any:
        if isinstance(blocks := current_spreader(), LocalBlocks):
            return blocks.compute(graph, keys)
        get = get_scheduler(scheduler=self.otherwise or default_client() or "threads")
        return get(graph, keys, **options)


def configured_scheduler() -> Any:
    """What the user has set as `scheduler` in `dask.config`, or None."""
    setting = dask.config.get("scheduler", None)
    return setting.otherwise if isinstance(setting, _Router) else setting


def default_client() -> Any:
    """The active `distributed.Client`, or None."""
    if "distributed" not in sys.modules:  # then there is none, and the import is slow
        return None
    import distributed

    try:
        return distributed.default_client()
    except ValueError:
        return None


@contextmanager
def routed_to_jobs() -> Iterator[None]:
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
