"""Runs the comparisons over bands, channels and pairs, and gathers them with the method's summary tables."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.stats.moments import Floats, Moments, ratio
from ephyslake.analyses.stats.two_sample import benjamini_hochberg
from ephyslake.analyses.workflows.stimulation.comparisons import (
    MEASURES,
    PAIR_MEASURES,
    ComparisonSetup,
    SideComparison,
    compare_trials,
)
from ephyslake.analyses.workflows.stimulation.divergence import kl_centres
from ephyslake.analyses.workflows.stimulation.series import MOST_VALUES, BandSeries, batches
from ephyslake.analyses.workflows.stimulation.spectra import SIDES

_TESTS = ("channel", "band", "measure")
# The dimensions as gathered, and the unit.
_LAYOUT = dict.fromkeys(SideComparison._fields, (_TESTS, "1")) | {
    "change": (_TESTS, "mixed"),
    "trial_mean": (("channel", "band", "cycle", "side"), "z"),
    "trial_phase": (("channel", "band", "cycle", "side"), "rad"),
    "response": (("channel", "band", "lag"), "z"),
    "response_sem": (("channel", "band", "lag"), "z"),
    "kl": (("channel", "band", "time"), "bit"),
}


def channel_effects(
    bands: Sequence[BandSeries], peaks: Floats, design: ComparisonSetup, context: Context
) -> xr.Dataset:
    """What stimulation does to each channel, in each band.

    Only good channels and kept trials count. `peaks` is (cycle, channel, band, side).
    """
    kept, parameters, width = design.trials.kept, design.parameters, len(bands[0].rows)
    longest = max(len(design.trials.offsets), len(design.long_trials.offsets))
    groups = spans(width, int(np.clip(MOST_VALUES // (kept.sum() * longest), 1, 16)))
    tasks = [(b.take(rows), peaks[kept, rows, b.band].swapaxes(0, 1)) for b in bands for rows in groups]
    found = list(context.map(design.channel_measures, tasks))
    result = xr.Dataset(
        coords={
            "measure": MEASURES,
            "side": SIDES,
            "cycle": np.flatnonzero(kept),
            "lag": ("lag", design.trials.times[design.shown], {"units": "s"}),
            "time": ("time", kl_centres(*parameters.kl_timing), {"units": "s"}),
        }
    )
    for name, (dims, unit) in _LAYOUT.items():
        values = np.concatenate([part[name] for part in found])
        result[name] = (
            dims,
            values.reshape(len(bands), width, *values.shape[1:]).swapaxes(0, 1),
            {"units": unit},
        )
    p = result["p"].values
    if parameters.compat:
        pooled = np.char.startswith(MEASURES, "pooled")
        adjusted = np.where(pooled, np.minimum(p * width, 1), p)
    else:
        adjusted = benjamini_hochberg(p.T).T
    result["p_adjusted"] = (_TESTS, adjusted, {"units": "1"})
    return result.transpose("cycle", "channel", "time", "band", ...)


def pair_effects(bands: Sequence[BandSeries], design: ComparisonSetup, context: Context) -> xr.Dataset:
    """What stimulation does to the coupling of each pair of channels.

    The results are symmetric matrices over the good channels, with NaN on the diagonal.
    """
    width, compat = len(bands[0].rows), design.parameters.compat
    first, second = np.triu_indices(width, 1)
    names = ("pair_change", "pair_p", "pair_p_adjusted")
    matrices = np.full((len(names), width, width, len(bands), len(PAIR_MEASURES)), np.nan, np.float32)
    parts = batches(design.trials.spans, MOST_VALUES // width)
    for band in bands:
        if width == 1:  # a lone channel has no pairs
            break
        values = np.concatenate(list(context.map(partial(design.couplings, band), parts)), axis=2)
        for measure, coupling in enumerate(values):
            outcome = compare_trials(coupling, "ks", compat=compat, scale="fisher")
            found = [outcome.change, outcome.p, outcome.p if compat else benjamini_hochberg(outcome.p)]
            matrices[:, first, second, band.band, measure] = found
            matrices[:, second, first, band.band, measure] = found
    dims = ("channel", "other_channel", "band", "pair_measure")
    variables = {name: (dims, matrix, {"units": "1"}) for name, matrix in zip(names, matrices, strict=True)}
    return xr.Dataset(variables, coords={"pair_measure": PAIR_MEASURES})


def summary_tables(result: xr.Dataset, alpha: float) -> xr.Dataset:
    """The share of good channels, or of their pairs, that is significant in each band."""
    width = result.sizes["channel"]
    significant = result["p_adjusted"] < alpha
    pairs = (result["pair_p_adjusted"] < alpha).sum(["channel", "other_channel"])

    def percent(measure: str) -> Floats:
        if measure in PAIR_MEASURES:
            return ratio(100 * pairs.sel(pair_measure=measure).values, width**2 - width)
        return np.asarray(100 * significant.sel(measure=measure).mean("channel").values)

    def mean_effect(measure: str) -> Floats:
        return Moments.of(result["effect"].where(significant).sel(measure=measure).values.T).mean

    def table(dim: str, unit: str, *columns: Floats) -> tuple[Any, ...]:
        return ("band", dim), np.column_stack(columns), {"units": unit}

    return xr.Dataset(
        {
            "envelope_table": table("trial_column", "%", *map(percent, ["mean", "var", "pw_corr"])),
            "phase_table": table(
                "trial_column", "%", *map(percent, ["phase_mean", "phase_var", "phase_pw_corr"])
            ),
            "plv_table": ("band", percent("plv"), {"units": "%"}),
            **{
                f"{measure}_table": table(
                    "pooled_column", "mixed", percent(measure) / scale, mean_effect(measure)
                )
                for measure, scale in (("pooled", 1), ("pooled_phase", 1), ("peak_frequency", 100))
            },
        },
        coords={
            "trial_column": ["mean", "var", "pw_corr"],
            "pooled_column": ["mean", "mean_sig_effect_size"],
        },
    )
