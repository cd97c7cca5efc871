import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ephyslake.analyses.stats import two_sample as ours
from ephyslake.analyses.stats.moments import Moments, pearson_matrix


@pytest.fixture(params=["whole", "with holes"])
def samples(request):
    rng = np.random.default_rng(0)
    values = np.round(rng.normal(size=(2, 6, 30)) + np.array([0.4, 0])[:, None, None], 1)
    if request.param == "with holes":
        values[rng.random(values.shape) < 0.2] = np.nan
    return values


def test_t_tests_match_scipy(samples):
    a, b = samples
    expected = stats.ttest_ind(a, b, axis=-1, nan_policy="omit")
    assert_allclose(ours.pooled_t(Moments.of(a), Moments.of(b)), expected[:2], rtol=1e-10)
    assert_allclose(ours.paired_t(a, b), stats.ttest_rel(a, b, axis=-1, nan_policy="omit")[:2], rtol=1e-10)


def test_moments_join(samples):
    joined, whole = Moments.of(samples[0]) + Moments.of(samples[1]), np.hstack(samples)
    assert_allclose([joined.mean, joined.sd], [np.nanmean(whole, 1), np.nanstd(whole, 1, ddof=1)])


def test_ks_matches_scipy_with_ties(samples):
    statistic, p = ours.ks_test(*samples)
    assert_allclose(statistic, stats.ks_2samp(*samples, axis=-1, nan_policy="omit").statistic, rtol=1e-10)
    n1, n2 = np.isfinite(samples).sum(axis=-1)
    root = np.sqrt(n1 * n2 / (n1 + n2))
    assert_allclose(p, stats.kstwobign.sf((root + 0.12 + 0.11 / root) * statistic), rtol=1e-10)


def test_adjustment_matches_scipy_and_passes_over_nan():
    p = np.random.default_rng(0).random(40) ** 3
    adjusted = ours.benjamini_hochberg(np.insert(p, 5, np.nan))
    assert np.isnan(adjusted[5])
    assert_allclose(np.delete(adjusted, 5), stats.false_discovery_control(p), rtol=1e-10)


def test_correlations_are_pairwise_complete(samples):
    assert_allclose(pearson_matrix(samples[0]), pd.DataFrame(samples[0].T).corr(), atol=1e-10)


def test_too_few_values_give_nan():
    one, none = np.array([1.0, np.nan]), np.full(2, np.nan)
    assert np.isnan([ours.one_sample_t(one), ours.one_sample_t(none), ours.ks_test(one, none)]).all()


def test_correlations_with_other_rows_are_that_part_of_the_matrix(samples):
    rows = samples[0]
    assert_allclose(pearson_matrix(rows[:1], rows[1:]), pd.DataFrame(rows.T).corr().iloc[:1, 1:], atol=1e-10)
