"""Runs a detector over the chosen sleep stages, a block of time and a few channels at once.

A detector sees one channel at 100 Hz in microvolts, with a margin on both sides of the block. An event
belongs to the block and the stage that hold its anchor, such as its peak, so the result does not depend on
the blocks.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.signal.fir import Floats, filter_array
from ephyslake.analyses.signal.resampling import resampled
from ephyslake.analyses.signal.runs import (
    Runs,
    clip_runs,
    complement_runs,
    find_runs,
    run_lengths,
    union_runs,
)
from ephyslake.analyses.signal.stages import runs_by_stage
from ephyslake.analyses.signal.usable import masked
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.stages import UNSCORED

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

RATE = 100
_BLOCK_SAMPLES = 120_000  # a whole number of seconds
_BLOCK_ROWS = 4
_MIXED_VALUES = 1 << 21
_FLAT_UV = 1e-4  # a step between samples that is only rounding
_PLAUSIBLE_UV = 0.3, 1000  # of the median distance from the median


class Trace(NamedTuple):
    """A piece of one channel, which starts a whole number of seconds into its segment.

    values
        In microvolts; NaN where the signal is marked bad, missing or flat.
    in_stages
        Whether each sample lies in a stage that is searched.
    origin
        The number of its first sample in the whole signal.
    points
        Those of the search's `points` that lie in it, in their order, as positions in `values`.
    """

    values: Floats
    in_stages: Mask
    origin: int
    points: Integers

    def filtered(self, coefficients: Floats) -> Floats:
        """The filtered values. Each usable stretch is filtered alone, so no artefact rings into the next."""
        result, runs = np.full(len(self.values), np.nan), find_runs(np.isfinite(self.values))
        for start, stop in runs[run_lengths(runs) >= RATE]:
            result[start:stop] = filter_array(self.values[start:stop], coefficients, padding="reflect")
        return result


class Detections(NamedTuple):
    """What a detector found in a trace. All but `searched` have a row for each event.

    searched
        Whether each sample could be judged.
    anchors, times
        Positions in the trace. The `times`, by column, include `start_s` and `end_s`; NaN is allowed.
    features
        The other columns of the table.
    summed
        Arrays of which only each channel's sum is kept, such as waveforms.
    """

    searched: Mask
    anchors: Integers
    times: Mapping[str, NDArray[Any]]
    features: Mapping[str, Floats]
    summed: Mapping[str, NDArray[Any]]


Detector = Callable[[Trace], Detections]


@dataclass(frozen=True)
class Events:
    """The result of a search. In `table`, `row` and `stage` are positions in `channels` and `stages`."""

    channels: list[str]
    stages: list[str]
    table: pd.DataFrame
    searched_min: Floats  # (channel, stage)
    sums: Mapping[str, NDArray[Any]]  # (channel, ...)


class _Block(NamedTuple):
    """The work of one task: some channels, over the samples `core`, which are read as `padded`.

    `stages` and `points` count from the start of `padded`.
    """

    rows: slice
    core: tuple[int, int]
    padded: tuple[int, int]
    stages: list[Runs]
    points: list[Integers]


class _Part(NamedTuple):
    """One channel's share of one block."""

    columns: dict[str, NDArray[Any]]
    searched: Integers
    sums: dict[str, NDArray[Any]]
    amplitude: float


def search(
    signal: Signal,
    hypnogram: pd.DataFrame,
    in_stages: tuple[str, ...] | None,
    detector: Detector,
    margin_s: int,
    context: Context,
    points: Mapping[str, Floats] | None = None,
) -> Events:
    """Run a detector over the chosen stages of every channel, and collect its events.

    `margin_s` is how far the detector looks from an event. `points` are times, by channel, that it gets in
    `Trace.points`.
    """
    signal.require_volts()
    signal = resampled(masked(signal), RATE)
    names, stages = list(signal.names), _chosen_runs(hypnogram, in_stages, signal.clock)
    samples = [signal.clock.nearest((points or {}).get(name, [])) for name in names]
    blocks = list(_blocks(signal, list(stages.values()), samples, margin_s * RATE))

    searched = np.zeros((len(names), len(stages)), np.int64)
    sums: dict[str, NDArray[Any]] = {}
    columns, amplitudes = defaultdict(list), defaultdict(list)
    for block, parts in zip(blocks, context.map(partial(_search, signal, detector), blocks), strict=True):
        for row, part in enumerate(parts, block.rows.start):
            searched[row] += part.searched
            amplitudes[names[row]].append(part.amplitude)
            for name, values in {"row": np.full(len(part.columns["stage"]), row), **part.columns}.items():
                columns[name].append(values)
            for name, values in part.sums.items():
                if name not in sums:
                    sums[name] = np.zeros((len(names), *values.shape), values.dtype)
                sums[name][row] += values
    _check_searched(names, searched.sum(axis=1))
    _check_amplitudes(amplitudes)
    table = pd.DataFrame({name: np.concatenate(parts) for name, parts in columns.items()})
    table = table.sort_values(["row", "start_s"], ignore_index=True)
    return Events(names, list(stages), table, searched / signal.sfreq / 60, sums)


def cut_around(values: Floats, centres: Integers, reach: int) -> Floats:
    """(event, 2 × reach + 1) samples around each centre, with NaN beyond the ends."""
    positions = centres[:, None] + np.arange(-reach, reach + 1)
    return np.where((positions >= 0) & (positions < len(values)), values.take(positions, mode="clip"), np.nan)


def _chosen_runs(hypnogram: pd.DataFrame, in_stages: tuple[str, ...] | None, clock: Clock) -> dict[str, Runs]:
    """The samples to search, by stage. NREM takes in N1 to N3, where those are scored."""
    scored = runs_by_stage(hypnogram, clock)
    if in_stages is None:
        unscored = complement_runs(union_runs(*scored.values()), 0, clock.n_samples)
        if len(unscored):
            scored[UNSCORED] = unscored
        return scored
    if hypnogram.empty:
        raise InputError(
            f"there is no hypnogram to find {listing(in_stages)} in; add one with `ephyslake annotate "
            "--stages`, or search all the time with --in-stages none"
        )
    wanted = list(in_stages)
    if "NREM" in wanted and (finer := [stage for stage in ("N1", "N2", "N3") if stage in scored]):
        wanted = [*finer, *(stage for stage in wanted if stage != "NREM" or stage in scored)]
    if scored.keys().isdisjoint(wanted):
        raise InputError(
            f"no part of the signal is scored as {listing(in_stages)} (its stages: {listing(scored)}); "
            "choose others with --in-stages, or all the time with --in-stages none"
        )
    return {stage: scored.get(stage, union_runs()) for stage in wanted}


def _blocks(signal: Signal, stages: list[Runs], points: list[Integers], margin: int) -> Iterator[_Block]:
    width, height, length = len(signal.names), _BLOCK_ROWS, _BLOCK_SAMPLES
    if signal.mixed:  # reading a few channels would cost as much as reading all
        height, length = width, min(length, max(_MIXED_VALUES // width // RATE * RATE, 4 * margin))
    wanted = union_runs(*stages)
    for first, end in signal.clock.segments:
        for start in range(first, end, length):
            runs = clip_runs(wanted, start, min(start + length, end))
            if len(runs) == 0:
                continue
            core = int(runs[0, 0]), int(runs[-1, 1])
            low = max(first, core[0] - (core[0] - first) % RATE - margin)
            high = min(end, core[1] + margin)
            own = [clip_runs(runs, low, high) - low for runs in stages]
            for rows in spans(width, height):
                near = [samples[(samples >= low) & (samples < high)] - low for samples in points[rows]]
                yield _Block(rows, core, (low, high), own, near)


def _search(signal: Signal, detector: Detector, block: _Block) -> list[_Part]:
    origin = block.padded[0]
    samples, origin_s = signal.take(block.rows).read(*block.padded), signal.clock.times(origin)
    stage = np.full(samples.shape[1], -1, np.int8)
    for number, runs in enumerate(block.stages):
        for start, stop in runs:
            stage[start:stop] = number
    in_stages = stage >= 0
    in_core = in_stages.copy()
    in_core[: block.core[0] - origin] = in_core[block.core[1] - origin :] = False

    parts = []
    for volts, points in zip(samples, block.points, strict=True):
        values = _usable_microvolts(volts)
        found = detector(Trace(values, in_stages, origin, points))
        searched = found.searched & in_core
        own = searched[found.anchors]
        columns: dict[str, NDArray[Any]] = {"stage": stage[found.anchors[own]]}
        # Rounded, or the last digit of a time would depend on where its block began.
        columns |= {name: (origin_s + at[own] / signal.sfreq).round(9) for name, at in found.times.items()}
        columns |= {name: feature[own] for name, feature in found.features.items()}
        counts = np.array([np.count_nonzero(searched & (stage == n)) for n in range(len(block.stages))])
        some = values[searched][::37]
        amplitude = float(np.median(np.abs(some - np.median(some)))) if len(some) else np.nan
        sums = {name: rows[own].sum(axis=0) for name, rows in found.summed.items()}
        parts.append(_Part(columns, counts, sums, amplitude))
    return parts


def _usable_microvolts(volts: Floats) -> Floats:
    """Microvolts, with NaN for what is infinite or flat for a second, as when a lead is off or clipped."""
    values = np.where(np.isfinite(volts), volts * 1e6, np.nan)
    still = find_runs(np.abs(np.diff(values)) < _FLAT_UV)
    for start, stop in still[run_lengths(still) >= RATE]:
        values[start : stop + 1] = np.nan
    return values


def _check_searched(names: list[str], samples: Integers) -> None:
    cause = "flat, marked bad, or in pieces that are too short"
    if not samples.any():
        raise InputError(
            f"nothing could be searched, since the chosen stages are {cause}; see `quality` and the marks, "
            "or change --channels or --in-stages"
        )
    if empty := [name for name, count in zip(names, samples, strict=True) if count == 0]:
        warn(f"{listing(empty)} could not be searched ({cause}), so the density is NaN")


def _check_amplitudes(amplitudes: Mapping[str, list[float]]) -> None:
    """Warn of amplitudes unlike sleep EEG. With a wrong unit there would be no events, or far too many."""
    typical = pd.Series({name: pd.Series(values).dropna().median() for name, values in amplitudes.items()})
    odd = typical[(typical < _PLAUSIBLE_UV[0]) | (typical > _PLAUSIBLE_UV[1])]
    if len(odd):
        warn(
            f"{listing(odd.index)}: a typical amplitude of {odd.median():.2g} µV is unlike sleep EEG; if the "
            "unit is wrong, ingest it again with --unit"
        )
