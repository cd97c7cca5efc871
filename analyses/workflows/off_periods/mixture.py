"""Gaussian mixtures over the two features: fitting, the choice of K, and the OFF component."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError

Floats = NDArray[np.float64]

K_RANGE = range(2, 9)
REGULARISATION = 1e-6
MIN_OFF_WEIGHT = 0.01
TOLERANCE = 1e-5
MAX_ITERATIONS = 1000


class Unfit(InputError):
    """Raised where one channel cannot be analysed. The others go on."""


@dataclass(frozen=True)
class Mixture:
    """A Gaussian mixture of two features in µV: `weights` (K), `means` (K, 2) and `covariances` (K, 2, 2)."""

    weights: Floats
    means: Floats
    covariances: Floats

    def regularised(self, amount: float = REGULARISATION) -> Self:
        return type(self)(self.weights, self.means, self.covariances + amount * np.eye(2))

    def off_component(self, compat: bool, feature: int = 0) -> int:
        """The component of lowest mean; by default, only among those that are more than a few points."""
        eligible = self.weights >= (0 if compat else MIN_OFF_WEIGHT)
        return int(np.argmin(np.where(eligible, self.means[:, feature], np.inf)))

    def terms(self) -> Floats:
        """A row a component: its two means, then log(weight × density)'s factors of x², xy, y² and 1."""
        xx, xy, yy = self.covariances[:, 0, 0], self.covariances[:, 0, 1], self.covariances[:, 1, 1]
        determinant = xx * yy - xy * xy
        if not ((determinant > 0) & (xx > 0) & (self.weights > 0)).all():
            raise Unfit("a component of its mixture is singular; fit another, or leave out --compat")
        constant = np.log(self.weights / (2 * np.pi * np.sqrt(determinant)))
        return np.column_stack(
            [self.means, -0.5 * yy / determinant, xy / determinant, -0.5 * xx / determinant, constant]
        )


@dataclass(frozen=True)
class MixtureFit:
    """A fitted mixture, and how well it explains the points."""

    mixture: Mixture
    log_likelihood: float


@dataclass(frozen=True)
class Effort:
    """How hard a fit tries.

    `starts` run on the first `screen` points, `finalists` on all, and the winner on to `tolerance`.
    """

    starts: int
    screen: int
    finalists: int
    tolerance: float


TRIAL = Effort(starts=5, screen=2500, finalists=1, tolerance=TOLERANCE)
# Converging further than a full start would makes up for the luck of the best of twenty.
FINAL = Effort(starts=20, screen=10_000, finalists=3, tolerance=TOLERANCE / 10)


def fit_mixture(
    points: Floats, k: int, rng: np.random.Generator, *, compat: bool, effort: Effort = FINAL
) -> MixtureFit:
    """The most likely of several k-means++ starts. `points` (point, 2) come in random order."""
    from sklearn.cluster import kmeans_plusplus
    from sklearn.mixture import GaussianMixture

    if len(points) < 10 * k:
        raise Unfit(f"{len(points)} training points are too few for {k} components; raise --percent")
    floor = 0.0 if compat else REGULARISATION
    spread = np.tile(np.diag(points.var(axis=0)), (k, 1, 1))
    few, everything = _Points(points[: effort.screen], floor), _Points(points, floor)
    screened, finished = [], []
    for seed in rng.integers(2**31, size=effort.starts):
        means, _ = kmeans_plusplus(points[: effort.screen], k, random_state=seed, n_local_trials=1)
        with suppress(Unfit):  # as in MATLAB, a start that collapses is dropped
            mixture = few.improve(Mixture(np.full(k, 1 / k), means, spread), TOLERANCE).mixture
            screened.append(MixtureFit(mixture, everything.expect(mixture)[0]))
    for fit in sorted(screened, key=lambda fit: -fit.log_likelihood):
        with suppress(Unfit):
            finished.append(everything.improve(fit.mixture, TOLERANCE))
        if len(finished) == effort.finalists:
            break
    for fit in sorted(finished, key=lambda fit: -fit.log_likelihood):
        with suppress(ValueError):  # scikit-learn's word for a collapse, too
            start = everything.improve(fit.mixture, effort.tolerance).mixture
            model = GaussianMixture(
                k,
                tol=TOLERANCE,
                reg_covar=floor,
                max_iter=MAX_ITERATIONS,
                weights_init=start.weights,
                means_init=start.means,
                precisions_init=_inverses(start.covariances),
                random_state=0,
            ).fit(points)
            order = np.argsort(model.means_[:, 0])
            mixture = Mixture(model.weights_[order], model.means_[order], model.covariances_[order])
            return MixtureFit(mixture, everything.expect(mixture)[0])
    raise Unfit(f"no mixture of {k} components fits it; check the channel, or lower --components")


def score_components(points: Floats, criterion: str, rng: np.random.Generator, *, compat: bool) -> Floats:
    """The criterion at each K of `K_RANGE`; NaN where nothing fits."""
    from sklearn.metrics import calinski_harabasz_score, davies_bouldin_score

    judge = calinski_harabasz_score if criterion == "calinski-harabasz" else davies_bouldin_score
    scores = np.full(len(K_RANGE), np.nan)
    for position, k in enumerate(K_RANGE):
        with suppress(Unfit):
            mixture = fit_mixture(points, k, rng, compat=compat, effort=TRIAL).mixture
            labels = _Points(points, 0.0).expect(mixture)[1].argmax(axis=0)
            if np.ptp(labels):
                scores[position] = judge(points, labels)
    return scores


def best_k(scores: Floats, criterion: str) -> int:
    if np.isnan(scores).all():
        raise Unfit("no mixture of 2 to 8 components fits it; check the channel and its unit")
    return K_RANGE[int(np.nanargmax(scores if criterion == "calinski-harabasz" else -scores))]


def _inverses(covariances: Floats) -> Floats:
    inverses = np.linalg.inv(covariances)
    return np.asarray(inverses + inverses.transpose(0, 2, 1), np.float64) / 2


class _Points:
    """EM for two features. Each half of a step is one product with the points' six monomials.

    That is many times cheaper than scikit-learn's general case, so it runs the 55 starts of a channel, and
    scikit-learn finishes the winner.
    """

    def __init__(self, points: Floats, floor: float) -> None:
        self.centre, self.floor = points.mean(axis=0), floor
        x, y = (points - self.centre).T
        self.monomials = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y])

    def expect(self, mixture: Mixture) -> tuple[float, Floats]:
        """The mean log-likelihood, and each component's share (component, point)."""
        _, _, xx, xy, yy, constant = mixture.terms().T
        x, y = (mixture.means - self.centre).T
        at_centre = constant + xx * x * x + xy * x * y + yy * y * y
        factors = np.column_stack([at_centre, -2 * xx * x - xy * y, -2 * yy * y - xy * x, xx, xy, yy])
        shares = factors @ self.monomials
        highest = shares.max(axis=0)
        shares -= highest
        np.exp(np.maximum(shares, -300.0, out=shares), out=shares)  # underflow is slow
        total = shares.sum(axis=0)
        shares *= 1 / total
        return float((np.log(total) + highest).mean()), shares

    def improve(self, mixture: Mixture, tolerance: float) -> MixtureFit:
        likelihood, shares = self.expect(mixture)
        for _ in range(MAX_ITERATIONS):
            sums = shares @ self.monomials.T
            moments = sums / sums[:, :1]
            means = moments[:, 1:3]
            covariances = moments[:, [[3, 4], [4, 5]]] - means[:, :, None] * means[:, None, :]
            covariances[:, [0, 1], [0, 1]] += self.floor
            mixture = Mixture(sums[:, 0] / sums[:, 0].sum(), means + self.centre, covariances)
            previous, (likelihood, shares) = likelihood, self.expect(mixture)
            if abs(likelihood - previous) < tolerance:
                break
        return MixtureFit(mixture, likelihood)
