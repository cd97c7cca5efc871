"""Converting one large file of each format, beside a plain copy of it."""

import shutil
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
import numpy as np
from edf_files import MICROVOLTS_A_COUNT, SFREQ, WIDTH, write_counts
from harness import EPHYSLAKE, figure, measure, run
from numpy.typing import NDArray
from scipy.io import savemat
from scipy.signal import lfilter

import ephyslake

BLOCK = 256 * SFREQ
TARGET = "100 MB/s or more, under 1 GB"
COPY = "import os, shutil, sys; shutil.copyfile(*sys.argv[1:]); os.fsync(os.open(sys.argv[2], os.O_RDWR))"

_NOISE = np.random.default_rng(0).normal(0, 50, (WIDTH, BLOCK))
COUNTS = lfilter([1], [1, -0.95], _NOISE).astype(np.int16)


def blocks(n_blocks: int) -> Iterator[NDArray[np.int16]]:
    """Counts (channel, sample) like EEG. Each channel takes another's samples in the next block."""
    return (np.roll(COUNTS, number, axis=0) for number in range(n_blocks))


def microvolts(counts: NDArray[np.int16]) -> NDArray[np.float32]:
    return (counts * MICROVOLTS_A_COUNT).astype(np.float32)


def write_edf(folder: Path, n_blocks: int) -> Path:
    return write_counts(folder / "night.edf", n_blocks * BLOCK // SFREQ, blocks(n_blocks))


def write_hdf5(folder: Path, n_blocks: int) -> Path:
    with h5py.File(folder / "night.h5", "w") as file:
        dataset = file.create_dataset("data", (n_blocks * BLOCK, WIDTH), "f4")
        dataset.attrs["fs"] = SFREQ
        for number, block in enumerate(blocks(n_blocks)):
            dataset[number * BLOCK : (number + 1) * BLOCK] = microvolts(block).T
    return folder / "night.h5"


def write_mat73(folder: Path, n_blocks: int) -> Path:
    """Compressed in chunks of 64 kB, as MATLAB saves."""
    rows = 256
    with h5py.File(folder / "night.mat", "w", userblock_size=512) as file:
        shape = (n_blocks * BLOCK, WIDTH)
        dataset = file.create_dataset("data", shape, "f4", chunks=(rows, WIDTH), compression="gzip")
        dataset.attrs["MATLAB_class"] = np.bytes_("single")
        file.create_dataset("Fs", data=[[float(SFREQ)]]).attrs["MATLAB_class"] = np.bytes_("double")
        # Deflating a gigabyte takes longer than the benchmark, so every block repeats the last.
        last = microvolts(np.roll(COUNTS, n_blocks - 1, axis=0)).T
        chunks = [zlib.compress(last[start : start + rows].tobytes(), 3) for start in range(0, BLOCK, rows)]
        for number in range(n_blocks * len(chunks)):
            dataset.id.write_direct_chunk((number * rows, 0), chunks[number % len(chunks)])
    with (folder / "night.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return folder / "night.mat"


def write_eeglab(folder: Path, n_blocks: int) -> Path:
    with (folder / "night.fdt").open("wb") as file:
        for block in blocks(n_blocks):
            file.write(microvolts(block).T.astype("<f4").tobytes())
    eeg = {"data": "night.fdt", "srate": SFREQ, "nbchan": WIDTH, "pnts": n_blocks * BLOCK, "trials": 1}
    savemat(folder / "night.set", {"EEG": eeg})
    return folder / "night.set"


FORMATS: dict[str, tuple[Callable[[Path, int], Path], int]] = {
    "EDF": (write_edf, 2),
    "HDF5": (write_hdf5, 4),
    "MAT v7.3, compressed": (write_mat73, 4),
    "EEGLAB": (write_eeglab, 4),
}


def main(folder: Path, quick: bool) -> None:
    for name, (write, sample_bytes) in FORMATS.items():
        work = folder / "work"
        work.mkdir()
        n_blocks = round((6e7 if quick else 1e9) / (COUNTS.size * sample_bytes))
        path = write(work, n_blocks)
        largest = max(work.iterdir(), key=lambda file: file.stat().st_size)
        copy = measure((sys.executable, "-c", COPY, largest, work / "copy"))
        (work / "copy").unlink()
        ours = measure((*EPHYSLAKE, "ingest", work / "lake", path, "--unit", "uV"))
        stored = ephyslake.open_lake(work / "lake").recording("night").signal()
        expected = np.roll(COUNTS, n_blocks - 1, axis=0)[:, -SFREQ:] * MICROVOLTS_A_COUNT * 1e-6
        np.testing.assert_allclose(stored[:, -SFREQ:], expected, rtol=1e-6, atol=1e-15)
        megabytes = n_blocks * COUNTS.size * sample_bytes / 1e6
        figure(
            f"convert {megabytes:.0f} MB of samples from {name}",
            f"{megabytes / ours.seconds:.0f} MB/s ({ours.seconds:.3g} s), {ours.peak_mb:.0f} MB; "
            f"a plain copy {copy.seconds:.3g} s",
            TARGET,
        )
        shutil.rmtree(work)


if __name__ == "__main__":
    run(main)
