import numpy as np
import pandas as pd
import pytest
from support.cohort import resting


@pytest.fixture
def people(lake):
    for subject in range(6):
        for eyes in ("open", "closed"):
            signal = resting(f"{subject}-{eyes}", eyes == "closed", 4, ["Cz", "O1"])
            lake.ingest(signal, set={"subject": subject, "eyes": eyes})
    return lake


@pytest.mark.parametrize(
    ("transform", "scale", "function"),
    [("db", "dB", lambda power: 10 * np.log10(power)), ("log10", "log10", np.log10), ("log", "log", np.log)],
)
def test_a_level_names_its_reference_and_converts_while_a_difference_stays(
    people, tmp_path, transform, scale, function
):
    people.run("group-test", of="band-power.band_power", factor="eyes", transform=transform)
    paths = people.export(tmp_path / "t.csv", result="group-test", units="uV")
    tables = [pd.read_csv(path) for path in paths]
    levels = next(table for table in tables if "person_value" in table)
    converted = f"person_value_{scale}_re_uV2"
    assert set(levels["person_value_unit"]) == {f"{scale} re 1 V²"}
    assert set(levels[f"{converted}_unit"]) == {f"{scale} re 1 µV²"}
    power = people.results("band-power")["band_power"].values.ravel()
    np.testing.assert_allclose(np.sort(levels[converted]), np.sort(function(power * 1e12)), atol=1e-4)
    assert not any(column.startswith("effect_") and "uV" in column for table in tables for column in table)


@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
def test_the_effect_of_one_sample_is_a_level(people):
    result = people.run("group-test", of="band-power.band_power", where="eyes == 'open'", transform="db")
    assert result["effect"].attrs["units"] == "dB re 1 V²"


@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
def test_a_csv_names_the_unit_of_the_aperiodic_offset(lake, tmp_path):
    lake.ingest(resting("a", True, 20, ["O1"]))
    lake.run("spectral-peaks")
    (path,) = lake.export(tmp_path / "t.csv", result="spectral-peaks", variables="offset")
    assert list(pd.read_csv(path)["offset_unit"]) == ["log10(µV²/Hz)"]


@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
def test_spindle_tables_have_plain_column_names(lake, tmp_path):
    lake.ingest([resting(id, False, 60, ["C3"]) for id in "ab"])
    lake.run("spindles", in_stages="none")
    lake.export(tmp_path / "t.csv", result="spindles")
    table = pd.read_csv(tmp_path / "t_channel.csv")
    assert table[["recording", "channel"]].values.tolist() == [["a", "C3"], ["b", "C3"]]
