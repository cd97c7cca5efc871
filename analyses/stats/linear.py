"""The t of one term of a linear model over people, as observed and under many rearrangements at once.

What is rearranged is the residual of the model without the tested term (Freedman and Lane 1983; Winkler et
al. 2014). Every sum over people is then a product of a matrix of weights with those residuals.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ephyslake.analyses.stats.trimmed import critical_t

Floats = NDArray[np.float64]
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Model:
    """A linear model over people, with one term to test.

    `tested` (person) is that term, and `others` (person, term) the rest, any intercept included.
    For a "mean", `tested` is all ones. For "groups" it is 0 or 1, and each group has its own variance.
    """

    kind: Literal["mean", "groups", "slope"]
    tested: Floats
    others: Floats

    def among(self, people: NDArray[np.bool_]) -> "Model":
        return replace(self, tested=self.tested[people], others=self.others[people])


class Statistics(NamedTuple):
    """The tested term's statistics, each (arrangement, cell).

    `score` is what cells are compared by: t, or between groups its z. `t` is NaN where nothing varies.
    """

    effect: Floats
    se: Floats
    t: Floats
    df: Floats
    score: Floats


class Fit:
    """The least-squares fit of a model, for cells in which all its people have a value."""

    def __init__(self, model: Model) -> None:
        self.model, self._others = model, _orthonormal(model.others)
        centred = model.tested - (0 if model.kind == "mean" else model.tested.mean())
        own = self._without_others(centred)
        self._length = float(np.linalg.norm(own))
        self.is_confounded = bool(self._length <= 1e-7 * np.linalg.norm(centred))
        self._basis = np.c_[own / (self._length or 1), self._others]
        self.df = len(own) - self._basis.shape[1]

    def _without_others(self, values: Floats) -> Floats:
        return np.asarray(values - self._others @ (self._others.T @ values))

    def residuals(self, values: Floats) -> Floats:
        """What the other terms leave of `values` (person, cell); zero where that is only rounding."""
        left = self._without_others(values)
        left[:, np.abs(left).max(axis=0) <= _ROUNDING * np.abs(values).max(axis=0)] = 0
        return left

    def threshold(self, alpha: float) -> float:
        """The size of a score whose two-sided p is `alpha`."""
        if self.model.kind == "groups":
            return float(-special.ndtri(alpha / 2))
        return float(critical_t(self.df, alpha))

    def observed(self, residuals: Floats) -> Statistics:
        return self.rearranged(residuals, signs=np.ones((1, len(residuals))))

    def rearranged(
        self,
        residuals: Floats,
        *,
        signs: NDArray[np.number] | float = 1.0,
        places: NDArray[np.intp] | None = None,
    ) -> Statistics:
        """The statistics of residuals multiplied by `signs`, or moved to `places` (arrangement, person)."""

        def summed(weights: Floats) -> Floats:
            return np.asarray((weights * signs if places is None else weights[places]) @ residuals)

        squares = residuals**2
        total = squares.sum(axis=0)
        # The least variance. Its second term keeps the square above zero where all residuals are zero.
        floor = _ROUNDING * total / len(residuals) + np.finfo(float).tiny ** 0.4
        fitted = [summed(column) for column in self._basis.T]
        if self.model.kind == "groups":
            variance, uncertainty = np.zeros((2, *fitted[0].shape))
            for weights, freedom in self._group_weights():
                # The weighted sum of the full model's squared residuals, without forming those.
                part = np.zeros_like(variance) + (weights if places is None else weights[places]) @ squares
                products = self._basis.T @ (weights[:, None] * self._basis)
                for term, coefficient in enumerate(fitted):
                    overlap = sum(
                        product * other for product, other in zip(products[term], fitted, strict=True)
                    )
                    part += coefficient * (overlap - 2 * summed(weights * self._basis[:, term]))
                np.maximum(part, floor / 4, out=part)
                variance += part
                uncertainty += part**2 / freedom
            df = variance**2 / uncertainty
        else:
            variance = np.maximum((total - sum(coefficient**2 for coefficient in fitted)) / self.df, floor)
            df = np.broadcast_to(float(self.df), variance.shape)
        se = np.sqrt(variance)
        t = fitted[0] / se
        score = as_normal(t, df) if self.model.kind == "groups" else t
        return Statistics(
            fitted[0] / self._length, se / self._length, np.where(variance > floor, t, np.nan), df, score
        )

    def _group_weights(self) -> list[tuple[Floats, float]]:
        """For each group, the weights of its squared residuals in the variance, and its degrees of freedom.

        This is the HC2 estimate (MacKinnon and White 1985). Without covariates it gives Welch's t and df.
        """
        influence, free = self._basis[:, 0] ** 2, 1 - (self._basis**2).sum(axis=1)
        weights = np.where(free > 1e-9, influence / np.maximum(free, 1e-9), 0)
        groups = []
        for members in (self.model.tested == 0, self.model.tested == 1):
            spread = (weights * influence)[members].sum()
            groups.append(
                (np.where(members, weights, 0), influence[members].sum() ** 2 / spread if spread else 1.0)
            )
        return groups


def as_normal(t: Floats, df: Floats) -> Floats:
    """The z with about the same p (Wallace 1959). Unlike t, it is comparable between unequal df."""
    return np.asarray(np.copysign((8 * df + 1) / (8 * df + 3) * np.sqrt(df * np.log1p(t * t / df)), t))


def _orthonormal(columns: Floats) -> Floats:
    """A basis of what the columns span, whatever their scales, and also if some repeat others."""
    lengths = np.linalg.norm(columns, axis=0)
    directions, sizes, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)
    return np.asarray(directions[:, sizes > 1e-9])
