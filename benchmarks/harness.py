"""Runs whole processes side by side, and prints median ratios and peak memory.

A benchmark is a script `bench_<topic>.py` with `main(folder, quick)`, which ends with `harness.run(main)`.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

Command = Sequence[object]
EPHYSLAKE = (sys.executable, "-m", "ephyslake")


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float = 0.0
    output: str = ""

    def scaled(self, factor: float) -> "Measured":
        """For a peer that was timed on a part of the work."""
        return Measured(self.seconds * factor, self.peak_mb, self.output)


def script(path: str | Path, *arguments: object) -> Command:
    """The command for a Python file under `benchmarks/`."""
    return (sys.executable, Path(__file__).parent / path, *arguments)


def measure(*commands: Command, repeats: int = 1, before: Callable[[], object] | None = None) -> Measured:
    """The median wall time of the commands in a row, and the peak memory summed over their processes."""
    runs = []
    for _ in range(repeats):
        if before:
            before()
        parts = [_once(command) for command in commands]
        runs.append((sum(part.seconds for part in parts), max(part.peak_mb for part in parts)))
    return Measured(statistics.median(run[0] for run in runs), max(run[1] for run in runs), parts[-1].output)


def in_turns(*sides: Callable[[int], Measured], repeats: int) -> list[Measured]:
    """Each side's median run. They take turns, so that a slow spell of the machine falls on all of them."""
    turns = [[side(turn) for side in sides] for turn in range(repeats)]
    return [sorted(runs, key=lambda run: run.seconds)[repeats // 2] for runs in zip(*turns, strict=True)]


def in_process(work: Callable[[Any], object], items: Iterable[Any]) -> Measured:
    """The median wall time of `work` over the items, for what is quicker than starting Python."""
    times = []
    for item in items:
        started = time.perf_counter()
        work(item)
        times.append(time.perf_counter() - started)
    return Measured(statistics.median(times))


def cpu_times(*sides: Callable[[], object], repeats: int = 3) -> list[Measured]:
    """Each side's median CPU seconds in this process, with numerical libraries held to one thread."""

    def timed(work: Callable[[], object], _: int) -> Measured:
        started = time.process_time()
        work()
        return Measured(time.process_time() - started)

    with threadpool_limits(1):
        return in_turns(*(partial(timed, side) for side in sides), repeats=repeats)


def fastest(*commands: Command) -> Measured:
    """The quickest of a peer's ways to do the work, such as one process or two."""
    return min((measure(command) for command in commands), key=lambda measured: measured.seconds)


def _once(command: Command) -> Measured:
    if hasattr(os, "sync"):  # or a side that syncs would wait for the files that others left unsynced
        os.sync()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=errors)
        with ThreadPoolExecutor(1) as watcher:
            peak = watcher.submit(_peak_bytes, process)
            process.wait()
            seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{command} exited with {process.returncode}:\n{errors.read()[-4000:]}")
        return Measured(seconds, peak.result() / 1e6, output.read())


def _peak_bytes(process: subprocess.Popen) -> int:
    peak, family, polls = 0, [], 0
    while process.poll() is None:
        with suppress(psutil.Error):
            if polls % 10 == 0:  # finding children reads the whole process table
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        polls += 1
        time.sleep(0.02)
    return peak


def compare(work: str, ours: Measured, peer_name: str, peer: Measured, target: str) -> None:
    def side(measured: Measured) -> str:
        return f"{measured.seconds:.3g} s" + (f", {measured.peak_mb:.0f} MB" if measured.peak_mb else "")

    figure(
        work, f"{side(ours)}; {peer_name} {side(peer)}; {peer.seconds / ours.seconds:.2f}× as fast", target
    )


def figure(work: str, value: str, target: str) -> None:
    print(f"| {work} | {value} | {target} |", flush=True)


def run(main: Callable[[Path, bool], None]) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true", help="a small size")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory(prefix="ephyslake-bench-") as folder:
        main(Path(folder), quick)
