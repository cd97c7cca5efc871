"""Small simulated recordings, and processes that tests start and stop."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from edfio import Edf, EdfAnnotation, EdfSignal

ROOT = Path(__file__).resolve().parents[2]
NAMES = ("O1", "Cz", "Fz")


def write_edf(path, seed=0, seconds=8, names=NAMES, sfreq=128, events=True, **header):
    """Gives its samples in volts, as edfio holds them."""
    rng = np.random.default_rng(seed)
    signals = [
        EdfSignal(
            rng.normal(0, 20, seconds * sfreq),
            sfreq,
            label=name,
            physical_dimension="uV",
            physical_range=(-500, 500),
        )
        for name in names
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    Edf(signals, annotations=[EdfAnnotation(1, 0, "go")] if events else None, **header).write(path)
    return np.array([signal.data for signal in signals]) * 1e-6


def labelled(values, sfreq=100.0, names=None, times=None, units="V"):
    coords = {"channel": list(names or (f"E{n}" for n in range(len(values))))}
    if times is not None:
        coords["time"] = times
    return xr.DataArray(values, coords, ("channel", "time"), attrs={"sfreq": sfreq, "units": units})


def noise(seed=0, width=3, length=1000, **options):
    return labelled(np.random.default_rng(seed).normal(0, 1e-5, (width, length)), **options)


def files_of(folder):
    """Every file's content, to show that nothing changed."""
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.2)
    return value


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def command(*words, env=None, cwd=None):
    """`ephyslake` as a process of its own."""
    words = [sys.executable, "-m", "ephyslake", *map(str, words)]
    return subprocess.run(
        words, capture_output=True, text=True, env=os.environ | (env or {}), cwd=cwd, timeout=600
    )


@contextmanager
def running(module, *words, log, env=None, cwd=None):
    """A Python module as a process, ended afterwards together with its children."""
    with Path(log).open("w") as output:
        words = [sys.executable, "-m", module, *map(str, words)]
        process = subprocess.Popen(words, stdout=output, stderr=output, env=os.environ | (env or {}), cwd=cwd)
        try:
            yield process
        finally:
            if process.poll() is None:
                for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                    try:
                        member.kill()
                    except psutil.NoSuchProcess:
                        continue
            process.wait()
