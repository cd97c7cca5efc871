"""Each channel's statistics, overall and by state. A failed channel has NaN, never 0."""

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.signal import runs as rs
from ephyslake.analyses.signal.runs import Runs
from ephyslake.analyses.stats.moments import Floats, ratio
from ephyslake.analyses.workflows.off_periods.scoring import STATES


def coherence_matrix(periods: Sequence[Runs]) -> Floats:
    """For each pair, the mean share of either's OFF samples that the other has too. NaN on the diagonal."""
    sizes = [int(rs.run_lengths(runs).sum()) for runs in periods]
    matrix = np.full((len(periods),) * 2, np.nan)
    for i, j in itertools.combinations(np.flatnonzero(sizes).tolist(), 2):
        shared = rs.shared_samples(periods[i], periods[j])
        matrix[i, j] = matrix[j, i] = (shared / sizes[i] + shared / sizes[j]) / 2
    return matrix


def outlier_scores(table: Floats, usable: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The mean squared z-score of each row (channel, statistic), and its squared Mahalanobis distance.

    The distance needs more channels than statistics, and statistics that are not collinear; else it is NaN.
    """
    score, distance = np.where(usable, 1.0, np.nan), np.full(len(table), np.nan)
    if usable.sum() < 3:
        return score, distance
    values = table[usable]
    values = values[:, np.ptp(values, axis=0) > 1e-12 * np.abs(values).max(axis=0)]  # also drops NaN
    if values.shape[1]:
        z = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
        score[usable] = (z**2).mean(axis=1)
        if np.linalg.matrix_rank(z, rtol=1e-9) == z.shape[1] < len(z) - 1:
            distance[usable] = (z * np.linalg.solve(z.T @ z / (len(z) - 1), z.T).T).sum(axis=1)
    return score, distance


def channel_statistics(
    periods: Sequence[Runs],
    usable: Sequence[Runs],
    bouts: tuple[Runs, NDArray[np.str_]],
    mean_lfp: Floats | None,
    *,
    sfreq: float,
    compat: bool,
) -> dict[str, xr.Variable]:
    """Each channel's OFF statistics, by vigilance state.

    A period counts in the state where it starts; a sample in the state where it lies.
    """
    ok = np.where([len(runs) > 0 for runs in usable], 1.0, np.nan)
    count = ok * [len(runs) for runs in periods]
    occupancy = ok * [rs.run_lengths(runs).sum() / sfreq for runs in periods]
    searched = ok * [rs.run_lengths(runs).sum() / sfreq for runs in usable]
    duration = 1000 * ratio(occupancy, count)
    pairs = coherence_matrix(periods)
    if compat:
        pairs[pairs == 1] = np.nan
    coherence = ratio(np.nansum(pairs, axis=1), np.isfinite(pairs).sum(axis=1))
    table = np.column_stack(
        [duration, coherence, count, occupancy, *([] if mean_lfp is None else [mean_lfp])]
    )
    score, distance = outlier_scores(table[:, :-1] if compat else table, count > 0)

    by_state = np.full((4, len(periods), len(STATES)), np.nan)
    for (row, runs), (column, state) in itertools.product(enumerate(periods), enumerate(STATES)):
        within = bouts[0][bouts[1] == state]
        if available := rs.shared_samples(usable[row], within):
            first, last = np.searchsorted(runs[:, 0], within).T
            totals = np.r_[0, np.cumsum(rs.run_lengths(runs))]
            lengths = [(totals[last] - totals[first]).sum(), rs.shared_samples(runs, within), available]
            by_state[:, row, column] = [(last - first).sum(), *np.divide(lengths, sfreq)]
    state_count, state_length, state_occupancy, state_searched = by_state

    variables = {
        "n_periods": (count, "1"),
        "mean_duration_ms": (duration, "ms"),
        "occupancy_s": (occupancy, "s"),
        "rate_per_min": (60 * count / searched, "1/min"),
        "off_fraction": (occupancy / searched, "1"),
        "mean_coherence": (coherence, "1"),
        "outlier_score": (score, "1"),
        "mahalanobis": (distance, "1"),
        "state_n_periods": (state_count, "1"),
        "state_mean_duration_ms": (1000 * ratio(state_length, state_count), "ms"),
        "state_occupancy_s": (state_occupancy, "s"),
        "state_rate_per_min": (60 * state_count / state_searched, "1/min"),
        "state_off_fraction": (state_occupancy / state_searched, "1"),
    } | ({} if mean_lfp is None else {"mean_lfp": (mean_lfp, "uV")})
    return {
        name: xr.Variable(("electrode", "stage")[: values.ndim], values, {"units": units})
        for name, (values, units) in variables.items()
    } | {"coherence": xr.Variable(("electrode", "other_electrode"), pairs, {"units": "1"})}
