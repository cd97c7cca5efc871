"""Each channel's baseline and mixture, from one pass over wake and NREM."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal import runs as rs
from ephyslake.analyses.workflows.off_periods import saved
from ephyslake.analyses.workflows.off_periods.channels import status_variables
from ephyslake.analyses.workflows.off_periods.features import FeatureSource, peak_frequencies
from ephyslake.analyses.workflows.off_periods.mixture import (
    K_RANGE,
    Mixture,
    Unfit,
    best_k,
    fit_mixture,
    score_components,
)
from ephyslake.analyses.workflows.off_periods.scoring import Scoring
from ephyslake.analyses.workflows.off_periods.step import MixtureParameters
from ephyslake.store.errors import InputError, warn
from ephyslake.store.model.signal import Signal

Floats = NDArray[np.float64]

K_POINTS = 10_000
PREVIEW_BINS = 200
_PREVIEW_POINTS = 1_000_000
_NO_BASELINE = "give the baseline with --baseline-uv, or take another recording's with --preset"


@dataclass
class Trained:
    """One channel's outcome. A `reason` says why it failed."""

    baseline: float = math.nan
    n_training: int = 0
    mixture: Mixture | None = None
    log_likelihood: float = math.nan
    scores: Floats = field(default_factory=lambda: np.full(len(K_RANGE), np.nan))
    density: NDArray[np.int32] = field(default_factory=lambda: np.zeros((PREVIEW_BINS,) * 2, np.int32))
    limits: Floats = field(default_factory=lambda: np.full((2, 2), np.nan))
    reason: str = ""
    notes: list[str] = field(default_factory=list)


def train(
    signal: Signal,
    scoring: Scoring,
    stored_k: Mapping[str, int],
    parameters: MixtureParameters,
    context: Context,
) -> xr.Dataset:
    presets = [
        saved.from_text(parameters.mixture, name) if parameters.mixture else None for name in signal.names
    ]
    if not len(scoring.nrem) and not parameters.mixture:
        raise InputError(
            "has no NREM episode of 3 or more epochs to train on; check the scoring (--stages, --epoch-s), "
            "or take another recording's mixtures with --preset"
        )
    if not (len(scoring.wake) or parameters.baseline_uv or any(one and one.baseline for one in presets)):
        raise InputError(f"has no wake episode of 3 or more epochs to give a baseline; {_NO_BASELINE}")
    if "power" in parameters.features and not len(peak_frequencies(signal.sfreq)):
        raise InputError(f"at {signal.sfreq:g} Hz there is no power above 40 Hz; leave out --features")
    usual = (max(round(0.030 * signal.sfreq), 1), max(round(0.010 * signal.sfreq), 1))
    half_widths = parameters.half_widths or ((15, 5) if parameters.compat else usual)
    traces = [
        FeatureSource(
            signal=signal.take([row]),
            half_widths=half_widths,
            features=parameters.features,
            compat=parameters.compat,
        )
        for row in range(len(signal.names))
    ]
    channels = list(context.map(partial(train_channel, scoring, stored_k, parameters), traces))
    for name, channel in zip(signal.names, channels, strict=True):
        for note in channel.notes:
            warn(f"channel {name} {note}")
    settings = {
        "sfreq": signal.sfreq,
        "half_widths": list(half_widths),
        "features": list(parameters.features),
    }
    settings |= {"criterion": parameters.criterion, "percent": parameters.percent, "seed": parameters.seed}
    return _dataset(signal.names, channels, parameters.compat).assign_attrs(settings)


def train_channel(
    scoring: Scoring, stored_k: Mapping[str, int], parameters: MixtureParameters, trace: FeatureSource
) -> Trained:
    name, compat, outcome = trace.signal.names[0], parameters.compat, Trained()
    # A stream for each use: fixing K at the criterion's own choice must give the same mixture.
    draw, choose, fit = np.random.default_rng(parameters.seed).spawn(3)
    nominal = int(rs.run_lengths(scoring.nrem).sum())
    count = round(parameters.percent / 100 * nominal)
    drawn = rs.sample_at(scoring.nrem, draw.integers(nominal or 1, size=K_POINTS + count if nominal else 0))
    points = _survey(trace, scoring, drawn, outcome)
    for_k, for_fit = (part[np.isfinite(part).all(axis=1)] for part in np.split(points, [K_POINTS]))
    try:
        if parameters.mixture:
            if not (preset := saved.from_text(parameters.mixture, name)):
                raise Unfit("--mixture has no mixture under its name; add one, or leave the channel out")
            outcome.baseline = preset.baseline or outcome.baseline
        elif len(for_k) < 2:
            raise Unfit("its NREM samples are all flat or missing; leave it out with --ignore-channels")
        elif np.ptp(for_k, axis=0).min() <= 1e-9 * for_k.max():
            raise Unfit("its amplitude never changes; check its unit, or leave it out with --ignore-channels")
        outcome.baseline = parameters.baseline_uv or outcome.baseline
        if not outcome.baseline > 0:
            raise Unfit(f"its wake samples are flat or missing; {_NO_BASELINE}")
        if not 0.1 < outcome.baseline < 1e4:
            raise Unfit(
                f"its baseline of {outcome.baseline:.3g} µV cannot be true; ingest it with the right --unit"
            )
        if parameters.mixture and preset:
            outcome.mixture = preset.mixture
            return outcome
        if not (k := parameters.components or stored_k.get(name)):
            outcome.scores = score_components(for_k, parameters.criterion, choose, compat=compat)
            k = best_k(outcome.scores, parameters.criterion)
        fitted = fit_mixture(for_fit, k, fit, compat=compat)
        outcome.mixture, outcome.log_likelihood = fitted.mixture, fitted.log_likelihood
    except Unfit as error:
        outcome.reason = str(error)
    return outcome


def _survey(trace: FeatureSource, scoring: Scoring, drawn: NDArray[np.int64], outcome: Trained) -> Floats:
    """The features at the drawn samples, NaN in dropouts. Fills in the baseline and the preview."""
    points, order = np.full((len(drawn), 2), np.nan), np.argsort(drawn)
    ascending = drawn[order]
    stride = math.ceil(rs.run_lengths(scoring.nrem).sum() / _PREVIEW_POINTS)
    shown, levels, total, n_wake = [np.empty((2, 0), np.float32)], np.empty(0), 0.0, 0
    either = np.concatenate([scoring.nrem, scoring.wake])
    for block in trace.blocks(either[np.argsort(either[:, 0])]):
        if len(levels) < 4:
            levels = np.union1d(levels, block.core)
        for start, stop in (block.usable(scoring.wake) - block.start).tolist():
            total, n_wake = total + float(block.core[start:stop].sum()), n_wake + stop - start
        if len(usable := block.usable(scoring.nrem)):
            features = trace.feature_values(block, scoring.nrem)
            rows = order[slice(*np.searchsorted(ascending, [block.start, block.stop]))]
            rows = rows[rs.run_of(usable, drawn[rows]) >= 0]
            points[rows] = np.column_stack([values[drawn[rows] - block.start] for values in features])
            length = int(rs.run_lengths(usable).sum())
            thinned = (
                rs.sample_at(usable, np.arange(-outcome.n_training % stride, length, stride)) - block.start
            )
            shown.append(np.array([values[thinned] for values in features], np.float32))
            outcome.n_training += length
    if len(levels) < 4:
        outcome.notes.append("has fewer than 4 distinct values; check that its unit is right")
    outcome.baseline = total / n_wake if n_wake else math.nan
    _preview(np.concatenate(shown, axis=1), outcome)
    return points


def _preview(points: NDArray[np.float32], outcome: Trained) -> None:
    points = points[:, np.isfinite(points).all(axis=0)]
    if points.size:
        low, high = points.min(axis=1), np.percentile(points, 99, axis=1)
        if (high > low).all():
            x, y = ((points - low[:, None]) * (PREVIEW_BINS / (high - low))[:, None]).astype(np.int64)
            cells = (y * PREVIEW_BINS + x)[(x < PREVIEW_BINS) & (y < PREVIEW_BINS)]
            outcome.density[:] = np.bincount(cells, minlength=PREVIEW_BINS**2).reshape(PREVIEW_BINS, -1)
            outcome.limits = np.column_stack([low, high]).astype(np.float64)


def _dataset(names: tuple[str, ...], channels: list[Trained], compat: bool) -> xr.Dataset:
    width = max([K_RANGE[-1], *(len(channel.mixture.weights) for channel in channels if channel.mixture)])

    def each(attribute: str, dims: tuple[str, ...], units: str) -> xr.Variable:
        values = np.array([getattr(channel, attribute) for channel in channels])
        return xr.Variable(("electrode", *dims), values, {"units": units})

    def padded(attribute: str, dims: tuple[str, ...], units: str) -> xr.Variable:
        values = np.full((len(names), width, *[2] * len(dims)), np.nan)
        for row, channel in enumerate(channels):
            if channel.mixture:
                values[row, : len(channel.mixture.weights)] = getattr(channel.mixture, attribute)
        return xr.Variable(("electrode", "component", *dims), values, {"units": units})

    variables: dict[str, Any] = {
        **status_variables(names, [channel.reason for channel in channels]),
        "baseline": each("baseline", (), "uV"),
        "mixture_weights": padded("weights", (), "1"),
        "mixture_means": padded("means", ("feature",), "uV"),
        "mixture_covariances": padded("covariances", ("feature", "other_feature"), "uV^2"),
        "n_training": each("n_training", (), "samples"),
        "log_likelihood": each("log_likelihood", (), "1"),
        "criterion_score": each("scores", ("k",), "1"),
        "preview_density": each("density", ("light_bin", "heavy_bin"), "1"),
        "preview_limits": each("limits", ("feature", "limit"), "uV"),
    }
    mixtures = [channel.mixture for channel in channels]
    variables["n_components"] = (
        "electrode",
        [len(m.weights) if m else 0 for m in mixtures],
        {"units": "1"},
    )
    variables["off_component"] = (
        "electrode",
        [m.off_component(compat) if m else -1 for m in mixtures],
        {"units": "1"},
    )
    features = ["heavy", "light"]
    coords = {"electrode": list(names), "component": np.arange(width), "k": list(K_RANGE)}
    return xr.Dataset(
        variables, {**coords, "feature": features, "other_feature": features, "limit": ["low", "high"]}
    )
