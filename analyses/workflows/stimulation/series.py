"""One band's z-scored envelopes and phases, read trial by trial, and the times at which they are bad."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.signal.epochs import read_epochs
from ephyslake.analyses.signal.fir import moving_mean
from ephyslake.analyses.signal.reading import Samples, pieces
from ephyslake.analyses.signal.runs import Runs, as_runs, find_runs, join_runs, run_mask
from ephyslake.analyses.signal.scope import Stretches
from ephyslake.analyses.stats.moments import Floats, ratio
from ephyslake.store.model.clock import Clock

MOST_VALUES = 2**22


@dataclass(frozen=True)
class BandSeries:
    """A light handle on some `rows` of a `band-envelopes` result. `means` and `sds` are (stretch, row)."""

    envelope: xr.Variable
    phase: xr.Variable | None
    band: int
    rows: NDArray[np.intp]
    clock: Clock
    means: Floats
    sds: Floats
    bad: Runs = field(default_factory=lambda: as_runs([]))

    @classmethod
    def of(cls, envelopes: xr.Dataset, names: Sequence[str], band: int) -> "BandSeries":
        rows = envelopes.get_index("channel").get_indexer(list(names))
        means, sds = (envelopes[name].values[:, rows, band] for name in ("envelope_mean", "envelope_sd"))
        envelope, phase = envelopes.variables["envelope"], envelopes.variables.get("phase")
        return cls(envelope, phase, band, rows, Stretches.of(envelopes).clock, means, sds)

    def take(self, some: slice) -> "BandSeries":
        return replace(self, rows=self.rows[some], means=self.means[:, some], sds=self.sds[:, some])

    def z(self, span: slice) -> Samples:
        """The envelopes (channel, time), z-scored by stretch, with NaN at bad times."""
        values = self._read(self.envelope, span)
        for stretch, part in pieces(self.clock, span):
            view = values[:, part.start - span.start : part.stop - span.start]
            view -= self.means[stretch, :, None]
            view *= ratio(1, self.sds[stretch, :, None])
        return values

    def angles(self, span: slice) -> Samples:
        assert self.phase is not None
        return self._read(self.phase, span)

    def epochs(self, trials: Sequence[slice], *, phase: bool = False) -> Samples:
        """The envelopes or phases (channel, trial, time) of trials of one length."""
        series, length = self.angles if phase else self.z, trials[0].stop - trials[0].start
        starts = np.array([trial.start for trial in trials])
        values = np.empty((len(self.rows), len(trials), length), np.float32)
        for part, epochs in read_epochs(lambda *span: series(slice(*span)), len(self.rows), starts, length):
            values[:, part] = epochs.swapaxes(0, 1)
        return values

    def _read(self, variable: xr.Variable, span: slice) -> Samples:
        low, high = int(self.rows.min()), int(self.rows.max()) + 1
        values = np.asarray(variable[low:high, self.band, span].values)[self.rows - low]
        values[:, run_mask(self.bad, span.start, span.stop)] = np.nan
        return values


def batches(trials: Sequence[slice], extent: int) -> list[slice]:
    """Groups of one or more successive trials, which span and hold at most `extent` samples."""
    firsts = [0]
    for number, trial in enumerate(trials[1:], 1):
        n_samples = (number + 1 - firsts[-1]) * (trial.stop - trial.start)
        if max(trial.stop - trials[firsts[-1]].start, n_samples) > extent:
            firsts.append(number)
    return [slice(first, stop) for first, stop in zip(firsts, [*firsts[1:], len(trials)], strict=True)]


def bad_times(series: BandSeries, joined: Clock, z: float, count: int, span: int, context: Context) -> Runs:
    """Where at least `count` channels pass ±`z`, widened by a moving mean of `span` samples."""
    blocks = spans(joined.n_samples, max(MOST_VALUES // len(series.rows), 1000))
    extreme = join_runs(context.map(partial(_extreme, series, z, count), blocks))
    if not len(extreme):
        return extreme
    return join_runs(
        find_runs(moving_mean(run_mask(extreme, start, stop), span) >= 1 / span, start)
        for start, stop in joined.segments
    )


def _extreme(series: BandSeries, z: float, count: int, span: slice) -> Runs:
    return find_runs((np.abs(series.z(span)) > z).sum(axis=0) >= count, span.start)
