"""Electrodes on a sphere, and spherical splines between them (Perrin et al. 1989)."""

import numpy as np
from numpy.polynomial.legendre import legval
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def directions(points: Floats) -> Floats:
    """Unit vectors (point, axis) from the centre of the sphere that fits best; from 0 if none does."""
    middle, centre = points.mean(axis=0), np.zeros(3)
    shifted = points - middle
    if len(points) > 4 and np.linalg.cond(shifted) < 50:
        design = np.column_stack([2 * shifted, np.ones(len(points))])
        centre = middle + np.linalg.lstsq(design, (shifted**2).sum(axis=1))[0][:3]
    lengths = np.linalg.norm(points - centre, axis=1, keepdims=True)
    return np.asarray((points - centre) / np.where(lengths > 0, lengths, 1))


def interpolation_matrix(good: Floats, missing: Floats, *, compat: bool = False) -> Floats:
    """The matrix (missing, good) that estimates channels from others, given their unit vectors.

    `compat` is classic EEGLAB: 7 terms, and 1 − distance in place of the cosine.
    """
    degrees = np.arange(1.0, 8 if compat else 51)
    weights = np.r_[0, (2 * degrees + 1) / (degrees * (degrees + 1)) ** 4 / (4 * np.pi)]

    def spline(points: Floats) -> Floats:
        closeness = 1 - np.linalg.norm(points[:, None] - good, axis=2) if compat else points @ good.T
        return np.asarray(legval(closeness, weights))

    n = len(good)
    if compat:
        inverse = np.linalg.pinv(np.vstack([spline(good), np.ones(n)]), rtol=(n + 1) * np.finfo(float).eps)[
            :, :n
        ]
        return np.asarray(spline(missing) @ inverse @ (np.eye(n) - 1 / n) + 1 / n)
    system = np.block([[spline(good) + 1e-5 * np.eye(n), np.ones((n, 1))], [np.ones(n), 0]])
    return np.asarray(
        np.column_stack([spline(missing), np.ones(len(missing))]) @ np.linalg.inv(system)[:, :n]
    )
