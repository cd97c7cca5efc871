import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat
from support.lab import noise
from support.spectra import save_struct, saved_struct

from ephyslake.analyses import compare_spectra
from ephyslake.dashboards.parts.render import to_bokeh
from ephyslake.dashboards.results.compare_spectra.compare_spectra import figures
from ephyslake.demo import compare_spectra as demo

WITHIN = ("--design", "within", "--factor", "condition", "--baseline")


def test_closing_the_eyes_raises_alpha_at_the_back(lake, cli, data_dir, tmp_path):
    lake.ingest(data_dir / "studies/eyes_open_closed", pattern="S{subject}R{run}.edf")
    command = (
        "analyze",
        tmp_path / "lake",
        "compare-spectra",
        "--design",
        "within",
        "--factor",
        "run",
        "--baseline",
        1,
    )
    for _ in ("computed", "reused"):
        status, out, err = cli(*command)
        assert status == 0 and "7 people, paired" in out
        assert "7 people cannot reach the threshold 0.05/7" in out + err
    result = lake.results("compare-spectra").isel(contrast=0).compute()
    assert result.scalp_difference_db.idxmax("band") == "alpha"
    rise = result.difference_db.sel(band="alpha").to_series().nlargest(6)
    assert all(name.startswith(("O", "Po", "I")) for name in rise.index)
    assert result.scalp_p.sel(band="alpha") == result.smallest_p == 2 / 128


def test_the_demo_finds_its_effect_and_one_person_is_tested_on_blocks(lake, cli, tmp_path):
    demo.simulate(tmp_path / "rest")
    lake.ingest(tmp_path / "rest", pattern="rest_{subject}_{condition}.edf")
    status, out, _ = cli("analyze", tmp_path / "lake", "compare-spectra", *WITHIN, "pre")
    assert status == 0 and "16 people" in out and demo.found(lake)
    plain = compare_spectra(
        lake.results("resting-spectrum"), design="within", factor="condition", baseline="pre"
    )
    xr.testing.assert_allclose(lake.results("compare-spectra"), plain, rtol=1e-12)

    assert cli("export", tmp_path / "lake", tmp_path / "out.mat", "--result", "compare-spectra")[0] == 0
    exported = loadmat(tmp_path / "out.mat")["fft_data"][0]
    np.testing.assert_array_equal(exported[2]["scalppvals"], lake.results("compare-spectra").scalp_p)

    status, out, _ = cli(
        "analyze", tmp_path / "lake", "compare-spectra", *WITHIN, "pre", "--where", 'subject == "P01"'
    )
    assert status == 0 and "6 against 6 blocks" in out


def test_saved_files_are_redrawn_and_retested(lake, cli, tmp_path):
    elements = saved_struct("fft_data", ["pre_EC", "sun", "sno", "post_EC"], 3, np.random.default_rng(0))
    lake.ingest(save_struct(tmp_path / "fft_data_V6.mat", "fft_data", elements))
    saved = lake.results("compare-spectra").compute()
    np.testing.assert_array_equal(saved.scalp_p[0], elements[4]["scalppvals"][0])
    assert len([to_bokeh(figure) for figure in figures(saved).values()]) == 8

    options = {"design": "within", "factor": "condition", "baseline": "pre_EC", "permutations": 100}
    with pytest.warns(UserWarning):
        again = lake.run("compare-spectra", **options, compat=True)
    xr.testing.assert_allclose(again.difference_db, saved.difference_db)


@pytest.mark.parametrize(
    ("factor", "baseline", "meant"), [("conditon", "pre", "condition"), ("condition", "prre", "pre")]
)
def test_a_mistyped_factor_or_level_is_bad_usage_before_any_work(
    lake, cli, tmp_path, factor, baseline, meant
):
    for seed, condition in enumerate(("pre", "post")):
        lake.ingest(noise(seed), id=condition, set={"subject": "P1", "condition": condition})
    flags = ("--design", "within", "--factor", factor, "--baseline", baseline)
    status, _, err = cli("analyze", tmp_path / "lake", "compare-spectra", *flags)
    assert status == 2 and f"did you mean '{meant}'" in err
    assert "resting-spectrum" not in set(lake.runs().step)
