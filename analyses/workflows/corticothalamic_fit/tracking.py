"""Fits in a row, each handing its best point and its marginals to the next."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, Region, spans
from ephyslake.analyses.workflows.corticothalamic_fit import fields
from ephyslake.analyses.workflows.corticothalamic_fit.fields import Row
from ephyslake.analyses.workflows.corticothalamic_fit.fit import (
    fit_spectrum,
    fixed_values,
    flat_prior,
    labelled_fit,
)
from ephyslake.analyses.workflows.corticothalamic_fit.model import (
    LOWER,
    PARAMETERS,
    QUANTITIES,
    UPPER,
    Floats,
)
from ephyslake.analyses.workflows.corticothalamic_fit.step import TrackParameters
from ephyslake.analyses.workflows.corticothalamic_fit.target import Target

FITS_PER_CHECKPOINT = 20
UNIFORM_SHARE = 0.05
RESTART_CHISQ = 10.0


def handed_on(row: Mapping[str, Any] | None, settings: TrackParameters) -> Floats:
    """The prior that follows a row. Some uniform density keeps an empty bin from staying empty for ever."""
    if row is None or not settings.carry_prior:
        return flat_prior()
    prior = np.array(row["marginal"][: len(PARAMETERS)], np.float64, order="C")
    if not settings.compat:
        mixed = (1 - UNIFORM_SHARE) * prior + UNIFORM_SHARE / (UPPER - LOWER)[:, None]
        prior = np.where((row["skip_fit"] == fields.SAMPLED)[:, None], mixed, prior)
    return prior


def track_region(
    spectra: xr.Dataset, settings: TrackParameters, context: Context, region: Region
) -> dict[str, NDArray[Any]]:
    """The fits of one channel over a stretch of time, as arrays (time, channel, ...)."""
    part = spectra.isel(time=region["time"], channel=region["channel"].start)
    power = np.asarray(part["s"].transpose("time", "frequency").values, np.float64)
    few = part["nspec"].values < settings.min_nspec
    frequencies, channel, times = part["frequency"].values, str(part["channel"].values), part["time"].values
    rows: list[Row] = []
    latest_fit: Row | None = None

    def fit_span(span: slice) -> dict[str, NDArray[Any]]:
        made, before, fit = [], rows[-1] if rows else None, latest_fit
        for i in range(span.start, span.stop):
            prior = handed_on(before, settings)
            before = _next_row(
                Target(frequencies, power[i]), few[i], fit, prior, settings, _item(channel, times[i])
            )
            if before["status"] == fields.FITTED and settings.carry_prior:
                fit = before
            made.append(before)
        return fields.stack(made)

    stacks = []
    for span in spans(len(times), FITS_PER_CHECKPOINT):
        name = f"fits-{region['channel'].start}-{region['time'].start + span.start}"
        stacks.append(context.checkpoint(name, partial(fit_span, span)))
        # The state comes from the saved rows alone, so a resumed run goes on exactly as an unbroken one.
        rows = [{key: stacks[-1][key][i] for key in fields.FIELDS} for i in range(span.stop - span.start)]
        fits = [row for row in rows if row["status"] == fields.FITTED and settings.carry_prior]
        latest_fit = fits[-1] if fits else latest_fit
    return {name: np.concatenate([stack[name] for stack in stacks])[:, None] for name in fields.FIELDS}


def _item(channel: str, time: float) -> tuple[str, int]:
    return channel, int(time // 1) % 2**32


def _next_row(
    target: Target,
    few: bool,
    last: Row | None,
    prior: Floats,
    settings: TrackParameters,
    item: tuple[str, int],
) -> Row:
    if few:
        row = fields.blank_row(target.power, prior, fields.FEW_WINDOWS, fields.SKIPPED)
    elif not target.is_usable:
        flag = fields.SKIPPED if np.isnan(target.power).all() else fields.FAILED
        row = fields.blank_row(target.power, prior, fields.BAD_POWER, flag)
    else:
        row = fit_spectrum(target, _start(target, last, settings), prior, settings, item)[0]
    if last is None:
        return row
    carried = np.array([last[name] for name in PARAMETERS])
    if target.is_usable:
        row["carried_chisq"] = target.chisq(carried)
    if row["status"] != fields.FITTED and settings.compat:
        row |= {name: last[name] for name in QUANTITIES} | {"chisq": row["carried_chisq"]}
        if target.is_usable:
            row["fitted"] = target.fitted(carried)
    return row


def _start(target: Target, last: Row | None, settings: TrackParameters) -> Floats:
    if last is None:
        return target.library_start(fixed_values(settings))
    # Not the polished point: that may lie where the samples, and so the prior, have no weight.
    carried = np.array(last["best_sample"])
    if settings.compat:
        return carried
    fresh = target.library_start(fixed_values(settings))
    return fresh if target.chisq(fresh) < target.chisq(carried) - RESTART_CHISQ else carried


def replay(track: xr.Dataset, position: int) -> xr.Dataset:
    """One fit of one channel's track again, with the chains that a track does not store."""
    names = TrackParameters.model_fields
    settings = TrackParameters.read({name: value for name, value in track.attrs.items() if name in names})
    before = (
        {name: track[name][position - 1].values for name in ("marginal", "skip_fit")} if position else None
    )
    stored = track[["spectrum", "start"]].isel(time=position).compute()
    target = Target(track["frequency"].values, stored["spectrum"].values)
    item = _item(str(track["channel"].values), float(stored["time"]))
    row, chains = fit_spectrum(target, np.array(stored["start"]), handed_on(before, settings), settings, item)
    return labelled_fit(target.frequencies, row, chains, settings)
