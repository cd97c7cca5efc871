"""What is installed, and what starting up costs."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from support.lab import ROOT, write_edf

FOLDERS = {"src/ephyslake": "ephyslake"} | {
    name: f"ephyslake/{name}" for name in ("store", "analyses", "flows", "dashboards")
}
HEAVY = {
    "numpy",
    "pandas",
    "xarray",
    "dask",
    "distributed",
    "zarr",
    "scipy",
    "prefect",
    "panel",
    "mne",
    "numba",
    "h5py",
}


@pytest.mark.parametrize("targets", [["--wheel"], []], ids=["directly", "through the sdist"])
@pytest.mark.parametrize("links", ["links", "plain files"])
def test_the_wheel_holds_every_source_file(tmp_path, links, targets):
    for folder in FOLDERS:
        skipped = shutil.ignore_patterns("__pycache__", *(FOLDERS if folder == "src/ephyslake" else ()))
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=skipped)
    sources = {
        f"{package}/{path.relative_to(tmp_path / folder).as_posix()}"
        for folder, package in FOLDERS.items()
        for path in (tmp_path / folder).rglob("*")
        if path.is_file()
    }
    for folder in list(FOLDERS)[1:]:
        if links == "links":
            (tmp_path / "src/ephyslake" / folder).symlink_to(f"../../{folder}", target_is_directory=True)
        else:  # what git checks out where it cannot make links
            (tmp_path / "src/ephyslake" / folder).write_text(f"../../{folder}")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run(
        [sys.executable, "-m", "build", *targets, "--no-isolation"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == sources


def test_every_dependency_has_a_lower_bound_and_a_pin():
    pinned = set(re.findall(r"(?m)^([\w-]+)==", (ROOT / "deploy/constraints.txt").read_text()))
    for requirement in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        assert ">=" in requirement and re.match(r"[\w-]+", requirement)[0] in pinned


@pytest.mark.parametrize(
    "words",
    [["--help"], ["ls", "lake", "--where", "sfreq > 1"], ["run", "study.toml"]],
    ids=lambda words: words[0],
)
def test_commands_with_nothing_to_compute_load_no_heavy_library(tmp_path, cli, words):
    write_edf(tmp_path / "a.edf")
    (tmp_path / "study.toml").write_text(
        'lake = "lake"\n[[ingest]]\npath = "a.edf"\n[[analysis]]\nname = "band-power"\n'
    )
    cli("run", tmp_path / "study.toml")
    script = "import sys; from ephyslake.cli import main; assert not main(sys.argv[1:]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script, *words], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert not HEAVY & set(done.stdout.splitlines()[-1].split())


def test_a_short_spectrum_loads_neither_scipy_nor_dasks_arrays(tmp_path, cli):
    write_edf(tmp_path / "a.edf")
    cli("ingest", tmp_path / "lake", tmp_path / "a.edf")
    script = (
        "import sys\nfrom ephyslake.cli import entry\n"
        "try: entry()\nexcept SystemExit as ending: assert not ending.code\n"
        "print(*sys.modules)\n"
        "import dask.array, xarray\n"
        "assert 'dask.array<chunksize' in repr(xarray.Dataset({'a': ('x', dask.array.ones(3))}))"
    )
    words = ["analyze", "lake", "band-power"]
    done = subprocess.run(
        [sys.executable, "-c", script, *words], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "is the strongest band" in done.stdout
    assert not {"scipy", "dask.array"} & set(done.stdout.splitlines()[-1].split())


KERNEL = """
from ephyslake.analyses.core.compiled import kernel

@kernel
def double(value):
    return 2 * value

assert double(21) == 42
print(sum(double.stats.cache_hits.values()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set another way")
@pytest.mark.parametrize(
    ("blocked", "hits"), [([], "1"), (["__pycache__"], "1"), (["__pycache__", "cache"], "0")]
)
def test_kernels_are_cached_wherever_a_folder_can_be_written(tmp_path, blocked, hits):
    (tmp_path / "kernels.py").write_text(KERNEL)
    for name in blocked:
        (tmp_path / name).touch()  # a file in the folder's place stops root too
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "XDG_CACHE_HOME": str(tmp_path / "cache")
    }
    runs = [
        subprocess.run([sys.executable, tmp_path / "kernels.py"], env=env, capture_output=True, text=True)
        for _ in range(2)
    ]
    assert [run.stdout.strip() for run in runs] == ["0", hits], runs[-1].stderr
