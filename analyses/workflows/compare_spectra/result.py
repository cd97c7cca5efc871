"""Lays the comparison out as one labelled Dataset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ephyslake.analyses.workflows.compare_spectra.bands import Floats, band_means, linear
from ephyslake.analyses.workflows.compare_spectra.cohort import Contrast
from ephyslake.analyses.workflows.compare_spectra.inference import Estimate, Test
from ephyslake.analyses.workflows.compare_spectra.levels import natural
from ephyslake.analyses.workflows.compare_spectra.power import GroupPower
from ephyslake.store.labs.compare_spectra.model import DB

_SCALP = ("contrast", "band")
_CHANNELS = ("contrast", "band", "channel")
_NULL = ("contrast", "band", "permutation")


@dataclass(frozen=True)
class ContrastResult:
    """One contrast. `unit` is what was shuffled: people, blocks, bins or none. `sizes` counts each side."""

    contrast: Contrast
    unit: str
    sizes: tuple[int, int]
    estimate: Estimate
    test: Test | None


def assemble(power: GroupPower, outcomes: Sequence[ContrastResult], notes: list[str]) -> xr.Dataset:
    parameters, contrasts = power.parameters, [outcome.contrast for outcome in outcomes]
    people = sorted({who for level in power.cohort.cells.values() for who in level}, key=natural)
    low, high = np.array(list(power.tested_bands.values())).T
    hertz = {"units": "Hz"}
    return xr.Dataset(
        _estimates(outcomes) | _tests(outcomes, power) | _design(outcomes) | _levels(power, people),
        coords={
            "contrast": [contrast.label for contrast in contrasts],
            "first": ("contrast", [contrast.first for contrast in contrasts]),
            "second": ("contrast", [contrast.second for contrast in contrasts]),
            "band": list(parameters.bands),
            "fmin": ("band", low, hertz),
            "fmax": ("band", high, hertz),
            "channel": power.aligned.channels,
            "frequency": ("frequency", power.aligned.frequencies, hertz),
            "condition": list(power.cohort.cells),
            "subject": people,
        },
        attrs={
            "design": parameters.design,
            "factor": parameters.factor,
            "strata": parameters.strata or "",
            "mode": "compat" if parameters.compat else "default",
            "bands": [[name, *edges] for name, edges in parameters.bands.items()],
            "threshold": parameters.threshold,
            "permutations": parameters.permutations,
            "seed": parameters.seed,
            "notes": notes,
        },
    )


def _variable(dims: str | tuple[str, ...], values: Any, units: str, meaning: str) -> xr.Variable:
    return xr.Variable(dims, np.asarray(values), {"units": units, "long_name": meaning})


def _estimates(outcomes: Sequence[ContrastResult]) -> dict[str, xr.Variable]:
    difference = np.stack([outcome.estimate.difference for outcome in outcomes])
    margin = np.stack([outcome.estimate.margin for outcome in outcomes])
    biserial = np.stack([outcome.estimate.rank_biserial for outcome in outcomes])
    variables = {}
    for name, values, units, meaning in (
        ("difference_db", difference, "dB", "mean band power, second minus first"),
        ("difference_low_db", difference - margin, "dB", "lower end of the 95 % interval"),
        ("difference_high_db", difference + margin, "dB", "upper end of the 95 % interval"),
        ("rank_biserial", biserial, "1", "rank-biserial correlation"),
    ):
        variables[name] = _variable(_CHANNELS, values[..., 1:], units, meaning)
        variables[f"scalp_{name}"] = _variable(_SCALP, values[..., 0], units, f"whole scalp: {meaning}")
    return variables


def _tests(outcomes: Sequence[ContrastResult], power: GroupPower) -> dict[str, xr.Variable]:
    parameters = power.parameters
    n_draws = max((outcome.test.scalp_null.shape[1] for outcome in outcomes if outcome.test), default=1)

    def gather(field: Callable[[Test], Floats], width: int) -> Floats:
        """One field of every contrast's test.

        It is NaN where a contrast was not tested, or has fewer arrangements than another.
        """
        values = np.full((len(outcomes), len(parameters.bands), width), np.nan)
        for row, outcome in zip(values, outcomes, strict=True):
            if outcome.test:
                own = field(outcome.test)
                row[:, : own.shape[1]] = own
        return values

    width = 1 + len(power.aligned.channels)
    statistic, p = gather(lambda test: test.statistic, width), gather(lambda test: test.p, width)
    uncorrected = gather(lambda test: test.p_uncorrected, width)
    scalp_null = gather(lambda test: test.scalp_null, n_draws)
    channel_null = gather(lambda test: test.channel_null, n_draws)
    passes = p < parameters.threshold if parameters.compat else p <= parameters.threshold
    ran = np.isfinite(p[..., 0])
    tested = passes[..., 0] if parameters.gate else ran
    if not parameters.compat:
        for values in (statistic[..., 1:], p[..., 1:], uncorrected[..., 1:], channel_null):
            values[~tested] = np.nan
    adjusted = np.minimum(p[..., 0] * ran.sum(), 1)
    kind, extreme = ("rank-test p", "least") if parameters.compat else ("rank z", "largest absolute")
    return {
        "scalp_statistic": _variable(_SCALP, statistic[..., 0], "1", f"{kind} of the whole scalp"),
        "scalp_p": _variable(_SCALP, p[..., 0], "1", "permutation p of the whole scalp"),
        "scalp_p_adjusted": _variable(_SCALP, adjusted, "1", "Bonferroni's p over bands and contrasts"),
        "scalp_significant": _variable(_SCALP, passes[..., 0], "1", "scalp_p passes the threshold"),
        "scalp_null": _variable(_NULL, scalp_null, "1", f"{kind} of the whole scalp in each arrangement"),
        "channel_tested": _variable(_SCALP, tested, "1", "the band's channels were tested"),
        "channel_statistic": _variable(_CHANNELS, statistic[..., 1:], "1", kind),
        "channel_p": _variable(_CHANNELS, p[..., 1:], "1", "permutation p, corrected over channels"),
        "channel_p_uncorrected": _variable(_CHANNELS, uncorrected[..., 1:], "1", "the channel's own p"),
        "channel_significant": _variable(
            _CHANNELS, passes[..., 1:] & tested[..., None], "1", "channel_p passes the threshold"
        ),
        "channel_null": _variable(_NULL, channel_null, "1", f"{extreme} {kind} of the channels"),
    }


def _design(outcomes: Sequence[ContrastResult]) -> dict[str, xr.Variable]:
    facts: dict[str, tuple[Callable[[ContrastResult], Any], str]] = {
        "shuffled": (lambda o: o.unit, "what was shuffled: people, blocks, bins or none"),
        "n_first": (lambda o: o.sizes[0], "people at the first level, or blocks where those were shuffled"),
        "n_second": (lambda o: o.sizes[1], "people at the second level, or blocks where those were shuffled"),
        "n_permutations": (lambda o: o.test.scalp_null.shape[1] if o.test else 0, "arrangements used"),
        "exhaustive": (lambda o: bool(o.test and o.test.exhaustive), "every arrangement was used"),
        "smallest_p": (lambda o: o.test.smallest_p if o.test else np.nan, "the smallest attainable p"),
    }
    return {
        name: _variable("contrast", [fact(outcome) for outcome in outcomes], "1", meaning)
        for name, (fact, meaning) in facts.items()
    }


def _levels(power: GroupPower, people: list[str]) -> dict[str, xr.Variable]:
    spectra = np.stack(list(power.spectrum_db.values()))
    band_power = linear(band_means(spectra, power.shown_bins))
    step = power.aligned.frequencies[1] - power.aligned.frequencies[0]
    integrated = np.stack(
        [linear(spectra[..., bins]).sum(axis=-1) * step for bins in power.shown_bins], axis=1
    )
    each = np.full((len(people), *band_power.shape), np.nan)
    row_of = {who: row for row, who in enumerate(people)}
    for column, (level, own) in enumerate(power.cohort.cells.items()):
        each[[row_of[who] for who in own], column] = power.people_db(level, list(own))
    maps = ("condition", "band", "channel")
    return {
        "power_db": _variable(("condition", "channel", "frequency"), spectra, DB, "mean spectrum"),
        "scalp_spectrum_db": _variable(("condition", "frequency"), spectra.mean(axis=1), DB, "over channels"),
        "band_power": _variable(maps, band_power, "uV^2/Hz", "geometric mean of the density over the band"),
        "scalp_band_power": _variable(maps[:2], band_power.mean(axis=-1), "uV^2/Hz", "mean over channels"),
        "integrated_power": _variable(maps, integrated, "uV^2", "the mean spectrum summed over the band"),
        "subject_band_db": _variable(("subject", *maps), each, DB, "each person's band power, as tested"),
    }
