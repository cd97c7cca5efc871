"""Checking that a cluster's worker can do our work: it needs the same ephyslake, and access to the lake.

A worker that fails the check is called unfit.
"""

import secrets
from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import Any

import cloudpickle

from ephyslake.store.errors import listing
from ephyslake.store.storage import Storage

_REFUSED = "this worker cannot do ephyslake's work"


def checked_call(storage: Storage) -> Callable[..., Any]:
    """A function for tasks, which checks its worker once in a run and then calls a pickled function.

    Workers may join at any time, so the check is part of every task. An unfit worker raises an error
    that `refusal` reads. The function is local so that it is sent whole: the worker may lack this module.
    """
    wanted, pickled_storage, run = version("ephyslake"), cloudpickle.dumps(storage), secrets.token_hex(8)

    def problem() -> str:
        import importlib.metadata
        import importlib.util

        if importlib.util.find_spec("ephyslake") is None:
            return f"lack ephyslake; install version {wanted} there"
        if (found := importlib.metadata.version("ephyslake")) != wanted:
            return f"have ephyslake {found}; install version {wanted} there"
        lake = cloudpickle.loads(pickled_storage)
        try:
            lake.read("ephyslake.json")
        except OSError:
            return f"cannot see the lake at {lake.location}; mount it at the same path, or give them access"
        return ""

    def call(function: bytes = b"", *arguments: bytes, dask_worker: Any = None) -> bytes:
        import distributed

        worker = dask_worker or distributed.get_worker()
        passed = vars(worker).setdefault("ephyslake_runs", set())
        if run not in passed:
            if found := problem():
                raise RuntimeError(_REFUSED, worker.address, found)
            passed.add(run)
        if not function:
            return b""
        return bytes(cloudpickle.dumps(cloudpickle.loads(function)(*map(cloudpickle.loads, arguments))))

    return call


def refusal(error: object) -> dict[str, str]:
    """The worker's address and its problem, if this is the error of an unfit worker."""
    if isinstance(error, RuntimeError) and error.args[:1] == (_REFUSED,):
        return {error.args[1]: error.args[2]}
    return {}


def describe_unfit(unfit: Mapping[str, str]) -> str:
    """One line that names the workers and their problems."""
    by_problem: dict[str, list[str]] = {}
    for address, problem in unfit.items():
        by_problem.setdefault(problem, []).append(address)
    return "; ".join(f"workers {listing(who, 4)} {problem}" for problem, who in by_problem.items())
