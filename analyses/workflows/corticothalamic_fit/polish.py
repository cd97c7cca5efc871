"""Least squares from the best sample, staying allowed and stable.

SciPy's solver knows only box limits. Here three constraints tie parameters together, and the best fits of
real spectra often lie on them or on the stability boundary X + Y = 1.
"""

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.workflows.corticothalamic_fit.model import (
    LOWER,
    PARAMETERS,
    UPPER,
    Floats,
    with_loops,
)
from ephyslake.analyses.workflows.corticothalamic_fit.target import Target

_SPAN = UPPER - LOWER
# Allowed points satisfy _NORMALS @ point <= _LIMITS.
_TIES = np.zeros((3, len(_SPAN)))
_TIES[0, :2], _TIES[1, :2], _TIES[2, 5:7] = (-1, -0.5), (1, 1), (-20, 1)
_NORMALS = np.concatenate([-np.eye(len(_SPAN)), np.eye(len(_SPAN)), _TIES])
_LIMITS = np.concatenate([-LOWER, UPPER, [0, 1, 0]])
_MOST_STEPS = 1000
_GESRE = PARAMETERS.index("Gesre")


def polish(target: Target, start: Floats, free: NDArray[np.bool_]) -> Floats:
    """Levenberg-Marquardt steps, each kept only if it is viable and lowers χ²."""
    point, chisq, damping = start, target.chisq(start), 1.0
    axes = np.diag(_SPAN)[free]
    for _ in range(_MOST_STEPS):
        values = target.residuals(point)
        slopes = (np.array([target.residuals(near) for near in point + 1e-8 * axes]) - values) / 1e-8
        curvature, downhill = slopes @ slopes.T, -slopes @ values
        # A step may use most of the room to a limit, never all: the limits themselves are not allowed.
        margin, rise = _slow_margin(point)
        normals = np.vstack([_NORMALS, -rise]) @ axes.T
        room = 0.9 * np.maximum(np.append(_LIMITS - _NORMALS @ point, margin) - 1e-7, 0)
        while True:
            step = _bounded_step(curvature + damping * np.eye(len(axes)), downhill, normals, room) @ axes
            trial = point + step
            if free[_GESRE] and _slow_margin(trial)[0] <= 0:
                # That boundary is curved, and the margin is linear in Gesre: come back to the planned margin.
                trial[_GESRE] -= margin + rise @ step - _slow_margin(trial)[0]
            if (better := target.chisq(trial)) < chisq:
                break
            damping *= 5
            if not damping < 1e12 * (1 + chisq):
                return point
        settled = (chisq - better < 1e-5 * chisq and damping < 1) or better < 1e-18
        point, chisq, damping = trial, better, max(damping / 4, 1e-12)
        if settled:
            break
    return point


def standard_errors(target: Target, point: Floats, free: NDArray[np.bool_]) -> Floats:
    """The standard errors of a polished fit's parameters and X, Y, Z, from the scatter about it.

    This is the sandwich estimate, since χ² weights the bins by 1/f and not by their noise. A direction that
    the spectrum does not determine gets the spread of a flat prior between the limits.
    """
    axes, values, weights = np.diag(_SPAN)[free], target.residuals(point), target.packed[3] ** 2
    slopes = (np.array([target.residuals(near) for near in point + 1e-7 * axes]) - values) / 1e-7
    gradients = (with_loops(point + 1e-7 * axes) - with_loops(point)) / 1e-7
    noise = (values**2 / weights).sum() / max(len(values) - len(axes), 1)
    typical = noise * (weights**2).sum() / weights.sum()
    flat = 12 * typical * np.eye(len(axes))
    influence = np.linalg.pinv(slopes @ slopes.T + flat, hermitian=True) @ gradients
    scatter = noise * (slopes * weights) @ slopes.T + typical * flat
    return np.asarray(np.sqrt(np.maximum(np.einsum("iq,ij,jq->q", influence, scatter, influence), 0)))


def _slow_margin(point: Floats) -> tuple[float, Floats]:
    """(1 − X − Y)(1 − Gei)(1 − Gsrs), which is positive at a stable point, and its gradient."""
    gee, gei, gese, gesre, gsrs = point[:5]
    cortex, thalamus = 1 - gee - gei, 1 - gsrs
    return cortex * thalamus - gese - gesre, np.array([-thalamus, -thalamus, -1, -1, -cortex, 0, 0, 0, 0])


def _bounded_step(curvature: Floats, downhill: Floats, normals: Floats, room: Floats) -> Floats:
    """The Newton step, solved again along each limit that it would pass, the first reached first."""
    size = len(downhill)
    step = _solved(curvature, downhill)
    active: list[int] = []
    while len(active) < size:
        reach = normals @ step
        passed = np.flatnonzero(reach > room + 1e-10)
        if len(passed) == 0:
            break
        active.append(int(passed[np.argmin(room[passed] / reach[passed])]))
        system = np.zeros((size + len(active),) * 2)
        system[:size, :size], system[size:, :size], system[:size, size:] = (
            curvature,
            normals[active],
            normals[active].T,
        )
        step = _solved(system, np.concatenate([downhill, room[active]]))[:size]
    return step


def _solved(matrix: Floats, values: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrix, values))
    except np.linalg.LinAlgError:  # no step: the caller tries again with more damping
        return np.zeros_like(values)
