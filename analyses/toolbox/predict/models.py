"""Scaling, then ridge or logistic regression, all learnt and tuned without the held-out people."""

from dataclasses import dataclass

import numpy as np
import sklearn
import xarray as xr
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.stats.familywise import BLOCK_VALUES
from ephyslake.analyses.stats.linear import Floats
from ephyslake.analyses.stats.moments import ratio
from ephyslake.analyses.toolbox.predict.folds import FoldPlan

Mask = NDArray[np.bool_]
# For features whose variances sum to 1, the strongest penalty first.
_RIDGE_PENALTIES = np.logspace(2, -4, 7)
_LOGISTIC_PENALTIES = np.logspace(0, -2, 3)


def scaled_features(values: xr.Variable, usable: Mask, training: Mask) -> Floats:
    """The `usable` cells of lazy `values` (cell, recording), scaled by the training recordings.

    They come as (recording, component), turned onto the training set's principal axes. That changes no
    prediction of a model with a ridge penalty, and leaves no more components than recordings.
    """
    products = np.zeros((len(training), int(training.sum())))
    for block in spans(len(usable), max(BLOCK_VALUES // len(training), 1)):
        part = np.asarray(values[block], np.float64)[usable[block]].T
        part = part[:, ~np.isnan(part[training]).all(axis=0)]
        if part.size:
            part = part[:, np.nanmax(part[training], axis=0) > np.nanmin(part[training], axis=0)]
        if part.size:
            # A missing value becomes the training mean.
            scaled = np.nan_to_num(StandardScaler().fit(part[training]).transform(part))
            products += scaled @ scaled[training].T
    variances, axes = np.linalg.eigh(products[training])
    kept = variances > 1e-10 * variances[-1]
    if not kept.any():
        return np.zeros((len(training), 1))
    return np.asarray(products @ axes[:, kept] / np.sqrt(variances[kept] * variances.sum() / training.sum()))


@dataclass(frozen=True)
class CrossValidation:
    """Fits and scores one split. `features` has all recordings as each fold's training set scales them."""

    plan: FoldPlan
    features: list[Floats]

    def predictions(self, targets: Floats) -> Floats:
        """Held-out predictions (target, recording) of each row; classes add an axis of probabilities."""
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            if self.plan.classes:
                return np.array([self._held_out(target[None])[0] for target in targets])
            return self._held_out(targets)

    def scores(self, targets: Floats) -> Floats:
        weights, folds = self.plan.weights[None], self.plan.fold[None]
        pairs = zip(targets, self.predictions(targets), strict=True)
        return np.concatenate([scores_of(target, guess[None], folds, weights) for target, guess in pairs])

    def _held_out(self, targets: Floats) -> Floats:
        folds, classes = self.plan.fold, self.plan.classes
        fit = self._logistic if classes else self._ridge
        penalties = _LOGISTIC_PENALTIES if classes else _RIDGE_PENALTIES
        predicted = np.empty((*targets.shape, len(classes)) if classes else targets.shape)
        for fold, features in enumerate(self.features):
            training, losses = folds != fold, np.zeros((len(penalties), len(targets)))
            for inner in np.unique(folds[training]):
                tuning = folds == inner
                for number, penalty in enumerate(penalties):
                    guess = fit(features, targets, training & ~tuning, tuning, penalty)
                    losses[number] += self._loss(targets[:, tuning], guess) @ self.plan.weights[tuning]
            best = losses.argmin(axis=0)
            for number in np.unique(best):
                guess = fit(features, targets[best == number], training, ~training, float(penalties[number]))
                predicted[np.ix_(best == number, ~training)] = guess
        return predicted

    def _loss(self, targets: Floats, predicted: Floats) -> Floats:
        if not self.plan.classes:
            return (targets - predicted) ** 2
        chances = np.take_along_axis(predicted, targets.astype(np.intp)[..., None], axis=-1)[..., 0]
        return np.asarray(-np.log(np.maximum(chances, 1e-12)))

    def _ridge(
        self, features: Floats, targets: Floats, training: Mask, held_out: Mask, penalty: float
    ) -> Floats:
        model = Ridge(penalty).fit(features[training], targets[:, training].T, self.plan.weights[training])
        return np.asarray(model.predict(features[held_out])).reshape(held_out.sum(), -1).T

    def _logistic(
        self, features: Floats, targets: Floats, training: Mask, held_out: Mask, penalty: float
    ) -> Floats:
        labels, weights = targets[0, training].astype(np.intp), self.plan.weights[training]
        # The classes weigh the same, or their shares would shift one fold's predictions against the rest.
        totals = np.bincount(labels, weights)
        weights = weights * totals.mean() / totals[labels]
        # Dividing the weights by the penalty applies it. Its own argument has another name from
        # scikit-learn 1.10 on.
        model = LogisticRegression(solver="newton-cholesky").fit(
            features[training], labels, weights / penalty
        )
        return np.asarray(model.predict_proba(features[held_out]))[None]


def held_out_predictions(values: xr.Variable, usable: Mask, plan: FoldPlan) -> Floats:
    """The held-out predictions of the true labels, in one split."""
    features = [scaled_features(values, usable, training) for training in plan.trainings]
    return np.asarray(CrossValidation(plan, features).predictions(plan.target[None])[0])


def scores_of(target: Floats, predicted: Floats, folds: NDArray[np.intp], weights: Floats) -> Floats:
    """For each row of weights, R² or the AUC over the splits, which `predicted` and `folds` have a row for.

    The AUC ranks only recordings of the same fold, since different models have different scales (Forman and
    Scholz 2010). With several classes, it is the mean of each against the rest.
    """
    if predicted.ndim == 2:
        means = weights @ target / weights.sum(axis=1)
        spread = (weights * (target - means[:, None]) ** 2).sum(axis=1)
        return np.asarray(1 - ratio(weights @ ((target - predicted) ** 2).mean(axis=0), spread), np.float64)
    areas = []
    for number in range(predicted.shape[2]):
        own = target == number
        wins, pairs = np.zeros((2, own.sum(), (~own).sum()))
        for chances, fold in zip(predicted[..., number], folds, strict=True):
            together = fold[own, None] == fold[~own]
            wins += together * (np.sign(chances[own, None] - chances[~own]) + 1) / 2
            pairs += together
        won, ranked = (np.vecdot(weights[:, own] @ table, weights[:, ~own]) for table in (wins, pairs))
        areas.append(ratio(won, ranked))
    return np.asarray(np.mean(areas, axis=0))
