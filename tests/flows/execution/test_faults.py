"""Kills, full disks, crowds and Ctrl-C."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from scipy.signal import welch
from support.lab import ROOT, running, wait_for, write_edf

import ephyslake
from ephyslake.flows.ingest import conversion
from ephyslake.flows.results.stored import result_sets
from ephyslake.store.catalog.collect import collect

posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")
OPERATIONS = ["ingest", "analyze", "annotate", "rm", "gc"]


def sweep(folder, operation, fault, stride):
    words = [sys.executable, ROOT / "tests/support/fault_sweep.py", folder, operation, fault, str(stride)]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    print(done.stdout)
    assert int(done.stdout.split()[-2]) >= 2


@posix
@pytest.mark.parametrize(
    ("operation", "fault", "stride"),
    [
        ("ingest", "kill", 7),
        ("analyze", "ENOSPC", 9),
        ("annotate", "EIO", 4),
        ("rm", "kill", 2),
        ("gc", "kill", 17),
    ],
)
def test_a_fault_at_some_writes(tmp_path, operation, fault, stride):
    sweep(tmp_path, operation, fault, stride)


@posix
@pytest.mark.validate
@pytest.mark.parametrize("fault", ["kill", "ENOSPC", "EIO"])
@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_fault_at_every_write(tmp_path, operation, fault):
    sweep(tmp_path, operation, fault, 1)


WRITER = """
import sys, ephyslake
folder, me = sys.argv[1:]
lake = ephyslake.open_lake(folder + "/lake", create=True)
lake.ingest(folder + "/common.edf", f"{folder}/site{me}/own.edf", workers=1)
for turn in range(3):
    lake.annotate("common", set={f"w{me}_{turn}": turn})
    lake._store.annotate("common", attachments={"count": lambda old: (old or 0) + 1})
lake.run("band-power", workers=1)
"""
BYSTANDER = """
import pathlib, sys, time, ephyslake
from ephyslake.cli import main
folder, role = sys.argv[1:]
lake = ephyslake.open_lake(folder + "/lake", create=True)
while not pathlib.Path(folder, "stop").exists():
    if role == "gc":
        assert main(["gc", lake.location]) == 0
    else:
        for id in lake.catalog().index:
            assert lake.recording(id).select().read(0, 1024).std() > 0
    time.sleep(0.1)
"""


def test_eight_writers_a_reader_and_gc_lose_nothing(tmp_path, cli):
    truth = {str(tmp_path / "common.edf"): write_edf(tmp_path / "common.edf", 99)}
    truth |= {str(path): write_edf(path, n) for n in range(8) for path in [tmp_path / f"site{n}/own.edf"]}

    def start(script, role):
        return subprocess.Popen(
            [sys.executable, "-c", script, tmp_path, str(role)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )

    bystanders = [start(BYSTANDER, role) for role in ("gc", "read")]
    writers = [start(WRITER, n) for n in range(8)]
    errors = [process.communicate()[1] for process in writers]
    (tmp_path / "stop").touch()
    errors += [process.communicate()[1] for process in bystanders]
    assert [process.returncode for process in writers + bystanders] == [0] * 10, errors
    lake = ephyslake.open_lake(tmp_path / "lake")
    catalog = lake.catalog()
    assert sorted(catalog.source) == sorted(truth)
    for id, source in catalog.source.items():
        np.testing.assert_allclose(lake.recording(id).signal(), truth[source], atol=1e-15)
    assert len(lake.recording("common").metadata) == lake.recording("common").attachment("count") == 24
    assert lake.results("band-power").sizes["recording"] == 9
    assert cli("verify", lake.location)[0] == 0


@posix
def test_after_ctrl_c_the_same_command_finishes_the_job(tmp_path, cli, request):
    # A background job ignores Ctrl-C, and so would its children.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    for n in range(150):
        write_edf(tmp_path / f"raw/{n}.edf", n, seconds=1, events=False)
    words = ["ingest", tmp_path / "lake", tmp_path / "raw"]
    with running("ephyslake", *words, "--workers", 1, log=tmp_path / "log") as process:
        while process.poll() is None and not list(tmp_path.glob("lake/entries/*/*")):
            pass
        process.send_signal(signal.SIGINT)
        wait_for(lambda: process.poll() is not None, "the end")
    log = (tmp_path / "log").read_text()
    assert process.returncode == 130 and "Interrupted" in log and "Traceback" not in log
    assert cli("verify", tmp_path / "lake")[0] == 0
    done = len(ephyslake.open_lake(tmp_path / "lake").catalog())
    assert 0 < done < 150
    assert f"{150 - done} computed, {done} reused" in cli(*words)[1]


def test_a_file_that_changes_while_it_is_read_is_not_stored(lake, tmp_path, monkeypatch):
    write_edf(path := tmp_path / "a.edf")

    def meddle(function, items):
        write_edf(path, seed=1)
        return map(function, items)

    monkeypatch.setattr(conversion, "parallel_map", meddle)
    with pytest.raises(ephyslake.BatchError, match="changed while it was read"):
        lake.ingest(path)
    assert lake.catalog().empty and not list(Path(lake.location).rglob("*.zarr"))


class LakeMachine(RuleBasedStateMachine):
    """The model: each recording's samples and notes, and the windows that it was analysed with."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.lake = ephyslake.open_lake(self.folder / "lake", create=True)
        self.model, self.analysed = {}, set()

    def teardown(self):
        shutil.rmtree(self.folder)

    @rule(name=st.sampled_from("abc"), edition=st.integers(0, 1))
    def ingest(self, name, edition):
        samples = write_edf(self.folder / f"{name}.edf", seed=ord(name) * 2 + edition, seconds=2)
        assert self.lake.ingest(self.folder / f"{name}.edf") == [name]
        self.model[name] = self.model.get(name, {"bad": [], "metadata": {}}) | {
            "samples": samples,
            "edition": edition,
        }

    @precondition(lambda self: self.model)
    @rule(data=st.data(), bad=st.sampled_from(["O1", "Cz"]), note=st.sampled_from("xy"))
    def annotate(self, data, bad, note):
        name = data.draw(st.sampled_from(sorted(self.model)))
        self.lake._store.annotate(name, metadata={"note": note}, attachments={"bad_channels": [bad]})
        self.model[name] |= {"bad": [bad], "metadata": {"note": note}}

    @precondition(lambda self: self.model)
    @rule(window_s=st.sampled_from([0.5, 1.0]))
    def analyse(self, window_s):
        self.lake.run("band-power", window_s=window_s)
        self.analysed |= {(name, self.inputs(name), window_s) for name in self.model}

    @precondition(lambda self: self.model)
    @rule(data=st.data())
    def remove(self, data):
        self.lake._store.remove(name := data.draw(st.sampled_from(sorted(self.model))))
        del self.model[name]

    @rule()
    def collect(self):
        collect(self.lake._store, 0)
        # A result goes with its samples. One that other bad channels made stale stays, in case they return.
        samples = {(name, held["edition"]) for name, held in self.model.items()}
        self.analysed = {item for item in self.analysed if (item[0], item[1][0]) in samples}

    def inputs(self, name):
        """What a recording's band power depends on."""
        return self.model[name]["edition"], *self.model[name]["bad"]

    def current(self):
        return {item for item in self.analysed if item[0] in self.model and self.inputs(item[0]) == item[1]}

    @invariant()
    def agrees(self):
        assert list(self.lake.catalog().index) == sorted(self.model)
        for name, held in self.model.items():
            recording = self.lake.recording(name)
            np.testing.assert_allclose(recording.select().read(0, 256), held["samples"], atol=1e-15)
            assert (recording.bad_channels, recording.metadata) == (held["bad"], held["metadata"])
        seen = set()
        for found in result_sets(self.lake._store):
            for name in found.recordings:
                window_s = found.parameters["window_s"]
                expected = welch(self.model[name]["samples"], 128, nperseg=int(128 * window_s))[1]
                np.testing.assert_allclose(found.open(name).psd, expected, rtol=1e-9)
                seen.add((name, self.inputs(name), window_s))
        assert seen == self.current()


@pytest.mark.parametrize("examples", [12, pytest.param(150, marks=pytest.mark.validate)])
def test_the_lake_follows_a_simple_model(examples):
    run_state_machine_as_test(LakeMachine, settings=settings(max_examples=examples, stateful_step_count=20))
