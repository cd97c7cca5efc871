import json

import numpy as np
import pytest
from scipy.io import savemat
from support.multiunit import MIXTURE, dice, example, ingest, labelled, periods, save_channels

from ephyslake.analyses import off_periods
from ephyslake.analyses.workflows.off_periods.simulate import simulate
from ephyslake.store.model.stages import OFFAD_STAGES


@pytest.fixture(scope="module")
def mouse():
    return simulate((0, 0), duration_s=400)


def test_the_authors_example_from_its_files(reference_dir, tmp_path, lake, cli):
    data, signal, _, mixture = example(reference_dir)
    savemat(tmp_path / "states.mat", {key: data[key].reshape(-1, 1) for key in OFFAD_STAGES})
    mua, path = save_channels(tmp_path / "mua.mat", signal), tmp_path / "lake"
    flags = ("--sfreq", 498, "--unit", "uV", "--stages", tmp_path / "states.mat", "--epoch-s", 4)
    assert cli("ingest", path, mua, *flags)[0] == 0
    text = json.dumps({key: value.tolist() for key, value in mixture.items()})
    status, out, _ = cli("analyze", path, "off-periods", "--compat", "--mixture", text)
    assert status == 0 and "2,121 OFF periods" in out
    result = lake.run("off-periods", compat=True, mixture=mixture)
    np.testing.assert_array_equal(periods(result), np.column_stack([data["start"] - 1, data["end"]]))
    assert lake.runs()["status"].tolist()[-3:] == ["reused"] * 3


def test_stored_thresholds_rerun_only_the_curation_and_keep_their_history(mouse, tmp_path, lake, cli):
    ingest(lake, tmp_path, mouse)
    first = periods(lake.run("off-periods", recording="mua", components=2))
    np.testing.assert_array_equal(first, periods(off_periods(mouse.mua, mouse.stages, components=2)))
    table = tmp_path / "thresholds.csv"
    for shortest in (250, 150):
        table.write_text(f"channel,min_duration_ms,max_interruption_ms\nCh1,{shortest},0\n")
        assert cli("annotate", tmp_path / "lake", "mua", "--off-thresholds", table)[0] == 0
        result = lake.run("off-periods", recording="mua", components=2)
        assert lake.runs()["status"].tolist()[-3:] == ["reused", "reused", "computed"]
        np.testing.assert_array_equal(periods(result), first[np.diff(first)[:, 0] > shortest * 0.498])
        assert result["min_duration_ms"].values.tolist() == [shortest, 0]
    history = lake._store.history("mua", "off_thresholds")
    assert [stored["Ch1"]["min_duration_ms"] for _, stored in history] == [250, 150]
    table.write_text("channel,min_duration_ms,max_interruption_ms\nCh7,1,0\n")
    status, _, err = cli("annotate", tmp_path / "lake", "mua", "--off-thresholds", table)
    assert status != 0 and "unknown channel 'Ch7'" in err


def test_a_preset_and_an_lfp_over_two_days(mouse, tmp_path, lake, cli):
    ingest(lake, tmp_path, mouse, "day1", lfp=True)
    ingest(lake, tmp_path, second := simulate((0, 0), duration_s=400, seed=1), "day2")
    status, out, _ = cli(
        "analyze", tmp_path / "lake", "off-periods", "--preset", "day1", "--components", 2, "--lfp", "lfp"
    )
    assert status == 0 and "on 4 channels" in out
    result = lake.results("off-periods", where='id != "lfp"')
    np.testing.assert_array_equal(*result["mixture_means"].values)
    np.testing.assert_array_equal(*result["baseline"].values)
    assert dice(periods(result.isel(period=result["recording"].values == "day2")), second.off[0]) > 0.97
    assert (result["mean_lfp"].sel(per_recording="day1") > 185).all()


def test_a_recording_without_scoring_fails_alone_and_a_dead_channel_too(mouse, tmp_path, lake, cli):
    ingest(lake, tmp_path, type(mouse)(mouse.mua * [[0], [1]], mouse.lfp, mouse.stages, mouse.off))
    lake.ingest(save_channels(tmp_path / "unscored.mat", mouse.mua), sfreq=498, unit="uV")
    status, out, err = cli("analyze", tmp_path / "lake", "off-periods", "--components", 2)
    assert status == 1 and "(Ch1 failed)" in out
    assert "unscored: has no scoring" in err and "--stages" in err


def test_raw_data_are_reduced_first(tmp_path, lake):
    rng, rate = np.random.default_rng(0), 20_000
    times = np.arange(40 * rate) / rate
    silent = (times > 20) & (times % 1 > 0.5) & (times % 1 < 0.7)
    raw = rng.normal(0, 1, len(times)) * np.where(silent, 8, 30) + 500 * np.sin(2 * np.pi * times)
    savemat(tmp_path / "states.mat", {"w": np.arange(1, 6), "nr": np.arange(6, 11)})
    path = save_channels(tmp_path / "raw.mat", labelled(raw.astype(np.float32)))
    lake.ingest(path, sfreq=rate, unit="uV", stages=tmp_path / "states.mat", epoch_s=4)
    result = lake.run("off-periods", recording="raw", raw=True, components=2, percent=50)
    np.testing.assert_allclose(result["start_s"], np.arange(20, 40) + 0.5, atol=0.03)
    assert lake.recording(result.attrs["signal"]).signal().attrs["sfreq"] == 500


def test_bad_channels_and_a_stored_k_are_heeded(mouse, tmp_path, lake):
    ingest(lake, tmp_path, mouse)
    lake._store.annotate("mua", attachments={"bad_channels": ["Ch1"], "off_components": {"Ch2": 3}})
    result = lake.run("off-mixtures", recording="mua")
    assert result["n_components"].to_series().to_dict() == {"Ch2": 3}
    assert (
        lake.run("off-periods", recording="mua", mixture=MIXTURE, min_duration_ms=9999).sizes["period"] == 0
    )
