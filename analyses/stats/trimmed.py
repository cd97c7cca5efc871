"""The one-sample test of a trimmed mean (Tukey and McLaughlin 1963; Wilcox 2012), as LIMO has it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Floats = NDArray[np.float64]


def trim_count(n: ArrayLike, trim: float) -> NDArray[np.int64]:
    """How many values each tail loses."""
    return np.asarray(np.floor(trim * np.asarray(n) + 1e-9), np.int64)


def critical_t(df: ArrayLike, alpha: float) -> Floats:
    """The |t| whose two-sided p is `alpha`."""
    return np.asarray(-special.stdtrit(df, alpha / 2))


@dataclass(frozen=True)
class TrimmedTest:
    """Trimmed means, with their standard errors and degrees of freedom."""

    mean: Floats
    se: Floats
    df: Floats

    @property
    def t(self) -> Floats:
        """The mean over its standard error; 0 where the winsorized values do not vary."""
        return np.asarray(np.divide(self.mean, self.se, out=np.zeros_like(self.mean), where=self.se != 0))

    @property
    def p(self) -> Floats:
        return np.asarray(2 * special.stdtr(self.df, -np.abs(self.t)))

    @property
    def margin(self) -> Floats:
        """Half the width of the 95 % interval."""
        return np.asarray(self.se * critical_t(self.df, 0.05))


def trimmed_test(ordered: Floats, trim: float) -> TrimmedTest:
    """Test along the last axis, which is sorted."""
    n = ordered.shape[-1]
    g = int(trim_count(n, trim))
    middle = ordered[..., g : n - g]
    lowest, highest = middle[..., :1], middle[..., -1:]
    spread = (np.clip(ordered, lowest, highest) - lowest).std(axis=-1, ddof=1)
    return TrimmedTest(
        middle.mean(axis=-1), spread / ((1 - 2 * trim) * np.sqrt(n)), np.asarray(n - 2 * g - 1.0)
    )
