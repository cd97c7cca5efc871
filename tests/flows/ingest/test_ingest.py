"""Ids, versions and metadata."""

import datetime
import json
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from edfio import Patient
from scipy.io import savemat
from support.lab import files_of, noise, write_edf

import ephyslake
from ephyslake.flows.execution.executors import Cluster
from ephyslake.flows.execution.runs import Run
from ephyslake.flows.ingest.batch import IngestRequest, run_ingest


def test_ingesting_again_stores_nothing(lake, cli, tmp_path):
    write_edf(tmp_path / "raw/S001R02.edf")
    words = [
        "ingest",
        lake.location,
        tmp_path / "raw",
        "--pattern",
        "S{subject}R{run}.edf",
        "--set",
        "site=A",
    ]
    assert "1 computed" in cli(*words)[1]
    before = files_of(lake.location)
    assert "0 computed, 1 reused" in cli(*words)[1]
    assert {path.parts[0] for path in files_of(lake.location).keys() - before.keys()} == {"runs"}
    (row,) = json.loads(cli("ls", lake.location, "--json", "--where", "run == 2")[1])
    assert row | {"id": "S001R02", "subject": "001", "run": 2, "site": "A"} == row
    assert "No recording matches" in cli("ls", lake.location, "--where", "run == 3")[1]
    assert lake.catalog("run == 3").columns.equals(lake.catalog().columns)


def test_new_content_is_a_new_version_even_with_the_old_size_and_time(lake, tmp_path):
    write_edf(path := tmp_path / "a.edf")
    lake.ingest(path, set={"group": "HC"})
    lake.annotate("a", bad=["Cz"])
    stat, truth = path.stat(), write_edf(path, seed=1)
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert lake.ingest(path) == ["a"]
    recording = lake.recording("a")
    np.testing.assert_allclose(recording.signal(), truth, atol=1e-15)
    assert (recording.metadata, recording.bad_channels) == ({"group": "HC"}, ["Cz"])


def test_a_moved_or_copied_file_is_the_same_recording(lake, tmp_path, cli):
    write_edf(tmp_path / "a.edf")
    lake.ingest(tmp_path / "a.edf")
    lake.run("band-power")
    moved = (tmp_path / "a.edf").rename(tmp_path / "b.edf")
    assert lake.ingest(moved) == ["a"] and lake.catalog().source["a"] == str(moved)
    copy = shutil.copy(moved, tmp_path / "c.edf")
    with pytest.warns(ephyslake.EphyslakeWarning, match="not stored twice"):
        assert lake.ingest(copy) == ["a"]
    assert lake.ingest(copy, moved) == ["a", "a"]
    assert len(list(Path(lake.location).glob("recordings/*"))) == 1
    assert lake.ingest(copy, id="twin") == ["twin"]
    assert "0 computed, 2 reused" in cli("analyze", lake.location, "band-power")[1]


def test_the_original_names_the_recording_and_not_its_copy(lake, tmp_path):
    for name in ("night - Copy", "night (1)", "night"):
        write_edf(tmp_path / f"raw/{name}.edf")
    with pytest.warns(ephyslake.EphyslakeWarning, match="not stored twice"):
        assert set(lake.ingest(tmp_path / "raw")) == {"night"}


def test_a_taken_name_never_replaces_a_recording(lake, tmp_path, cli):
    truths = [write_edf(tmp_path / f"{site}/rest.edf", n) for n, site in enumerate("AB")]
    status, _, errors = cli("ingest", lake.location, tmp_path / "A", tmp_path / "B")
    assert status == 0 and "B_rest" in errors
    for id, truth in zip(["rest", "B_rest"], truths, strict=True):
        np.testing.assert_allclose(lake.recording(id).signal(), truth, atol=1e-15)
    assert lake.ingest(tmp_path / "B", tmp_path / "A") == ["B_rest", "rest"]
    with pytest.raises(ephyslake.BatchError, match="another recording's"):
        lake.ingest(tmp_path / "B", id="rest")


def test_a_later_annotation_survives_the_same_ingest(lake, tmp_path):
    write_edf(tmp_path / "a.edf")
    lake.ingest(tmp_path / "a.edf", set={"group": "wrong", "site": "1"})
    lake.annotate("a", set={"group": "right"})
    lake.ingest(tmp_path / "a.edf", set={"group": "wrong", "site": "2"})
    assert lake.recording("a").metadata == {"group": "right", "site": 2}


def test_a_side_file_that_comes_later_is_attached_without_converting(lake, tmp_path):
    write_edf(tmp_path / "raw/a.edf", seconds=60)
    lake.ingest(tmp_path / "raw")
    store = lake.recording("a").path
    (tmp_path / "raw/a_events.tsv").write_text("onset\tduration\tlabel\n5\t0\tlate\n")
    assert lake.ingest(tmp_path / "raw") == ["a"]
    assert list(lake.recording("a").events.label) == ["go", "late"] and lake.recording("a").path == store


def test_bad_files_get_a_line_each_and_the_rest_go_in(tmp_path, cli):
    write_edf(tmp_path / "good.edf")
    (tmp_path / "empty.edf").touch()
    (tmp_path / "junk.edf").write_bytes(bytes(range(256)) * 9)
    names = ["missing.edf", "empty.edf", "good.edf", "junk.edf"]
    status, output, errors = cli("ingest", tmp_path / "lake", *(tmp_path / name for name in names))
    lines = [line for line in errors.splitlines() if line.startswith("error:")]
    assert status == 1 and "1 computed, 0 reused, 0 skipped, 3 failed" in output
    assert [Path(line.split(": ")[1]).name for line in lines] == ["missing.edf", "empty.edf", "junk.edf"]
    assert all(";" in line for line in lines) and "Traceback" not in errors


def test_a_folder_that_is_no_lake_is_left_alone(tmp_path, cli):
    write_edf(tmp_path / "a.edf")
    for words in (
        ["ls", tmp_path],
        ["ingest", tmp_path, tmp_path / "a.edf"],
        ["ingest", tmp_path / "a.edf", tmp_path],
    ):
        status, _, errors = cli(*words)
        assert status == 2 and "not a lake" in errors and errors.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["a.edf"]


def test_a_dry_run_writes_nothing(tmp_path, cli):
    write_edf(tmp_path / "a.edf")
    status, output, _ = cli("ingest", tmp_path / "lake", tmp_path / "a.edf", "--dry-run")
    assert status == 0 and "a: edf, 3 channels, 128 Hz, 8 s, unit V" in output
    assert not (tmp_path / "lake").exists()


def test_a_dry_run_gives_no_unit_for_a_trigger(tmp_path, cli):
    rows = [f"{np.sin(n):.3f},{np.cos(n):.3f},{int(n == 50)}" for n in range(200)]
    (tmp_path / "a.csv").write_text("\n".join(["C3,C4,Marker", *rows]))
    output = cli("ingest", tmp_path / "lake", tmp_path / "a.csv", "--sfreq", 100, "--dry-run")[1]
    assert "unit unknown, with events" in output


def test_an_id_never_becomes_a_path(lake, tmp_path):
    ids = ["../../escape", "/etc/x", "C:\\x", "CON", "Night", "night", "é", "e\u0301", "a" * 300, "*?<>|"]
    for seed, id in enumerate(ids):
        lake.ingest(noise(seed, length=300), id=id, set={"../k": "../v"})
    lake.run("band-power")
    for seed, id in enumerate(ids):
        np.testing.assert_array_equal(lake.recording(id).signal(), noise(seed, length=300))
    paths = [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")]
    assert all(path.startswith("lake") and path.isascii() for path in paths)
    assert len({path.lower() for path in paths}) == len(paths)


def test_no_patient_identity_reaches_the_lake_or_the_report(lake, tmp_path):
    patient = Patient(name="Zyxwv_Qponm", code="HOSP-77123", birthdate=datetime.date(1951, 8, 2))
    write_edf(tmp_path / "a.edf", patient=patient)
    lake.ingest(tmp_path / "a.edf")
    lake.run("band-power")
    lake.report(tmp_path / "report.html")
    for data in [*files_of(lake.location).values(), (tmp_path / "report.html").read_bytes()]:
        assert not any(secret in data for secret in (b"Zyxwv", b"HOSP-77123", b"AUG-1951", b"1951-08"))


def test_flags_that_are_left_out_later_still_hold(lake, tmp_path):
    for level, flags in ((1.0, {"sfreq": 100, "unit": "mV"}), (2.0, {}), (2.0, {"unit": "uV"})):
        savemat(tmp_path / "a.mat", {"data": np.full((2, 500), level)})
        lake.ingest(tmp_path / "a.mat", **flags)
        signal = lake.recording("a").signal()
        assert signal.sfreq == 100 and signal[0, 0] == level * (1e-6 if flags.get("unit") == "uV" else 1e-3)


def test_a_folder_is_listed_once_to_see_whether_its_files_have_settled(lake, tmp_path, monkeypatch):
    for seed in range(5):
        write_edf(tmp_path / f"raw/night.{seed}.edf", seed)
    (tmp_path / "raw/night.3.json").write_text("{}")
    # Half a minute ahead, which the clock of a file server may be, so it stays fresh while the others age.
    os.utime(tmp_path / "raw/night.3.json", (time.time() + 30,) * 2)
    listed, iterdir = [], Path.iterdir
    monkeypatch.setattr(Path, "iterdir", lambda folder: listed.append(folder) or iterdir(folder))
    with Run.start(lake._store, "ingest", Cluster(), dry=True) as run:
        run_ingest(run, IngestRequest(paths=[tmp_path / "raw"], settle_s=1e-6))
    assert [Path(o.recording).name for o in run.outcomes if o.code == "still_changing"] == ["night.3.edf"]
    assert listed.count(tmp_path / "raw") == 1
