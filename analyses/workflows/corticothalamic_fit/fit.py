"""One fit: flags, chains, the best point, and the summaries."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.stats.permutation import item_rng
from ephyslake.analyses.workflows.corticothalamic_fit import fields, kernels, statistics
from ephyslake.analyses.workflows.corticothalamic_fit.fields import FIELDS, HELD, PRIOR_KEPT, SAMPLED, Row
from ephyslake.analyses.workflows.corticothalamic_fit.model import (
    DELAY,
    FIRST_STEPS,
    N_NODES,
    NODES,
    PARAMETERS,
    QUANTITIES,
    Floats,
    with_loops,
)
from ephyslake.analyses.workflows.corticothalamic_fit.polish import polish, standard_errors
from ephyslake.analyses.workflows.corticothalamic_fit.sampler import burn_in
from ephyslake.analyses.workflows.corticothalamic_fit.step import FitParameters
from ephyslake.analyses.workflows.corticothalamic_fit.target import FixedValues, Target

WEAK_ALPHA = 5.0


def flat_prior() -> Floats:
    return np.ones((len(PARAMETERS), N_NODES))


def fixed_values(settings: FitParameters) -> FixedValues:
    return tuple(sorted(settings.hold.items()))


def default_flags(alpha_strength: float, settings: FitParameters) -> NDArray[np.int8]:
    """Each parameter's `skip_fit` flag for one spectrum.

    Without a clear alpha peak a spectrum says little about t0, so its prior is handed on unchanged.
    """
    flags = np.full(len(PARAMETERS), SAMPLED, np.int8)
    if alpha_strength < WEAK_ALPHA or (math.isnan(alpha_strength) and not settings.compat):
        flags[DELAY] = PRIOR_KEPT
    flags[np.isin(PARAMETERS, list(settings.hold))] = HELD
    return flags


def fit_spectrum(
    target: Target,
    start: Floats,
    prior: Floats,
    settings: FitParameters,
    item: Sequence[int | str] = (),
    flags: NDArray[np.int8] | None = None,
) -> tuple[Row, Floats | None]:
    """The row of a usable spectrum, and its chains (chain, step, parameter + log posterior).

    `start` must be viable. `item` joins the seed, so that each fit of a track has numbers of its own.
    """
    strength = target.alpha_strength()
    flags = default_flags(strength, settings) if flags is None else flags
    free = flags != HELD
    n_fit = max(1, int(np.count_nonzero(flags == SAMPLED if settings.compat else free)))
    burn, kept = burn_in(settings.n_samples), math.floor(settings.n_samples / settings.n_chains + 0.5)
    chains = np.empty((settings.n_chains, burn + kept, len(PARAMETERS) + 1))
    for number, chain in enumerate(chains):
        rng = item_rng(settings.seed, *item, number)
        if not kernels.run_chain(
            target.packed, prior, start, FIRST_STEPS * free, n_fit, settings.compat, rng, chain
        ):
            return fields.blank_row(target.power, prior, fields.STUCK, fields.FAILED), None

    samples = with_loops(chains[:, burn:, :-1])
    pooled = samples.reshape(-1, len(QUANTITIES))
    best = pooled[np.argmax(chains[:, burn:, -1]), : len(PARAMETERS)].copy()
    point = polish(target, best, free) if settings.polish else best
    chisq, density = target.chisq(point), kernels.prior_density(point, prior)
    curves = statistics.marginals(pooled)
    modes = NODES[np.arange(len(NODES)), curves.argmax(axis=1)]
    flagged = np.flatnonzero(flags != SAMPLED)
    curves[flagged] = prior[flagged]
    aic = chisq + 2 * n_fit
    row = {
        **dict(zip(QUANTITIES, with_loops(point), strict=True)),
        **statistics.describe(samples),
        "chisq": chisq,
        "log_posterior": math.log(density) - chisq / 2 if density > 0 else -np.inf,
        "bic": chisq + n_fit * math.log(target.n_bins),
        "aic": aic,
        "aicc": aic + 2 * n_fit * (n_fit + 1) / (target.n_bins - n_fit - 1),
        "spectrum": target.power,
        "fitted": target.fitted(point),
        "marginal": curves,
        "posterior_mode": modes,
        "acceptance": np.mean(np.diff(chains[:, burn - 1 :, np.argmax(free)]) != 0),
        "alpha_strength": strength,
        "start": start,
        "best_sample": best,
        "best_sample_chisq": target.chisq(best),
        "carried_chisq": np.nan,
        "skip_fit": flags,
        "status": fields.FITTED,
    }
    if not settings.compat:
        row |= _with_the_fit(row, with_loops(point), standard_errors(target, point, free) * settings.polish)
    return row, chains


def _with_the_fit(row: Row, fit: Floats, errors: Floats) -> Row:
    """The samples' interval, widened to take in the fit and its own 95 % margin, within the limits.

    The samples alone will not do: they keep away from the limits, on which real fits often lie, and in a
    track the carried prior holds them where the earlier fits were.
    """
    low, high = (np.clip(fit + sign * 1.96 * errors, NODES[:, 0], NODES[:, -1]) for sign in (-1, 1))
    return {
        "posterior_low": np.min([row["posterior_low"], low, fit], axis=0),
        "posterior_high": np.max([row["posterior_high"], high, fit], axis=0),
    }


def labelled_fit(frequencies: Floats, row: Row, chains: Floats | None, settings: FitParameters) -> xr.Dataset:
    """One fit as a Dataset, with its chains if it has any."""
    values = fields.stack([row])
    result = xr.Dataset(
        {name: (field.dims, values[name][0], fields.attributes(name)) for name, field in FIELDS.items()},
        coords=fields.coordinates(frequencies),
        attrs=settings.model_dump(mode="json", exclude_none=True),
    )
    result["reason"] = ((), fields.REASONS[row["status"]], {"units": "1"})
    if chains is not None:
        own = {"units": FIELDS["start"].units}
        result["samples"] = (("chain", "step", "quantity"), with_loops(chains[..., :-1]), own)
        result["sample_log_posterior"] = (("chain", "step"), chains[..., -1], {"units": "1"})
        # Burn-in steps are negative, so that `sel(step=slice(0, None))` gives the kept samples.
        result.coords["step"] = np.arange(chains.shape[1]) - burn_in(settings.n_samples)
    return result
