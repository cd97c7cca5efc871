"""The tests of after against before. Sides are the last axis: 0 is pre, and 1 is post."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ephyslake.analyses.signal.epochs import Epochs
from ephyslake.analyses.signal.reading import Samples
from ephyslake.analyses.signal.runs import as_runs
from ephyslake.analyses.stats import circular
from ephyslake.analyses.stats.moments import Floats, Moments, pearson_matrix, ratio, within_sd
from ephyslake.analyses.stats.permutation import Arrangements, sign_flips
from ephyslake.analyses.stats.two_sample import ks_test, paired_t, pooled_t
from ephyslake.analyses.workflows.stimulation.divergence import kl_centres, kl_course
from ephyslake.analyses.workflows.stimulation.series import BandSeries
from ephyslake.analyses.workflows.stimulation.step import RESPONSE_S, StimulationParameters

MEASURES = ["mean", "var", "phase_mean", "phase_var", "peak_frequency", "pooled", "pooled_phase"]
PAIR_MEASURES = ["pw_corr", "phase_pw_corr", "plv"]
_PHASE_BINS = 72


class SideComparison(NamedTuple):
    """How the time after the onsets differs from the time before them.

    `effect` is `change` over the SD of both sides joined, and `effect_within` over the SD within sides.
    """

    change: Floats
    effect: Floats
    effect_within: Floats
    statistic: Floats
    p: Floats
    n_trials: Floats


def _sizes(post: Moments, pre: Moments) -> tuple[Floats, Floats, Floats]:
    change = post.mean - pre.mean
    return change, ratio(change, (post + pre).sd), ratio(change, within_sd(post, pre))


def _n_trials(values: Floats) -> Floats:
    return np.asarray(np.isfinite(values).all(axis=-1).sum(axis=-1), np.float64)


def compare_trials(values: Floats, original: str, *, compat: bool, scale: str = "") -> SideComparison:
    """Compare after with before, in values (..., trial, side).

    The default is a paired t-test, after the transform `scale` (log or fisher). `compat` runs the
    `original` unpaired test (t, ks or kuiper) on the values as they are.
    """
    values = values.astype(np.float64)
    pre, post = values[..., 0], values[..., 1]
    if not compat:
        scaled: Floats = values
        if scale == "log":
            scaled = np.log(np.where(values > 0, values, np.nan))
        elif scale == "fisher":
            scaled = np.arctanh(np.clip(values, -1 + 1e-7, 1 - 1e-7))
        test = paired_t(scaled[..., 1], scaled[..., 0])
    elif original == "t":
        test = pooled_t(Moments.of(post), Moments.of(pre))
    else:
        test = ks_test(post, pre) if original == "ks" else circular.kuiper_test(post, pre, compat=True)
    return SideComparison(*_sizes(Moments.of(post), Moments.of(pre)), *test, _n_trials(values))


def _compare_angles(
    post: Floats, pre: Floats, test: tuple[Floats, ...], n: Floats, compat: bool
) -> SideComparison:
    change: Floats = circular.mean(post) - circular.mean(pre)
    change = change if compat else circular.wrap(change)
    within = np.sqrt((circular.deviation(post) ** 2 + circular.deviation(pre) ** 2) / 2)
    joined = circular.deviation(np.concatenate([post, pre], axis=-1))
    return SideComparison(change, ratio(change, joined), ratio(change, within), test[0], test[1], n)


def _histogram_steps(post: Samples, pre: Samples) -> Floats:
    """Each trial's CDF of phase after, less that before, from angles (trial, time)."""
    cdfs = []
    for angles in (post, pre):
        bins = np.clip(np.floor((angles + np.pi) * (_PHASE_BINS / (2 * np.pi))), 0, _PHASE_BINS - 1)
        cells = (bins + np.arange(len(angles))[:, None] * _PHASE_BINS)[~np.isnan(angles)].astype(np.intp)
        counts = (
            np.bincount(cells, minlength=len(angles) * _PHASE_BINS).reshape(-1, _PHASE_BINS).cumsum(axis=1)
        )
        cdfs.append(ratio(counts, counts[:, -1:]))
    return np.asarray(cdfs[0] - cdfs[1])


def _swap_tests(steps: list[Floats], swaps: Arrangements) -> tuple[Floats, ...]:
    return tuple(np.transpose([circular.paired_kuiper_test(each, swaps) for each in steps]))


@dataclass(frozen=True)
class ComparisonSetup:
    """The trials of the tests, the longer ones of the KL time course, and the settings."""

    trials: Epochs
    long_trials: Epochs
    parameters: StimulationParameters

    @property
    def shown(self) -> slice:
        """The part of a trial that is kept as the mean response."""
        inside = np.flatnonzero(np.abs(self.trials.times) <= RESPONSE_S + 1e-9)
        return slice(inside[0], inside[-1] + 1)

    def sides(self, epochs: Samples) -> tuple[Samples, Samples]:
        """The parts of epochs before and after the onset. The onset's own sample is in neither."""
        zero = -self.trials.offsets.start
        return epochs[..., :zero], epochs[..., zero + 1 :]

    def channel_measures(self, task: tuple[BandSeries, Floats]) -> dict[str, Floats]:
        """All about single channels in one band, channel first. The peaks are (channel, trial, side)."""
        series, peaks = task
        envelopes = series.epochs(self.trials.spans)
        outcomes, means = self._envelope_outcomes(envelopes)
        phase_outcomes, mean_phases = self._phase_outcomes(series.epochs(self.trials.spans, phase=True))
        outcomes |= phase_outcomes
        outcomes["peak_frequency"] = compare_trials(peaks, "ks", compat=self.parameters.compat)
        response = Moments.of(envelopes[..., self.shown].swapaxes(1, 2))
        table = np.array([outcomes[measure] for measure in MEASURES])
        return {name: table[:, field].T for field, name in enumerate(SideComparison._fields)} | {
            "trial_mean": means,
            "trial_phase": mean_phases,
            "response": response.mean.astype(np.float32),
            "response_sem": ratio(response.sd, np.sqrt(response.n)).astype(np.float32),
            "kl": self._kl(series),
        }

    def _envelope_outcomes(self, envelopes: Samples) -> tuple[dict[str, SideComparison], Floats]:
        compat, sides = self.parameters.compat, self.sides(envelopes)
        by_trial = [Moments.of(side) for side in sides]
        means = np.stack([side.mean for side in by_trial], axis=-1)
        variances = np.stack([side.variance for side in by_trial], axis=-1)
        pre, post = (Moments.of(side.reshape(len(side), -1)) for side in sides)
        # The effect's size is that among samples; only the test needs the trial as its unit.
        change, effect, within = _sizes(post, pre)
        mean = compare_trials(means, "t", compat=compat)._replace(
            change=change, effect=effect, effect_within=within
        )
        t, p = pooled_t(post, pre) if compat else (mean.statistic, mean.p)
        variance = compare_trials(variances, "t", compat=compat, scale="log")
        return {"mean": mean, "var": variance, "pooled": mean._replace(statistic=t, p=p)}, means

    def _phase_outcomes(self, angles: Samples) -> tuple[dict[str, SideComparison], Floats]:
        compat, (pre, post) = self.parameters.compat, self.sides(angles)
        resultants = np.stack([circular.resultant(pre), circular.resultant(post)], axis=-1)
        means = np.angle(resultants)
        pooled = [side.reshape(len(side), -1) for side in (post, pre)]
        tests: list[tuple[Floats, ...]]
        if compat:
            tests = [
                circular.kuiper_test(a, b, compat=True) for a, b in ((means[..., 1], means[..., 0]), pooled)
            ]
        else:
            rng = np.random.default_rng(self.parameters.seed)
            swaps = sign_flips(angles.shape[1], self.parameters.permutations, rng)
            tests = [
                _swap_tests([circular.cdf_steps(each[:, 1], each[:, 0]) for each in means], swaps),
                _swap_tests([_histogram_steps(a, b) for a, b in zip(post, pre, strict=True)], swaps),
            ]
        return {
            "phase_mean": _compare_angles(means[..., 1], means[..., 0], tests[0], _n_trials(means), compat),
            "phase_var": compare_trials(1 - np.abs(resultants), "kuiper", compat=compat),
            "pooled_phase": _compare_angles(pooled[0], pooled[1], tests[1], _n_trials(means), compat),
        }, means

    def _kl(self, series: BandSeries) -> Floats:
        timing, compat = self.parameters.kl_timing, self.parameters.compat
        centres, times = kl_centres(*timing), self.long_trials.times
        if not self.long_trials.kept.any():
            return np.full((len(series.rows), len(centres)), np.nan)
        epochs = (replace(series, bad=as_runs([])) if compat else series).epochs(self.long_trials.spans)
        return np.array([kl_course(each, times, centres, timing[2], compat=compat) for each in epochs])

    def couplings(self, series: BandSeries, batch: slice) -> Samples:
        """The coupling (measure, pair, trial, side) between the channels of each pair, in some trials."""
        trials, pairs = self.trials.spans[batch], np.triu_indices(len(series.rows), 1)
        values = np.empty((len(PAIR_MEASURES), len(pairs[0]), len(trials), 2), np.float32)
        envelopes, angles = self.sides(series.epochs(trials)), self.sides(series.epochs(trials, phase=True))
        for trial, side in np.ndindex(len(trials), 2):
            phases = angles[side][:, trial]
            values[0, :, trial, side] = pearson_matrix(envelopes[side][:, trial])[pairs]
            values[1, :, trial, side] = circular.correlation(phases)[pairs]
            values[2, :, trial, side] = circular.phase_locking(phases)[pairs]
        return values
