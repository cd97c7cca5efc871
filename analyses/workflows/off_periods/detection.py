"""OFF periods from a mixture and a baseline: the stretches below the baseline that hold an OFF point."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal import runs as rs
from ephyslake.analyses.signal.runs import Runs
from ephyslake.analyses.workflows.off_periods import saved, tables
from ephyslake.analyses.workflows.off_periods.channels import status_variables
from ephyslake.analyses.workflows.off_periods.features import FeatureSource
from ephyslake.analyses.workflows.off_periods.mixture import Unfit
from ephyslake.store.errors import InputError, warn
from ephyslake.store.model.signal import Signal

SETTINGS = ("half_widths", "features", "criterion", "percent", "seed")


@dataclass(frozen=True)
class Detected:
    """One channel's OFF periods and the stretches that were searched, or the `reason` why it has none."""

    periods: Runs = field(default_factory=lambda: rs.as_runs([]))
    usable: Runs = field(default_factory=lambda: rs.as_runs([]))
    n_off_points: int = 0
    reason: str = ""


def detect(signal: Signal, scored: Runs, mixtures: xr.Dataset, compat: bool, context: Context) -> xr.Dataset:
    """Find the OFF periods of every channel.

    `mixtures` has every channel of `signal`. Its variables are passed on.
    """
    if not len(scored):
        raise InputError("its scoring lies outside the recording; check --stages, --epoch-s and --sfreq")
    if abs(mixtures.attrs["sfreq"] / signal.sfreq - 1) > 0.01:
        raise InputError(
            f"is sampled at {signal.sfreq:g} Hz and its preset at {mixtures.attrs['sfreq']:g} Hz; "
            "choose a preset of the same rate, or leave out --preset"
        )
    names, settings = signal.names, {key: mixtures.attrs[key] for key in SETTINGS if key in mixtures.attrs}
    mixtures = mixtures.sel(electrode=list(names)).compute()
    models = saved.from_result(mixtures)
    make = partial(
        FeatureSource,
        half_widths=tuple(settings["half_widths"]),
        features=tuple(settings["features"]),
        compat=compat,
    )
    items = [
        (make(signal=signal.take([row])), models[name]) for row, name in enumerate(names) if name in models
    ]
    done = dict(
        zip((n for n in names if n in models), context.map(partial(_channel, scored), items), strict=True)
    )
    channels = [
        done.get(name, Detected(reason=str(reason) or "the preset has no mixture or baseline for it"))
        for name, reason in zip(names, mixtures["reason"].values, strict=True)
    ]
    chosen = {name: model.mixture.off_component(compat) for name, model in models.items()}
    for name, model in models.items():
        if model.mixture.off_component(compat, feature=1) != chosen[name]:
            warn(
                f"channel {name}: the OFF component is not the lowest in the light feature; check its preview"
            )
    return xr.Dataset(
        {
            **mixtures.data_vars,
            **status_variables(names, [channel.reason for channel in channels]),
            "off_component": ("electrode", [chosen.get(name, -1) for name in names], {"units": "1"}),
            "n_off_points": (
                "electrode",
                [channel.n_off_points for channel in channels],
                {"units": "samples"},
            ),
            **tables.channel_table("original", names, [channel.periods for channel in channels]),
            **tables.channel_table("usable", names, [channel.usable for channel in channels]),
        },
        attrs=settings | tables.clock_attrs(signal.clock),
    )


def _channel(scored: Runs, item: tuple[FeatureSource, saved.Saved]) -> Detected:
    from ephyslake.analyses.workflows.off_periods import kernels

    trace, model = item
    assert model.baseline is not None
    try:
        terms = (model.mixture if trace.compat else model.mixture.regularised()).terms()
    except Unfit as error:
        return Detected(reason=str(error))
    component, borders = model.mixture.off_component(trace.compat), trace.signal.clock.borders
    pieces, hits, usable, n_off_points = [], [], [], 0
    for block in trace.blocks(None if trace.compat else scored):
        off = np.empty(block.stop - block.start, bool)
        heavy, light = trace.feature_values(block, scored)
        kernels.most_probable(heavy, light, terms, component, off)
        searched = rs.run_mask(block.usable(scored), block.start, block.stop)
        off &= searched
        n_off_points += int(np.count_nonzero(off))
        low = block.core < model.baseline
        if not trace.compat:
            low &= searched
        seeds = np.flatnonzero(off & low)
        # A stretch at a block's border is kept for now: its OFF point may lie in another block.
        found = kernels.grow(low, np.r_[0, seeds, len(low) - 1])
        pieces.append(found + block.start)
        hits.append(found[np.diff(np.searchsorted(seeds, found))[:, 0] > 0, 0] + block.start)
        usable.append(block.live if trace.compat else block.usable(scored))
    if not len(covered := rs.join_runs(usable, borders)):
        return Detected(
            reason="its scored samples are all flat or missing; leave it out with --ignore-channels"
        )
    candidates = rs.join_runs(pieces, borders)
    periods = candidates[np.unique(rs.run_of(candidates, np.concatenate(hits)))]
    return Detected(periods[~np.isin(periods, borders).any(axis=1)], covered, n_off_points)
