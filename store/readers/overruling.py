"""Headers that cannot be true: notice them, and replace what they state with a person's word."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import listing, warn
from ephyslake.store.model.channel_names import ChannelNames
from ephyslake.store.model.channel_types import BRAIN_TYPES
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.options import Ruling

_NO_UNIT = ("", "?", "n/a", "unknown")
# Of all prefixes, only µ lies outside ASCII, so only it is lost or garbled by a wrong code page.
_GARBLED_MICRO = re.compile(r"(\?{1,3}|[^\x00-\x7f]{1,4})V")
_CYRILLIC = {"мкВ": "uV", "мВ": "mV"}

_USUAL_SPREAD_V = 20e-6
# The spread of a typical channel, and the wider range that any one channel keeps to.
_TYPICAL_V, _POSSIBLE_V = (5e-8, 5e-3), (1e-10, 1.0)
_UNTYPED_V = (1e-10, 10.0)  # may be an amplifier's output, but no converter takes more
_WINDOW_SAMPLES, _WINDOW_VALUES = 1024, 1 << 20


def with_readable_units(source: Source, user_unit: str | None) -> Source:
    """Fill in the `user_unit` unit where the file states none, or one whose micro sign is garbled."""
    units: dict[str | None, str | None] = {}
    for unit in dict.fromkeys(channel.unit for channel in source.channels):
        if unit is None or unit.lower() in _NO_UNIT:
            units[unit] = user_unit
        elif unit in _CYRILLIC:
            units[unit] = _CYRILLIC[unit]
        elif _GARBLED_MICRO.fullmatch(unit) and not volts_per_unit(unit):
            units[unit] = user_unit or "uV"
            if not user_unit:
                warn(f"took the unit {unit!r} as µV; if that is wrong, give --unit")
    channels = (replace(c, unit=units[c.unit]) if c.unit in units else c for c in source.channels)
    return replace(source, channels=tuple(channels))


def overruled(source: Source, rulings: Sequence[Ruling]) -> Source:
    """Apply the values of `--overrule` in order. The stored numbers stay as they are."""
    for ruling in rulings:
        if ruling.key == "start":
            source = replace(source, attrs={**source.attrs, "start_time": ruling.value})
        elif ruling.key != "sfreq":
            source = _rescaled(source, ruling)
        elif not ruling.channels:
            source = _stretched(source, source.main_stream, ruling.value)
        elif positions := _chosen(source, ruling):
            source = _stretched(source, source.channels[positions[0]].stream, ruling.value)
    return source


def _chosen(source: Source, ruling: Ruling) -> list[int]:
    """The channels that a ruling names. By default, all voltages and those without a unit."""
    channels, names = source.channels, source.names()
    if not ruling.channels:
        positions = [position for position, channel in enumerate(channels) if _may_be_voltage(channel)]
        if not positions:
            warn(f"--overrule {ruling.key}: no channel is a voltage; name the channels, or * for all")
        return positions
    brain = [name for name, channel in zip(names, channels, strict=True) if channel.type in BRAIN_TYPES]
    finder = ChannelNames(names, [c.label for c in channels], [c.type for c in channels], lambda: brain)
    chosen = set()
    for word in ruling.channels:
        if not (found := finder.matches(word)):  # no error, so that one command can serve a mixed folder
            warn(f"--overrule: has no channel {word!r} (it has {listing(names, 6)})")
        chosen.update(found)
    return [position for position, name in enumerate(names) if name in chosen]


def _may_be_voltage(channel: Channel) -> bool:
    has_other_unit = channel.unit not in (None, "count") and not volts_per_unit(channel.unit)
    return channel.type in BRAIN_TYPES or not (has_other_unit or channel.type == "stim")


def _rescaled(source: Source, ruling: Ruling) -> Source:
    channels = list(source.channels)
    for position in _chosen(source, ruling):
        old = channels[position]
        if ruling.key == "unit":
            channels[position] = replace(old, unit=ruling.value)
        else:
            channels[position] = replace(old, gain=old.gain * ruling.value, offset=old.offset * ruling.value)
    return replace(source, channels=tuple(channels))


def _stretched(source: Source, number: int, sfreq: float) -> Source:
    """Give one stream this rate. All share a clock, so the others, the gaps and the events follow it."""
    stated = source.streams[number].sfreq
    if stated == sfreq:
        return source
    slower = stated / sfreq
    attachments = dict(source.attachments)
    for name in attachments.keys() & {"events", "stages"}:
        table = attachments[name]
        attachments[name] = table.assign(onset=table["onset"] * slower, duration=table["duration"] * slower)
    times = {key: source.attrs[key] * slower for key in ("first_time_s", "tmin_s") if key in source.attrs}
    return replace(
        source,
        streams=tuple(replace(stream, sfreq=stream.sfreq / stated * sfreq) for stream in source.streams),
        segment_onsets=tuple(onset * slower for onset in source.segment_onsets),
        attrs={**source.attrs, **times},
        attachments=attachments,
    )


def warn_of_implausible(source: Source) -> None:
    """Warn where the brain channels' unit gives them a size that no brain has, or is no voltage."""
    brain = [p for p, channel in enumerate(source.channels) if channel.type in BRAIN_TYPES]
    candidates = brain or [p for p, channel in enumerate(source.channels) if channel.type == "unknown"]
    groups: dict[tuple[int, str], list[int]] = {}
    for position in candidates:
        channel = source.channels[position]
        if channel.unit and volts_per_unit(channel.unit):
            groups.setdefault((channel.stream, channel.unit), []).append(position)
    if not groups and (units := {source.channels[position].unit for position in brain} - {None, "count"}):
        warn(
            f"its brain channels are in {listing(sorted(map(repr, units)))}, which is no voltage; "
            "if that is wrong, give the true unit as in --overrule unit=uV"
        )
    limits = (_TYPICAL_V, _POSSIBLE_V) if brain else (_UNTYPED_V, _UNTYPED_V)
    for (_, unit), positions in groups.items():
        # Most files pass at a first look. A start is often flat or noisy, so a suspicion takes two more.
        spreads = _spreads(source, positions, 0.0)
        if spreads.all() and not _are_implausible(spreads, *limits).any():
            continue
        spreads = np.median([spreads, *(_spreads(source, positions, share) for share in (0.4, 0.8))], axis=0)
        wrong = _are_implausible(spreads, *limits)
        if wrong.any():
            every = source.names()
            names = [every[position] for position in np.compress(wrong, positions)]
            is_all = len(groups) == 1 and bool(wrong[spreads > 0].all())
            _warn_of_size(names, float(np.median(spreads[wrong])), unit, is_all)


def _spreads(source: Source, positions: list[int], share: float) -> NDArray[np.float64]:
    """A robust standard deviation of each channel in volts, in a window that far into the recording."""
    channels = [source.channels[position] for position in positions]
    number = channels[0].stream
    length = source.streams[number].n_samples
    window = min(length, _WINDOW_SAMPLES, _WINDOW_VALUES // len(positions))
    start = int(share * (length - window))
    rows = np.searchsorted(source.rows(number), positions).tolist()
    with np.errstate(all="ignore"):
        counts = source.read(number, rows, start, start + window).astype(np.float64)
        low, high = np.quantile(counts, [0.16, 0.84], axis=1)
        volts = (high - low) / 2 * [abs(c.gain) * (volts_per_unit(c.unit) or 1) for c in channels]
    return np.asarray(np.nan_to_num(volts, posinf=0.0))


def _are_implausible(
    spreads: NDArray[np.float64], typical: tuple[float, float], possible: tuple[float, float]
) -> NDArray[np.bool_]:
    """Which channels have a size that does not fit their unit. A flat one says nothing about its unit."""
    live = spreads > 0
    if live.any() and not typical[0] <= np.median(spreads[live]) <= typical[1]:
        possible = typical
    return live & ((spreads < possible[0]) | (spreads > possible[1]))


def _warn_of_size(names: list[str], spread_v: float, unit: str, is_all: bool) -> None:
    factor = 1000.0 ** round(np.log10(_USUAL_SPREAD_V / spread_v) / 3)
    volts = (volts_per_unit(unit) or 1) * factor
    fitting = [u for u in ("V", "mV", "uV", "nV") if np.isclose(volts, volts_per_unit(u) or 0, atol=0)]
    ruling = f"unit={fitting[0]}" if fitting else f"scale={factor:g}"
    advice = ruling if is_all else f"'{','.join(names[:6])}:{ruling}'"
    warn(
        f"with the unit {unit}, {listing(names, 6)} would vary by {spread_v:.2g} V, where EEG varies by "
        f"about {_USUAL_SPREAD_V:g} V; if the unit or scale is wrong, replace it as in --overrule {advice}"
    )
