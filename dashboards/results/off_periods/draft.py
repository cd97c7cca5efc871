"""A curation in progress: thresholds that are not stored yet, and the periods that they give."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.signal import runs as rs
from ephyslake.analyses.signal.runs import Runs
from ephyslake.analyses.workflows.off_periods import lfp, tables
from ephyslake.analyses.workflows.off_periods.curation import THRESHOLD_NAMES, adjust

Floats = NDArray[np.float64]
Thresholds = dict[str, tuple[float, float]]  # by channel, in the order of THRESHOLD_NAMES

_WINDOW_VALUES = 5_000_000  # kept for the onset average, so that a slider need not read the LFP again


class Draft:
    def __init__(self, result: xr.Dataset) -> None:
        self.clock = tables.result_clock(result)
        self.names = [str(name) for name in result["electrode"].values]
        self.original, self.usable = (
            dict(zip(self.names, tables.channel_runs(result, table), strict=True))
            for table in ("original", "usable")
        )
        pairs = zip(*(result[key].values.tolist() for key in THRESHOLD_NAMES), strict=True)
        self.stored: Thresholds = dict(zip(self.names, pairs, strict=True))
        self.thresholds = dict(self.stored)
        self._adjusted: dict[str, tuple[tuple[float, float], Runs]] = {}
        self._windows: tuple[str, NDArray[np.int64], NDArray[np.float32]] | None = None

    def adjusted(self, name: str) -> Runs:
        pair = self.thresholds[name]
        if name not in self._adjusted or self._adjusted[name][0] != pair:
            self._adjusted[name] = (
                pair,
                adjust(self.original[name], self.usable[name], self.clock.sfreq, *pair),
            )
        return self._adjusted[name][1]

    def intervals(self, name: str, start_s: float, stop_s: float) -> Floats:
        """The adjusted periods of a window, as (onset, end) in seconds."""
        start, stop = self.clock.first_from([start_s - 1, stop_s + 1])
        pair, sfreq = self.thresholds[name], self.clock.sfreq
        # Only the window is adjusted: a period that reaches it from beyond this margin is kept either way.
        margin = int(sum(pair) * sfreq / 1000) + 2
        near = rs.clip_runs(self.original[name], start - margin, stop + margin)
        runs = rs.clip_runs(adjust(near, self.usable[name], sfreq, *pair), start, stop)
        onsets = self.clock.times(runs[:, 0])
        return np.column_stack([onsets, onsets + rs.run_lengths(runs) / sfreq])

    def gaps(self, name: str, periods: Runs) -> NDArray[np.int64]:
        """The ON durations in samples, within usable stretches."""
        stretch = rs.run_of(self.usable[name], periods[:, 0])
        return np.asarray((periods[1:, 0] - periods[:-1, 1])[stretch[1:] == stretch[:-1]])

    def onset_average(self, name: str, channel: lfp.Lfp) -> tuple[Floats, Floats, int]:
        """The mean LFP (tenth, lag), each tenth's mean duration in ms, and the number of periods in them.

        An adjusted period starts where an original one does. Of a long recording's, an even sample is used.
        """
        if self._windows is None or self._windows[0] != name:
            periods = self.original[name]
            periods = periods[:: 1 + len(periods) * len(channel.lags) // _WINDOW_VALUES]
            onsets, inside = channel.onsets(periods, self.clock)
            read = [windows.astype(np.float32) for *_, windows in channel.blocks(onsets)]
            self._windows = name, periods[inside, 0], np.concatenate(read)
        _, starts, windows = self._windows
        adjusted = self.adjusted(name)
        lengths = rs.run_lengths(adjusted[np.isin(adjusted[:, 0], starts)])
        groups = lfp.duration_groups(lengths)
        means = lfp.group_means(*lfp.group_sums(groups, windows[np.isin(starts, adjusted[:, 0])]))
        durations = lfp.group_means(*lfp.group_sums(groups, lengths[:, None] * 1000 / self.clock.sfreq))
        return means, durations[:, 0], len(lengths)
