import numpy as np
import pytest
import xarray as xr
from scipy import signal, spatial
from support.multiunit import MIXTURE, labelled, mask, periods

from ephyslake.analyses import curate_off_periods, off_periods
from ephyslake.analyses.workflows.off_periods import lfp
from ephyslake.analyses.workflows.off_periods.curation import adjust
from ephyslake.analyses.workflows.off_periods.simulate import simulate
from ephyslake.analyses.workflows.off_periods.statistics import outlier_scores
from ephyslake.store.errors import EphyslakeWarning, InputError, UsageError


@pytest.fixture(scope="module")
def planted():
    return simulate((0, 0, 0, 0, 0, 1, 0, 0))


@pytest.fixture(scope="module")
def result(planted):
    return off_periods(planted.mua, planted.stages, components=3, lfp=planted.lfp)


@pytest.fixture(scope="module")
def one(planted):
    return off_periods(planted.mua[:1], planted.stages, mixture=MIXTURE)


@pytest.mark.parametrize(
    ("interruption", "shortest", "expected"),
    [
        (5, 0, [[101, 120], [126, 140], [301, 310]]),
        (6, 0, [[101, 140], [301, 310]]),
        (0, 10, [[101, 120], [126, 140]]),
        (6, 30, [[101, 140]]),
        (1000, 0, [[101, 310]]),
        (0, 1000, []),
    ],
)
def test_curation_by_hand(interruption, shortest, expected):
    original = np.array([[100, 120], [125, 140], [300, 310]])
    adjusted = adjust(original, np.array([[0, 1000]]), 1000.0, interruption, shortest)
    assert (adjusted + np.array([1, 0])).tolist() == expected


def test_no_join_bridges_a_dropout():
    original = np.array([[100, 120], [125, 140]])
    assert adjust(original, np.array([[0, 121], [123, 999]]), 1000.0, 50, 0).tolist() == original.tolist()


def test_curation_starts_from_the_originals_each_time(result):
    strict = curate_off_periods(result, thresholds={"Ch2": {"min_duration_ms": 200}})
    assert strict["duration_ms"][strict["channel"] == "Ch2"].min() > 200
    assert (strict["n_periods"] < strict["n_periods_original"]).values.nonzero()[0].tolist() == [1]
    undone = curate_off_periods(strict)
    xr.testing.assert_equal(undone["start_s"], result["start_s"])
    assert curate_off_periods(strict, min_duration_ms=5000).sizes["period"] == 0
    with pytest.raises(UsageError, match="unknown channel"):
        curate_off_periods(result, thresholds={"Ch9": {"min_duration_ms": 1}})


def test_the_independent_channel_stands_out(result):
    coherence = result["coherence"].values
    assert np.nanmin(np.delete(np.delete(coherence, 5, 0), 5, 1)) >= 0.95
    np.testing.assert_allclose(np.delete(coherence[5], 5), 0.23, atol=0.04)
    assert result["outlier_score"].argmax("electrode") == 5 and result["outlier_score"].max() <= 7**2 / 8
    a, b = (mask(periods(result, name), 1200 * 498) for name in ("Ch1", "Ch6"))
    assert coherence[0, 5] == pytest.approx(((a & b).sum() / a.sum() + (a & b).sum() / b.sum()) / 2)
    nrem = result.sel(stage="NREM", electrode="Ch1")
    assert nrem["state_off_fraction"] == pytest.approx(a[240 * 498 : 1000 * 498].mean())
    count = ((result["channel"] == "Ch1") & (result["state"] == "NREM")).sum()
    assert nrem["state_rate_per_min"] == pytest.approx(count.item() / (760 / 60))


def test_identical_channels_keep_their_coherence_except_in_compat(planted):
    twins = labelled(planted.mua.values[[0, 0]])
    result = off_periods(twins, planted.stages, mixture=MIXTURE)
    assert (result["mean_coherence"] == 1).all() and (result["outlier_score"] == 1).all()
    assert curate_off_periods(result, compat=True)["mean_coherence"].isnull().all()


def test_outlier_scores_against_scipy():
    values = np.random.default_rng(0).normal(size=(9, 4))
    usable = np.arange(9) > 0
    score, distance = outlier_scores(np.column_stack([values, np.full(9, 0.1)]), usable)
    kept = values[1:]
    inverse = np.linalg.inv(np.cov(kept.T))
    assert np.isnan([score[0], distance[0]]).all()
    np.testing.assert_allclose(score[1:], ((kept - kept.mean(0)) ** 2 / kept.var(0, ddof=1)).mean(1))
    np.testing.assert_allclose(
        distance[1:], [spatial.distance.mahalanobis(v, kept.mean(0), inverse) ** 2 for v in kept]
    )
    assert np.isnan(outlier_scores(values[:4], np.ones(4, bool))[1]).all()


def test_the_planted_lfp_rises_at_the_onset(result):
    assert ((result["mean_lfp"] >= 185) & (result["mean_lfp"] <= 200)).all()
    average = result["onset_lfp"].mean(["electrode", "tenth"])
    assert abs(average["lag"][(average > 100).argmax("lag")]) <= 0.008
    assert (result["onset_duration_ms"].diff("tenth") > 0).all()


@pytest.mark.parametrize(("rate", "filtered"), [(256.0, False), (256.0, True), (1000.0, False)])
def test_lfp_values_in_blocks_equal_those_of_the_whole(one, monkeypatch, rate, filtered):
    monkeypatch.setattr(lfp, "BLOCK", 40_001)
    values = np.random.default_rng(0).normal(30, 100, round(1200 * rate))
    result = curate_off_periods(one, lfp=labelled(values, rate), filter_lfp=filtered, min_duration_ms=150)
    if filtered:
        order, edges = signal.cheb2ord([0.5, 100], [0.1, 120], 3, 30, fs=rate)
        assert order == 3
        values = signal.sosfiltfilt(signal.cheby2(3, 30, edges, "bandpass", fs=rate, output="sos"), values)
    for name, runs in (("mean_lfp", periods(result)), ("mean_lfp_original", periods(one))):
        nearest = np.unique(np.floor(np.flatnonzero(mask(runs, 1200 * 498)) / 498 * rate + 0.5).astype(int))
        assert result[name].item() == pytest.approx(
            values[nearest].mean() - filtered * values.mean(), abs=1e-8
        )
    runs = periods(result)
    longest = runs[np.argsort(np.diff(runs)[:, 0], kind="stable")][-(len(runs) // 10) :]
    onsets = np.floor(longest[:, 0] / 498 * rate + 0.5).astype(int)
    lags = np.arange(-round(rate / 2), round(rate / 2) + 1)
    np.testing.assert_allclose(result["onset_lfp"][0, -1], values[onsets[:, None] + lags].mean(0), atol=1e-8)


@pytest.mark.parametrize("rate", [128, 240, 500, 1000])
def test_the_lfp_filter_is_stable_at_any_rate(rate):
    sections = lfp.band_pass(rate)
    assert np.abs(signal.sos2zpk(sections)[1]).max() < 1
    gain = np.abs(signal.freqz_sos(sections, [0.1, 0.5, 10], fs=rate)[1])
    assert gain[0] <= 10 ** (-30 / 20) * 1.001 and gain[1:].min() >= 10 ** (-3 / 20) * 0.999


def test_an_lfp_that_does_not_match_says_so(one, planted):
    other = planted.lfp[:1].assign_coords(channel=["EEG"])
    with pytest.raises(InputError, match=r"no channel Ch1.*--lfp-channels"):
        curate_off_periods(one, lfp=other)
    with pytest.warns(EphyslakeWarning, match="the LFP is 600 s long"):
        result = curate_off_periods(one, lfp=other[:, : 600 * 256], lfp_channels="EEG")
    assert result["mean_lfp"] > 185


def test_a_padded_lfp_is_warned_of(one):
    values = np.random.default_rng(0).normal(30, 100, 1200 * 256)
    values[620 * 256 :] = 0  # the middle of NREM
    with pytest.warns(EphyslakeWarning, match=r"LFP of Ch1 is flat during up to (4[5-9]|5[0-5])% of the OFF"):
        curate_off_periods(one, lfp=labelled(values, 256.0))
