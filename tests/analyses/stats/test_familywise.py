import itertools
from collections import Counter

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import ndimage

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.stats import familywise
from ephyslake.analyses.stats.clusters import Clustering
from ephyslake.analyses.stats.familywise import permutation_test
from ephyslake.analyses.stats.linear import Fit, Model
from ephyslake.analyses.stats.permutation import orderings_among


def model_of(kind, tested, *covariates):
    others = [values - values.mean() for values in covariates] + [np.ones(len(tested))] * (kind != "mean")
    return Model(kind, np.asarray(tested, float), np.reshape(others, (-1, len(tested))).T)


@pytest.mark.parametrize("kind", ["mean", "groups", "slope"])
def test_a_rearranged_t_is_that_of_refitting_the_rearranged_residuals(kind):
    rng = np.random.default_rng(0)
    tested = {"mean": np.ones(14), "groups": np.arange(14) < 5, "slope": rng.normal(size=14)}[kind]
    model, y = model_of(kind, tested, rng.normal(size=14) + tested), rng.normal(size=(14, 1))
    left, places, signs = sm.OLS(y, model.others).fit().resid, rng.permutation(14), rng.choice([-1, 1], 14)
    fit = Fit(model)
    for moved, how in (
        (left[np.argsort(places)], {"places": places[None]}),
        (left * signs, {"signs": signs[None]}),
    ):
        refit = sm.OLS(moved, np.c_[tested, model.others]).fit(
            cov_type="HC2" if kind == "groups" else "nonrobust"
        )
        assert fit.rearranged(fit.residuals(y), **how).t.item() == pytest.approx(refit.tvalues[0], rel=1e-9)


def test_orderings_of_those_present_are_equally_likely():
    every = np.array(list(itertools.permutations(range(5))))
    kept = orderings_among(every, np.array([True, False, True, False, True]))
    assert Counter(map(tuple, kept.tolist())) == dict.fromkeys(itertools.permutations(range(3)), 20)


def test_clusters_on_a_grid_are_scipys():
    on = np.random.default_rng(1).random((4, 5, 6)) < 0.3
    chain = np.abs(np.subtract.outer(range(4), range(4))) == 1
    ours = Clustering.on_grid([chain, 5, 6]).labels(np.ones((1, on.size)), on.reshape(1, -1))
    assert (ours.reshape(on.shape) == ndimage.label(on)[0]).all()


@pytest.mark.parametrize("clustering", [None, Clustering.on_grid([60])])
def test_blocks_and_batches_change_no_p(clustering, monkeypatch):
    rng = np.random.default_rng(2)
    values, model = rng.normal(size=(60, 16)), model_of("groups", np.arange(16) < 6, rng.normal(size=16))
    values[20:30, 3] = np.nan
    whole = permutation_test(values, model, Context(), permutations=99, seed=0, clustering=clustering)
    monkeypatch.setattr(familywise, "BLOCK_VALUES", 16 * 7)
    monkeypatch.setattr(familywise, "_TASK_ARRANGEMENTS", 40)
    split = permutation_test(values, model, Context(), permutations=99, seed=0, clustering=clustering)
    assert (whole.p == split.p).all() and (whole.p_corrected == split.p_corrected).all()


def null_study(design, rng):
    """Values (cell, person) in which the tested term has no effect, and the model."""
    n = {"one sample": 12, "paired, covariate": 20}.get(design, 50)
    small, age = np.arange(n) < 10, rng.normal(size=n)

    def noise():
        return ndimage.uniform_filter1d(rng.normal(size=(30, n)), 3, axis=0, mode="wrap") * 3**0.5

    if design == "one sample":
        return noise(), model_of("mean", np.ones(n))
    if design == "paired, covariate":
        return 2 * noise() - noise() + age - age.mean(), model_of("mean", np.ones(n), age)
    if design.startswith("predictor"):
        other = age + rng.normal(size=n)
        if "confounded" in design:
            return noise() + other, model_of("slope", age, other)
        return noise() * (np.exp(age / 3) if "unequal" in design else 1), model_of("slope", age)
    values = noise() - noise() + 1 if "interaction" in design else noise()
    if "skewed" in design:
        values = np.exp(0.7 * values)
    if "varies" in design:
        mean = float("interaction" in design)
        values = mean + (values - mean) * np.where(small == ("small" in design), 3, 1)
    if "missing" in design:
        values[np.repeat(rng.random((3, n)) < 0.1, 10, axis=0)] = np.nan
    if "confounded" in design:
        age += 1.5 * small
        return values + age, model_of("groups", small, age)
    return values, model_of("groups", small)


@pytest.mark.validate
@pytest.mark.parametrize(
    "design",
    [
        "one sample",
        "one sample, clusters",
        "paired, covariate",
        "groups",
        "groups, skewed",
        "groups, the small one varies more",
        "groups, the large one varies more",
        "groups, the small one varies more, clusters",
        "groups, confounded covariate",
        "groups, confounded covariate, the small one varies more",
        "groups, confounded covariate, missing values",
        "interaction, the small one varies more",
        "predictor",
        "predictor, unequal variances",
        "predictor, confounded covariate",
    ],
)
def test_the_family_wise_error_rate(design):
    rng, runs, alarms = np.random.default_rng(0), 1500, 0
    clustering = Clustering.on_grid([30]) if "clusters" in design else None
    for seed in range(runs):
        values, model = null_study(design.removesuffix(", clusters"), rng)
        found = permutation_test(
            values, model, Context(), permutations=199, seed=seed + 1, clustering=clustering
        )
        alarms += np.nanmin(found.p_corrected) <= 0.05
    print(f"\n{design}: {alarms / runs:.1%} of {runs}")
    assert 0.03 <= alarms / runs <= 0.07
