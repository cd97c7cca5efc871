"""The variables of a fit, alike for one spectrum and for a track, and the finding in words."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from ephyslake.analyses.workflows.corticothalamic_fit.model import (
    LOOPS,
    MEANINGS,
    N_NODES,
    NODES,
    PARAMETERS,
    QUANTITIES,
    UNITS,
    Floats,
)
from ephyslake.store.errors import counted

Row = dict[str, Any]
# The values of `skip_fit`.
SAMPLED, PRIOR_KEPT, HELD, SKIPPED, FAILED = range(5)
# The values of `status`, and what `reason` says for each.
FITTED, FEW_WINDOWS, BAD_POWER, STUCK = range(4)
REASONS = (
    "",
    "too few clean windows",
    "the power is not finite and positive at every fitted frequency",
    "the sampler could not leave its start",
)

STAGE_ORDER = ("W", "REM", "N1", "N2", "N3")


class Field(NamedTuple):
    """How one variable of a fit is stored and labelled."""

    dims: tuple[str, ...]
    units: str
    long_name: str
    dtype: DTypeLike = np.float64


_OWN = "that of each quantity"
FIELDS = {
    **{name: Field((), UNITS[name], MEANINGS[name]) for name in LOOPS + PARAMETERS},
    "chisq": Field((), "1", "χ² of the fit"),
    "log_posterior": Field((), "1", "log of likelihood times prior at the fit"),
    "bic": Field((), "1", "Bayesian information criterion"),
    "aic": Field((), "1", "Akaike's information criterion"),
    "aicc": Field((), "1", "Akaike's criterion, corrected for few bins"),
    "spectrum": Field(("frequency",), "1/Hz", "the data"),
    "fitted": Field(("frequency",), "1/Hz", "the model, scaled to the data"),
    "marginal": Field(("quantity", "node"), "1 over " + _OWN, "density; the prior, where skip_fit is not 0"),
    "posterior_mode": Field(("quantity",), _OWN, "the peak of the samples' marginal"),
    "posterior_mean": Field(("quantity",), _OWN, "mean of the samples"),
    "posterior_sd": Field(("quantity",), _OWN, "SD of the samples"),
    "posterior_low": Field(("quantity",), _OWN, "lower end of the 95 % interval"),
    "posterior_high": Field(("quantity",), _OWN, "upper end of the 95 % interval"),
    "ess": Field(("quantity",), "1", "effective sample size"),
    "rhat": Field(("quantity",), "1", "split R-hat; near 1 where the chains agree"),
    "acceptance": Field((), "1", "share of kept steps that moved"),
    "alpha_strength": Field((), "1", "alpha peak over the trough below it"),
    "start": Field(("parameter",), _OWN, "where the chains began"),
    "best_sample": Field(("parameter",), _OWN, "the most probable sample, before polishing"),
    "best_sample_chisq": Field((), "1", "χ² of the most probable sample"),
    "carried_chisq": Field((), "1", "χ² of the previous fit on this spectrum"),
    "skip_fit": Field(
        ("parameter",), "1", "0 sampled, 1 prior handed on, 2 held, 3 skipped, 4 failed", np.int8
    ),
    "status": Field((), "1", "0 where there is a fit; else see `reason`", np.int8),
}


def sizes(n_frequencies: int) -> dict[str, int]:
    return {
        "frequency": n_frequencies,
        "quantity": len(QUANTITIES),
        "parameter": len(PARAMETERS),
        "node": N_NODES,
    }


def blank_row(power: Floats, prior: Floats, status: int, flag: int) -> Row:
    """The row of a spectrum without a fit."""
    lengths = sizes(len(power))
    row: Row = {name: np.full([lengths[dim] for dim in field.dims], np.nan) for name, field in FIELDS.items()}
    row["marginal"][: len(PARAMETERS)] = prior
    return row | {"spectrum": power, "status": status, "skip_fit": np.full(len(PARAMETERS), flag, np.int8)}


def stack(rows: list[Row]) -> dict[str, NDArray[Any]]:
    return {name: np.array([row[name] for row in rows], field.dtype) for name, field in FIELDS.items()}


def attributes(name: str) -> dict[str, str]:
    return {"units": FIELDS[name].units, "long_name": FIELDS[name].long_name}


def coordinates(frequencies: Floats) -> dict[str, Any]:
    return {
        "frequency": ("frequency", frequencies, {"units": "Hz"}),
        "quantity": list(QUANTITIES),
        "parameter": list(PARAMETERS),
        "node_value": (("quantity", "node"), NODES, {"units": _OWN}),
    }


def summary(result: xr.Dataset) -> str:
    table = result[[*LOOPS, "chisq", "status", "stage"]].reset_coords(drop=True).to_dataframe()
    fits = table[table["status"] == FITTED]
    lines = [f"{len(fits):,} of {table['status'].count():,} spectra fitted"]
    if len(fits):
        lines[0] += f", median χ² {fits['chisq'].median():.1f}; median X, Y, Z:"
    groups = dict(list(fits.groupby("stage")))
    for stage in sorted(groups, key=lambda name: (*STAGE_ORDER, name).index(name)):
        x, y, z = groups[stage][list(LOOPS)].median()
        label = "unscored" if stage == "?" else stage
        lines.append(f"  {label:<8} X {x:.2f}  Y {y:+.2f}  Z {z:.2f}  ({counted(len(groups[stage]), 'fit')})")
    return "\n".join(lines)
