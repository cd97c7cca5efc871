"""Breaks a command at its Nth write, for every Nth N: `fault_sweep.py FOLDER OPERATION FAULT STRIDE`.

Writes are counted where Python asks the system for them, so the lake's own code is not trusted to say when
it writes. Each trial is a fork of this process, which has loaded everything and has no threads.
"""

import contextlib
import errno
import io
import itertools
import os
import pickle
import shutil
import signal
import sys
import traceback
from pathlib import Path

import dask.array  # noqa: F401
from lab import write_edf

import ephyslake
from ephyslake import cli
from ephyslake.flows.analysis import compute  # noqa: F401
from ephyslake.flows.execution import local  # noqa: F401
from ephyslake.flows.ingest import annotate, batch, verify  # noqa: F401
from ephyslake.flows.results import stored
from ephyslake.store.catalog import collect  # noqa: F401

folder, operation, fault, stride = Path(sys.argv[1]), sys.argv[2], sys.argv[3], int(sys.argv[4])
lake, base = folder / "lake", folder / "base"
COMMANDS = {
    "ingest": ["ingest", lake, folder / "a.edf", "--set", "site=x", "--workers", 1],
    "analyze": ["analyze", lake, "band-power", "--recording", "a", "--window-s", 1, "--workers", 1],
    "annotate": ["annotate", lake, "a", "--bad", "Cz", "--set", "group=HC"],
    "rm": ["rm", lake, "a"],
    "gc": ["gc", lake, "--grace-hours", 0],
}
WRITES = {"os.mkdir", "os.link", "os.rename", "os.remove", "os.rmdir", "fsync"}


def forked(function, *arguments):
    """The function's value, or None if its process was killed."""
    answer = folder / "answer"
    answer.unlink(missing_ok=True)
    if (child := os.fork()) == 0:
        try:
            answer.write_bytes(pickle.dumps(function(*arguments)))
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return None if status else pickle.loads(answer.read_bytes())


def run(*words):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(errors := io.StringIO()):
        return cli.main([str(word) for word in words]), errors.getvalue()


def broken_run(at):
    count, fsync = itertools.count(1), os.fsync

    def hook(event, details):
        opens = event == "open" and details[2] & os.O_WRONLY and str(details[0]).startswith(str(lake))
        if (opens or event in WRITES) and next(count) == at:
            if fault == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            raise OSError(getattr(errno, fault), os.strerror(getattr(errno, fault)))

    os.fsync = lambda descriptor: (hook("fsync", ()), fsync(descriptor))
    sys.addaudithook(hook)
    status, errors = run(*COMMANDS[operation])
    return status, errors, next(count) > at


def state():
    opened, seen = ephyslake.open_lake(lake), {}
    for id in opened.catalog().index:
        recording = opened.recording(id)
        seen[id] = (
            recording.select().read(0, 1024).tobytes(),
            dict(recording.metadata),
            recording.bad_channels,
            recording.events.to_dict(),
        )
    for found in stored.result_sets(opened._store):
        seen[found.label] = found.recordings, found.open().psd.values.tobytes()
    return seen


def check(before, after):
    assert state() in (before, after), "neither the old state nor the new"
    assert (verdict := run("verify", lake))[0] == 0, verdict
    removed_already = operation == "rm" and state() == after
    assert (rerun := run(*COMMANDS[operation]))[0] == (2 if removed_already else 0), rerun
    assert state() == after
    return stores()


def stores():
    assert run("gc", lake, "--grace-hours", 0)[0] == 0
    return sum(any(path.is_file() for path in store.rglob("*")) for store in lake.rglob("*.zarr"))


def prepare():
    for name, seed in (("a", 0), ("b", 1)):
        write_edf(folder / f"{name}.edf", seed)
    for words in (
        ["ingest", lake, folder / "a.edf", folder / "b.edf"],
        ["analyze", lake, "band-power"],
        ["rm", lake, "b"],
    ):
        assert run(*words)[0] == 0
    write_edf(folder / "a.edf", 2, seconds=300)
    return state()


before = forked(prepare)
shutil.copytree(lake, base)
after, clean = forked(lambda: (run(*COMMANDS[operation]), state(), stores())[1:])
assert (before == after) == (operation == "gc")
for trials, at in enumerate(itertools.count(1, stride)):  # noqa: B007
    shutil.rmtree(lake)
    shutil.copytree(base, lake)
    status, errors, reached = forked(broken_run, at) or (None, "", True)
    if not reached:
        break
    if status:
        cause = os.strerror(getattr(errno, fault))
        assert status == 1 and cause in errors and "again" in errors and "Traceback" not in errors, (
            at,
            errors,
        )
    assert forked(check, before, after) == clean, at
print(f"{operation}, {fault}: {trials} trials")
