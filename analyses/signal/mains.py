"""Finding the mains frequency: a line at 50 or 60 Hz that stands above its neighbourhood."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.spectra import taper
from ephyslake.analyses.signal.usable import main_brain_channels
from ephyslake.analyses.signal.welch import Welch
from ephyslake.store.errors import listing, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

if TYPE_CHECKING:  # every cleaning imports this module, and making those classes takes 50 ms
    from ephyslake.analyses.signal.parameters import MainsParameters

MAINS_HZ = (50, 60)
_WINDOW_S, _EXCERPTS, _WINDOWS_AN_EXCERPT = 2.0, 6, 10
_LEAST_DB, _WORTH_A_WARNING_DB = 3.0, 6.0

Chosen = TypeVar("Chosen", bound="MainsParameters")


def find_mains(signal: Signal, among: Sequence[int] = MAINS_HZ) -> tuple[int | None, float]:
    """The mains frequency, or None if no line shows; and the line's height in dB.

    The height is the upper quartile over channels, in up to two minutes taken from across the recording.
    """
    length = min(round(_WINDOW_S * signal.sfreq), max(signal.clock.lengths))
    welch = Welch(signal, taper("hann", length))
    starts = welch.starts(length)
    firsts = np.linspace(0, max(len(starts) - _WINDOWS_AN_EXCERPT, 0), _EXCERPTS).astype(int)
    chosen = np.unique(np.add.outer(firsts, np.arange(min(_WINDOWS_AN_EXCERPT, len(starts)))))
    density, used, _ = welch.mean(starts[chosen], Context())
    frequencies, heights = welch.frequencies, {}
    step = signal.sfreq / length
    for line in among:
        distance = np.abs(frequencies - line)
        on, around = distance <= step / 2 + 1e-9, (distance >= 2 * step) & (distance <= max(5, 4 * step))
        if line + step >= signal.sfreq / 2 or not around.any():
            continue
        floor = np.median(density[:, around], axis=1)
        live = floor > 0
        if live.any():
            ratios = density[live][:, on].max(axis=1) / floor[live]
            heights[line] = float(10 * np.log10(np.quantile(ratios, 0.75)))
    if not heights:
        return None, np.nan
    best = max(heights, key=heights.__getitem__)
    # The mean of few windows is noisy, so a line must stand higher to be believed.
    needed = max(_LEAST_DB, 10 * np.log10(1 + 4 / np.sqrt(max(np.median(used), 1))))
    return (best if heights[best] >= needed else None), heights[best]


def with_mains(recording: Recording, parameters: Chosen) -> Chosen:
    """The parameters with `mains_hz=auto` replaced by what the recording shows."""
    if parameters.mains_hz != "auto":
        return parameters
    signal = _signal(recording)
    found = find_mains(signal, _lines_not_from_pulses(parameters))[0] or find_mains(signal)[0]
    return parameters.model_copy(update={"mains_hz": None if found is None else float(found)})


def warn_of_hum(
    recording: Recording, parameters: MainsParameters, bands: Mapping[str, tuple[float, float]]
) -> None:
    """Warn of a mains line that is not notched, and has a harmonic in one of the bands."""
    notched = 60.0 if getattr(parameters, "compat", False) and parameters.line_hz else parameters.line_hz
    lines = [line for line in _lines_not_from_pulses(parameters) if not notched or line % notched]
    line, height_db = find_mains(_signal(recording), lines)
    if line is None or height_db < _WORTH_A_WARNING_DB:
        return
    # A filter of the bank reaches about a tenth beyond its band.
    if hit := [name for name, (low, high) in bands.items() if 1.1 * high // line * line >= 0.9 * low]:
        name, way_out = "a mains line", f"give --mains-hz {line}, or --mains-hz auto"
        # Pulses at half the mains frequency also have a line at 1.5 times it, which the mains lacks.
        if find_mains(_signal(recording), [line * 3 // 2])[1] >= _WORTH_A_WARNING_DB:
            name = f"a harmonic of {line // 2} Hz pulses"
            way_out = f"to remove them, give --pulse-hz {line // 2} and no --no-pulse-notch"
        warn(
            f"{name} at {line} Hz ({height_db:.0f} dB high) is not notched, and passes for power in "
            f"{listing(hit)}; {way_out}"
        )


def _signal(recording: Recording) -> Signal:
    return recording.select(main_brain_channels(recording) or None)


def _lines_not_from_pulses(parameters: MainsParameters) -> list[int]:
    """The mains frequencies that are no harmonic of the stimulator. One at 25 Hz has a line at 50 Hz."""
    pulse_hz = getattr(parameters, "pulse_hz", None)
    return [line for line in MAINS_HZ if not pulse_hz or line % pulse_hz]
