"""Least squares from centred sums, which are gathered a few trials at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ephyslake.analyses.workflows.event_regression.design import Floats


@dataclass
class RegressionMoments:
    """Means and centred sums of products of predictors x (trial, predictor) and data y (trial, cell)."""

    n: int
    x: Floats
    y: Floats
    xx: Floats
    xy: Floats
    yy: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "RegressionMoments":
        """The moments of some trials. `y` is overwritten."""
        x_mean, y_mean = x.mean(axis=0), y.mean(axis=0)
        x = x - x_mean
        y -= y_mean
        return cls(len(x), x_mean, y_mean, x.T @ x, x.T @ y, np.einsum("tc,tc->c", y, y))

    def joined(self, other: "RegressionMoments | None") -> "RegressionMoments":
        """Add another set of trials, in place (Chan, Golub and LeVeque 1983)."""
        if other is not None:
            n, dx, dy = self.n + other.n, other.x - self.x, other.y - self.y
            weight = self.n * other.n / n
            self.xx += other.xx + weight * np.outer(dx, dx)
            self.xy += other.xy + np.outer(weight * dx, dy)
            self.yy += other.yy + weight * dy**2
            self.x += dx * (other.n / n)
            self.y += dy * (other.n / n)
            self.n = n
        return self


def solve(moments: RegressionMoments, shift: Floats, scale: Floats) -> dict[str, Floats]:
    """The fit on the design [(x − shift) / scale, 1], with its statistics. The intercept is last."""
    n, k = moments.n, len(shift)
    inverse = np.linalg.inv(moments.xx / np.outer(scale, scale))
    xy, centre = moments.xy / scale[:, None], (moments.x - shift) / scale
    slopes = inverse @ xy
    beta = np.vstack([slopes, moments.y - centre @ slopes])
    explained, df = (slopes * xy).sum(axis=0), np.float64(n - k - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        noise = np.maximum(moments.yy - explained, 0) / df
        se = np.sqrt(np.outer(np.r_[np.diag(inverse), 1 / n + centre @ inverse @ centre], noise))
        fit = {"beta": beta, "se": se, "f": (beta / se) ** 2}
        fit["p"] = 2 * special.stdtr(df, -np.sqrt(fit["f"]))
        if k:
            fit |= {"r_squared": explained / moments.yy, "model_f": explained / k / noise}
            fit["model_p"] = special.fdtrc(k, df, np.maximum(fit["model_f"], 0))
    return fit
