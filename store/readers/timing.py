"""A recording's rate and segments, from what its file states and from a time vector."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, counted, warn
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Source, Stream
from ephyslake.store.readers.arrivals import fit_line
from ephyslake.store.readers.blocks import Samples, storable

NO_RATE = "states no sampling rate; give it with --sfreq"
SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}

_BLOCK = 1 << 20
_HEAD = 1 << 16
_CHECK_EVERY = 61
_SAME_RATE, _SAME_MEAN_RATE = 2e-3, 0.02
_MANY, _LARGEST_PACKET = 8, 128
_MOST_GAPS_A_SAMPLE = 0.05
_FEWEST_ARRIVALS = 512  # fewer uneven times do not show a rate
MOST_OVERLAP_S = 0.05
# Outside these, a time vector without a unit is as likely in milliseconds, days or samples as in seconds.
_PLAUSIBLE_HZ = (9.99, 1e6)
_DOUBTFUL_BELOW_HZ = 45


class _Uneven(InputError):
    pass


def touching(sfreq: float, lengths: Sequence[int]) -> Clock:
    """A clock whose segments have no time between them, as after cuts or for epochs."""
    if not 0 < sfreq < math.inf:
        raise InputError(f"its sampling rate is {sfreq:g}; give the true one with --sfreq")
    firsts = [0, *itertools.accumulate(lengths[:-1])]
    return Clock(sfreq, tuple(first / sfreq for first in firsts), tuple(lengths))


def spaced(sfreq: float, onsets: Sequence[float], lengths: Sequence[int]) -> Clock:
    """A clock with segments at these onsets. Each is moved on as far as it would overlap the one before."""
    moved = [0.0]
    for onset, length in zip(onsets[1:], lengths, strict=False):
        moved.append(max(round(onset - onsets[0], 9), moved[-1] + length / sfreq))
    return Clock(sfreq, tuple(moved), tuple(lengths))


def clock_of(source: Source, stream: int = 0) -> Clock:
    return Clock(source.streams[stream].sfreq, source.segment_onsets, source.streams[stream].segment_lengths)


def stream_of(samples: Samples, clock: Clock) -> Stream:
    return Stream(sfreq=clock.sfreq, dtype=storable(samples.dtype).name, segment_lengths=clock.lengths)


@dataclass(frozen=True)
class Ticks:
    """A time vector's even stretches, in its own unit and from its `origin`.

    `rate` is good to the share `error`. `wander` is how many samples the times stray from even ones.
    """

    origin: float
    rate: float
    error: float
    wander: float
    onsets: NDArray[np.float64]
    lengths: NDArray[np.int64]

    def fits(self, sfreq: float, unit_s: float, within: float = _SAME_RATE) -> bool:
        return abs(self.rate / unit_s / sfreq - 1) <= within + self.error

    def gaps(self) -> NDArray[np.float64]:
        """The samples that are missing before each stretch but the first; negative where time runs back."""
        with np.errstate(over="ignore"):  # damaged times
            return np.asarray(np.diff(self.onsets) * self.rate - self.lengths[:-1])

    def simplest_rate(self, unit_s: float) -> float:
        """The rate with the fewest decimals that the times allow: 256 Hz, from times rounded to 1 ms."""
        rate = self.rate / unit_s
        rounded = (round(rate, decimals) for decimals in range(12))
        return next((short for short in rounded if abs(short - rate) <= self.error * rate), rate)

    def clock(self, sfreq: float, unit_s: float) -> Clock:
        onsets = self.onsets * unit_s
        overlaps = self.lengths[:-1] * unit_s / self.rate - np.diff(onsets)
        if (overlaps > MOST_OVERLAP_S).any():
            at = int((overlaps > MOST_OVERLAP_S).argmax())
            raise InputError(
                f"its time runs back by {overlaps[at]:.3g} s after sample {self.lengths[: at + 1].sum()}; "
                "split it there, or remove what is repeated"
            )
        if (overlaps > 0).any():
            warn(f"its time runs back by up to {overlaps.max() * 1e3:.3g} ms; started a new segment there")
        if self.wander > 2:
            warn(f"its times stray from even sampling by up to {self.wander / sfreq * 1e3:.3g} ms")
        return spaced(sfreq, onsets.tolist(), self.lengths.tolist())


def clock_from_times(
    times: Samples, *, stated: float | None, user_sfreq: float | None, unit_s: float | None
) -> tuple[Clock, float]:
    """The clock, and the first time in seconds.

    `stated` is the file's own rate. `unit_s` is the vector's unit, if that is known.
    """
    try:
        ticks = measure(times)
        if _is_jittery(ticks, times):
            raise _Uneven("its time stamps jitter")
    except _Uneven as error:
        return _despite_unevenness(times, str(error), stated, user_sfreq, unit_s)
    counts_samples = unit_s is None and abs(ticks.rate - 1) < 1e-9
    # A given rate may refine one that rounded times only roughly show.
    for sfreq, within in ((stated, _SAME_RATE), (user_sfreq, 0.01)):
        if sfreq and (unit := _fitting_unit(ticks, sfreq, 1 / sfreq if counts_samples else unit_s, within)):
            return ticks.clock(sfreq, unit), ticks.origin * unit
    if not (unit_s or stated or user_sfreq):
        unit_s = _unit_since_1970(ticks.origin)
    rate = ticks.simplest_rate(unit_s or 1.0)
    is_plain = unit_s is not None or _PLAUSIBLE_HZ[0] <= rate <= _PLAUSIBLE_HZ[1]
    if user_sfreq and (stated or not is_plain):
        warn(f"its time vector does not fit {user_sfreq:g} Hz; took only its gaps from it")
        return ticks.clock(user_sfreq, ticks.rate / user_sfreq), 0.0
    if stated:
        raise InputError(f"states {stated:g} Hz, but its time vector gives {rate:g}; choose with --sfreq")
    return _own_clock(ticks, unit_s)


def _fitting_unit(ticks: Ticks, sfreq: float, unit_s: float | None, within: float) -> float | None:
    """The unit, `unit_s` if that is known, in which the times have the rate `sfreq`."""
    units = [unit_s] if unit_s else SECONDS_PER.values()
    return next((unit for unit in units if ticks.fits(sfreq, unit, within)), None)


def _unit_since_1970(time: float) -> float | None:
    """The unit of a date that counts from 1970, which its size shows; None for any other time."""
    return next((unit for unit in (1e-3, 1e-6, 1e-9) if 1e9 < time * unit < 2.5e9), None)


def _own_clock(ticks: Ticks, unit_s: float | None) -> tuple[Clock, float]:
    """The clock at the rate that the times alone give."""
    rate = ticks.simplest_rate(unit_s or 1.0)
    if unit_s is None and not _PLAUSIBLE_HZ[0] <= rate <= _PLAUSIBLE_HZ[1]:
        raise InputError(
            f"its time vector steps by {1 / rate:g} without a unit, which is {rate:g} Hz in seconds "
            f"and {rate * 1000:g} Hz in milliseconds; give the rate with --sfreq"
        )
    if unit_s is None and rate < _DOUBTFUL_BELOW_HZ:
        warn(f"took its times as seconds ({rate:g} Hz); for milliseconds, give --sfreq {rate * 1000:g}")
    return ticks.clock(rate, unit_s or 1.0), ticks.origin * (unit_s or 1.0)


def _is_jittery(ticks: Ticks, times: Samples) -> bool:
    """Whether the short gaps are late packets, and no lost samples."""
    gaps = ticks.gaps()
    short = gaps[np.abs(gaps) < _LARGEST_PACKET]
    is_made_up = (gaps[:-1] > 0) & (gaps[1:] < 0) & (ticks.lengths[1:-1] < _LARGEST_PACKET)
    if times.length >= _FEWEST_ARRIVALS and (is_made_up & (gaps[1:] > -_LARGEST_PACKET)).any():
        return True
    # A few gaps are believed, unless time runs back or to count them would change the rate.
    if len(short) < 2 or (len(short) <= _MANY and short.min() > 0 and short.sum() < 0.01 * times.length):
        return False
    # Between its gaps an even clock has one step, or two if its times are rounded.
    head = times.read([0], 0, min(times.length, _HEAD))[0]
    steps = np.diff(_since(head, head[0])) * ticks.rate
    borders = np.cumsum(ticks.lengths) - 1
    steps = np.delete(steps, borders[borders < len(steps)])
    return bool(((steps > steps.min() + 0.1) & (steps < steps.max() - 0.1)).any())


def _despite_unevenness(
    times: Samples, cause: str, stated: float | None, user_sfreq: float | None, unit_s: float | None
) -> tuple[Clock, float]:
    """The clock behind uneven times, taken to be those at which packets of samples arrived."""
    ticks = _arrival_ticks(times)
    if ticks is not None:
        for sfreq in filter(None, (stated, user_sfreq)):
            if unit := _fitting_unit(ticks, sfreq, unit_s, _SAME_MEAN_RATE):
                return _said_aloud(cause, ticks.clock(sfreq, unit)), ticks.origin * unit
    if ticks is None or times.length < _FEWEST_ARRIVALS or _wanders(ticks.wander, ticks.lengths):
        if user_sfreq is None:
            raise InputError(f"{cause}; to read it as evenly sampled, give the rate with --sfreq")
        return _said_aloud(cause, touching(user_sfreq, [times.length])), 0.0
    if user_sfreq:
        warn(f"its time vector does not fit {user_sfreq:g} Hz; took only its gaps from it")
        return _said_aloud(cause, ticks.clock(user_sfreq, ticks.rate / user_sfreq)), 0.0
    if stated:
        raise InputError(f"states {stated:g} Hz, but its time vector does not fit that; choose with --sfreq")
    clock, first_time_s = _own_clock(ticks, unit_s or _unit_since_1970(ticks.origin))
    return _said_aloud(cause, clock, "; for another rate, give --sfreq"), first_time_s


def _said_aloud(cause: str, clock: Clock, advice: str = "") -> Clock:
    gaps = f"with {counted(len(clock.lengths) - 1, 'gap')}" if len(clock.lengths) > 1 else "without gaps"
    warn(f"{cause}; read it as evenly sampled at {clock.sfreq:g} Hz, {gaps}{advice}")
    return clock


def _arrival_ticks(times: Samples) -> Ticks | None:
    """The even stretches behind the times at which packets arrived.

    None if no even sampling lies behind the times. Unlike `measure`, this holds them all in memory.
    """
    if times.length < 2:
        return None
    stored = times.read([0], 0, times.length)[0]
    line = fit_line(_since(stored, stored[0])) if np.isfinite(stored).all() else None
    if line is None:
        return None
    lengths = np.diff(line.firsts, append=times.length)
    span = times.length * line.step
    if _is_fragmented(lengths, span / (line.onsets[-1] + lengths[-1] * line.step)):
        return None
    error = max(min(2 * line.jitter * math.sqrt(len(lengths)) / span, _SAME_RATE), 1e-9)
    onsets = line.onsets - line.onsets[0]
    return Ticks(float(stored[0]), 1 / line.step, error, line.wander / line.step, onsets, lengths)


def measure(times: Samples) -> Ticks:
    """Find the rate and the even stretches of a time vector.

    It is read block by block. Its values may be rounded, even to less than a sample.
    """
    n = times.length
    head = times.read([0], 0, min(n, _HEAD))[0]
    origin = head[0]
    shortest, longest = _step_limits(np.diff(_since(head, origin)))
    starts, firsts, lasts = [np.zeros(1, np.int64)], [np.zeros(1)], []
    checks, n_gaps, resolution = [], 0, 0.0
    for start in range(0, n - 1, _BLOCK):
        stored = times.read([0], start, min(start + _BLOCK + 1, n))[0]
        block = _since(stored, origin)
        # Single precision cannot tell samples apart late in a night.
        spacing = float(np.spacing(np.abs(stored[[0, -1]]).max())) if stored.dtype.kind == "f" else 0.0
        resolution = max(resolution, spacing)
        steps = np.diff(block)
        before = np.flatnonzero((steps > longest + spacing) | (steps < shortest - spacing))
        if (n_gaps := n_gaps + len(before)) > max(2, _MOST_GAPS_A_SAMPLE * n):
            raise _Uneven("its time vector has no even step")
        starts.append(start + before + 1)
        firsts.append(block[before + 1])
        lasts.append(block[before])
        places = np.arange(0, len(block), 1 if n <= _HEAD else _CHECK_EVERY)
        checks.append((start + places, block[places]))
    borders, first, last = (
        np.concatenate(starts),
        np.concatenate(firsts),
        np.concatenate([*lasts, block[-1:]]),
    )
    lengths, span = np.diff(borders, append=n), float((last - first).sum())
    if not 0 < span < math.inf:
        raise _Uneven("its time vector does not rise")
    if _is_fragmented(lengths, span / max(span, last[-1])):
        raise _Uneven("its time vector has no even step")
    rate = (n - len(lengths)) / span
    samples, values = (np.concatenate(column) for column in zip(*checks, strict=True))
    segment = np.searchsorted(borders, samples, side="right") - 1
    stray = float(np.abs(values - first[segment] - (samples - borders[segment]) / rate).max())
    wander = max(0.0, stray - max(resolution, longest)) * rate
    if _wanders(wander, lengths):
        raise _Uneven("the step of its time vector changes along the way")
    error = max(2 * stray, resolution) * math.sqrt(len(lengths)) / span
    return Ticks(float(origin), rate, max(error, 1e-9), wander, first, lengths)


def _wanders(samples: float, lengths: NDArray[np.int64]) -> bool:
    """Whether times that stray so far from even ones have no single rate."""
    return bool(samples > max(10, _SAME_RATE * lengths.max()))


def _since(times: NDArray[Any], origin: Any) -> NDArray[np.float64]:
    if times.dtype.kind != "f":  # nanoseconds since 1970 do not fit a double
        return np.asarray(times.astype(np.int64) - int(origin), np.float64)
    if not np.isfinite(times).all():
        raise _Uneven("its time vector has missing values")
    return np.asarray(times.astype(np.float64) - float(origin))


def _is_fragmented(lengths: NDArray[np.int64], share_sampled: float) -> bool:
    """Whether the gaps are rather a slower rate, or the waits between packets."""
    in_packets = len(lengths) > _MANY and np.median(lengths) < _LARGEST_PACKET and share_sampled < 0.1
    return bool(in_packets or np.count_nonzero(lengths == 1) > max(_MANY, len(lengths) / 4))


def _step_limits(steps: NDArray[np.float64]) -> tuple[float, float]:
    """The steps between which there is no gap."""
    if not (steps > 0).any():
        raise _Uneven("its time vector does not rise")
    usual, ranked = float(np.quantile(steps[steps > 0], 0.5, method="lower")), np.sort(steps)
    rare = min(max(4, len(steps) // 1000), len(steps) // 2)
    # Gaps only lengthen steps, so the short ones show how much the times jitter.
    slack = max(0.5 * usual, 2 * min(usual - float(ranked[rare]), 2 * usual))
    if _rounds_up_to_double(steps, usual):
        slack = max(slack, 1.5 * usual)
    return min(-0.5 * usual, usual - slack), usual + slack


def _rounds_up_to_double(steps: NDArray[np.float64], usual: float) -> bool:
    """Whether steps of twice the usual size come from rounding, and not from lost samples.

    At 800 Hz, times in whole ms step by 1 or 2. Such steps alternate evenly, and lost samples do not.
    """
    long = np.flatnonzero(steps[steps < 2.5 * usual] > 1.5 * usual)
    is_last_digit = abs(math.log10(usual) - round(math.log10(usual))) < 1e-3
    return is_last_digit and len(long) > _MANY and bool(np.ptp(np.diff(long)) <= 2)
