"""Study files, and a lab's own analysis."""

import shutil
import sys

import numpy as np
import pytest
from support.lab import ROOT, command, write_edf

import ephyslake
from ephyslake.flows.analysis import lookup
from ephyslake.flows.study import load_study


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr(lookup, "_own", {})
    for name in ("study.toml", "line_length.py"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    write_edf(tmp_path / "raw/S001R01.edf")
    return tmp_path / "study.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_nothing_is_computed_twice(study, cli, tmp_path):
    assert "3 new, 0 stale" in cli("run", study, "--dry-run")[1] and not (tmp_path / "lake").exists()
    assert "3 computed, 0 reused" in cli("run", study)[1]
    assert "0 computed, 3 reused" in cli("run", study)[1]
    truth = write_edf(tmp_path / "raw/S002R01.edf", seed=1)
    assert "new   band-power S002R01" in cli("run", study, "--dry-run")[1]
    assert "3 computed, 3 reused" in cli("run", study)[1]
    edit(study, "window_s = 4", "window_s = 1")
    assert "stale band-power S001R01: window_s changed from 4.0 to 1.0" in cli("run", study, "--dry-run")[1]
    assert "2 computed, 4 reused" in cli("run", study)[1]
    edit(study, "window_s = 1", "window_s = 4")
    assert "0 computed, 6 reused" in cli("run", study)[1]
    write_edf(tmp_path / "raw/S001R01.edf", seed=2)
    assert "line-length S001R01: the samples of S001R01 changed" in cli("run", study, "--dry-run")[1]
    lake = ephyslake.open_lake(tmp_path / "lake")
    np.testing.assert_allclose(
        lake.results("line-length").line_length[1], np.abs(np.diff(truth)).mean(axis=1) * 128
    )
    assert lake.runs().run.nunique() == 5 and lake.runs().query("status == 'computed'").duration_s.min() > 0


def test_editing_a_labs_code_makes_its_results_stale(study, cli, tmp_path):
    (tmp_path / "lab_constants.py").write_text("SCALE = 1\n")
    edit(
        tmp_path / "line_length.py",
        "import ephyslake\n",
        "import ephyslake\nfrom lab_constants import SCALE\n",
    )
    edit(tmp_path / "line_length.py", "* signal.sfreq\n    return", "* signal.sfreq * SCALE\n    return")
    cli("run", study)
    before = ephyslake.open_lake(tmp_path / "lake").results("line-length").line_length.values
    (tmp_path / "lab_constants.py").write_text("SCALE = 2\n")
    assert "the code of line-length changed" in cli("run", study, "--dry-run")[1]
    assert "1 computed, 2 reused" in cli("run", study)[1]
    np.testing.assert_allclose(
        ephyslake.open_lake(tmp_path / "lake").results("line-length").line_length, 2 * before
    )
    lookup._own.clear()
    assert ephyslake.open_lake(tmp_path / "lake").results("line-length").line_length.shape == (1, 3)
    status, output, _ = cli(
        "analyze", tmp_path / "lake", "line-length", "--plugin", study, "--channels", "Cz"
    )
    assert status == 0 and "mean line_length" in output and "V/s" in output
    del sys.modules["lab_constants"]


def test_a_single_column_may_be_given_by_its_number(study):
    edit(study, 'path = "raw"', 'path = "raw"\nvariable = 2')
    assert load_study(study).ingests[0].options.variable == ("2",)


def test_an_analysis_is_found_by_its_entry_point(study, cli, tmp_path):
    (info := tmp_path / "lab_tools-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-tools\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[ephyslake.analyses]\nline-length = line_length:line_length\n")
    cli("ingest", tmp_path / "lake", tmp_path / "raw")
    done = command("analyze", tmp_path / "lake", "line-length", env={"PYTHONPATH": str(tmp_path)})
    assert "1 computed" in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("[[ingest]]", "[[injest]]", 7, "did you mean 'ingest'"),
        ("pattern =", "patern =", 9, "did you mean 'pattern'"),
        ('"band-power"', '"bandpower"', 12, "did you mean 'band-power'"),
        ("window_s", "window_sec", 13, "did you mean 'window_s'"),
        ("window_s = 4", "window_s = -4", 13, "greater than 0"),
        ("window_s = 4", 'window_s = "{w}"\noverlap = 3', 14, "less than 1"),
        ("window_s = 4", 'where = "run =="', 13, "expected a value"),
        ("Amsterdam", "Amsterdan", 20, "did you mean 'Europe/Amsterdam'"),
        ("0 2 * * *", "nightly", 19, "five fields"),
        ('path = "raw"', 'path = "raw"\nsfreq = "fast"', 9, "must be a number"),
        ('path = "raw"', 'path = "raw"\nsfreq = true', 9, "must be a number"),
        ('path = "raw"', 'path = "raw"\nstages = ["a.csv", "b.csv"]', 9, "names one file"),
        ('path = "raw"', 'path = "raw"\naxes = true', 9, "text or a list"),
        ('path = "raw"', 'path = "raw"\nchannel_types = ["Cz=eog"]', 9, "must be a table"),
        ("line_length.py", "missing.py", 5, "no such file"),
        ("window_s = 4", "window_s = ", 13, "not valid TOML"),
    ],
)
def test_a_mistake_gives_its_place_before_any_work(study, cli, old, new, line, message):
    edit(study, old, new)
    status, _, errors = cli("run", study)
    assert status == 2 and message in errors and f"line {line}" in errors and "study.toml" in errors
    assert not (study.parent / "lake").exists()
