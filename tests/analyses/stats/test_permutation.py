import numpy as np
import pytest

from ephyslake.analyses.stats.permutation import label_shuffles, sign_flips


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_few_sign_flips_are_enumerated(rng):
    flips = sign_flips(10, 1024, rng)
    assert flips.exhaustive
    assert len(np.unique(flips.draws, axis=0)) == 1024
    assert flips.p_values(10, np.abs(flips.draws.sum(axis=1))) == 2 / 1024


def test_random_draws_count_the_observed_arrangement(rng):
    flips = sign_flips(70, 999, rng)
    assert not flips.exhaustive
    assert abs(flips.draws.mean()) < 0.02
    assert flips.p_values(np.inf, flips.draws.sum(axis=1)) == 1 / 1000


@pytest.mark.parametrize("n_permutations", [60, 59])
def test_shuffles_stay_within_strata(rng, n_permutations):
    labels, strata = np.array([1, 1, 0, 0, 1, 0, 0, 1, 1]), np.array(list("ababababa"))
    shuffles = label_shuffles(labels, n_permutations, rng, strata=strata)
    assert shuffles.total == 10 * 6
    assert (shuffles.draws[:, strata == "a"].sum(axis=1) == 3).all()
    assert (shuffles.draws[:, strata == "b"].sum(axis=1) == 2).all()
    assert shuffles.exhaustive == (len(np.unique(shuffles.draws, axis=0)) == 60) == (n_permutations == 60)


def test_rounding_does_not_break_a_tie_and_nan_stays(rng):
    p = sign_flips(2, 4, rng).p_values([0.1 + 0.2, np.nan, 0.0], [0.3, 0.3, 0.1, 0.0])
    np.testing.assert_array_equal(p, [0.5, np.nan, 1.0])
