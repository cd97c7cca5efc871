"""Jobs and blocks are tasks of Dask's local schedulers."""

import io
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.diagnostics import Profiler, ProgressBar
from dask.utils import key_split
from support.lab import labelled, noise

import ephyslake
from ephyslake.flows.analysis import lookup
from ephyslake.flows.execution.executors import Cluster
from ephyslake.flows.execution.jobs import Job, parallel_map
from ephyslake.flows.execution.runs import Run


@pytest.fixture(autouse=True)
def no_own_analyses(monkeypatch):
    monkeypatch.setattr(lookup, "_own", {})


@pytest.fixture
def two(lake):
    for seed, id in enumerate("ab"):
        lake.ingest(noise(seed), id=id)
    return lake


def squares(threads=None):
    def square(number):
        if threads is not None:
            threads.add(threading.get_ident())
        return number**2

    @ephyslake.analysis("squares")
    def analysis(recording, parameters: ephyslake.Parameters, context):
        return xr.Dataset({"square": ("number", list(context.map(square, range(20))))})

    return analysis


def attempts(lake, *works, workers=2):
    with Run.start(lake._store, "test", Cluster(workers=workers)) as run:
        return list(run.execute("step", [Job("step", "item", work) for work in works]))


def test_dasks_callbacks_see_every_job_and_block(two):
    with Profiler() as profile, ProgressBar(out=(shown := io.StringIO()), dt=0.01):
        two.run(squares(), workers=2)
        assert len(Callback.active) == 2
    seen = sorted((key_split(task.key), task.key[1]) for task in profile.results)
    assert seen == [("squares", "a"), ("squares", "b")] + [
        ("squares-block", id) for id in "ab" for _ in range(20)
    ]
    blocks = [task for task in profile.results if key_split(task.key) == "squares-block"]
    assert all(task.key[2] in task.task.args for task in blocks)
    assert shown.getvalue().count("100% Completed") == 1 and not Callback.active


def test_a_scheduler_function_in_dasks_configuration_gets_jobs_and_blocks(two):
    seen = []

    def scheduler(graph, keys):
        seen.extend(map(key_split, keys))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler):
        result = two.run(squares(), workers=2)
        assert dask.config.get("scheduler") is scheduler
    assert (seen.count("squares"), seen.count("squares-block")) == (2, 40)
    assert (result.square == np.arange(20) ** 2).all()


def test_the_synchronous_scheduler_keeps_all_work_in_the_callers_thread(two):
    with dask.config.set(scheduler="synchronous"):
        two.run(squares(threads := set()))
    assert threads == {threading.get_ident()}


def test_a_configured_pool_of_one_thread_does_not_deadlock(two):
    with ThreadPoolExecutor(1) as pool, dask.config.set(scheduler=pool):
        two.run(squares(threads := set()))
        assert threads == {pool.submit(threading.get_ident).result()}


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("lazy", [True, False], ids=["returned lazy", "computed in the analysis"])
def test_a_labs_own_dask_work_uses_exactly_the_runs_workers(lake, workers, lazy):
    together, threads = threading.Barrier(workers, timeout=60), set()

    def meet(block):
        threads.add(threading.get_ident())
        together.wait()  # only passes if that many blocks run at once
        return block

    @ephyslake.analysis("total")
    def total(recording):
        samples = recording.signal().data.rechunk((1, 100))
        value = samples.map_blocks(meet, meta=samples._meta).sum()
        return xr.Dataset({"total": ((), value if lazy else value.compute(), {"units": "V"})})

    lake.ingest(labelled(np.ones((3, 600))), id="x")
    assert lake.run(total, workers=workers).total.values == 1800
    assert len(threads) == workers and dask.config.get("scheduler", None) is None


@pytest.mark.parametrize("workers", [1, 3])
def test_blocks_come_in_order_and_few_are_computed_ahead(lake, workers):
    started = []

    def block(number):
        started.append(number)
        return sum(parallel_map(abs, [number, 0]))  # a block may itself map

    def work():
        return [(value, len(started) - value) for value in parallel_map(block, range(200))]

    values, ahead = zip(*attempts(lake, work, workers=workers)[0].value, strict=True)
    assert list(values) == list(range(200)) and max(ahead) <= 8 * workers
    assert workers > 1 or started == list(range(200))


def test_the_first_failing_block_is_reported_once_no_block_is_running(lake):
    running, later_failed = set(), threading.Event()

    def block(number):
        running.add(number)
        try:
            if number == 2:
                later_failed.set()
                raise ephyslake.InputError("block 2")
            assert later_failed.wait(60)
            time.sleep(0.05)
            if number == 1:
                raise ephyslake.InputError("block 1")
        finally:
            running.discard(number)

    (ended,) = attempts(lake, lambda: list(parallel_map(block, range(500))), workers=3)
    assert ended.error == "block 1" and not running


def test_a_jobs_result_is_handed_on_while_later_jobs_run(lake):
    taken = threading.Event()
    jobs = [Job("step", "same name", work) for work in [int, *[lambda: taken.wait(60)] * 20]]
    with Run.start(lake._store, "test", Cluster(workers=2)) as run:
        results = run.execute("step", jobs)
        assert next(results).value == 0
        taken.set()
        assert [ended.value for ended in results] == [True] * 20
