"""Many jobs go to local processes."""

import multiprocessing
import os

import dask
import numpy as np
import pytest
from dask.diagnostics import Profiler
from support.lab import write_edf

import ephyslake
from ephyslake.flows.analysis import lookup
from ephyslake.flows.execution import executors

PLUGIN = """
import os
import xarray as xr
import pytest
import ephyslake

@ephyslake.analysis("where")
def where(recording):
    if recording.id == "00" and os.environ["DIE"] == "yes":
        os._exit(9)
    first = recording.select().read(0, 1)[0, 0]
    return xr.Dataset({"pid": os.getpid(), "first": ((), first, {"units": "V"})})
"""


def test_a_process_that_dies_costs_only_its_own_job(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(executors, "_PROCESSES_FROM", 10)
    monkeypatch.setattr(lookup, "_own", {})
    truth = [write_edf(tmp_path / f"raw/{n:02}.edf", n, seconds=1, events=False)[0, 0] for n in range(24)]
    (tmp_path / "plugin.py").write_text(PLUGIN)
    assert cli("ingest", tmp_path / "lake", tmp_path / "raw", "--workers", 2)[0] == 0
    words = ["analyze", tmp_path / "lake", "where", "--plugin", tmp_path / "plugin.py", "--workers", 2]
    monkeypatch.setenv("DIE", "yes")
    status, _, errors = cli(*words)
    lake = ephyslake.open_lake(tmp_path / "lake")
    assert status == 1 and "where 00: a worker process died" in errors
    with pytest.warns(ephyslake.EphyslakeWarning, match="lacks 00, which failed"):
        assert list(lake.results("where").recording) == [f"{n:02}" for n in range(1, 24)]
    monkeypatch.setenv("DIE", "no")
    assert cli(*words)[0] == 0
    result = lake.results("where")
    np.testing.assert_allclose(result["first"], truth)
    assert len(set(result.pid.values)) > 1 and not multiprocessing.active_children()


def test_dasks_configuration_can_ask_for_processes(lake, tmp_path):
    for n in range(3):
        write_edf(tmp_path / f"raw/{n}.edf", n)
    with dask.config.set(scheduler="processes", num_workers=1), Profiler() as profile:
        lake.ingest(tmp_path / "raw")
    assert [task.key[1] for task in profile.results] == ["0", "1", "2"]
    assert os.getpid() not in {task.worker_id for task in profile.results}
