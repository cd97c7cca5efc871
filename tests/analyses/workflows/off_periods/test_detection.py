import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage, stats
from scipy.signal import windows
from support.multiunit import MIXTURE, dice, example, labelled, mask, periods

from ephyslake.analyses import off_mixtures, off_periods
from ephyslake.analyses.workflows.off_periods import features
from ephyslake.analyses.workflows.off_periods.simulate import simulate
from ephyslake.store.errors import EphyslakeWarning, InputError, UsageError


@pytest.fixture(scope="module")
def planted():
    return simulate()


@pytest.fixture(scope="module")
def short():
    return simulate((0, 1), duration_s=400)


@pytest.mark.parametrize("block", [2**20, 7001])
def test_compat_gives_every_period_of_the_authors_example(reference_dir, monkeypatch, block):
    monkeypatch.setattr(features, "BLOCK", block)
    data, signal, stages, mixture = example(reference_dir)
    result = off_periods(signal, stages, mixture=mixture, compat=True).isel(electrode=0)
    np.testing.assert_array_equal(periods(result), np.column_stack([data["start"] - 1, data["end"]]))
    np.testing.assert_allclose(result["start_s"], (data["start"] - 1) / 498)
    np.testing.assert_allclose(result["end_s"], data["end"] / 498)
    assert result["baseline"] == pytest.approx(43.34702616, abs=1e-8)
    assert (result["n_periods"], result["n_training"], result["n_off_points"]) == (2121, 129_511, 75_142)
    assert result["mean_duration_ms"] == pytest.approx(148.46, abs=0.005)
    assert result["occupancy_s"] == pytest.approx(314.89, abs=0.005)
    assert result["state_off_fraction"].sel(stage="NREM") == pytest.approx(0.261, abs=0.0005)
    assert result["state_off_fraction"].sel(stage="W") == pytest.approx(0.0005, abs=0.00005)


@pytest.mark.parametrize("compat", [True, False])
def test_a_refit_of_the_example_finds_much_the_same(reference_dir, compat):
    data, signal, stages, _ = example(reference_dir)
    found = periods(off_periods(signal, stages, components=4, compat=compat))
    assert dice(found, np.column_stack([data["start"] - 1, data["end"]])) >= 0.90
    assert abs(len(found) / 2121 - 1) <= 0.40


@pytest.mark.parametrize("options", [{}, {"components": 8}, {"compat": True}])
def test_planted_periods_are_found(planted, options):
    result = off_periods(planted.mua, planted.stages, **options).isel(electrode=0)
    found, truth = periods(result), planted.off[0]
    overlaps = (found[:, None, 0] < truth[:, 1]) & (found[:, None, 1] > truth[:, 0])
    rows, columns = np.nonzero(overlaps)
    errors = found[rows] - truth[columns]
    assert result["baseline"] == pytest.approx(49.0, abs=0.3)
    assert 18 <= result["mixture_means"][result["off_component"].item(), 0] <= 20
    assert min(overlaps.any(axis=0).mean(), overlaps.any(axis=1).mean()) >= 0.99
    assert dice(found, truth) >= 0.97
    assert (result["state"] != "NREM").sum() <= 2
    assert (np.median(np.abs(errors), axis=0) <= 2).all()
    assert 4 <= np.diff(errors).mean() / 0.498 <= 8
    assert (np.diff(found.ravel()) > 0).all()
    assert result["duration_ms"].sum() / 1000 == pytest.approx(result["occupancy_s"].item())


@pytest.mark.parametrize("block", [2**20, 61])
def test_the_corrected_method_equals_a_plain_one_on_whole_arrays(short, monkeypatch, block):
    """With an artifact epoch, a dropout and NaN, and with blocks shorter than most periods."""
    monkeypatch.setattr(features, "BLOCK", block)
    values = short.mua.values[0, 240 * 498 : 280 * 498].astype(float)
    values[5000:5498], values[7000:7497], values[9100:9103] = 0, 0, np.nan
    stages = pd.DataFrame({"onset": np.arange(10) * 4.0, "duration": 4.0, "stage": "N2"})
    stages.loc[6, "stage"] = "NREM-artifact"
    usable = ~mask([(5000, 5498), (9100, 9103), (24 * 498, 28 * 498)], len(values))
    points = np.zeros((len(values), 2))
    for (part,) in ndimage.find_objects(ndimage.label(usable)[0]):
        for column, half in enumerate((15, 5)):
            window, amplitude = windows.gaussian(2 * half + 1, half / 2.5), np.abs(values[part])
            weight = np.convolve(np.ones(len(amplitude)), window, "same")
            points[part, column] = np.convolve(amplitude, window, "same") / weight
    parts = zip(*MIXTURE.values(), strict=True)
    densities = [np.log(w) + stats.multivariate_normal(mean, cov).logpdf(points) for w, mean, cov in parts]
    off = usable & (np.argmax(densities, axis=0) == 0)
    candidates = ndimage.find_objects(ndimage.label(usable & (np.abs(values) < 49))[0])
    expected = [[p.start, p.stop] for (p,) in candidates if off[p].any() and p.start and p.stop < len(values)]

    result = off_periods(labelled(values), stages, mixture=MIXTURE, baseline_uv=49)
    assert periods(result).tolist() == expected and len(expected) > 30
    assert result["n_off_points"] == off.sum()


def test_signs_units_and_blocks_do_not_change_a_seeded_fit(short, monkeypatch):
    signal = short.mua[:1]
    first = off_periods(signal, short.stages, components=3)
    monkeypatch.setattr(features, "BLOCK", 10_007)
    xr.testing.assert_identical(off_periods(-signal.chunk(time=50_000), short.stages, components=3), first)
    volts = labelled(signal.values.astype(float) * 1e-6, units="V")
    np.testing.assert_array_equal(periods(off_periods(volts, short.stages, components=3)), periods(first))
    other = off_mixtures(signal, short.stages, components=3, seed=1)
    assert not other["mixture_means"].equals(first["mixture_means"])


def test_a_study_is_its_own_preset_and_needs_neither_wake_nor_nrem_of_another(short):
    first = off_periods(short.mua, short.stages, components=2, half_widths=(12, 4))
    again = off_periods(short.mua, short.stages, preset=first)
    asleep = off_periods(short.mua, short.stages.assign(stage="REM"), preset=first)
    given = off_periods(short.mua, short.stages, mixture=first, half_widths=(12, 4))
    for result in (again, asleep, given):
        np.testing.assert_array_equal(periods(result, "Ch2"), periods(first, "Ch2"))
    with pytest.raises(InputError, match="choose a preset of the same rate"):
        off_periods(short.mua[:, ::2].assign_attrs(sfreq=249.0), short.stages, preset=first)


def test_padding_is_silence_only_in_compat(short):
    signal = short.mua[:1].copy()
    signal[0, 300 * 498 : 320 * 498] = 0
    longest = [
        off_periods(signal, short.stages, mixture=MIXTURE, compat=compat)["duration_ms"].max()
        for compat in (False, True)
    ]
    assert longest[0] < 400 and longest[1] >= 20_000


def test_nothing_crosses_a_gap_in_the_recording(short):
    start, stop = short.off[0][20]
    cut = (start + stop) // 2
    times = np.arange(short.mua.sizes["time"]) / 498
    signal = short.mua[:1].assign_coords(time=times + 2.0 * (np.arange(len(times)) >= cut))
    result = off_periods(signal, short.stages, mixture=MIXTURE, max_interruption_ms=5000)
    found = periods(result)
    assert not ((found[:, 0] < cut) & (found[:, 1] > cut)).any()
    np.testing.assert_allclose(result["start_s"], signal["time"].values[found[:, 0]])


def test_a_dead_channel_fails_alone(short):
    signal = short.mua.copy()
    signal[0] = 0
    with pytest.warns(EphyslakeWarning, match="Ch1 (failed|has fewer than 4)"):
        result = off_periods(signal, short.stages, components=2)
        with pytest.raises(InputError, match=r"no channel could be analysed. Ch1: .*flat"):
            off_periods(signal, short.stages, ignore_channels="[2]")
    assert result["status"].values.tolist() == ["failed", "ok"]
    assert np.isnan(result["n_periods"][0]) and np.isnan(result["state_n_periods"][0]).all()
    assert result["n_periods"][1] == pytest.approx(len(short.off[1]), abs=2)


def test_a_component_on_a_few_points_is_off_only_in_compat(short):
    mixture = {
        "weights": [0.001, 0.169, 0.83],
        "means": [[5.0, 5.0], *MIXTURE["means"]],
        "covariances": [np.eye(2), *MIXTURE["covariances"]],
    }
    chosen = [off_mixtures(short.mua, short.stages, mixture=mixture, compat=c) for c in (False, True)]
    assert [result["off_component"][0] for result in chosen] == [1, 0]


@pytest.mark.filterwarnings("ignore:channel Ch. is OFF in")
def test_disagreeing_features_and_a_wrong_length_are_warned_of(short):
    with pytest.warns(EphyslakeWarning, match="not the lowest in the light feature"):
        off_periods(short.mua, short.stages, mixture=MIXTURE | {"means": [[18, 47], [46, 46]]})
    with pytest.warns(EphyslakeWarning, match=r"scoring is 400 s long and the recording 390 s.*--sfreq"):
        off_periods(short.mua[:, : 390 * 498], short.stages, mixture=MIXTURE)


def test_windows_follow_the_rate_and_interiors_the_epoch_length(short):
    fast = short.mua[:1].assign_attrs(sfreq=996.0)
    stages = short.stages.assign(onset=short.stages["onset"] / 2, duration=2.0)
    result = off_mixtures(fast, stages, mixture=MIXTURE)
    assert result.attrs["half_widths"] == [30, 10] and result["n_training"] == 38 * 2 * 996


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda mua, stages: (mua, stages[:0]), "no scoring.*--stages"),
        (lambda mua, stages: (mua, stages.replace("NREM", "REM")), "no NREM.*--preset"),
        (lambda mua, stages: (mua, stages.replace("W", "REM")), "no wake.*--baseline-uv"),
        (lambda mua, stages: (mua.assign_attrs(units="unknown"), stages), "unknown.*--unit"),
        (lambda mua, stages: (mua.assign_attrs(units="V"), stages), "cannot be true.*--unit"),
        (lambda mua, stages: (mua.assign_attrs(sfreq=30_000.0), stages), "raw data.*--raw"),
    ],
)
def test_bad_input_says_what_to_supply(short, change, message):
    with pytest.raises(InputError, match=message):
        off_periods(*change(short.mua, short.stages))


@pytest.mark.parametrize(
    "mixture",
    [
        "a.json",
        {"weights": [1]},
        MIXTURE | {"weights": [1, 1]},
        MIXTURE | {"covariances": -np.ones((2, 2, 2))},
    ],
)
def test_an_impossible_mixture_is_refused(short, mixture):
    with pytest.raises(UsageError, match="parameter mixture"):
        off_periods(short.mua, short.stages, mixture=mixture)


def test_periods_in_noise_and_none_under_another_gain_are_warned_of(short):
    one = short.mua[:1]
    noise = one.copy(data=np.random.default_rng(0).normal(0, 50, one.shape))
    with pytest.warns(EphyslakeWarning, match=r"Ch1 is OFF in \d\d.\d% of NREM and \d\d.\d% of wake"):
        off_periods(noise, short.stages, components=2)
    with pytest.warns(EphyslakeWarning, match=r"Ch1 is OFF in 0.0% of NREM.*same gain"):
        off_periods(one.copy(data=10 * one.values), short.stages, mixture=MIXTURE | {"baseline": 49})


def test_an_epoch_in_two_states_is_refused(short):
    twice = pd.concat([short.stages, short.stages[:1].assign(stage="REM")])
    with pytest.raises(InputError, match=r"both (W and REM|REM and W) at 0 s"):
        off_periods(short.mua, twice, mixture=MIXTURE)
