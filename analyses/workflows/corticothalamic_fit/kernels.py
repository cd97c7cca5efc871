"""The compiled model: its spectrum, its stability, and a chain over its posterior.

A `target` is (4, bin): frequencies, trapezoid weights, sqrt(w) / E and sqrt(w), with E of unit area.
"""

import math

import numpy as np
from numba.extending import register_jitable

from ephyslake.analyses.core.compiled import kernel
from ephyslake.analyses.workflows.corticothalamic_fit.model import (
    AXON_RANGE,
    CONDUCTION_K,
    DAMPING,
    EMG_PEAK_HZ,
    EMG_SCALE,
    INPUT_AMPLITUDE,
    LOWER,
    N_NODES,
    SHEET_SIDE,
    UPPER,
    Floats,
)
from ephyslake.analyses.workflows.corticothalamic_fit.sampler import adaptive_metropolis

# Not all of fastmath: NaN marks a point that is ruled out.
_FAST = {"contract", "reassoc", "arcp", "nsz"}
_inner = register_jitable(fastmath=_FAST, error_model="numpy", forceinline=True)
_outer = kernel(fastmath=_FAST, error_model="numpy")

_orders, _repeats = np.unique(np.add.outer(np.arange(-4, 5) ** 2, np.arange(-4, 5) ** 2), return_counts=True)
_k2 = (2 * np.pi / SHEET_SIDE) ** 2 * _orders
_MODE_K2R2 = _k2 * AXON_RANGE**2
_MODE_WEIGHTS = INPUT_AMPLITUDE**2 * _repeats * np.exp(-_k2 / CONDUCTION_K**2)
_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1)])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1)])

_GRID_POINTS = 5000
_GRID_STEP_HZ = 100 / (_GRID_POINTS - 1)
_STRIDE = 31
_COARSE_POINTS = 168  # enough to cover the grid, in whole vectors
WORK_SHAPE = (5, _COARSE_POINTS)

Values = tuple[float, float, float, float, float, float, float, float]


@_inner
def _phase(turns: float) -> complex:
    """exp(2πi·turns) by series, to full precision: loops that call the maths library are not vectorised."""
    half = math.pi * (turns - np.rint(turns))
    sine = cosine = 0.0
    for k in range(len(_SINE)):
        sine = sine * (half * half) + _SINE[k]
        cosine = cosine * (half * half) + _COSINE[k]
    sine *= half
    return complex(cosine * cosine - sine * sine, 2 * sine * cosine)


@_inner
def _dispersion(values: Values, hz: float) -> tuple[complex, complex, float]:
    """D at k = 0, its slope in k²r², and |L|²."""
    gee, gei, gese, gesre, gsrs, alpha, beta, t0 = values
    omega = 2 * math.pi * hz
    real, imaginary = 1 - omega * omega / (alpha * beta), omega * (1 / alpha + 1 / beta)
    size = 1 / (real * real + imaginary * imaginary)
    response = complex(real * size, imaginary * size)
    twice = response * response
    wave = complex(1 - (omega / DAMPING) ** 2, -2 * omega / DAMPING)
    thalamus = 1 - gsrs * twice
    slope = (1 - gei * response) * thalamus
    loop = (gese + gesre * response) * twice * _phase(hz * t0)
    return wave * slope - gee * response * thalamus - loop, slope, size


@_inner
def _five_modes(base: complex, slope: complex, first: int) -> float:
    """Part of the sum over 15 modes, with one division. A longer loop would stop its caller's vectorising."""
    above, below = 0.0, 1.0
    for offset in range(5):
        k2r2, weight = _MODE_K2R2[first + offset], _MODE_WEIGHTS[first + offset]
        real, imaginary = base.real + k2r2 * slope.real, base.imag + k2r2 * slope.imag
        square = real * real + imaginary * imaginary
        above, below = above * square + weight * below, below * square
    return above / below


@_inner
def _values(point: Floats) -> Values:
    return point[0], point[1], point[2], point[3], point[4], point[5], point[6], point[7]


@_outer
def raw_spectrum(point: Floats, frequencies: Floats, power: Floats) -> None:
    values, muscle = _values(point), EMG_SCALE * point[8]
    for i in range(len(frequencies)):
        base, slope, size = _dispersion(values, frequencies[i])
        modes = _five_modes(base, slope, 0) + _five_modes(base, slope, 5) + _five_modes(base, slope, 10)
        u = (frequencies[i] / EMG_PEAK_HZ) ** 2
        power[i] = size * size * modes + muscle * u / (1 + u) ** 2


@_outer
def is_allowed(point: Floats) -> bool:
    for i in range(len(LOWER)):
        if not LOWER[i] < point[i] < UPPER[i]:
            return False
    return bool(point[0] >= -0.5 * point[1] and point[0] + point[1] <= 1 and point[6] <= 20 * point[5])


@_outer
def is_stable(point: Floats, work: Floats) -> bool:
    """Whether D(0, ω) starts positive and never crosses the negative real axis, on 5000 points to 100 Hz.

    The verdict is that of the whole grid, from a small part of it. A bound on the curvature says how far
    the curve can stray between coarse points, and only stretches that might reach the axis are refined.
    """
    values = _values(point)
    gee, gei, gese, gesre, gsrs, alpha, beta, t0 = values
    if not (1 - gei - gee) * (1 - gsrs) - gese - gesre > 0:
        return False
    width = 2 * math.pi * _STRIDE * _GRID_STEP_HZ
    for i in range(_COARSE_POINTS):
        base, _, size = _dispersion(values, i * (_STRIDE * _GRID_STEP_HZ))
        # D is a sum of products. The second derivative of each is at most twice its size times the
        # square of its factors' summed relative slopes; those of L are each below 1.5 / (rate + ω).
        omega, response = i * width, math.sqrt(size)
        slopes = 4.5 * (alpha + beta + 2 * omega) / ((alpha + omega) * (beta + omega))
        wave = 1 + ((omega + width) / DAMPING) ** 2
        cortex = (wave * (1 + abs(gei) * response) + abs(gee) * response) * (1 + abs(gsrs) * size)
        loop = (abs(gese) + abs(gesre) * response) * size
        work[0, i], work[1, i] = base.real, base.imag
        work[2, i] = (cortex * (slopes + 2 / DAMPING) ** 2 + loop * (slopes + t0) ** 2) * width**2 / 4
    for i in range((_GRID_POINTS - 2) // _STRIDE + 1):
        reach, left, right = work[2, i], work[1, i], work[1, i + 1]
        if min(left, right) > reach or max(left, right) < -reach or min(work[0, i], work[0, i + 1]) > reach:
            continue
        for k in range(_STRIDE + 1):
            base = _dispersion(values, (i * _STRIDE + k) * _GRID_STEP_HZ)[0]
            work[3, k], work[4, k] = base.real, base.imag
        for k in range(1, min(_STRIDE + 1, _GRID_POINTS - i * _STRIDE)):
            if work[3, k] < 0 and work[4, k] * work[4, k - 1] < 0:
                return False
    return True


@_outer
def residuals(point: Floats, target: Floats, values: Floats) -> float:
    """Fill `values` with sqrt(w) (P - E) / E, and give χ². The point is not checked."""
    raw_spectrum(point, target[0], values)
    area = chisq = 0.0
    for i in range(len(values)):
        area += target[1, i] * values[i]
    for i in range(len(values)):
        values[i] = values[i] / area * target[2, i] - target[3, i]
        chisq += values[i] * values[i]
    return chisq


@_outer
def prior_density(point: Floats, prior: Floats) -> float:
    """The product of the curves `prior` (parameter, node), at an allowed point."""
    density = 1.0
    for i in range(len(LOWER)):
        place = (point[i] - LOWER[i]) / (UPPER[i] - LOWER[i]) * (N_NODES - 1)
        node = min(int(place), N_NODES - 2)
        density *= prior[i, node] + (place - node) * (prior[i, node + 1] - prior[i, node])
    return density


@register_jitable(error_model="numpy")
def _log_posterior(point: Floats, data: tuple[Floats, Floats, Floats, Floats]) -> float:
    target, prior, values, work = data
    if not (is_allowed(point) and is_stable(point, work)):
        return math.nan
    return float(np.log(prior_density(point, prior))) - residuals(point, target, values) / 2


@kernel(error_model="numpy")
def run_chain(
    target: Floats,
    prior: Floats,
    start: Floats,
    first_steps: Floats,
    n_fit: int,
    compat: bool,
    rng: np.random.Generator,
    chain: Floats,
) -> bool:
    data = (target, prior, np.empty(target.shape[1]), np.empty(WORK_SHAPE))
    return bool(adaptive_metropolis(_log_posterior, data, start, first_steps, n_fit, compat, rng, chain))
