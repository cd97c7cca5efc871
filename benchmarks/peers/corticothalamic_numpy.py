"""The corticothalamic model and its adaptive Metropolis step in plain NumPy, written from the equations."""

import numpy as np

LOWER = np.array([0, -40, 0, -40, -5, 10, 100, 0.075, 0])
UPPER = np.array([20, 0, 40, 0, 0, 100, 800, 0.14, 1])
NODES = np.linspace(LOWER, UPPER, 50, axis=1)
ORDERS, REPEATS = np.unique(np.add.outer(np.arange(-4, 5) ** 2, np.arange(-4, 5) ** 2), return_counts=True)
K2 = (2 * np.pi / 0.5) ** 2 * ORDERS
STABILITY_OMEGA = 2 * np.pi * np.linspace(0, 100, 5000)


def dispersion(point, k2, omega):
    """D(k, ω) and L(ω)."""
    gee, gei, gese, gesre, gsrs, alpha, beta, t0, _ = point
    response = 1 / ((1 - 1j * omega / alpha) * (1 - 1j * omega / beta))
    twice = response * response
    cortex = ((1 - 1j * omega / 116) ** 2 + k2 * 0.086**2) * (1 - gei * response) - gee * response
    return cortex * (1 - gsrs * twice) - (gese + gesre * response) * twice * np.exp(1j * omega * t0), response


def allowed(point):
    inside = (point > LOWER).all() and (point < UPPER).all()
    return inside and point[0] / point[1] <= -0.5 and point[0] + point[1] <= 1 and point[6] / point[5] <= 20


def stable(point):
    d = dispersion(point, 0, STABILITY_OMEGA)[0]
    return d[0].real > 0 and not ((d.real[1:] < 0) & (d.imag[1:] * d.imag[:-1] < 0)).any()


def spectrum(point, hz):
    d, response = dispersion(point, K2[:, None], 2 * np.pi * hz)
    u = (hz / 40) ** 2
    brain = 1e-10 * np.abs(response) ** 4 * ((REPEATS * np.exp(-K2 / 100)) @ np.abs(d) ** -2)
    return brain + 1e-12 * point[8] * u / (1 + u) ** 2


def log_posterior(point, hz, power, prior):
    """Every bin of `hz` is weighted. NaN for a point that is not allowed or not stable."""
    if not (allowed(point) and stable(point)):
        return np.nan
    model = spectrum(point, hz)
    model *= np.trapezoid(power, hz) / np.trapezoid(model, hz)
    density = np.prod([np.interp(*curve) for curve in zip(point, NODES, prior, strict=True)])
    return np.log(density) - np.sum(((model - power) / power) ** 2 / hz) / 2


def sample(hz, power, prior, start, first_steps, n_steps, rng):
    """A chain (step, parameter + log posterior), of which the first 100 are accepted points only."""
    point, current = start, log_posterior(start, hz, power, prior)
    chain, factor = [[*point, current]], np.diag(first_steps)
    while len(chain) < n_steps:
        proposal = point + factor @ rng.standard_normal(9)
        density = log_posterior(proposal, hz, power, prior)
        chance = 0 if np.isnan(density) else np.exp(min(0, density - current))
        if not np.isnan(density) and rng.random() < chance:
            point, current = proposal, density
        elif len(chain) < 100:
            continue
        chain.append([*point, current])
        j = len(chain)
        if j == 100:
            first = np.array(chain)[:99, :9]
            mean, covariance, scale = first.mean(axis=0), np.cov(first.T), 2.38**2 / 36
        if j >= 100:
            z = point - mean
            mean, covariance = mean + z / j, covariance * (j - 2) / (j - 1) + np.outer(z, z) / j
            scale *= np.exp((chance - 0.238) / j)
            factor = np.linalg.cholesky(scale * covariance)
    return np.array(chain)
