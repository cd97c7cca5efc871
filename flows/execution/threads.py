"""The one place where thread counts are set. Dask does the parallel work, so libraries get one each."""

import gc
import os
from contextlib import AbstractContextManager
from typing import cast

from ephyslake.flows.execution import start_up

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)


def limit_process() -> None:
    """Give numerical libraries one thread each, in a process of our own that has not loaded them yet."""
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # looking for them reads every package
    gc.set_threshold(20_000)  # at its usual 700, the collector takes a sixth of the time of their import
    start_up.allow_in_this_process()


def limit_loaded() -> AbstractContextManager[object]:
    """Give the libraries that are already loaded one thread each, until the context ends."""
    from threadpoolctl import threadpool_limits

    return cast(AbstractContextManager[object], threadpool_limits(1))


def usable_cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)
