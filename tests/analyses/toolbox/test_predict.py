import numpy as np
import pytest
import xarray as xr
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.preprocessing import StandardScaler
from support.figures import drawn_texts

from ephyslake.analyses import predict
from ephyslake.analyses.toolbox.predict import models
from ephyslake.analyses.toolbox.predict.folds import make_plan
from ephyslake.analyses.toolbox.predict.step import PredictOptions
from ephyslake.analyses.toolbox.predict.summary import summary
from ephyslake.dashboards.results.predict import figures
from ephyslake.store.errors import EphyslakeWarning, InputError


def cohort(labels, effect=0.0, seed=0, each=3):
    """Several recordings of each person, so alike that any model can tell whose they are."""
    rng, labels = np.random.default_rng(seed), np.asarray(labels)
    people = rng.normal(size=(len(labels), 20)) + effect * labels[:, None]
    values = np.repeat(people, each, axis=0) + rng.normal(0, 0.1, (each * len(labels), 20))
    coords = {"subject": np.arange(len(labels)), "label": labels}
    coords = {name: ("recording", np.repeat(column, each)) for name, column in coords.items()}
    return xr.DataArray(values, coords, ("recording", "feature"), "power")


def test_classes_are_found_in_folds_that_keep_people_whole():
    result = predict(cohort([0, 1] * 10, effect=0.9), target="label", folds=3, permutations=19)
    folds = result["fold"].to_pandas().T
    assert (folds.groupby(result["subject"].values).nunique() == 1).all(axis=None)
    assert len(folds.T.drop_duplicates()) == 10 and result["score"] > 0.9
    assert result["p"] == 0.05 and 0.35 < result["chance"] < 0.6
    assert "3 folds of 20 people" in summary(result) and "Better than chance" in summary(result)
    assert "True label" in drawn_texts(figures(result))["Predictions"]


def test_the_auc_is_scikit_learns_mean_over_folds():
    data = cohort([1, 2, 3] * 6, effect=0.3)
    result = predict(data, target="label", levels="1,2,3", folds=3, repeats=1, permutations=0)
    folds = [result.isel(recording=result["fold"][0] == fold) for fold in (1, 2, 3)]
    expected = [roc_auc_score(one["observed"], one["probability"], multi_class="ovr") for one in folds]
    assert result["score"].item() == pytest.approx(np.mean(expected))
    assert "raise --permutations" in summary(result) and drawn_texts(figures(result))


def test_a_number_is_predicted_as_by_scaling_and_ridge_on_the_cells_themselves(monkeypatch):
    monkeypatch.setattr(models, "_RIDGE_PENALTIES", np.array([0.5]))
    monkeypatch.setattr(models, "BLOCK_VALUES", 15 * 6)
    data = cohort(np.linspace(0, 4, 15), effect=1, each=1) * 1e-12
    result = predict(data, target="label", repeats=1)
    data = data.isel(recording=result["recording"].values.astype(int))
    held = (result["fold"][0] == 1).values
    scaled = StandardScaler().fit(data[~held].values).transform(data.values)
    expected = Ridge(0.5 * 20).fit(scaled[~held], data["label"][~held]).predict(scaled[held])
    np.testing.assert_allclose(result["prediction"][held], expected, atol=1e-8)
    assert result["score"].item() == pytest.approx(r2_score(result["observed"], result["prediction"]))
    assert "label is off by" in summary(result) and drawn_texts(figures(result))


def test_shuffles_keep_each_persons_labels_together():
    rows = {f"{p}{r}": {"subject": p, "group": p % 2, "run": r} for p in range(20) for r in range(2)}
    between, within = (
        make_plan(rows, PredictOptions(target=name)).shuffled(20, 0) for name in ("group", "run")
    )
    assert (between[:, ::2] == between[:, 1::2]).all() and len(np.unique(between, axis=0)) > 15
    assert (within[:, ::2] != within[:, 1::2]).all() and len(np.unique(within, axis=0)) > 15


def test_missing_values_are_filled_or_left_out_and_counted():
    data = cohort(np.arange(12.0), effect=1)
    data[:4, 0] = data[:30, 1] = data[-1] = np.nan
    with pytest.warns(EphyslakeWarning, match="left out 35, with no values"):
        result = predict(data, target="label")
    assert (
        "4 filled with the training mean, and 1 value left out" in summary(result) and result["score"] > 0.9
    )


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([1] * 4 + [0] * 8, r"label 1 has too few people for 5 folds \(0, 1, 2, 3\); use --folds 4"),
        ([1] * 12, "nothing to predict"),
        (range(7), "too few people for 5 folds"),
    ],
)
def test_too_few_people_are_named(labels, message):
    with pytest.raises(InputError, match=message):
        predict(cohort(labels), target="label")


@pytest.mark.validate
def test_labels_shuffled_over_people_with_several_recordings_are_at_chance():
    scores = [
        predict(cohort([0, 1] * 15, seed=n), target="label", repeats=2, permutations=0)["score"]
        for n in range(40)
    ]
    numbers = [
        predict(cohort(np.arange(20.0), seed=n), target="label", folds=3, repeats=2, permutations=39)
        for n in range(200)
    ]
    alarms, fits = np.mean([one["p"] <= 0.05 for one in numbers]), np.mean([one["score"] for one in numbers])
    print(f"\nmean AUC {np.mean(scores):.3f}; mean R² {fits:.3f}, with p <= 0.05 in {alarms:.1%}")
    assert abs(np.mean(scores) - 0.5) < 0.05 and fits < 0.02 and alarms <= 0.07
