"""The nine parameters, their limits, and the three loop strengths that sum them up."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

PARAMETERS = ("Gee", "Gei", "Gese", "Gesre", "Gsrs", "Alpha", "Beta", "t0", "EMGa")
LOOPS = ("X", "Y", "Z")
QUANTITIES = PARAMETERS + LOOPS
UNITS = dict.fromkeys(QUANTITIES, "1") | {"Alpha": "1/s", "Beta": "1/s", "t0": "s"}
MEANINGS = {
    "Gee": "cortical excitatory gain",
    "Gei": "cortical inhibitory gain",
    "Gese": "cortex-relay-cortex gain",
    "Gesre": "cortex-reticular-relay-cortex gain",
    "Gsrs": "relay-reticular gain",
    "Alpha": "synaptodendritic decay rate",
    "Beta": "synaptodendritic rise rate",
    "t0": "corticothalamic loop delay",
    "EMGa": "muscle amplitude",
    "X": "cortical loop strength",
    "Y": "corticothalamic loop strength",
    "Z": "intrathalamic loop strength",
}
DELAY = PARAMETERS.index("t0")
LOWER = np.array([0, -40, 0, -40, -5, 10, 100, 0.075, 0])
UPPER = np.array([20, 0, 40, 0, 0, 100, 800, 0.14, 1])
FIRST_STEPS = np.array([0.4, 0.4, 1, 1, 0.2, 5, 40, 0.005, 0.05])

DAMPING = 116.0  # 1/s
AXON_RANGE = 0.086  # m
SHEET_SIDE = 0.5  # m
CONDUCTION_K = 10.0  # 1/m
INPUT_AMPLITUDE = 1e-5
EMG_PEAK_HZ = 40.0
EMG_SCALE = 1e-12

N_NODES = 50
# Where the marginal of each quantity is given: (quantity, node).
NODES = np.linspace([*LOWER, 0, -1, 0], [*UPPER, 1, 1, 1.3], N_NODES, axis=1)


def with_loops(points: Floats) -> Floats:
    """Points (..., parameter) with X, Y and Z appended."""
    gee, gei, gese, gesre, gsrs, alpha, beta = np.moveaxis(points, -1, 0)[:7]
    x = gee / (1 - gei)
    y = (gese + gesre) / ((1 - gsrs) * (1 - gei))
    z = -gsrs * alpha * beta / (alpha + beta) ** 2
    return np.concatenate([points, np.stack([x, y, z], axis=-1)], axis=-1)


def stability_boundary(alpha: float, beta: float, t0: float, z: Floats, hz: Floats) -> tuple[Floats, Floats]:
    """X and Y (z, hz) at which the reduced model oscillates without decay; NaN off the boundary.

    Of all such points, the boundary holds those that come first on the way from Y = 0. It is only a guide
    to the stability of the full model.
    """
    omega = 2 * np.pi * hz
    response = 1 / ((1 - 1j * omega / alpha) * (1 - 1j * omega / beta))
    gain = z[:, None] * (alpha + beta) ** 2 / (alpha * beta)
    wave = (1 - 1j * omega / DAMPING) ** 2
    loop = (1 + gain) * np.exp(1j * omega * t0) / (1 + gain * response**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        y = wave.imag / loop.imag
        x = wave.real - y * loop.real
    keep = (x > 0) & (x < 1) & (x + y < 0.9) & (z[:, None] < 1)
    for row_x, row_y, row_keep in zip(x, y, keep, strict=True):
        # A point is hidden where another branch, at the same X, lies between it and Y = 0.
        side = np.sign(row_y)
        joined = np.flatnonzero((side[1:] == side[:-1]) & (np.abs(np.diff(row_y)) < 0.5))
        shown = np.flatnonzero(row_keep)
        with np.errstate(divide="ignore", invalid="ignore"):
            along = (row_x[shown, None] - row_x[joined]) / np.diff(row_x)[joined]
            ratio = (row_y[joined] + along * np.diff(row_y)[joined]) / row_y[shown, None]
        row_keep[shown] = ~((along >= 0) & (along <= 1) & (ratio > 0) & (ratio < 0.999)).any(axis=1)
    return np.where(keep, x, np.nan), np.where(keep, y, np.nan)
