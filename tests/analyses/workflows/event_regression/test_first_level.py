import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr

from ephyslake.analyses import event_regression, preprocess
from ephyslake.analyses.signal import epochs
from ephyslake.analyses.workflows.event_regression import simulate
from ephyslake.store.errors import InputError, Skip, UsageError

SHORT = {"tmin": -0.2, "tmax": 0.3}


def eeg(values):
    return xr.DataArray(values, dims=("channel", "time"), attrs={"sfreq": 100.0, "units": "V"})


def taps(samples, **columns):
    return pd.DataFrame({"onset": np.asarray(samples) / 100, "label": "Tap", **columns})


def planted(noise=0.0, n=60, width=3):
    rng = np.random.default_rng(0)
    samples = np.cumsum(rng.integers(60, 400, n + 2))
    logs = np.log10(10 * np.column_stack([np.diff(samples)[:-1], np.diff(samples)[1:]]))
    design = np.column_stack([(logs - logs.mean(axis=0)) / logs.std(axis=0, ddof=1), np.ones(n)])
    beta = rng.normal(0, 3e-6, (width, 50, 3))
    values = rng.normal(0, noise, (width, samples[-1] + 100))
    for sample, row in zip(samples[1:], design, strict=False):
        values[:, sample - 20 : sample + 30] += beta @ row
    return values, samples, design, beta


def test_planted_betas_come_back_whatever_shares_a_taps_sample():
    values, samples, _, beta = planted()
    events = pd.concat([taps(samples[5:6]).assign(label="S1"), taps(samples), taps(samples[9:10])])
    result = event_regression(eeg(values), events, labels="Tap", baseline=None, **SHORT)
    assert result.beta.dims == ("channel", "time", "coefficient")
    assert result.coefficient.values.tolist() == ["tm1", "t1", "intercept"]
    np.testing.assert_allclose(result.time[[0, -1]], [-0.2, 0.29])
    np.testing.assert_allclose(result.beta * 1e6, beta * 1e6, rtol=0, atol=1e-8)
    assert result.trial_counts.sel(reason=["kept", "duplicate", "missing_predictor"]).values.tolist() == [
        60,
        1,
        2,
    ]
    assert result.trial_predictor[1, 0] == -10 * (samples[1] - samples[0])


@pytest.mark.parametrize("standardize", [True, False])
def test_statistics_are_statsmodels_over_many_small_batches(monkeypatch, standardize):
    for name in ("_READ_VALUES", "_BATCH_VALUES", "_TASK_VALUES"):
        monkeypatch.setattr(epochs, name, 2000)
    values, samples, design, _ = planted(5e-6)
    result = event_regression(eeg(values), taps(samples), keep_epochs=True, standardize=standardize, **SHORT)
    y = np.array([values[1, s + 7] - values[1, s - 20 : s + 1].mean() for s in samples[1:-1]])
    fit, cell = (
        sm.OLS(y, design if standardize else result.trial_design.values[1:-1]).fit(),
        result.isel(channel=1, time=27),
    )
    expected = {"beta": fit.params, "se": fit.bse, "f": fit.tvalues**2, "p": fit.pvalues, "mean": y.mean()}
    expected |= {
        "r_squared": fit.rsquared,
        "model_f": fit.fvalue,
        "model_p": fit.f_pvalue,
        "epochs": np.r_[np.nan, y, np.nan],
    }
    for name, value in expected.items():
        np.testing.assert_allclose(cell[name], value, rtol=1e-9, err_msg=name)


def test_intervals_cover_the_truth_95_times_in_100():
    values, samples, _, beta = planted(5e-6, width=30)
    result = event_regression(eeg(values), taps(samples), baseline="none", **SHORT)
    assert 0.93 <= (abs(result.beta - beta) <= 2.0025 * result.se).mean() <= 0.97


def test_dropped_trials_are_counted_by_reason():
    values = np.zeros((2, 3000))
    values[0, 505], values[1, 705], values[0, 905] = 81e-6, 500e-6, np.nan
    signal = eeg(values).assign_coords(type=("channel", ["eeg", "eog"]), time=np.r_[:1500, 1600:3100] / 100)
    events = taps([10, 300, 500, 700, 900, 1490, 2000, 2200], size=[1, 2, 3, 4, 5, 6, "n/a", 7])
    result = event_regression(signal, events, predictors="size", min_trials=3, **SHORT)
    expected = [
        "outside",
        "kept",
        "amplitude",
        "kept",
        "missing_data",
        "boundary",
        "missing_predictor",
        "kept",
    ]
    assert result.trial_status.values.tolist() == expected
    assert result.trial_counts.sum() == 8 and result.n_trials == 3


def test_a_text_column_gives_the_difference_between_its_levels():
    values, samples = np.zeros((1, 4000)), np.arange(1, 31) * 100
    labels = np.where(np.arange(30) % 3, "left", "right")
    values[0, samples + 10] = np.where(labels == "left", 1e-6, 4e-6)
    result = event_regression(eeg(values), taps(samples).assign(label=labels), predictors="label", **SHORT)
    assert result.coefficient.values.tolist() == ["label=right", "intercept"]
    np.testing.assert_allclose(result.beta.sel(time=0.1)[0], [3e-6, 2e-6])


@pytest.mark.parametrize(("compat", "interval"), [(False, np.nan), (True, 30_010)])
def test_an_interval_over_cropped_time(compat, interval):
    events = taps(np.r_[np.cumsum([2000, 100, 250, 120, 400, 130]), 5000, 30_000])
    noise = eeg(np.random.default_rng(0).normal(0, 1e-6, (2, 40_000)))
    cropped = preprocess(noise, events=events, crop=True, highpass=None)
    result = event_regression(cropped, events, compat=compat, min_trials=4, **SHORT)
    np.testing.assert_equal(result.trial_predictor.sel(coefficient="t1").values[-2], interval)


def test_overlap_makes_false_slopes_unless_it_is_modelled():
    rng = np.random.default_rng(0)
    samples, response = 300 + np.cumsum(rng.integers(15, 90, 400)), np.hanning(40) * 5e-6
    values = np.zeros((1, samples[-1] + 300))
    for sample in samples:
        values[0, sample - 30 : sample + 10] += response
    values[0, samples[200]] = 1e-3
    options = {"tmin": -1, "tmax": 0.3, "baseline": (-1, -0.8)}
    published = event_regression(eeg(values), taps(samples), **options)
    assert abs(published.beta[..., :2]).max() > 0.5e-6 and published.overlap_share == 1
    result = event_regression(eeg(values), taps(samples), overlap=True, **options)
    assert abs(result.beta[..., :2]).max() * 1e6 < 1e-6 and result.trial_counts.sel(reason="amplitude") > 0
    np.testing.assert_allclose(result.beta[0, :, 2] * 1e6, np.pad(response, (70, 20)) * 1e6, atol=1e-6)


def test_the_overlap_fit_is_the_dense_least_squares_fit():
    rng = np.random.default_rng(1)
    samples = 30 + np.cumsum(rng.integers(5, 40, 120))
    values, events = rng.normal(0, 1e-6, (2, samples[-1] + 50)), taps(samples, size=rng.normal(size=120))
    result = event_regression(eeg(values), events, predictors="size", overlap=True, baseline=None, **SHORT)
    lagged = np.zeros((values.shape[1], 50, 2))
    for sample, row in zip(samples, result.trial_design.values, strict=True):
        lagged[np.arange(sample - 20, sample + 30), np.arange(50)] += row
    expected = np.linalg.lstsq(lagged.reshape(-1, 100), values.T)[0].T.reshape(2, 50, 2)
    np.testing.assert_allclose(result.beta, expected, rtol=0, atol=1e-16)


def test_a_missing_channel_is_rebuilt_in_cap_order():
    names, points = simulate.cap()
    values = np.zeros((21, 3000))
    values[:, 110::100] = 1e-6 * (2 + points[:, :1])
    signal, cap = (
        eeg(values).assign_coords(channel=names).drop_sel(channel="E3"),
        pd.DataFrame(points, names, list("xyz")),
    )
    options = {"events": taps(np.arange(1, 29) * 100), "predictors": "none", **SHORT}
    result = event_regression(signal, electrodes=cap, **options)
    assert result.channel.values.tolist() == names and result.interpolated.sum() == 1
    np.testing.assert_allclose(result.beta.sel(time=0.1)[:, 0], values[:, 110], rtol=0.01)
    cap.loc["E3"] = np.nan
    with pytest.raises(InputError, match="no position for channels E3"):
        event_regression(signal, electrodes=cap, **options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"labels": "tap"}, InputError, r"unknown event label 'tap' \(did you mean 'Tap'"),
        ({"predictors": "speed"}, InputError, "unknown predictor 'speed'"),
        ({"predictors": "duration"}, Skip, "duration is the same in all 62 trials.*model_failed"),
        ({"reject_uv": 0.001}, Skip, r"62 amplitude.*no_trials"),
        ({"min_trials": 100}, Skip, "has 60 trials"),
        ({"baseline": (-1, 0)}, UsageError, "within the epoch"),
    ],
)
def test_bad_input_names_its_cause(options, error, message):
    values, samples, _, _ = planted(1e-6)
    with pytest.raises(error, match=message):
        event_regression(eeg(values), taps(samples), **SHORT, **options)


def test_memory_does_not_grow_with_the_trials():
    peaks = []
    for n in (300, 3000):
        signal = eeg(np.broadcast_to(0.0, (64, 200 * n + 800)))
        tracemalloc.start()
        event_regression(signal, taps(400 + 200 * np.arange(n)), predictors="none")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0] < 200e6


def test_trials_lost_to_the_default_predictors_name_the_way_out():
    with pytest.raises(Skip, match=r"2 missing_predictor.*--predictors none"):
        event_regression(eeg(np.zeros((3, 4000))), taps(400 + 200 * np.arange(15)), **SHORT)


def test_trigger_codes_are_levels_and_not_amounts():
    values, samples = np.zeros((1, 3100)), np.arange(100, 3100, 100)
    values[0, samples] = np.tile([1, 7, 2], 10)
    events = taps(samples).assign(label=np.tile([2, 4, 16], 10))
    beta = event_regression(eeg(values), events, predictors="label", tmin=0, tmax=0.1).beta[0, 0]
    assert beta.coefficient.values.tolist() == ["label=4", "label=16", "intercept"]
    np.testing.assert_allclose(beta[:2], [6, 1])


def test_electrodes_in_another_letter_case_are_the_same_channels():
    signal = eeg(np.ones((2, 1000))).assign_coords(channel=["Cz", "C3"])
    electrodes = pd.DataFrame(np.eye(3)[:2], ["CZ", "C3"], list("xyz"))
    options = {"predictors": "none", "tmin": 0, "tmax": 0.1, "min_trials": 1, "reject_uv": None}
    result = event_regression(signal, taps([500]), electrodes=electrodes, **options)
    assert result.channel.values.tolist() == ["Cz", "C3"] and result.position[0, 0] == 1


def test_an_empty_channel_is_named_as_the_cause_of_no_trials():
    with pytest.raises(Skip, match=r"1 missing_data.*annotate --bad"):
        event_regression(eeg(np.full((1, 1000), np.nan)), taps([500]))
