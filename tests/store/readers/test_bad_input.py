"""Damaged and overstated files give data or one of our errors: no traceback, hang or runaway memory."""

import json
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
from support.files import (
    MAT73_HEADER,
    opened,
    write_brainvision,
    write_edf,
    write_eeglab,
    write_hdf5,
    write_mat,
)

from ephyslake.store.errors import InputError, collect_warnings
from ephyslake.store.readers import ReadOptions, open_sources

COUNTS = np.random.default_rng(0).integers(-99, 99, (2, 40))
NOTES = [b"+0\x14\x14\0+0.5\x1530\x14Sleep stage W\x14\0", b"+5\x14\x14\0+5.5\x14go\x14stop\x14\0"]
MARKERS = ["New Segment,,1,1,0,20210302223005000000", "New Segment,,9,1,0,20210302223015000000", "S,1,5,1,0"]
NASTY = [
    b"0",
    b"-1",
    b"99999999",
    b"1e308",
    b"1e-308",
    b"nan",
    b"inf",
    b" ",
    b",",
    b"\n",
    b"\0",
    b"\x14",
    b"../",
]
NASTY += [b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", b"\0\0\0\0", b"\0\0\0\0\0\0\xf8\x7f", b"\xef\x7f"]


def write_text(path, text):
    path.write_text(text)
    return path


def wfdb(folder):
    write_text(folder / "a.hea", "a 2 360 40\na.mat 16 200(3)/mV 11 0 0 0 0 I\na.mat 16 200 11 0 0 0 0 II\n")
    return write_mat(folder / "a.mat", {"val": COUNTS.astype(np.int16)}, "4")


def eeglab(folder):
    event = ({"type": "boundary", "latency": 9.5}, {"type": 3.0, "latency": 20.0})
    return write_eeglab(folder / "a.set", COUNTS, version="6", fdt=True, event=event, icaweights=np.eye(2))


def fif(folder):
    raw = mne.io.RawArray(COUNTS * 1e-6, mne.create_info(2, 100, "eeg"), verbose="error")
    raw.save(folder / "a_raw.fif", verbose="error")
    return folder / "a_raw.fif"


TRIALS = {
    "trial": [COUNTS * 1.0] * 2,
    "time": [np.arange(40) / 100] * 2,
    "label": ["a", "b"],
    "fsample": 100.0,
}
BRAINTRAK = {"t": np.arange(40) / 100, "data": COUNTS.T * 1.0, "colheaders": ["a", "b"], "epoch_score": ["W"]}
SEEDS = {
    "edf": lambda f: write_edf(
        f / "a.edf", {"Cz": COUNTS[0], "Status": COUNTS[1]}, annotations=NOTES, kind="EDF+D"
    ),
    "bdf": lambda f: write_edf(
        f / "a.bdf", {"Cz": COUNTS[0], "Status": COUNTS[1]}, annotations=NOTES, bdf=True
    ),
    "brainvision": lambda f: write_brainvision(f / "a.vhdr", COUNTS, markers=MARKERS),
    "brainvision text": lambda f: write_brainvision(f / "a.vhdr", COUNTS[:, :12], binary=None),
    "wfdb": wfdb,
    "eeglab": eeglab,
    "fieldtrip": lambda f: write_mat(f / "a.mat", {"data": TRIALS}, "6"),
    "braintrak": lambda f: write_mat(f / "a.mat", BRAINTRAK, "6"),
    "version 7.3": lambda f: write_mat(f / "a.mat", BRAINTRAK, "7.3"),
    "hdf5": lambda f: write_hdf5(f / "a.h5", {"data": COUNTS, "t": np.arange(40) / 100}),
    "fif": fif,
    "compressed": lambda f: write_mat(f / "a.mat", BRAINTRAK, "7"),
    "text": lambda f: write_text(
        f / "a.csv", "t,a (uV),marker\n" + "".join(f"0.{n:02},{n}.5,x\n" for n in range(20))
    ),
}


def mutated(content, random):
    content = bytearray(content)
    for _ in range(random.integers(1, 4)):
        at, kind = int(random.integers(len(content) + 1)), random.random()
        piece = NASTY[random.integers(len(NASTY))] if kind < 0.7 else random.bytes(1)
        if kind < 0.1:
            content[at:at] = piece
        elif kind > 0.97:
            del content[at:]
        else:
            at -= at % 4 * (kind < 0.4)
            content[at : at + len(piece)] = piece
    return content


@pytest.mark.parametrize("rounds", [150, pytest.param(1000, marks=pytest.mark.validate)])
@pytest.mark.parametrize("kind", SEEDS)
def test_mutated_files(tmp_path, kind, rounds):
    path, random, n_read = SEEDS[kind](tmp_path), np.random.default_rng(1), 0
    originals = [(file, file.read_bytes()) for file in sorted(tmp_path.iterdir())]
    for _ in range(rounds):
        file, content = originals[random.integers(len(originals))]
        file.write_bytes(mutated(content, random))
        try:
            with collect_warnings():
                for source in open_sources(path, ReadOptions()):
                    json.dumps(dict(source.attrs), allow_nan=False)
                    for number, stream in enumerate(source.streams):
                        rows = range(len(source.rows(number)))
                        assert source.read(number, rows, 0, stream.n_samples).shape == (
                            len(rows),
                            stream.n_samples,
                        )
            n_read += 1
        except InputError as error:
            assert "\n" not in str(error)
        file.write_bytes(content)
    assert 0 < n_read < rounds


def mat5(*elements):
    return b"MATLAB 5.0".ljust(124) + b"\0\x01IM" + b"".join(elements)


def matrix(kind, shape, body):
    content = struct.pack("<4I2I2I2H4s", 6, 8, kind, 0, 5, 8, *shape, 1, 1, b"x") + body
    return struct.pack("<2I", 14, len(content)) + content


def write_overstated(folder):
    huge, nested = 2**31 - 1, matrix(6, (1, 1), struct.pack("<2Id", 9, 8, 1))
    for _ in range(5000):
        nested = matrix(1, (1, 1), nested)
    bomb = zlib.compress(struct.pack("<2I", 14, 2**32 - 8) + bytes(100))
    contents = {
        "numbers": mat5(matrix(6, (huge, 1), struct.pack("<2I", 9, 2**32 - 8))),
        "cells": mat5(matrix(1, (huge, huge), b"")),
        "nested": mat5(nested),
        "inflated": mat5(struct.pack("<2I", 15, len(bomb)) + bomb),
        "version4": struct.pack("<5i", 0, huge, huge, 0, 2) + b"x\0" + bytes(99),
    }
    for name, content in contents.items():
        (folder / f"{name}.mat").write_bytes(content)
    with h5py.File(folder / "text73.mat", "w", userblock_size=512) as file:
        file.create_dataset("x", (2**40, 1), "u2", chunks=True).attrs["MATLAB_class"] = np.bytes_("char")
    with (folder / "text73.mat").open("r+b") as file:
        file.write(MAT73_HEADER)
    with h5py.File(folder / "times.h5", "w") as file:
        for name in ("x", "t", "e/onset", "e/duration"):
            file.create_dataset(name, (2**31,), "f8", chunks=True)
        file["x"][0] = 1
    with h5py.File(folder / "loop.h5", "w") as file:
        file["a"], file["b"], file["g/root"] = h5py.SoftLink("/b"), h5py.SoftLink("/a"), file["/"]
    wide = {"ECoG Array": np.zeros((2, 70_000), "i1"), "timestamp vector": np.array([0, 0.01])}
    write_hdf5(folder / "wide.h5", wide)
    write_eeglab(folder / "a.set", COUNTS, fdt=True, pnts=1e15, trials=1e9)
    write_brainvision(folder / "b.vhdr", COUNTS, vectorized=True, settings={"DataPoints": 10**15})
    edf = write_edf(folder / "a.edf", {"Cz": COUNTS[0]})
    edf.write_bytes(edf.read_bytes().replace(b"40      ", b"99999999"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_overstated_sizes_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    write_overstated(tmp_path)
    program = """
import resource, sys
from ephyslake.store.errors import InputError
from ephyslake.store.readers import ReadOptions, discover, open_sources
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for found in discover([sys.argv[1]]):
    try:
        open_sources(found.path, ReadOptions(sfreq=100))
    except InputError as error:
        assert not isinstance(error.__cause__, MemoryError | RecursionError), found
        print(found.path.name, error)
"""
    command = [sys.executable, "-c", program, tmp_path]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    assert len(lines) == 12, lines


def extend(path: Path, size, ending):
    with path.open("r+b") as file:
        file.seek(size - len(ending))
        file.write(ending)


@pytest.mark.skipif(sys.platform == "win32", reason="files are not sparse there unless asked")
@pytest.mark.parametrize("kind", ["edf", "brainvision", "eeglab", "hdf5", "mat"])
def test_the_last_samples_of_a_sparse_file_over_4_gb(tmp_path, kind):
    length, last = 2**31 + 2048, np.array([[3, 4], [5, 6]])
    if kind == "edf":
        path = write_edf(
            tmp_path / "a.edf", {"a": np.zeros(2048), "b": np.zeros(2048)}, fields={"n_records": -1}
        )
        extend(path, 768 + 4 * length, np.pad(last, [(0, 0), (2046, 0)]).astype("<i2").tobytes())
    elif kind == "brainvision":
        path = write_brainvision(tmp_path / "a.vhdr", last)
        extend(tmp_path / "a.eeg", 4 * length, (2 * last.T).astype("<i2").tobytes())
    elif kind == "eeglab":
        path = write_eeglab(tmp_path / "a.set", last, fdt=True, pnts=float(length))
        extend(tmp_path / "a.fdt", 8 * length, last.T.astype("<f4").tobytes())
    else:
        with h5py.File(path := tmp_path / "a", "w", userblock_size=512) as file:
            file.create_dataset("x", (2, length), "i2")[:, -2:] = last
        if kind == "mat":
            extend(path, len(MAT73_HEADER), MAT73_HEADER)
    source, _ = opened(path, sfreq=250)
    assert source.streams[0].n_samples == length
    np.testing.assert_array_equal(source.read(0, [0, 1], length - 2, length) * source.channels[0].gain, last)
