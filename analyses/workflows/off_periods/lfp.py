"""The LFP during OFF periods, and around their onsets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal import runs as rs
from ephyslake.analyses.signal.epochs import cut
from ephyslake.analyses.signal.reading import microvolts
from ephyslake.analyses.signal.runs import Runs
from ephyslake.analyses.signal.usable import masked, with_marks
from ephyslake.analyses.workflows.off_periods.features import BLOCK, DROPOUT_S
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import Channel, Source, Stream

Floats = NDArray[np.float64]
Samples = NDArray[np.int64]

GROUPS = 10
PERCENTILES = np.linspace(0, 100, 101)
_SETTLING_S = 60.0  # by then the filter's response to a cut is below rounding
_KEPT_VALUES = 1_000_000
_MOST_FLAT = 0.02


def band_pass(sfreq: float) -> Floats:
    """Chebyshev II sections that pass 0.5 to 100 Hz, or as much of that as the rate allows."""
    from scipy import signal

    top, stop = (100.0, 120.0) if sfreq > 240 else (0.39 * sfreq, 0.47 * sfreq)
    order, edges = signal.cheb2ord([0.5, top], [0.1, stop], gpass=3, gstop=30, fs=sfreq)
    return np.asarray(signal.cheby2(order, 30, edges, "bandpass", fs=sfreq, output="sos"))


@dataclass(frozen=True)
class Lfp:
    """One LFP channel in µV."""

    signal: Signal
    filtered: bool

    @property
    def lags(self) -> Samples:
        half = round(0.5 * self.signal.sfreq)
        return np.arange(-half, half + 1)

    def flat(self, start: int, stop: int) -> NDArray[np.bool_]:
        """Which samples are padding or a dropout."""
        runs = rs.constant_runs(self.signal.counts(start, stop)[0], math.ceil(DROPOUT_S * self.signal.sfreq))
        return rs.run_mask(runs, 0, stop - start)

    def read(self, start: int, stop: int) -> Floats:
        """Samples of one segment."""
        if not self.filtered:
            return microvolts(self.signal, start, stop)
        from scipy.signal import sosfiltfilt

        clock, margin = self.signal.clock, math.ceil(_SETTLING_S * self.signal.sfreq)
        low, high = clock.segments[clock.segment_of(start)]
        first = max(start - margin, low)
        values = microvolts(self.signal, first, min(stop + margin, high))
        sections, result = band_pass(clock.sfreq), np.full(len(values), np.nan)
        for a, b in rs.find_runs(np.isfinite(values)):
            if b - a > 3 * (2 * len(sections) + 1):
                result[a:b] = sosfiltfilt(sections, values[a:b])
        return result[start - first : stop - first]

    def blocks(self, onsets: Samples) -> Iterator[tuple[int, Floats, slice, Floats]]:
        """Each block's first sample and values; which of the ascending onsets it holds, and their windows."""
        lags = self.lags
        for low, high in self.signal.clock.segments:
            for start in range(low, high, BLOCK):
                stop, first = min(start + BLOCK, high), max(start + int(lags[0]), low)
                values = self.read(first, min(stop + int(lags[-1]), high))
                in_block = slice(*np.searchsorted(onsets, [start, stop]))
                yield (
                    start,
                    values[start - first : stop - first],
                    in_block,
                    cut(values, onsets[in_block] - first + lags[0], len(lags)),
                )

    def onsets(self, periods: Runs, clock: Clock) -> tuple[Samples, NDArray[np.bool_]]:
        """The LFP samples of the onsets that are a second or more from any end, and which those are."""
        own = self.signal.clock
        samples = own.nearest(clock.times(periods[:, 0]))
        segment = own.segment_of(samples)
        inside = (samples >= own.borders[segment] + own.sfreq) & (
            samples < own.borders[segment + 1] - own.sfreq
        )
        return samples[inside], inside


def duration_groups(lengths: Samples) -> Samples:
    """The tenth of the periods, sorted by duration, in which each lies."""
    groups = np.empty(len(lengths), np.int64)
    groups[np.argsort(lengths, kind="stable")] = np.arange(len(lengths)) * GROUPS // max(len(lengths), 1)
    return groups


def group_sums(groups: Samples, windows: NDArray[np.floating]) -> tuple[Floats, Floats]:
    """The sum (group, lag) and number of the windows that have no missing sample."""
    whole = np.isfinite(windows).all(axis=1)
    members = (groups[whole] == np.arange(GROUPS)[:, None]).astype(windows.dtype)
    return members @ windows[whole], members.sum(axis=1)


def group_means(sums: Floats, counts: Floats) -> Floats:
    return sums / np.where(counts > 0, counts, np.nan)[:, None]


def pair_channels(
    recording: Recording, names: Sequence[str], lfp_names: Sequence[str] | None, filtered: bool, compat: bool
) -> list[Lfp]:
    """The LFP of each analysed channel."""
    known = {name.casefold() for name in recording.source.names()}
    if lfp_names is None and (missing := [name for name in names if name.casefold() not in known]):
        raise InputError(
            f"the LFP {recording.id} has no channel {listing(missing)}; "
            "say which goes with each with --lfp-channels"
        )
    if lfp_names is not None and len(lfp_names) not in (1, len(names)):
        raise InputError(
            f"--lfp-channels names {len(lfp_names)} channels; name one, or one for each of {listing(names)}"
        )
    signals = [
        recording.select(str(name))
        for name in np.resize(names if lfp_names is None else lfp_names, len(names))
    ]
    for signal in signals:
        try:
            signal.require_volts()
        except InputError as error:
            raise InputError(f"in the LFP {recording.id}, {error}") from None
    if len({signal.sfreq for signal in signals}) > 1:
        raise InputError(f"the channels of the LFP {recording.id} differ in rate; choose with --lfp-channels")
    return [Lfp(signal if compat else masked(with_marks(signal, recording)), filtered) for signal in signals]


def lfp_variables(
    channels: Sequence[Lfp],
    original: Sequence[Runs],
    adjusted: Sequence[Runs],
    clock: Clock,
    compat: bool,
    context: Context,
) -> tuple[Floats, xr.Dataset]:
    """The mean LFP (electrode, original or adjusted), and the variables for figures."""
    own = channels[0].signal.clock
    ends = [float(each.times(each.n_samples)) for each in (own, clock)]
    if abs(ends[0] - ends[1]) > 1:
        warn(
            f"the LFP is {ends[0]:g} s long and the multiunit signal {ends[1]:g} s; check the --sfreq of each"
        )
    parts = context.map(partial(_channel, clock, compat), zip(channels, original, adjusted, strict=True))
    means, percentiles, averages, durations, flat = map(np.array, zip(*parts, strict=True))
    if names := {c.signal.names[0]: None for c, f in zip(channels, flat, strict=True) if f > _MOST_FLAT}:
        warn(
            f"the LFP of {listing(names)} is flat during up to {flat.max():.0%} of the OFF time, which "
            "distorts its means; make its padding and dropouts NaN, or choose others with --lfp-channels"
        )
    variables = {
        "lfp_percentiles_original": (("electrode", "percentile"), percentiles[:, 0], {"units": "uV"}),
        "lfp_percentiles": (("electrode", "percentile"), percentiles[:, 1], {"units": "uV"}),
        "onset_lfp": (("electrode", "tenth", "lag"), averages, {"units": "uV"}),
        "onset_duration_ms": (("electrode", "tenth"), durations, {"units": "ms"}),
    }
    lags = ("lag", channels[0].lags / own.sfreq, {"units": "s"})
    return means, xr.Dataset(
        variables, {"percentile": PERCENTILES, "tenth": np.arange(1, GROUPS + 1), "lag": lags}
    )


def _channel(
    clock: Clock, compat: bool, item: tuple[Lfp, Runs, Runs]
) -> tuple[Floats, Floats, Floats, Floats, float]:
    lfp, *versions = item
    own = lfp.signal.clock
    onsets, inside = lfp.onsets(versions[1], clock)
    lengths = rs.run_lengths(versions[1][inside])
    groups = duration_groups(lengths)
    sums, counts = np.zeros((GROUPS, len(lfp.lags))), np.zeros(GROUPS)
    totals = np.zeros((3, 2))  # the sum and the number of values: original, adjusted, all
    kept: list[list[Floats]] = [[np.empty(0)], [np.empty(0)]]
    sizes = [rs.run_lengths(runs).sum() * min(own.sfreq / clock.sfreq, 1) for runs in versions]
    n_flat = 0
    for start, values, in_block, windows in lfp.blocks(onsets):
        block_sums, block_counts = group_sums(groups[in_block], windows)
        sums, counts = sums + block_sums, counts + block_counts
        finite = np.isfinite(values)
        totals[2] += values[finite].sum(), finite.sum()
        for row, runs in enumerate(versions):
            off = _nearest_mask(runs, clock, own, start, len(values), compat) & finite
            if row == 0:
                n_flat += int((off & lfp.flat(start, start + len(values))).sum())
            during = values[off]
            stride = int(sizes[row] // _KEPT_VALUES) + 1
            kept[row].append(during[-int(totals[row, 1]) % stride :: stride].copy())
            totals[row] += during.sum(), len(during)
    means = group_means(totals[:, :1], totals[:, 1])[:, 0]
    centre = means[2] if lfp.filtered else 0.0
    percentiles = np.full((2, len(PERCENTILES)), np.nan)
    for row, values in enumerate(map(np.concatenate, kept)):
        if edge := len(values) // 2000:  # the first and last 0.05 % hold the filter's edges
            values = values[edge:-edge]
        if len(values):
            percentiles[row] = np.percentile(values, PERCENTILES) - centre
    durations = group_means(*group_sums(groups, lengths[:, None] * 1000 / clock.sfreq))[:, 0]
    return (
        means[:2] - centre,
        percentiles,
        group_means(sums, counts),
        durations,
        n_flat / max(totals[0, 1], 1),
    )


def _nearest_mask(
    periods: Runs, clock: Clock, own: Clock, start: int, length: int, compat: bool
) -> NDArray[np.bool_]:
    """Which LFP samples of a block are the nearest to some OFF sample."""
    low, high = clock.first_from(own.times([start, start + length - 1]) + np.array([-1.0, 1.0]))
    samples = rs.run_samples(rs.clip_runs(periods, low, high))
    if compat:
        times = (samples + 1) / clock.sfreq
        nearest = np.floor(times * own.sfreq + times % (1 / own.sfreq) + 0.5).astype(np.int64) - 1
    else:
        nearest = own.nearest(clock.times(samples))
    mask = np.zeros(length, bool)
    mask[nearest[(nearest >= start) & (nearest < start + length)] - start] = True
    return mask


def filtered_recording(channels: Sequence[Lfp]) -> Recording:
    """The channels as a recording of their own, filtered as they are read: for a viewer."""
    distinct, clock = {channel.signal.names[0]: channel for channel in channels}, channels[0].signal.clock
    members = list(distinct.values())

    def read(stream: int, rows: Sequence[int], start: int, stop: int, /) -> Floats:
        pieces = rs.clip_runs(rs.as_runs(clock.segments), start, stop).tolist()
        return np.array(
            [np.concatenate([[], *(members[row].read(*piece) for piece in pieces)]) for row in rows]
        )

    source = Source(
        format="array",
        channels=tuple(Channel(label=name, unit="uV") for name in distinct),
        streams=(Stream(sfreq=clock.sfreq, dtype="float64", segment_lengths=clock.lengths),),
        read=read,
        segment_onsets=clock.onsets,
    )
    return Recording("lfp", source)
