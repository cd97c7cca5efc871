import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ephyslake.analyses.stats.permutation import sign_flips
from ephyslake.analyses.workflows.compare_spectra import inference
from ephyslake.analyses.workflows.compare_spectra.wilcoxon import rank_sum, signed_rank


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def p_of(test, first, second):
    return test(np.array([first], float), np.array([second], float))[0].item()


def test_known_values(rng):
    assert p_of(signed_rank, np.zeros(64), np.arange(1, 65)) == pytest.approx(3.5255e-12, rel=1e-4, abs=0)
    assert p_of(rank_sum, np.arange(64), np.arange(64, 128)) == pytest.approx(1.7128e-22, rel=1e-4, abs=0)
    assert p_of(rank_sum, range(5), range(5, 10)) == 2 / 252
    assert p_of(signed_rank, np.zeros(10), range(1, 11)) == 2 / 1024
    positive = inference.with_scalp(np.arange(1.0, 11).reshape(10, 1, 1))
    assert inference.paired_test(positive, 5000, rng).p.tolist() == [[2 / 1024] * 2]


@pytest.mark.parametrize(("negative", "significant"), [(8, True), (9, False)])
def test_published_limit_for_ten_pairs(rng, negative, significant):
    differences = np.where(np.arange(1, 11) == negative, -1.0, 1.0) * np.arange(1, 11)
    assert (p_of(signed_rank, np.zeros(10), differences) <= 0.05) == significant
    test = inference.paired_test(inference.with_scalp(differences.reshape(10, 1, 1)), 5000, rng)
    assert (test.p[0, 0] <= 0.05) == significant


@pytest.mark.parametrize(("u", "significant"), [(23, True), (24, False)])
def test_published_limit_for_ten_against_ten(u, significant):
    first, second = np.arange(10.0), np.r_[-np.arange(1, 8), 20, 21, u - 20.5]
    assert stats.mannwhitneyu(second, first).statistic == u
    assert (p_of(rank_sum, first, second) <= 0.05) == significant


@given(st.integers(2, 40), st.integers(0, 99))
def test_rank_tests_agree_with_scipy(n, seed):
    first, second = np.random.default_rng(seed).normal(size=(2, 3, n))
    if n > 20:
        first, second = (2 * first).round(), (2 * second).round() + 0.5
    method = "exact" if n <= 15 else "asymptotic"
    expected = stats.wilcoxon(first, second, method=method, correction=False, axis=1).pvalue
    np.testing.assert_allclose(signed_rank(first, second)[0], expected, rtol=1e-10)
    method = "exact" if n < 10 else "asymptotic"
    expected = stats.mannwhitneyu(first, second, method=method, use_continuity=True, axis=1).pvalue
    np.testing.assert_allclose(rank_sum(first, second)[0], expected, rtol=1e-10)


def test_exact_tests_with_ties_and_zeros(rng):
    first, second = rng.integers(0, 4, (2, 6, 6)).astype(float)
    every = stats.PermutationMethod(n_resamples=np.inf)
    for a, b, paired, unpaired in zip(
        first, second, signed_rank(first, second)[0], rank_sum(first, second)[0], strict=True
    ):
        assert paired == pytest.approx(stats.wilcoxon(a, b, method=every).pvalue, rel=1e-10)
        assert unpaired == pytest.approx(stats.mannwhitneyu(a, b, method=every).pvalue, rel=1e-10)
    assert p_of(signed_rank, [1, 2], [1, 2]) == p_of(rank_sum, np.ones(12), np.ones(12)) == 1


def test_enumerated_pairs_equal_scipy(rng):
    differences = rng.normal(0.6, 1, (8, 1, 5)).round(1)
    differences[0, 0, 1] = 0

    def size(d, axis):
        ranks = np.nan_to_num(stats.rankdata(np.where(d == 0, np.nan, abs(d)), axis=axis, nan_policy="omit"))
        return abs((np.sign(d) * ranks).sum(axis) / np.sqrt((ranks**2).sum(axis)))

    expected = stats.permutation_test(
        (differences[:, 0],), size, permutation_type="samples", alternative="greater", n_resamples=np.inf
    )
    test = inference.paired_test(differences, 256, rng)
    np.testing.assert_allclose(abs(test.statistic[0]), expected.statistic)
    np.testing.assert_array_equal(test.p_uncorrected[0], expected.pvalue)
    maxima = expected.null_distribution[:, 1:].max(axis=1)
    np.testing.assert_array_equal(
        test.p[0, 1:], (maxima[:, None] >= expected.statistic[1:] - 1e-9).mean(axis=0)
    )
    assert test.exhaustive and test.smallest_p == 2 / 256


def brunner_munzel_z(a, b, axis=0):
    """SciPy's t as a z, by Wallace's formula and the degrees of freedom of the placements."""
    t = stats.brunnermunzel(a, b, axis=axis, distribution="normal").statistic
    ranks = np.split(stats.rankdata(np.concatenate([a, b], axis), axis=axis), [a.shape[axis]], axis)
    n = np.array([a.shape[axis], b.shape[axis]])
    one, two = (
        (pooled - stats.rankdata(side, axis=axis)).var(axis, ddof=1) * size
        for pooled, side, size in zip(ranks, (a, b), n, strict=True)
    )
    df = (one + two) ** 2 / (one**2 / (n[0] - 1) + two**2 / (n[1] - 1))
    return np.sign(t) * (8 * df + 1) / (8 * df + 3) * np.sqrt(df * np.log1p(t**2 / df))


def test_enumerated_groups_equal_scipy(rng):
    values = rng.normal(0, 1, (10, 1, 4)).round(1)
    second = np.arange(10) >= 6
    a, b = values[~second, 0], values[second, 0]

    def size(a, b, axis):
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.nan_to_num(abs(brunner_munzel_z(a, b, axis)), nan=99).round(9)  # NaN without overlap

    expected = stats.permutation_test((a, b), size, alternative="greater", n_resamples=np.inf)
    test = inference.two_sample_test(values, second, 5000, rng)
    np.testing.assert_array_equal(test.p_uncorrected[0], expected.pvalue)


@pytest.mark.parametrize("n", [37, 300, 900])
def test_the_statistic_is_the_z_of_scipys_brunner_munzel_p(rng, n):
    second = np.arange(n) % 3 == 0
    values = (rng.normal(size=(n, 1, 5)) + 3 / np.sqrt(n) * second[:, None, None]).round(1)
    a, b = values[~second, 0], values[second, 0]
    z = inference.two_sample_test(values, second, 9, rng).statistic[0]
    np.testing.assert_allclose(z, brunner_munzel_z(a, b), rtol=1e-10)
    np.testing.assert_allclose(abs(z), stats.norm.isf(stats.brunnermunzel(a, b).pvalue / 2), atol=0.01)


@pytest.mark.parametrize(("spread", "significant"), [(1, True), (10, False)])
def test_a_channel_without_overlap_counts_only_if_the_small_group_is_not_wider(rng, spread, significant):
    second = np.arange(48) >= 40
    values = rng.normal(size=(48, 1, 30)) * np.where(second, spread, 1)[:, None, None]
    values[:, 0, 0] = np.r_[np.linspace(-1, 1, 40), np.geomspace(1.1, 3 * spread, 8)]
    p = inference.two_sample_test(inference.with_scalp(values), second, 2000, rng).p[0, 1]
    assert (p <= 0.05 / 7) == significant


def test_strata_are_shuffled_and_ranked_apart(rng):
    strata, second = np.repeat([0, 1], 6), np.array([1, 0, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0], bool)
    values = rng.normal(size=(12, 1, 2))
    tests = [
        inference.two_sample_test(values + shift * strata[:, None, None], second, 5000, rng, strata=strata)
        for shift in (0, 5)
    ]
    assert tests[0].scalp_null.shape == (1, 6 * 15)
    np.testing.assert_allclose(tests[0].scalp_null, tests[1].scalp_null)


def test_a_small_group_that_varies_more_is_not_taken_to_differ(rng):
    second = np.arange(50) >= 40
    values = rng.normal(size=(50, 1500, 2)) * np.where(second, 3, 1)[:, None, None]
    assert 0.035 < (inference.two_sample_test(values, second, 399, rng).p_uncorrected <= 0.05).mean() < 0.07


def test_maximum_statistic_agrees_with_mne(rng):
    from mne.stats import permutation_t_test

    n = 5000
    differences = rng.normal(0.5, 1, (18, 12)) + rng.normal(0, 0.5, (18, 1))
    # Under sign flips, t rises with the sum over the root of the sum of squares.
    scores = inference.with_scalp((differences / np.sqrt((differences**2).sum(axis=0)))[:, None])
    ours = inference._permute(
        lambda signs: scores.transpose(1, 2, 0) @ signs, np.ones(18), sign_flips(18, n, rng)
    ).p[0, 1:]
    theirs = permutation_t_test(differences, n, seed=1, verbose="error")[1]
    mean = (ours + theirs) / 2
    assert (abs(ours - theirs) <= 4 * np.sqrt(2 * mean * (1 - mean) / n)).all()


def test_estimates_agree_with_scipy(rng):
    values = rng.normal(0.5, 1, (15, 2, 3))
    paired = inference.paired_estimate(values)
    np.testing.assert_allclose(
        paired.difference + paired.margin, stats.ttest_1samp(values, 0).confidence_interval().high
    )
    positive = stats.wilcoxon(values, alternative="greater").statistic
    np.testing.assert_allclose(paired.rank_biserial, 2 * positive / 120 - 1, atol=1e-12)

    unpaired = inference.two_sample_estimate(values, np.arange(15) >= 9)
    welch = stats.ttest_ind(values[9:], values[:9], equal_var=False).confidence_interval()
    np.testing.assert_allclose(unpaired.difference - unpaired.margin, welch.low)
    u = stats.mannwhitneyu(values[9:], values[:9]).statistic
    np.testing.assert_allclose(unpaired.rank_biserial, 2 * u / 54 - 1, atol=1e-12)
