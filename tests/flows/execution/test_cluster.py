"""Real `dask scheduler` and `dask worker` processes."""

import re
from contextlib import ExitStack

import dask
import httpx
import pytest
import xarray as xr
from distributed import Client
from support.lab import ROOT, free_port, listens, noise, running, wait_for, write_edf

import ephyslake
from ephyslake.flows.analysis import lookup
from ephyslake.flows.execution import executors

DIES_ONCE = """
import os, pathlib
import xarray as xr
import ephyslake

def block(number):
    marker = pathlib.Path({marker!r})
    if number == 5 and not marker.exists():
        marker.write_text(str(os.getpid()))
        os._exit(9)
    return number, os.getpid()

@ephyslake.analysis("dies-once")
def dies_once(recording, parameters: ephyslake.Parameters, context):
    numbers, pids = zip(*context.map(block, range(12)))
    return xr.Dataset(dict(number=("block", list(numbers)), pid=("block", list(pids))))
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    logs, port = tmp_path_factory.mktemp("cluster"), free_port()
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"),
    )
    with ExitStack() as stack:
        stack.enter_context(
            running("dask", "scheduler", "--port", port, *local, log=logs / "scheduler", cwd=logs)
        )
        for n in range(2):
            stack.enter_context(
                running(
                    "dask",
                    "worker",
                    address,
                    "--nthreads",
                    1,
                    "--no-nanny",
                    *local,
                    log=logs / str(n),
                    cwd=logs,
                )
            )
        wait_for(lambda: listens(port), "the scheduler")
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=240)
        yield client


@pytest.fixture(autouse=True)
def no_own_analyses(monkeypatch):
    monkeypatch.setattr(lookup, "_own", {})


def tasks_done(client):
    counts = client.run_on_scheduler(
        lambda dask_scheduler: {n: p.state_counts["memory"] for n, p in dask_scheduler.task_prefixes.items()}
    )
    return dict(counts)


def test_results_equal_the_local_ones(cluster, tmp_path, cli):
    for n in range(3):
        write_edf(tmp_path / f"raw/{n}.edf", n, seconds=9000 if n == 0 else 8)
    results = []
    for name, where in (("remote", ["--scheduler", cluster.scheduler.address]), ("local", [])):
        assert cli("ingest", tmp_path / name, tmp_path / "raw", *where)[0] == 0
        assert cli("analyze", tmp_path / name, "band-power", *where)[0] == 0
        assert (
            cli(
                "analyze",
                tmp_path / name,
                "line-length",
                "--plugin",
                ROOT / "examples/line_length.py",
                *where,
            )[0]
            == 0
        )
        lake = ephyslake.open_lake(tmp_path / name)
        results.append([lake.results(analysis).load() for analysis in ("band-power", "line-length")])
    for remote, local in zip(*results, strict=True):
        xr.testing.assert_equal(remote, local)
    done = tasks_done(cluster)
    assert [done[name] for name in ("ingest", "band-power", "band-power-block", "line-length")] == [
        3,
        3,
        2,
        3,
    ]
    assert any("signal" in name for name in done)  # the graph of the lab's own analysis


@pytest.mark.parametrize("how", ["active", "configured"])
def test_the_users_client_is_used(cluster, lake, how):
    before = tasks_done(cluster).get("ingest", 0)
    with Client(cluster.scheduler.address) if how == "active" else dask.config.set(scheduler=cluster):
        lake.ingest(samples := noise(), id="x")
        assert lake.recording("x").signal().max() == samples.max()
    assert tasks_done(cluster)["ingest"] == before + 1


@pytest.mark.parametrize(
    ("target", "replacement", "message"),
    [
        ("importlib.util.find_spec", "lambda name: None", "lack ephyslake"),
        ("importlib.metadata.version", "lambda name: '0.0.1'", "have ephyslake 0.0.1"),
        ("local.LocalStorage.read", "lambda *_: open('no such mount')", "cannot see the lake"),
    ],
)
def test_unfit_workers_are_reported_before_any_work(
    cluster, lake, cli, tmp_path, target, replacement, message
):
    write_edf(tmp_path / "a.edf")
    worker, prelude = (
        next(iter(cluster.nthreads())),
        "import importlib.metadata, importlib.util, sys, ephyslake.store.storage.local as local; ",
    )
    cluster.run(lambda: exec(f"{prelude}sys.kept = {target}; {target} = {replacement}"), workers=[worker])
    try:
        status, _, errors = cli(
            "ingest", lake.location, tmp_path / "a.edf", "--scheduler", cluster.scheduler.address
        )
    finally:
        cluster.run(lambda: exec(f"{prelude}{target} = sys.kept"), workers=[worker])
    assert status == 2 and f"workers {worker} {message}" in errors and lake.catalog().empty


def test_a_scheduler_that_is_not_there(lake, cli, tmp_path, monkeypatch, dead_port):
    monkeypatch.setattr(executors, "_CONNECT_S", 0.2)
    write_edf(tmp_path / "a.edf")
    status, _, errors = cli(
        "ingest", lake.location, tmp_path / "a.edf", "--scheduler", f"127.0.0.1:{dead_port}"
    )
    assert status == 2 and "no Dask scheduler answers" in errors


WAITS = """
import pathlib, time
import xarray as xr
import ephyslake

@ephyslake.analysis("waits")
def waits(recording):
    while not pathlib.Path({marker!r}).exists():
        time.sleep(0.05)
    return xr.Dataset(dict(answer=42))
"""


def test_a_local_cluster_prints_the_address_of_its_dashboard(tmp_path):
    write_edf(tmp_path / "a.edf")
    (tmp_path / "plugin.py").write_text(WAITS.format(marker=str(tmp_path / "seen")))
    (tmp_path / "study.toml").write_text(
        'lake = "lake"\nplugins = ["plugin.py"]\n[[ingest]]\npath = "a.edf"\n[[analysis]]\nname = "waits"\n'
        "[cluster]\nworkers = 1\nprocesses = true\n"
    )
    log = tmp_path / "log"
    with running("ephyslake", "run", tmp_path / "study.toml", log=log) as process:
        found = wait_for(
            lambda: re.search(r"Dask dashboard: (http://127\S+)\n", log.read_text()), "the address"
        )
        page = httpx.get(found[1], trust_env=False, timeout=120)
        (tmp_path / "seen").touch()
        assert process.wait(240) == 0
    assert page.status_code == 200 and "bokeh" in page.text.lower()
    expected = ("ingest:", "waits:", "a: edf", "Dask dashboard", "Cleaning", "2 computed")
    assert [line for line in log.read_text().splitlines() if not line.startswith(expected)] == []


def test_a_worker_killed_mid_run_loses_nothing(cluster, lake, cli, tmp_path):
    """Last, since it leaves the cluster one worker short."""
    (tmp_path / "plugin.py").write_text(DIES_ONCE.format(marker=str(tmp_path / "died")))
    lake.ingest(noise(), id="x")
    status, _, errors = cli(
        "analyze",
        lake.location,
        "dies-once",
        "--plugin",
        tmp_path / "plugin.py",
        "--scheduler",
        cluster.scheduler.address,
    )
    assert status == 0, errors
    result = lake.results("dies-once", recording="x")
    assert list(result.number) == list(range(12)) and result.pid[5] != int((tmp_path / "died").read_text())
    assert len(cluster.nthreads()) == 1 and cli("verify", lake.location)[0] == 0
