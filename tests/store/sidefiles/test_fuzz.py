"""Whatever a side file holds, the outcome is data or one of our errors."""

import random
import re
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat
from support.recordings import silent

from ephyslake.store.errors import EphyslakeError, collect_warnings
from ephyslake.store.readers import ReadOptions, open_sources
from ephyslake.store.sidefiles import SideFiles, load_side_files
from ephyslake.store.sidefiles.metadata import MetadataTable

SAMPLES = [
    ("stages", "a.csv", b"onset,duration,stage\n0,30,W\n30,60,N2\n90,30,R\n"),
    ("stages", "a.txt", b"# 0: W, 2: N2; 1 per 30 s\n0\n2\n2\n0\n"),
    ("stages", "a.txt", b"0 30 W\n30 30 N2\n60 30 R\n"),
    ("stages", "a.csv", b"Time;Stage\n23:59:00;W\n23:59:30;N1\n00:00:30;R\n"),
    ("stages", "a.csv", b"epoch,stage\n1,W\n2,N1\n3,R\n"),
    ("events", "a.tsv", b"onset\tend\ttype\trt\n1,5\t2\tleft\t0,3\n20\tn/a\tright\t1\n"),
    ("events", "a.csv", b"onset,duration,label\n2020-01-01 23:59:01,1,a\n"),
    ("events", "a.eve", b"100 0 1\n200 0 2\n"),
    ("electrodes", "a.csv", b"name,x,y,z,region\nC3,-60,10,70,left\nC4,60,10,70,right\n"),
    ("electrodes", "a.sfp", b"C3 -6 1 7\nC4 6 1 7\n"),
    ("electrodes", "a.elc", b"UnitPosition mm\nPositions\n1 2 3\n4 5 6\nLabels\nC3\nC4\n"),
    ("transform", "a.txt", b"1 0 0 5\n0 1 0 0\n0 0 1 0\n0 0 0 1\n"),
    ("transform", "a.json", b'{"m": [[1,0,0,5],[0,1,0,0],[0,0,1,0],[0,0,0,1]]}'),
    ("bad", "a.csv", b"name,status\nC3,bad\nC4,good\n"),
    ("mesh", "lh.pial", b"\xff\xff\xfex\n\n" + np.array([3, 1, *[0] * 9, 0, 1, 2], ">i4").tobytes()),
    ("metadata", "a.csv", b"file;subject;age\nnight.edf;001;3,5\nday.edf;002;4\n"),
    ("numbers", "a.csv", b"time,a\n0,1.5\n1,2.5\n"),
    ("metadata", "a.xlsx", None),
    ("stages", "a.mat", {"w": [1, 2], "nr": [3.0, 4.0]}),
    ("electrodes", "a.mat", {"elecmatrix": np.eye(3), "anatomy": np.full((3, 4), "a", object)}),
    ("mesh", "a.mat", {"cortex": {"vert": np.eye(3), "tri": [[1, 2, 3]]}}),
]
PIECES = [
    *b'\n,;\t "#-0.:\0\xff',
    b"",
    b"\n\n",
    b"nan",
    b"1e308",
    b"-1",
    b"n/a",
    b"9" * 30,
    b"inf",
    b"\xef\xbb\xbf",
]


def content(sample, path):
    if isinstance(sample, dict):
        savemat(path, sample)
    elif sample is None:
        book = openpyxl.Workbook()
        book.active.append(["id", "age"])
        book.active.append(["night", 3])
        book.save(path)
    return sample if isinstance(sample, bytes) else path.read_bytes()


def mutated(data, rng):
    for _ in range(rng.randint(1, 4)):
        piece = rng.choice(PIECES)
        piece = bytes([piece]) if isinstance(piece, int) else piece
        words, lines = re.split(rb"([\s,;])", data), data.splitlines(keepends=True)
        at, how = rng.randrange(len(data) + 1), rng.randrange(6)
        if how == 0:
            words[rng.randrange(len(words))] = piece
            data = b"".join(words)
        elif how == 1:
            data = b"".join(rng.choices(lines, k=rng.randint(1, 5)) if lines else [])
        else:
            data = data[:at] + piece + (data[at + rng.choice([0, len(piece), 8]) :] if how > 2 else b"")
    return data


def read(field, path):
    if field == "metadata":
        return MetadataTable.read(path).match(id="night", file_name="night.edf", metadata={"subject": "1"})
    if field == "numbers":
        return open_sources(path, ReadOptions(sfreq=100))
    placed = pd.DataFrame({"name": ["C3"], "x": 0.0, "y": 0.0, "z": 0.0})
    recording = silent(attrs={"start_time": "2020-01-01T23:59:00"}, electrodes=placed)
    loaded = load_side_files(SideFiles(**{field: path}), recording)
    for name in {"stages", "events"} & set(loaded):
        assert np.isfinite(loaded[name][["onset", "duration"]].to_numpy(float)).all()
    return loaded


@pytest.mark.parametrize("rounds", [60, pytest.param(700, marks=pytest.mark.validate)])
@pytest.mark.parametrize(("field", "name", "sample"), SAMPLES, ids=[f"{s[0]}-{s[1]}" for s in SAMPLES])
def test_damaged_files(tmp_path, field, name, sample, rounds):
    path, rng = tmp_path / name, random.Random(rounds)
    whole = content(sample, path)
    path.write_bytes(whole)
    with collect_warnings():
        assert read(field, path)
        for _ in range(rounds):
            path.write_bytes(data := mutated(whole, rng))
            try:
                with suppress(EphyslakeError):
                    read(field, path)
            except Exception as error:
                error.add_note(f"the file held {data[:300]!r}")
                raise
