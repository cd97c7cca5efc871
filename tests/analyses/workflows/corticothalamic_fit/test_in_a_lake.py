"""`sleep-spectra` and `corticothalamic-fit` in a lake."""

import numpy as np
import pytest
import scipy.io
import xarray as xr
from support.files import write_mat

from ephyslake.analyses import sleep_spectra
from ephyslake.analyses.workflows.corticothalamic_fit import tracking
from ephyslake.analyses.workflows.corticothalamic_fit.simulate import SPINDLES, WAKE, simulate_night
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra import passes
from ephyslake.analyses.workflows.corticothalamic_fit.target import raw_spectrum
from ephyslake.store.errors import EphyslakeError, EphyslakeWarning, InputError
from ephyslake.store.labs.corticothalamic_fit import saved

QUICK = {"n_samples": 200, "polish": False}


def raw_file(path, channels=("Cz", "C4-A1"), scores="WW2?", first_s=0.0):
    signal = simulate_night(["W", "W", "N2", "N2"], channels=channels, movements=1)[0]
    variables = {
        "t": first_s + np.arange(signal.sizes["time"]) / 128,
        "data": signal.values.T.astype(float),
        "colheaders": list(channels),
        "epoch_score": list(scores),
    }
    return write_mat(path, variables)


@pytest.mark.parametrize(("first_s", "n_windows"), [(0, 116), (1 / 128, 117)])
def test_the_stored_result_is_the_plain_functions(lake, tmp_path, monkeypatch, first_s, n_windows):
    lake.ingest(raw_file(tmp_path / "night.mat", first_s=first_s))
    plain = sleep_spectra(lake.recording("night"), compat=True)
    monkeypatch.setattr(passes, "PIECE_SAMPLES", 128 * 25)
    monkeypatch.setattr(passes, "KEPT_VALUES", 0)
    stored = lake.run("sleep-spectra", recording="night", compat=True, workers=2).compute()
    assert stored.sizes["window"] == n_windows and stored["state_str"][45] == "W-2 (15/15)"
    np.testing.assert_array_equal(stored["rejected"], plain["rejected"])
    np.testing.assert_allclose(stored["s"], plain["s"], rtol=1e-12)


@pytest.mark.parametrize("channels", [("Cz",), ("Cz", "C4-A1")])
def test_an_exported_file_reads_back_unchanged_and_gives_the_same_fits(lake, tmp_path, channels):
    lake.ingest(raw_file(tmp_path / "night.mat", channels))
    fits = lake.run("corticothalamic-fit", recording="night", **QUICK).compute()
    lake.export(tmp_path / "out_hf_tfs.mat", result="sleep-spectra", recording="night")
    written, n = scipy.io.loadmat(tmp_path / "out_hf_tfs.mat"), len(channels)
    shapes = {"t": (91, 1), "f": (1, 179), "s": (179, 91, 2)[: n + 1], "colheaders": (1, n), "nspec": (91, n)}
    shapes |= {"n_reject": (1, n), "state_score": (1, 91), "state_str": (91, 1)}
    assert {name: written[name].shape for name in shapes} == shapes
    assert written["t"].ravel().tolist() == list(range(1, 92))
    assert written["state_score"][0, [0, 60, 90]].tolist() == [2, 5, 1]

    lake.ingest(tmp_path / "out_hf_tfs.mat")
    again = lake.run("corticothalamic-fit", recording="out_hf_tfs", **QUICK).compute()
    for name in ("X", "chisq", "state_score", "stage", "time"):
        np.testing.assert_array_equal(again[name], fits[name], err_msg=name)
    lake.export(tmp_path / "again.mat", result="sleep-spectra", recording="out_hf_tfs")
    rewritten = scipy.io.loadmat(tmp_path / "again.mat")
    for name in shapes:
        np.testing.assert_array_equal(rewritten[name], written[name], err_msg=name)
    assert lake.results("sleep-spectra")["s"].sizes["recording"] == 2
    with pytest.warns(EphyslakeWarning, match="fit out_hf_tfs: window_s had no effect"):
        lake.run("corticothalamic-fit", recording="out_hf_tfs", window_s=20, **QUICK)


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_spectrum_per_electrode_is_fitted(lake, tmp_path, version):
    hz = np.round(np.arange(420) * 0.1221, 2)
    power = 1e14 * np.column_stack([raw_spectrum(np.array(point), hz) for point in (SPINDLES, WAKE)])
    lake.ingest(write_mat(tmp_path / "demo.mat", {"f": hz, "P": power, "electrodes": ["FZ", "CZ"]}, version))
    fits = lake.run("corticothalamic-fit", recording="demo", n_samples=5000).compute()
    np.testing.assert_allclose(fits["Z"], [[0.661, 0.068]], atol=0.005)
    assert fits["frequency"][0] == 0.37 and fits["frequency"][-1] <= 45
    assert lake.run("corticothalamic-fit", recording="demo", channels="Cz", **QUICK)["channel"] == ["CZ"]


def interchange(**changes):
    usual = {
        "t": np.arange(1, 256, dtype=np.uint8)[None],
        "f": np.arange(1, 180)[:, None] / 4,
        "s": np.ones((179, 255)),
        "colheaders": ["Cz"],
        "nspec": np.full((1, 255), 27, np.uint8),
        "state_score": np.repeat(np.uint8([1, 7, 8]), 85),
        "state_str": [""] * 255,
        "note": "an extra variable",
    }
    return usual | changes


def test_any_orientation_small_integers_and_foreign_scores_are_read(tmp_path):
    (source,) = saved.sources(write_mat(tmp_path / "a.mat", interchange()))
    result = source.attachments["result:sleep-spectra"]
    np.testing.assert_allclose(result["s"].integrate("frequency"), 1)
    assert result["centre"][-1] == 269 and result["sleep_onset"] == 85
    assert result["stage"][::85].values.tolist() == ["W", "N2", "unresponsive"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"s": np.ones((179, 9))}, "`s` is 179 × 9.*179 × 255 × 1"),
        ({"f": np.zeros(179)}, "`f` is empty or does not rise"),
        ({"s": "text"}, "`s` is not an array"),
        ({"colheaders": np.ones(1)}, "`colheaders` is not a cell of text"),
        ({"state_score": np.full(255, 9)}, "`state_score`"),
        ({"state_str": ["W"]}, "1 `state_str` for 255"),
    ],
)
def test_a_file_that_contradicts_itself_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        saved.sources(write_mat(tmp_path / "a.mat", interchange(**changes)))


def test_an_interrupted_track_resumes_with_the_same_numbers(lake, tmp_path, monkeypatch):
    lake.ingest(raw_file(tmp_path / "night.mat", ["Cz"]))
    options = {"recording": "night", "stride_s": 2, "min_nspec": 5, **QUICK}
    real, calls = tracking.fit_spectrum, []

    def failing_once(*arguments):
        calls.append(None)
        if len(calls) == 45:
            raise MemoryError
        return real(*arguments)

    monkeypatch.setattr(tracking, "fit_spectrum", failing_once)
    with pytest.raises(EphyslakeError):
        lake.run("corticothalamic-fit", **options)
    resumed = lake.run("corticothalamic-fit", **options).compute()
    assert len(calls) == 45 + 6 and resumed["X"].count() == 46
    unbroken = lake.run("corticothalamic-fit", channels="Cz", **options).compute()
    xr.testing.assert_equal(resumed, unbroken)


def test_one_bad_night_does_not_stop_the_rest(lake, cli, tmp_path):
    lake.ingest(raw_file(tmp_path / "good.mat"), raw_file(tmp_path / "other.mat", ["Fz"]))
    status, output, errors = cli(
        "analyze", lake.location, "corticothalamic-fit", "--channels", "Cz", "--n-samples", 200
    )
    assert (
        status == 1
        and "other: --channels: unknown channel 'Cz'" in output + errors
        and "spectra fitted" in output
    )


def test_a_real_sleep_cycle(lake, data_dir):
    folder = data_dir / "studies" / "sleep_cycle"
    codes = "1=N3,2=N2,3=N1,4=REM,5=W"
    lake.ingest(
        folder / "segment_data.mat", unit="uV", stages=folder / "segment_stages.csv", stage_codes=codes
    )
    fits = lake.run("corticothalamic-fit", recording="segment_data", stride_s=90).isel(channel=0).compute()
    for name in "XYZ":
        low, high = (fits[end].sel(quantity=name) for end in ("posterior_low", "posterior_high"))
        assert not ((fits[name] < low) | (fits[name] > high)).any()
    night = lake.results("sleep-spectra", recording="segment_data").isel(channel=0).compute()
    delta = (night["s"] * night["band_power"]).sel(frequency=slice(0.5, 4)).mean("frequency")
    by_stage = delta.to_series().groupby(night["stage"].values).mean()
    assert by_stage.idxmax() == "N3" and by_stage["N3"] == pytest.approx(206, rel=0.02)
    medians = fits[["X", "Z", "chisq", "stage"]].to_dataframe().groupby("stage").median(numeric_only=True)
    assert medians["X"]["REM"] + 0.2 < medians["X"]["N2"] < medians["X"]["N3"]
    assert medians["Z"]["N2"] > medians["Z"][["REM", "N3"]].max() and fits["chisq"].median() < 3
