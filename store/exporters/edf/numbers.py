"""Ranges and record lengths that are exact in the eight characters that EDF gives a number."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ephyslake.store.errors import InputError

_PER_VOLT = {"uV": 1e6, "mV": 1e3, "V": 1.0}
_SEARCHED = 1 << 16
_HARMLESS_PADDING = 0.01
_MOST_RECORDS = 300_000
_WIDTH = 8
MOST_RECORD_BYTES = 61_440
_SAMPLE_BYTES_A_RECORD = 60_000  # the rest is for annotations


def as_text(value: float) -> str:
    """A number for a header field. If it is too long, it gets an exponent, as the EDF guidelines allow."""
    plain = np.format_float_positional(value + 0.0, trim="-")
    if len(plain) <= _WIDTH:
        return plain
    number = Decimal(plain).normalize()
    exponent = int(number.as_tuple().exponent)
    return f"{number.scaleb(-exponent)}E{exponent}"


def rounded(values: ArrayLike, how: Any = np.rint) -> NDArray[np.float64]:
    """Round numbers to as many decimals as fit a header field.

    One whose whole part does not fit is infinite.
    """
    numbers = np.asarray(values, dtype=np.float64)
    sign = np.where(numbers < 0, 1, 0)
    whole = np.floor(np.log10(np.maximum(np.abs(numbers), 1))) + 1 + sign  # characters before the point
    scale = 10.0 ** np.maximum(7 - whole, 0)
    near = how(numbers * scale) / scale
    return np.where((near > -1e7) & (near < 1e8), near, np.inf)


@dataclass(frozen=True)
class Scale:
    """A channel's header fields. The number written is `count * slope + shift`, rounded."""

    unit: str
    physical: tuple[float, float]
    digital: tuple[int, int]
    slope: float = 1.0
    shift: float = 0.0


def choose_scale(
    low: float, high: float, whole: bool, gain: float, offset: float, unit: str, bits: int
) -> Scale:
    """The header's scale for counts from `low` to `high`. Whole counts that fit are written as they are."""
    limit = 1 << (bits - 1)
    units = _PER_VOLT if unit == "V" else {unit: 1.0}
    if whole and -limit <= low <= high < limit and gain:
        lows = _candidates(-limit, min(int(low), limit - 2))
        highs = -_candidates(1 - limit, -max(int(high), int(lows[-1]) + 1))
        best: tuple[float, Scale] | None = None
        for name, factor in units.items():
            (bottom, a, miss), (top, b, other) = (
                _most_exact(d, gain * factor, offset * factor) for d in (lows, highs)
            )
            if best is None or max(miss, other) < best[0]:
                best = max(miss, other), Scale(name, (a, b), (bottom, top))
            if best[0] == 0:
                break
        if best and best[0] < 0.01:
            return best[1]
    if whole and (gain, offset) == (1, 0) and limit <= high < 2 * limit and low >= 0 and unit != "V":
        return Scale(unit, (0, 2 * limit - 1), (-limit, limit - 1), shift=-limit)  # unsigned codes
    ends = np.sort([low * gain + offset, high * gain + offset])
    plain = ((name, _plain_range(*(ends * factor))) for name, factor in units.items())
    name, (a, b) = next(
        ((name, span) for name, span in plain if np.isfinite(span).all()), (unit, (-math.inf, math.inf))
    )
    if ends.any():
        scientific = _scientific_range(*(ends * units[name]))
        if b - a > 2 * np.ptp(scientific):
            a, b = scientific
    step, factor = (b - a) / (2 * limit - 1), units[name]
    return Scale(
        name, (a, b), (-limit, limit - 1), gain * factor / step, (offset * factor - a) / step - limit
    )


def _plain_range(low: float, high: float) -> tuple[float, float]:
    a, b = float(rounded(low, np.floor)), float(rounded(high, np.ceil))
    return a, b if b > a else float(rounded(a + 1, np.ceil))


def _scientific_range(low: float, high: float) -> tuple[float, float]:
    """A physical range written with exponents, for values as small as tesla or too large for eight digits."""

    def outwards(value: float, rounding: str) -> float:
        shorter = (float(Context(digits, rounding).create_decimal(value)) for digits in range(_WIDTH, 0, -1))
        return next(number for number in shorter if len(as_text(number)) <= _WIDTH)

    return outwards(low, ROUND_FLOOR), outwards(high if high > low else low + abs(low), ROUND_CEILING)


def _candidates(outer: int, inner: int) -> NDArray[np.int64]:
    """Digital limits to try, from the widest in."""
    if inner - outer < 2 * _SEARCHED:
        return np.arange(outer, inner + 1)
    return np.concatenate([np.arange(outer, outer + _SEARCHED), np.arange(inner - _SEARCHED, inner + 1)])


def _most_exact(digital: NDArray[np.int64], gain: float, offset: float) -> tuple[int, float, float]:
    """The limit whose physical value loses least in print, that value, and the loss in counts."""
    for tried in (digital[:1], digital):
        physical = tried * gain + offset
        printed = rounded(physical)
        misses = np.round(np.abs((printed - physical) / gain), 8)
        best = int(misses.argmin())
        if misses[best] == 0:
            break
    return int(tried[best]), float(printed[best]), float(misses[best])


def choose_record(
    rates: list[float], sizes: list[int], lengths: NDArray[np.int64], room_s: NDArray[np.float64]
) -> tuple[float, list[int]]:
    """A record's duration, and each rate's samples in it.

    `sizes` are the bytes of one sample of all of a rate's channels. `lengths` (rate, stretch) are the samples
    of each unbroken stretch, and `room_s` the time from the start of each to the next. Best is a record that
    states the rates exactly, keeps to the size limit and needs no padding.
    """
    fastest = int(np.argmax(rates))
    counts = np.arange(1, min(max(60 * rates[fastest], 60), 1e6) + 1)
    exact = np.outer(np.array(rates) / rates[fastest], counts)
    samples = np.rint(exact).astype(np.int64)
    seconds = rounded(counts / rates[fastest])
    usable = (np.abs(exact - samples) < 1e-6).all(axis=0) & (samples > 0).all(axis=0) & (seconds > 0)
    samples, seconds = samples[:, usable], seconds[usable]
    error = np.abs(samples[fastest] / seconds / rates[fastest] - 1)
    divides = (np.gcd.reduce(lengths, axis=1)[:, None] % samples == 0).all(axis=0)
    divides &= lengths[fastest].sum() / samples[fastest] <= _MOST_RECORDS
    too_large = np.dot(sizes, samples) > _SAMPLE_BYTES_A_RECORD
    divides &= ~too_large
    drifts = error * lengths[fastest].sum() > 0.1
    is_exact = error < 1e-12
    rank = np.select(
        [is_exact & divides, is_exact, divides & ~drifts & (error < 1e-6), ~drifts], [0, 1, 2, 3], 4
    )
    target_s = min(1.0, _SAMPLE_BYTES_A_RECORD / float(np.dot(rates, sizes)))
    distance = np.abs(np.log(seconds / target_s))
    # Readers that ignore the mark take padding for samples, so short stretches get short records.
    distinct, repeats = np.unique(lengths[fastest], return_counts=True)
    padding = sum(
        count * (-length % samples[fastest]) for length, count in zip(distinct, repeats, strict=True)
    )
    excess = np.maximum(padding / lengths[fastest].sum(), _HARMLESS_PADDING)
    for best in np.lexsort((distance, excess, too_large, np.where(rank > 1, error, 0), rank))[:5000]:
        records = (-(-lengths // samples[:, best, None])).max(axis=0)
        if (records[:-1] * seconds[best] <= room_s + 0.5 / rates[fastest]).all():
            return float(seconds[best]), samples[:, best].tolist()
    raise InputError("its rates and gaps do not fit EDF's records of one length; export as .fif or .mat")
