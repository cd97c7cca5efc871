import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat

from ephyslake.store.errors import EphyslakeWarning, InputError, StorageError
from ephyslake.store.exporters import mat, table
from ephyslake.store.exporters.netcdf import write_netcdf
from ephyslake.store.exporters.output import write_aside

NAMES = ["=1+1", "@Cz", "-2"]


@pytest.fixture
def result():
    power = np.random.default_rng(0).random((2, 3, 4))
    power[1, 2] = np.nan
    return xr.Dataset(
        {
            "psd": (("recording", "channel", "frequency"), power, {"units": "V²/Hz"}),
            "clean": (("recording", "channel"), [[True, False, True]] * 2),
            "phase": ("recording", [1 + 2j, 3j]),
        },
        {
            "recording": ["a", "b"],
            "channel": NAMES,
            "frequency": [1.0, 2, 3, 4],
            "age group": ("recording", np.array(["001", None], object)),
        },
        {"compat": True, "bands": {"alpha": [8, 13]}},
    ).chunk({"recording": 1})


def test_csv_has_a_file_a_table_however_it_is_split(tmp_path, monkeypatch, result):
    monkeypatch.setattr(table, "_BLOCK_ROWS", 5)
    table.write_csv(result, tmp_path / "out.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "out.csv",
        "out_channel.csv",
        "out_summary.csv",
    ]
    saved = pd.read_csv(tmp_path / "out.csv", dtype={"age group": str}, float_precision="round_trip")
    assert list(saved.columns) == ["recording", "channel", "frequency", "age group", "psd"]
    assert (list(saved.channel.unique()), saved["age group"][0]) == (["'=1+1", "'@Cz", "-2"], "001")
    np.testing.assert_array_equal(saved.psd, result.psd.values.ravel())


def test_text_never_starts_a_formula():
    cells = ["+cmd", " =A1", "\t=A1", "a\r=A1", "-1.5e3", "plain"]
    text = table.to_csv(pd.DataFrame({"=name": cells, "n": -1}))
    first = [row[0] for row in csv.reader(io.StringIO(text, newline=""))]
    assert first == ["'=name", "'+cmd", "' =A1", "'\t=A1", "a\r=A1", "-1.5e3", "plain"]


def test_xlsx_keeps_formulas_as_text(tmp_path, result):
    table.write_xlsx(result, tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["channel_frequency", "channel", "summary", "about"]
    assert (book.active["B2"].value, book.active["B2"].data_type) == ("=1+1", "s")
    assert book["about"]["B1"].value == "V²/Hz"
    np.testing.assert_allclose(
        pd.read_excel(tmp_path / "out.xlsx").psd, result.psd.values.ravel(), rtol=1e-15
    )


def test_tables_too_long_for_a_spreadsheet_are_named(monkeypatch, result):
    monkeypatch.setattr(table, "MAX_ROWS", 10)
    with pytest.warns(EphyslakeWarning, match="psd would take more than 10 rows"):
        assert list(table.result_tables(result)) == ["channel", "summary"]
    with pytest.raises(InputError, match="NetCDF"):
        table.result_tables(result[["psd"]])


def test_netcdf(tmp_path, result):
    write_netcdf(result, tmp_path / "out.nc")
    saved = xr.load_dataset(tmp_path / "out.nc")
    for name in ("psd", "clean"):
        xr.testing.assert_identical(saved[name].reset_coords(drop=True), result[name].reset_coords(drop=True))
    assert (list(saved.phase_imag), list(saved.age_group), saved.compat) == ([2, 3], ["001", ""], "true")


def test_mat(tmp_path, result):
    mat.write_variables(mat.result_variables(result), tmp_path / "out.mat")
    saved = loadmat(tmp_path / "out.mat", simplify_cells=True)
    np.testing.assert_array_equal(saved["psd"], result.psd)
    assert (list(saved["channel"]), saved["units"]["psd"], saved["phase"][0]) == (NAMES, "V²/Hz", 1 + 2j)
    assert list(saved["dimensions"]["psd"]) == ["recording", "channel", "frequency"]


def test_a_failed_export_leaves_the_old_file(tmp_path):
    def fill_the_disk(path):
        path.write_text("half")
        raise OSError(28, "full")

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(StorageError, match="csv: cannot be written"):
        write_aside(tmp_path / "out.csv", fill_the_disk, lambda path: None)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
