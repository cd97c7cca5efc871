"""Electrodes on a sphere, and spherical splines between them (Perrin et al. 1989)."""

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legval
from numpy.typing import NDArray

from ephyslake.analyses.signal.usable import main_brain_channels
from ephyslake.store.model.channel_types import bipolar_sites
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.recording import Recording

Floats = NDArray[np.float64]
FEWEST_TO_INTERPOLATE = 4
_MOST_OFF_SPHERE = 0.12


def directions(points: Floats) -> Floats:
    """Unit vectors (point, axis) from the centre of the sphere that fits best; from 0 if none does."""
    return _unit(points - _centre(points))


def scalp_directions(recording: Recording, *, bipolar: bool = False) -> pd.DataFrame:
    """Unit vectors by name for the scalp channels that have a position; `bipolar` ones only if asked for.

    As in MNE, the sphere is fitted without the points low on the face.
    """
    brain, types = main_brain_channels(recording), recording.channels["type"]
    pairs = {} if bipolar else bipolar_sites(brain)
    scalp = [name for name in brain if types[name] in ("eeg", "unknown") and name not in pairs]
    table = recording.electrodes.loc[scalp, AXES].dropna().astype(float)
    if table.empty:
        return table
    points = table.to_numpy()
    on_face = (points[:, 2] < -1e-6) & (points[:, 1] > 1e-6)
    points = points - _centre(points[~on_face] if (~on_face).sum() > 4 else points)
    table = pd.DataFrame(_unit(points), table.index, AXES)
    # Contacts of unknown type are a cap only if they go round a head, which no grid or shaft does.
    untyped = (types[table.index] == "unknown").to_numpy()
    if untyped.any() and not _go_round(points[untyped]):
        return table[~untyped]
    return table


def _go_round(points: Floats) -> bool:
    """Whether points lie near a sphere around 0, and reach its left, right, front and back."""
    radii, unit = np.linalg.norm(points, axis=1), _unit(points)
    on_sphere = radii.std() < _MOST_OFF_SPHERE * radii.mean()
    return bool(
        on_sphere and (unit[:, :2].min(axis=0) < -0.7).all() and (unit[:, :2].max(axis=0) > 0.7).all()
    )


def _centre(points: Floats) -> Floats:
    """The centre of the sphere that fits the points best, or 0 if they are too few or nearly in a plane."""
    middle, centre = points.mean(axis=0), np.zeros(3)
    shifted = points - middle
    if len(points) > 4 and np.linalg.cond(shifted) < 50:
        design = np.column_stack([2 * shifted, np.ones(len(points))])
        centre = middle + np.linalg.lstsq(design, (shifted**2).sum(axis=1))[0][:3]
    return np.asarray(centre)


def _unit(points: Floats) -> Floats:
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    return np.asarray(points / np.where(lengths > 0, lengths, 1))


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
        stacked = np.vstack([spline(good), np.ones(n)])
        inverse = np.linalg.pinv(stacked, rtol=(n + 1) * np.finfo(float).eps)[:, :n]
        return np.asarray(spline(missing) @ inverse @ (np.eye(n) - 1 / n) + 1 / n)
    system = np.block([[spline(good) + 1e-5 * np.eye(n), np.ones((n, 1))], [np.ones(n), 0]])
    return np.asarray(
        np.column_stack([spline(missing), np.ones(len(missing))]) @ np.linalg.inv(system)[:, :n]
    )
