import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats
import xarray as xr

from ephyslake.analyses import sleep_spectra
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra import passes
from ephyslake.store.errors import EphyslakeWarning, InputError, Skip, UsageError


def labelled(samples, sfreq, names=None, units="uV", times=None):
    samples = np.atleast_2d(samples)
    coords = {"channel": names or [f"E{i}" for i in range(len(samples))]}
    coords |= {} if times is None else {"time": times}
    return xr.DataArray(samples, coords, ("channel", "time"), attrs={"units": units, "sfreq": sfreq})


def epochs(labels, epoch_s=30.0):
    return pd.DataFrame(
        {"onset": np.arange(len(labels)) * epoch_s, "duration": epoch_s, "stage": list(labels)}
    )


def sine(hz, amplitude, seconds, sfreq=200):
    return amplitude * np.sin(2 * np.pi * hz * np.arange(round(seconds * sfreq)) / sfreq)


def clean(seconds=600, sfreq=200, seed=0):
    noise = np.random.default_rng(seed).normal(0, 10, round(seconds * sfreq))
    return noise + sine(10, 20, seconds, sfreq)


def with_artifacts():
    samples = clean()
    samples[10_100:10_110] = samples[16_100:16_109] = 150
    samples[30_000:30_400] += sine(37, 40, 2)
    samples[40_000:40_800] += sine(2, 75, 4)
    samples[50_040:50_143] = samples[56_040:56_142] = samples[80_000:88_000] = 1.5
    return samples


def fired(result, rule):
    return set(np.flatnonzero(result["rejected"].sel(rule=rule).isel(channel=0)).tolist())


def test_compat_gives_the_originals_numbers(reference_dir):
    known = np.load(reference_dir / "braintrak" / "spectra.npz")
    volts = known["counts"].T * known["uv_per_count"] * 1e-6
    signal = labelled(volts, 128, known["colheaders"].tolist(), "V")
    result = sleep_spectra(signal, stages=epochs(known["epoch_score"]), compat=True)
    for name in ("rejected", "nspec", "n_reject", "state_score", "state_str", "start_idx"):
        np.testing.assert_array_equal(result[name], known[name], err_msg=name)
    np.testing.assert_array_equal(result["rule"], known["rule_names"])
    np.testing.assert_array_equal(result["frequency"], known["f"])
    np.testing.assert_array_equal(result["time"][result.attrs["start_idx"] - 1 :] + 1, known["loaded_t"])
    np.testing.assert_allclose(result["s"][known["s_blocks"]].values.swapaxes(0, 1), known["s"], rtol=1e-9)
    centroid = (result["s"] * result["frequency"]).integrate("frequency")
    np.testing.assert_allclose(centroid, known["centroid"], rtol=1e-9)
    for name in ("window_sd", "window_hf"):
        np.testing.assert_allclose(result[name], known[name], rtol=1e-9, atol=1e-20)


def test_a_planted_sine_has_its_share_of_the_area():
    result = sleep_spectra(labelled(clean(), 200), reject=False, compat=True)
    assert (result.sizes["window"], result.sizes["time"]) == (596, 540)
    np.testing.assert_allclose(result["s"].integrate("frequency"), 1, rtol=0, atol=1e-12)
    assert (result["s"].idxmax("frequency") == 10).all() and (result["nspec"] == 27).all()
    assert result["s"].sel(frequency=10).mean() * 0.25 == pytest.approx(0.819, abs=0.01)
    assert result["band_power"].mean() == pytest.approx(244.5, rel=0.03)


def test_the_default_loses_nothing_at_the_end_and_compat_follows_the_first_time_stamp():
    result = sleep_spectra(labelled(clean(), 200))
    assert (result.sizes["window"], result.sizes["time"]) == (597, 571)
    assert (result["time"][-1], result["centre"][-1]) == (570, 585)
    late = sleep_spectra(labelled(clean(), 200, times=np.arange(1, 120_001) / 200), compat=True)
    assert (late.sizes["window"], late.sizes["time"]) == (597, 570)


def test_each_rule_fires_on_its_planted_artifact():
    result = sleep_spectra(labelled(with_artifacts(), 200), compat=True)
    assert fired(result, "clipping") == set(range(47, 51))
    assert fired(result, "high_frequency") >= set(range(147, 152))
    assert set(range(199, 202)) <= fired(result, "amplitude") <= set(range(197, 204))
    assert fired(result, "flat") == {*range(247, 251), *range(397, 440)}
    one = result.isel(channel=0)
    assert np.flatnonzero(one["s"].isnull().all("frequency")).tolist() == list(range(397, 414))
    assert one["nspec"][396:415].values.tolist() == [1, *[0] * 17, 1]


def test_the_delta_rule_rails_and_robust_limits():
    samples = with_artifacts()
    assert "delta" not in sleep_spectra(labelled(samples, 200))["rule"]
    assert (
        {199, 200, 201}
        <= fired(sleep_spectra(labelled(samples, 200), reject_delta=True), "delta")
        <= {*range(197, 204)}
    )
    samples[100] = 900
    assert fired(sleep_spectra(labelled(samples, 200)), "clipping") == set()
    assert fired(sleep_spectra(labelled(samples, 200), rails_uv=(-400, 150)), "clipping") == {47, 48, 49, 50}
    loud = clean()
    loud[:24_000] *= 5
    assert fired(sleep_spectra(labelled(loud, 200)), "amplitude") == set()
    assert fired(sleep_spectra(labelled(loud, 200), robust=True), "amplitude") >= set(range(118))


def test_the_robust_limit_is_in_standard_deviations_of_a_normal_distribution():
    samples = with_artifacts()
    sds = np.lib.stride_tricks.sliding_window_view(samples, 800)[::200].std(axis=1, ddof=1)
    limit = np.median(sds) + 4.5 * scipy.stats.median_abs_deviation(sds, scale="normal")
    result = sleep_spectra(labelled(samples, 200), robust=True)
    assert result["amplitude_limit"].item() == pytest.approx(limit, rel=1e-5)
    assert fired(result, "amplitude") == set(np.flatnonzero(sds >= limit).tolist())


@pytest.mark.parametrize(("window_s", "block_s"), [(1, 1), (3, 10), (8, 20)])
def test_other_lengths_equal_welchs_method(window_s, block_s):
    samples = clean(40)
    result = sleep_spectra(labelled(samples, 200), reject=False, window_s=window_s, block_s=block_s)
    block = samples[1000 : 1000 + 200 * block_s]
    power = scipy.signal.welch(block, 200, "boxcar", 200 * window_s, 200 * window_s - 200)[1]
    np.testing.assert_allclose(
        (result["s"] * result["band_power"])[5, :, 0], power[1 : 45 * window_s], rtol=1e-10
    )


def test_a_constant_has_no_spectrum_even_with_rejection_off():
    assert sleep_spectra(labelled(np.full(8000, 123.4), 200), reject=False)["s"].isnull().all()


def test_identical_windows_are_not_outliers():
    assert not sleep_spectra(labelled(sine(10, 600, 100), 200))["rejected"].any()


@pytest.mark.parametrize(("sfreq", "taper"), [(200, "boxcar"), (90, "boxcar"), (128, "hann")])
def test_blocks_equal_welchs_method(sfreq, taper):
    samples = clean(70, sfreq) + 3e4
    result = sleep_spectra(labelled(samples, sfreq), reject=False, taper=taper).isel(channel=0, time=17)
    hz, power = scipy.signal.welch(samples[17 * sfreq : 47 * sfreq], sfreq, taper, 4 * sfreq, 3 * sfreq)
    area = np.trapezoid(power[1:180], hz[1:180])
    np.testing.assert_allclose(result["s"], power[1:180] / area, rtol=1e-10)
    assert result["band_power"] == pytest.approx(area, rel=1e-10)


@pytest.mark.parametrize("sfreq", [200, 199.6, 2000])
def test_window_measures_equal_scipys(sfreq):
    samples = clean(70, sfreq) + 5e3
    result = sleep_spectra(labelled(samples, sfreq)).isel(channel=0, window=61)
    window = samples[round(61 * sfreq) :][: round(4 * sfreq)]
    hz, power = scipy.signal.periodogram(window, sfreq, detrend=False)
    np.testing.assert_allclose(result["frequency"], hz[1:180])
    assert result["window_sd"] == pytest.approx(window.std(ddof=1))
    assert result["window_hf"] == pytest.approx(np.trapezoid(power[121:180], hz[121:180]))
    assert result["window_delta"] == pytest.approx(np.trapezoid(power[4:17], hz[4:17]))


@pytest.mark.parametrize(("task_s", "kept"), [(1, 0), (7, 0), (251, 0), (13, 10**6)])
def test_neither_chunks_nor_other_channels_matter(monkeypatch, task_s, kept):
    samples = with_artifacts()
    samples[60_000:60_300] = np.nan
    times = np.arange(120_000) / 200 + np.repeat([0, 50.3], 60_000)
    together = sleep_spectra(labelled([clean(seed=1) * 30, samples], 200, ["a", "b"], times=times))
    monkeypatch.setattr(passes, "PIECE_SAMPLES", task_s * 200)
    monkeypatch.setattr(passes, "KEPT_VALUES", kept)
    xr.testing.assert_allclose(
        sleep_spectra(labelled(samples, 200, ["b"], times=times)),
        together.sel(channel=["b"]),
        rtol=1e-12,
        atol=0,
    )


def test_missing_samples_and_gaps_spoil_only_their_own_windows():
    samples = clean()
    samples[20_000], samples[30_000:38_000] = np.inf, np.nan
    times = np.arange(120_000) / 200 + np.repeat([0, 100], 60_000)
    result = sleep_spectra(labelled(samples, 200, times=times)).isel(channel=[0])
    assert fired(result, "missing") == {*range(97, 101), *range(147, 190), *range(297, 400)}
    assert np.flatnonzero(result["band_power"].isnull()).tolist() == [*range(147, 164), *range(297, 374)]
    after = sleep_spectra(labelled(samples[60_000:], 200), reject=False)
    np.testing.assert_allclose(result["window_hf"][400:], after["window_hf"])
    assert np.isfinite(result["amplitude_limit"]).all()


def test_stage_strings_scores_and_sleep_onset():
    with pytest.warns(EphyslakeWarning, match="x in `stages` is no known stage"):
        result = sleep_spectra(
            labelled(clean(), 200), stages=epochs("W" * 12 + "1" * 4 + "4R?x"), compat=True
        )
    blocks = [0, 1, 344, 345, 360, 470, 535]
    strings = ["W", "W-W (29/1)", "W-1 (16/14)", "W-1 (15/15)", "1", "1-4 (10/20)", "R-? (5/25)"]
    assert result["state_str"][blocks].values.tolist() == strings
    assert result["state_score"][blocks].values.tolist() == [2, 2, 2, 4, 4, 6, 0]
    assert (result["start_idx"], result["sleep_onset"]) == (46, 345)


def test_stages_need_no_grid():
    stages = pd.DataFrame(
        {"onset": [0, 40.01, 52.01], "duration": [40.01, 12, 48], "stage": ["W", "N1", "N2"]}
    )
    result = sleep_spectra(labelled(clean(100), 200), stages=stages).isel(time=[5, 20, 38, 52])
    assert result["state_str"].values.tolist() == ["W-W (25/5)", "W-1 (20/10)", "1-2 (12/16)", "2"]
    assert result["stage"].values.tolist() == ["W", "W", "N2", "N2"]


def test_a_night_without_sleep_or_without_scores():
    with pytest.warns(EphyslakeWarning, match="no sleep"):
        awake = sleep_spectra(labelled(clean(60), 200), stages=epochs("WW"))
    assert awake["start_idx"] == 1 and np.isnan(awake["sleep_onset"])
    assert (sleep_spectra(labelled(clean(60), 200))["state_score"] == 0).all()


def test_channels_by_name_by_place_and_by_type():
    signal = labelled([clean(40, seed=seed) for seed in range(4)], 200, ["Fp1", "C4-A1", "Oz", "ECG"])
    signal = signal.assign_coords(type=("channel", ["eeg", "eeg", "unknown", "ecg"]))
    for wanted, found in ((None, "Fp1 C4-A1 Oz"), ("OZ,Fp1", "Oz Fp1"), ("vertex", "C4-A1"), ("ECG", "ECG")):
        assert sleep_spectra(signal, channels=wanted)["channel"].values.tolist() == found.split()


def test_a_dead_channel_is_named_and_the_rest_go_on():
    with pytest.warns(EphyslakeWarning, match="every window of E1"):
        result = sleep_spectra(labelled([clean(40), np.zeros(8000)], 200))
    assert result["s"].notnull().all(["time", "frequency"]).values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("signal", "options", "error", "message"),
    [
        (labelled(clean(60), 200, units="unknown"), {}, InputError, "unit of E0 is unknown.*--unit"),
        (labelled(clean(60, 89), 89), {}, InputError, "89 Hz.*at least 90 Hz"),
        (labelled(clean(60), 200), {"channels": "Cz"}, InputError, "unknown channel 'Cz'.*E0"),
        (labelled(clean(60), 200), {"stages": epochs("2222")}, InputError, "hypnogram is 120 s.*60 s"),
        (labelled(clean(20), 200), {}, Skip, "20 s"),
        (labelled(clean(60), 200), {"block_s": 3}, UsageError, "shorter than window_s"),
    ],
)
def test_bad_input_names_its_cause(signal, options, error, message):
    with pytest.raises(error, match=message):
        sleep_spectra(signal, **options)


def test_a_partial_hypnogram_can_be_accepted():
    result = sleep_spectra(labelled(clean(120), 200), stages=epochs("2"), partial_stages=True)
    assert result["stage"][[0, -1]].values.tolist() == ["N2", "?"]


def test_numeric_stage_codes_are_not_guessed():
    with pytest.raises(InputError, match="codes 0, 4, whose meaning differs"):
        sleep_spectra(labelled(clean(60), 200), stages=epochs([0, 4]))


@pytest.mark.parametrize(
    ("gain", "offset", "cause"), [(0, 0, r"\(flat\)"), (1, 20_000, "clipping.*--rails-uv")]
)
def test_a_channel_that_is_rejected_throughout_says_why(gain, offset, cause):
    with pytest.warns(EphyslakeWarning, match=cause):
        sleep_spectra(labelled(clean(60) * gain + offset, 200))
