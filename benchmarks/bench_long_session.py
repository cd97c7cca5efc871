"""Peak memory while ingesting a short and a long session of acquisition systems, beside neo alone."""

import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from harness import EPHYSLAKE, figure, measure, run

import ephyslake

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import system_files

WIDTH, BLOCK = 16, 1 << 18
COUNTS = np.random.default_rng(0).integers(-50, 50, (WIDTH, BLOCK), np.int16)
# Reads every sample block by block, and keeps none.
NEO_ALONE = """
import sys, neo.rawio
reader = getattr(neo.rawio, sys.argv[1])(sys.argv[2])
reader.parse_header()
length = reader.get_signal_size(0, 0, 0)
for start in range(0, length, 1 << 18):
    reader.get_analogsignal_chunk(0, 0, start, min(start + (1 << 18), length), 0).copy()
"""


def write_neuralynx(folder: Path, n_blocks: int) -> Path:
    onsets = np.arange(0, n_blocks * BLOCK, 512) / system_files.RATE
    for number, row in enumerate(COUNTS, 1):
        system_files.ncs(folder / f"CSC{number}.ncs", np.tile(row, n_blocks), onsets)
    return folder


def write_openephys(folder: Path, n_blocks: int) -> Path:
    stamps = np.arange(0, n_blocks * BLOCK, 1024)
    for number, row in enumerate(COUNTS, 1):
        system_files.continuous(folder / f"100_CH{number}.continuous", np.tile(row, n_blocks), stamps)
    return folder


def write_blackrock(folder: Path, n_blocks: int) -> Path:
    return system_files.nsx(folder / "session.ns6", [(0, np.tile(COUNTS, n_blocks))], period=1)


# Each format's writer, neo's reader, and the volts of a count.
FORMATS: dict[str, tuple[Callable[[Path, int], Path], str, float]] = {
    "Neuralynx": (write_neuralynx, "NeuralynxRawIO", -1e-6),
    "Open Ephys": (write_openephys, "OpenEphysRawIO", 0.195e-6),
    "Blackrock": (write_blackrock, "BlackrockRawIO", 0.25e-6),
}


def main(folder: Path, quick: bool) -> None:
    sizes = (4, 16) if quick else (30, 240)
    for name, (write, reader, step) in FORMATS.items():
        ours, theirs = [], []
        for n_blocks in sizes:
            work = folder / "work"
            (work / "session").mkdir(parents=True)
            path = write(work / "session", n_blocks)
            ours.append(measure((*EPHYSLAKE, "ingest", work / "lake", path)))
            theirs.append(measure((sys.executable, "-c", NEO_ALONE, reader, path)))
            stored = ephyslake.open_lake(work / "lake").recording("session").signal()
            np.testing.assert_allclose(stored[:, -100:], COUNTS[:, -100:] * step)
            shutil.rmtree(work)
        short, long = (n_blocks * COUNTS.nbytes / 1e6 for n_blocks in sizes)
        figure(
            f"ingest {short:.0f} and {long:.0f} MB from {name}",
            f"{ours[0].peak_mb:.0f} and {ours[1].peak_mb:.0f} MB, {long / ours[1].seconds:.0f} MB/s; "
            f"neo alone, only reading, {theirs[0].peak_mb:.0f} and {theirs[1].peak_mb:.0f} MB",
            "the long one within 1.25× of the short one's memory",
        )


if __name__ == "__main__":
    run(main)
