import numpy as np
import pandas as pd
import panel as pn
import pytest
from support.cohort import NAMES, resting

from ephyslake.dashboards.pages.link import Link
from ephyslake.dashboards.pages.results import results_page
from ephyslake.dashboards.tables import first_rows
from ephyslake.flows.results.stored import result_sets
from ephyslake.flows.results.wording import parameter_words
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import EphyslakeWarning, UsageError
from ephyslake.store.exporters import table


@pytest.fixture
def mixed(lake):
    """Two caps with a grid between them. One channel of the grid has no valid sample."""
    grid = resting("b", False, 8, ["G1", "G2", "G3"])
    grid[0] = np.nan
    lake.ingest([resting("a", True, 8), grid, resting("c", False, 8)])
    with pytest.warns(EphyslakeWarning, match="G1"):
        lake.run("band-power")
    return lake


def test_tables_leave_out_padding_and_keep_a_true_nan(mixed, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 25 * 129)  # with its padding, the spectra's table would not fit
    result = mixed.results("band-power")
    paths = mixed.export(tmp_path / "t.csv", result="band-power")
    spectra, bands = pd.read_csv(paths[0]), pd.read_csv(tmp_path / "t_channel_band.csv")
    assert len(spectra) == table.n_rows(result[["psd"]]) == 25 * 129
    held = [
        (id, name) for id, names in (("a", NAMES), ("b", ["G1", "G2", "G3"]), ("c", NAMES)) for name in names
    ]
    assert list(dict.fromkeys(zip(bands["recording"], bands["channel"], strict=True))) == held
    assert set(bands["channel"][bands["band_power"].isna()]) == {"G1"}
    shown = first_rows(result[["band_power"]], 62)
    np.testing.assert_allclose(shown["band_power (V²)"], bands["band_power"][:62])


def test_microvolts_are_added_under_names_that_say_so(mixed, cli, tmp_path):
    flags = ("--result", "band-power", "--recording", "c", "--variables", "psd")
    assert cli("export", mixed.location, tmp_path / "a.csv", *flags)[0] == 0
    assert cli("export", mixed.location, tmp_path / "b.csv", *flags, "--units", "µV")[0] == 0
    plain, micro = pd.read_csv(tmp_path / "a.csv"), pd.read_csv(tmp_path / "b.csv")
    pd.testing.assert_frame_equal(micro.drop(columns="psd_uV2_per_Hz"), plain)
    assert micro["psd_uV2_per_Hz"].mean() == pytest.approx(10**2 / 64, rel=0.05)  # white noise of 10 µV
    with pytest.raises(UsageError, match="takes uV"):
        mixed.export(tmp_path / "c.csv", result="band-power", units="kV")
    with pytest.warns(EphyslakeWarning, match="changes nothing"):
        mixed.export(tmp_path / "c.csv", result="band-power", units="uV", variables="relative_power")


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("window_s", 4.0, "window 4 s"),
        ("window_s", "{length}", "window {length} s"),
        ("reject_uv", "auto", "reject auto"),
        ("bands", {"theta": [4.0, 8.0], "alpha": [8.0, 12.5]}, "bands theta 4–8, alpha 8–12.5"),
        ("baseline", [-0.2, 0.0], "baseline -0.2 to 0"),
        ("baseline", [None, 0.0], "baseline start to 0"),
        ("interpolate", False, "no interpolate"),
        ("clean", "highpass=1,reference=average", "cleaning: highpass 1, reference average"),
    ],
)
def test_parameters_in_words(name, value, words):
    assert parameter_words(name, value) == words


def test_one_set_is_removed_and_its_space_is_freed(mixed, cli):
    with pytest.warns(EphyslakeWarning, match="G1"):
        mixed.run("band-power", window_s=4)
    assert [found.label for found in result_sets(mixed._store)] == ["the defaults", "window 4 s"]
    status, _, errors = cli("rm", mixed.location, "--result", "band-power")
    assert status == 2 and "2 sets" in errors
    assert cli("rm", mixed.location, "b", "--result", "band-power", "--window-s", 4)[0] == 0
    assert [found.recordings for found in result_sets(mixed._store)] == [["a", "b", "c"], ["a", "c"]]
    mixed.remove_results("band-power", window_s=4)
    assert [found.label for found in result_sets(mixed._store)] == ["the defaults"]
    assert "in 3 stores" in cli("gc", mixed.location, "--grace-hours", 0)[1]
    assert len(mixed.catalog()) == 3 and mixed.results("band-power")["psd"].count() > 0
    assert cli("verify", mixed.location)[0] == 0


def test_the_results_page_removes_a_set_only_after_asking_and_never_when_read_only(mixed):
    def buttons(store):
        link = Link({"analysis": ["band-power"], "tab": ["Parameters and provenance"]})
        return results_page(store, link).select(pn.widgets.Button)

    ask, confirm = buttons(LakeStore.open(mixed.location, read_only=True))
    confirm.clicks += 1  # as a browser could send it, though the button is hidden
    assert ask.disabled and result_sets(mixed._store)
    ask, confirm = buttons(mixed._store)
    ask.clicks += 1
    assert confirm.visible and result_sets(mixed._store)
    confirm.clicks += 1
    assert not result_sets(mixed._store)


def test_a_result_computes_beside_plain_dask_arrays(mixed):
    psd = mixed.results("band-power", recording="c")["psd"]
    both = psd.to_dataset().assign(other=psd.compute().chunk(), positive=psd > 0).compute()
    assert both["psd"].equals(both["other"]) and both["positive"].any()
