"""A recording from loose variables: a matrix or a vector for each channel, and whatever describes them."""

import re
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.channel_types import channel_types
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.annotations import with_triggers
from ephyslake.store.readers.assembly import check_width, given_labels, plain_channels
from ephyslake.store.readers.blocks import (
    TIME,
    TRIAL,
    Matrix,
    Samples,
    SamplesReader,
    Stacked,
    vector,
    with_missing,
)
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.orientation import Evidence, channels_or_trials, orient
from ephyslake.store.readers.timing import NO_RATE, clock_from_times, stream_of, touching
from ephyslake.store.readers.variables import (
    LABELS,
    RATES,
    UNITS,
    Variables,
    leaf,
    long_axes,
    number,
    seconds_in,
    texts,
    time_unit,
)

_FACTORS = {"scalefactor", "conversion"}
_MISSING_CODES = {"fillvalue", "missingvalue"}
# Beside `Fs`, `Fs_new` leaves open which of the two the samples have.
_RESAMPLED_RATES = {
    name
    for rate in RATES
    for word in ("new", "ds", "down", "downsampled", "resampled")
    for name in (rate + word, word + rate)
}
_DOWNSAMPLING = {"dsfactor"} | {
    word + end
    for word in ("downsample", "downsampling", "decim", "decimate", "decimation")
    for end in ("", "factor")
}
_HZ_PER = {"khz": 1e3, "kilohertz": 1e3}
# Writers disagree on whether these multiply or divide.
_UNCLEAR_SCALES = {"gain", "gains", "scale", "scaling", "resolution", "bitvolts", "lsb", "calibration"}
_INTERVALS = {"dt", "samplinginterval", "sampleinterval", "samplingperiod", "interval"}
_CHECKED_TIMES = 64
_LONGEST_CLEAR_INTERVAL = 0.01  # in milliseconds, it would mean 100 kHz or more


@dataclass(frozen=True)
class _Part:
    path: str
    matrix: Matrix
    clock: Clock
    first_time_s: float


def no_signal(variables: Variables, candidates: Sequence[str]) -> InputError:
    if candidates:
        return InputError(
            f"several variables could be the signal: {variables.describe(candidates)}; "
            "choose with --variable, which may be repeated"
        )
    contents = [path for path in variables.values if "@" not in path]
    return InputError(
        f"holds no array that could be a signal (it has {variables.describe(contents)}); "
        "save the samples as a real matrix, or name them with --variable"
    )


def matrix_source(
    format: str, variables: Variables, paths: Sequence[str], options: ReadOptions, unit: str | None = None
) -> Source:
    """Describe the recording in the arrays at `paths`. `unit` is the one that the file's layout implies."""
    check_width(len(paths))
    clocks: dict[Any, tuple[Clock, float]] = {}
    parts = [_part(variables, path, paths, options, clocks) for path in paths]
    by_rate: dict[float, list[_Part]] = {}
    for part in parts:
        by_rate.setdefault(part.clock.sfreq, []).append(part)
    first = parts[0]
    if any(
        part.clock != by_rate[part.clock.sfreq][0].clock
        or part.clock.onsets != first.clock.onsets
        or abs(part.first_time_s - first.first_time_s) * part.clock.sfreq > 1
        for part in parts
    ):
        raise InputError(
            f"its variables differ in length or timing: {variables.describe(paths)}; "
            "choose those that belong together with --variable"
        )
    labels = iter(_labels(variables, parts, options))
    channels = [
        replace(channel, stream=list(by_rate).index(part.clock.sfreq))
        for part in parts
        for channel in _channels(
            variables, part, [next(labels) for _ in range(part.matrix.width)], options, unit
        )
    ]
    stacks = tuple(Stacked(tuple(_samples(variables, part) for part in group)) for group in by_rate.values())
    origin = "tmin_s" if first.matrix.size(TRIAL) > 1 else "first_time_s"
    _warn_of_time_row(variables, first)
    source = Source(
        format=format,
        channels=_typed(channels),
        streams=tuple(
            stream_of(stack, group[0].clock) for stack, group in zip(stacks, by_rate.values(), strict=True)
        ),
        read=SamplesReader(stacks),
        segment_onsets=first.clock.onsets,
        attrs={origin: first.first_time_s} if first.first_time_s or origin == "tmin_s" else {},
    )
    return with_triggers(source)


def _samples(variables: Variables, part: _Part) -> Samples:
    code = _own_number(variables, part.path, _MISSING_CODES)
    return part.matrix if code is None else with_missing(part.matrix, code)


def _own_number(variables: Variables, path: str, names: Set[str]) -> float | None:
    return next((number(variables.values[other]) for other in next(variables.near(path, names))), None)


def _warn_of_time_row(variables: Variables, part: _Part) -> None:
    """Warn if a matrix's first row looks like times, which Simulink and others save there."""
    if part.matrix.width > 1 and part.matrix.length >= _CHECKED_TIMES and part.matrix.dtype.kind == "f":
        with np.errstate(all="ignore"):
            steps = np.diff(part.matrix.read([0], 0, _CHECKED_TIMES)[0]) * part.clock.sfreq
        if np.allclose(steps, 1, atol=0.01):
            warn(f"the first channel of {variables.shown(part.path)} looks like times; mark it with --bad")


def _typed(channels: list[Channel]) -> tuple[Channel, ...]:
    """The channels with types from their labels.

    They are judged together, as one's type depends on the others'.
    """
    types = channel_types([channel.label for channel in channels])
    return tuple(replace(channel, type=kind) for channel, kind in zip(channels, types, strict=True))


def _part(
    variables: Variables,
    path: str,
    chosen: Sequence[str],
    options: ReadOptions,
    clocks: dict[Any, tuple[Clock, float]],
) -> _Part:
    array, times = variables.values[path], variables.time_vectors(path)
    shape = long_axes(array)
    named = next((found for found in _label_lists(variables, path) if len(found) in shape), None)
    n_labels = len(options.channel_names) if len(chosen) == 1 else None
    if named:
        n_labels = len(named)
    evidence = Evidence(
        name=variables.shown(path),
        axes=options.axes,
        n_times=long_axes(variables.values[times[0]])[0] if times else None,
        n_labels=n_labels,
        has_siblings=len(shape) == 2 and _has_siblings(variables, path, chosen),
    )
    matrix = orient(array, evidence)
    n_times, stated = matrix.size(TIME), _stated_rate(variables, path, options)
    times = [other for other in times if long_axes(variables.values[other]) == (n_times,)]
    if times:
        if (times[0], stated) not in clocks:
            clocks[times[0], stated] = clock_from_times(
                vector(variables.values[times[0]]),
                stated=stated,
                user_sfreq=options.sfreq,
                unit_s=_time_unit(variables, times[0]),
            )
        clock, first_time_s = clocks[times[0], stated]
    elif sfreq := stated or options.sfreq:
        clock, first_time_s = touching(sfreq, [n_times]), 0.0
    else:
        raise InputError(f"{variables.describe([path])} {NO_RATE}")
    matrix = channels_or_trials(matrix, evidence, clock.sfreq)
    check_width(matrix.width)
    if matrix.size(TRIAL) > 1:
        if len(clock.lengths) > 1:
            raise InputError("its time vector has gaps within a trial; save the trials without them")
        clock = touching(clock.sfreq, [n_times] * matrix.size(TRIAL))
    return _Part(path, matrix, clock, first_time_s)


def _has_siblings(variables: Variables, path: str, chosen: Sequence[str]) -> bool:
    """Whether another array has the same shape, and was chosen too or is named alike, as E1 and E2 are."""
    family = re.sub(r"\d+$", "#", path)
    return any(
        other != path
        and variables.values[other].shape == variables.values[path].shape
        and (other in chosen or re.sub(r"\d+$", "#", other) == family)
        for other in variables.arrays
    )


def _stated_rate(variables: Variables, path: str, options: ReadOptions) -> float | None:
    for group in variables.near(path, RATES | _RESAMPLED_RATES):
        rates = {
            other: rate * _HZ_PER.get(_unit_of(variables, other).lower(), 1)
            for other in group
            if (rate := number(variables.values[other])) and rate > 0
        }
        if len(set(rates.values())) > 1:
            if options.sfreq:
                return None
            stated = listing(f"{variables.shown(other)} = {rate:g}" for other, rate in rates.items())
            raise InputError(f"states several rates ({stated}); choose with --sfreq")
        if rates:
            return _unless_downsampled(variables, path, next(iter(rates.values())), options)
    if not options.sfreq and not variables.time_vectors(path):
        # `isi` is mostly the interval between stimuli, but AcqKnowledge's is that between samples.
        intervals = _INTERVALS | (
            {"isi"} if {"isi_units", "start_sample"} <= variables.values.keys() else set()
        )
        for other in (other for group in variables.near(path, intervals) for other in group):
            if (step := number(variables.values[other])) and step > 0:
                if unit_s := seconds_in(_unit_of(variables, other)):
                    return float(f"{1 / (step * unit_s):.7g}")
                if step <= _LONGEST_CLEAR_INTERVAL:
                    return float(f"{1 / step:.7g}")
                raise InputError(
                    f"states only {variables.shown(other)} = {step:g}, without a unit; "
                    f"give the rate with --sfreq ({1 / step:g} if that is seconds)"
                )
    return None


def _unless_downsampled(variables: Variables, path: str, rate: float, options: ReadOptions) -> float | None:
    """The stated rate, unless a downsampling factor puts it in doubt.

    A factor beside the rate leaves open whether that is the rate before it or after.
    """
    for other in (other for group in variables.near(path, _DOWNSAMPLING) for other in group):
        if (factor := number(variables.values[other])) and factor > 1 and not variables.time_vectors(path):
            if options.sfreq:
                return None
            warn(
                f"took {rate:g} Hz as its rate, beside {variables.shown(other)} = {factor:g}; "
                f"if that was the rate before, give --sfreq {rate / factor:g}"
            )
            break
    return rate


def _unit_of(variables: Variables, path: str) -> str:
    """The unit that is stated for this value alone: in its attribute, or as in `time_units`."""
    own, named = islice(variables.near(path, UNITS), 2)
    return next((words[0] for other in own + named if (words := texts(variables.values[other]))), "")


def _time_unit(variables: Variables, path: str) -> float | None:
    unit = _unit_of(variables, path)
    return seconds_in(unit) if unit else time_unit(leaf(path)) or None


def _label_lists(variables: Variables, path: str) -> list[list[str]]:
    lists = [texts(variables.values[other]) for group in variables.near(path, LABELS) for other in group]
    split = (
        [word.strip() for word in found[0].split(",")] if len(found) == 1 else found
        for found in lists
        if found
    )
    return list(split)


def _labels(variables: Variables, parts: Sequence[_Part], options: ReadOptions) -> list[str]:
    leaves = [leaf(part.path) for part in parts]
    names = (
        leaves
        if len(set(leaves)) == len(leaves)
        else [part.path.rpartition("/")[0] or part.path for part in parts]
    )
    names = names if len(set(names)) == len(names) else [variables.shown(part.path) for part in parts]
    labels, all_stated = [], True
    for part, name in zip(parts, names, strict=True):
        width, lists = part.matrix.width, _label_lists(variables, part.path)
        if len(parts) > 1:  # a list beside several arrays may be any one's
            own = next(variables.near(part.path, LABELS))
            lists = lists if own or sum(other.matrix.width == width for other in parts) == 1 else []
        stated = next((found for found in lists if len(found) == width), None)
        if lists and not stated and len(parts) == 1 and not options.channel_names:
            warn(f"its {len(lists[0])} channel names do not fit its {width} channels; give --channel-names")
        all_stated &= stated is not None
        prefix = f"{name}-" if len(parts) > 1 else ""
        labels += stated or ([name] if width == 1 else [f"{prefix}{n}" for n in range(1, width + 1)])
    return labels if all_stated else given_labels(len(labels), options, labels)


def _channels(
    variables: Variables, part: _Part, labels: list[str], options: ReadOptions, implied: str | None
) -> list[Channel]:
    def nearest(names: Set[str]) -> list[str]:
        return [other for group in variables.near(part.path, names) for other in group]

    *close, far = (
        [found for other in group if (found := texts(variables.values[other]))]
        for group in variables.near(part.path, UNITS)
    )
    # The unit of another struct may be that of its positions or times.
    lists = [found for group in close for found in group]
    lists += [found for found in far if any(map(volts_per_unit, found))]
    units = next(
        (found for found in lists if len(found) in (1, len(labels))), [options.unit or implied or ""]
    )
    channels = plain_channels(labels, units[0] if len(units) == 1 else units, options)
    factor = _own_number(variables, part.path, _FACTORS)
    # Alone, an `offset` may as well be one of time.
    summand = _own_number(variables, part.path, {"addoffset", "offset"} if factor else {"addoffset"})
    if factor:
        return [replace(channel, gain=factor, offset=summand or 0.0) for channel in channels]
    if summand:
        channels = [replace(channel, offset=summand) for channel in channels]
    unclear = [p for p in nearest(_UNCLEAR_SCALES | _FACTORS) if number(variables.values[p]) != 1]
    if unclear and options.gain is None:
        warn(f"did not apply its {leaf(unclear[0])!r}, whose meaning varies; if it is needed, give --gain")
    return channels
