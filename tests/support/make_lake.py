"""Writes the sample lake of today's format: `make_lake.py tests/lakes/format1.zip`.

Run it once for each new format version, and never replace an existing sample.
"""

import hashlib
import json
import shutil
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import ephyslake
from ephyslake.flows.results.stored import result_sets


def fingerprint(values):
    values = np.asarray(values)
    content = repr(values.tolist()).encode() if values.dtype.kind in "OUT" else values.tobytes()
    return f"{list(values.shape)} {hashlib.sha256(content).hexdigest()[:16]}"


def contents(lake):
    """Everything that the lake holds, by name."""
    seen = {"runs": fingerprint(lake.runs().status)}
    for id in lake.catalog("derived_by is missing or derived_by is not missing").index:
        recording = lake.recording(id)
        seen[f"{id} metadata"] = dict(recording.metadata)
        seen[f"{id} bad"] = [value for _, value in lake._store.history(id, "bad_channels")]
        for name in recording.channels.index:
            signal = recording.signal([name])
            seen[f"{id} {name}"] = [fingerprint(signal), fingerprint(signal.time), signal.units]
        for table in ("events", "stages", "segments"):
            seen[f"{id} {table}"] = getattr(recording, table).astype(str).to_numpy().tolist()
    for found in result_sets(lake._store):
        for name, variable in found.open().variables.items():
            seen[f"{found.name} {found.recordings} {name}"] = fingerprint(variable)
    return seen


def fill(folder):
    from edfio import Edf, EdfAnnotation, EdfSignal
    from lab import labelled

    lake, rng = ephyslake.open_lake(folder / "lake", create=True), np.random.default_rng(0)
    slow = EdfSignal(np.tile(np.arange(10.0), 34), 1, label="Temp", physical_dimension="DegC")
    fast = EdfSignal(np.tile(rng.normal(0, 20, 100), 340), 100, label="Cz..", physical_dimension="uV")
    Edf([fast, slow], annotations=[EdfAnnotation(1.5, 2, "µ <b>")]).write(folder / "night.edf")
    lake.ingest(folder / "night.edf", set={"subject": "007", "age": 41})
    stages = pd.DataFrame({"onset": [0.0, 30.0], "duration": [30.0, 310.0], "stage": ["W", "N2"]})
    lake._store.annotate("night", attachments={"stages": stages, "bad_channels": ["Temp"]})
    lake._store.annotate("night", attachments={"bad_channels": []})
    times = np.r_[np.arange(300), 1000 + np.arange(300)] / 100
    for number in range(5):
        signal = labelled(
            rng.integers(-50, 50, (2, 600)).astype("i2"), names=["O1", "O2"], times=times, units="uV"
        )
        lake.ingest(signal, id=f"rest{number}", set={"subject": number, "group": "AB"[number % 2]})
    lake._store.remove("rest4")
    lake.run("band-power", where="id in (night, rest0)", window_s=1)
    lake.run("compare-spectra", where="id like 'rest*'", design="between", factor="group", baseline="A")
    lake.run("preprocess", recording="rest1", highpass=5)
    return lake


if __name__ == "__main__":
    warnings.simplefilter("ignore", ephyslake.EphyslakeWarning)
    with (
        tempfile.TemporaryDirectory(prefix="lab") as name,
        zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr("contents.json", json.dumps(contents(fill(Path(name))), indent=1))
        shutil.rmtree(Path(name, "lake/catalog"), ignore_errors=True)
        for path in sorted(path for path in Path(name, "lake").rglob("*") if path.is_file()):
            archive.write(path, path.relative_to(name))
