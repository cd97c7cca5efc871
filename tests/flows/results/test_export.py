import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat, savemat

from ephyslake.flows.results import export

COUNTS = np.random.default_rng(0).integers(-500, 500, (2, 2, 1000)).astype(np.int16)


@pytest.fixture
def filled(lake, tmp_path):
    for name, counts in zip("ab", COUNTS, strict=True):
        savemat(tmp_path / f"{name}.mat", {"data": counts, "Fs": 100})
    lake.ingest(tmp_path / "a.mat", tmp_path / "b.mat", unit="uV", channel_names=["C3", "C4"])
    return lake


@pytest.mark.parametrize("suffix", ["edf", "bdf", "fif", "mat"])
def test_a_recording_reads_back_equal(filled, cli, tmp_path, suffix):
    out = tmp_path / f"out/b.{suffix}"
    assert cli("export", filled.location, "b", out)[::2] == (0, "")
    volts = loadmat(out)["data"] if suffix == "mat" else mne.io.read_raw(out, verbose="error").get_data()
    np.testing.assert_allclose(volts, COUNTS[1] * 1e-6, rtol=1e-12)
    (again,) = filled.ingest(out, id="again")
    np.testing.assert_allclose(filled.recording(again).signal(), volts, rtol=1e-12)


def test_several_recordings_and_some_channels(filled, tmp_path):
    paths = filled.export(tmp_path / "out.mat", where="sfreq == 100", channels=["C4"])
    assert [path.name for path in paths] == ["out_a.mat", "out_b.mat"]
    np.testing.assert_allclose(loadmat(paths[1])["data"], COUNTS[1, 1:] * 1e-6)


def test_flags_pick_the_parameter_set_and_variables(filled, cli, tmp_path):
    filled.run("band-power", window_s=1)
    expected = filled.run("band-power", window_s=4)
    words = ("export", filled.location, tmp_path / "out.nc", "--result", "band-power")
    assert cli(*words)[0] == 2
    assert cli(*words, "--window-s", 4)[0] == 0
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "out.nc").psd, expected.psd)
    words = (
        "export",
        filled.location,
        "band-power",
        tmp_path / "out.csv",
        "--window-s",
        4,
        "--recording",
        "b",
    )
    assert cli(*words, "--variables", "band_power")[0] == 0
    saved = pd.read_csv(tmp_path / "out.csv").band_power
    np.testing.assert_allclose(saved, expected.band_power.sel(recording="b").values.ravel(), rtol=1e-6)


def test_a_struct_gets_one_recording_and_the_step_that_it_was_made_from(filled, cli, tmp_path, monkeypatch):
    (tmp_path / "total.py").write_text(
        "import ephyslake, xarray\n"
        "@ephyslake.analysis('total-power', inputs=['band-power'])\n"
        "def total(recording, parameters: ephyslake.Parameters, context):\n"
        "    return xarray.Dataset({'n': ((), 1, {'units': '1'})})\n"
    )
    filled.run("band-power", window_s=1)
    assert (
        cli("analyze", filled.location, "total-power", "--plugin", tmp_path / "total.py", "--window-s", 4)[0]
        == 0
    )

    def variables(result, load):
        return {"id": result.attrs["recording"], "psd": load("band-power").psd.values}

    monkeypatch.setattr(export, "struct_builder", lambda name: variables)
    saved = loadmat(filled.export(tmp_path / "out.mat", result="total-power")[1], simplify_cells=True)
    assert saved["id"] == "b"
    np.testing.assert_array_equal(saved["psd"], filled.results("band-power", recording="b", window_s=4).psd)


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("out.csv", ["--recording", "a"], "exported as .edf"),
        ("out.edf", [], "say what to export"),
        ("out.edf", ["--recording", "c"], "unknown recording"),
        ("out.csv", ["--result", "band-power"], "run `ephyslake analyze"),
        ("b.mat", ["--recording", "a"], "a file that the lake was made from"),
        ("lake/out.edf", ["--recording", "a"], "inside the lake"),
    ],
)
def test_bad_usage_writes_nothing(filled, cli, tmp_path, name, flags, cause):
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.*")}
    status, _, error = cli("export", filled.location, tmp_path / name, *flags)
    assert status == 2 and cause in error
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.*")} == before
