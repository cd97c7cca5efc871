"""The strength of the pulse artefact on the EKG lead, at 100 Hz."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.context import Context, spans
from ephyslake.analyses.envelopes.bank import Gaussians
from ephyslake.analyses.envelopes.frames import Frames
from ephyslake.analyses.envelopes.moments import stretch_moments
from ephyslake.analyses.signal.notch import Notches, multiples
from ephyslake.analyses.signal.reading import Samples, pieces
from ephyslake.analyses.stats.moments import Floats, ratio
from ephyslake.analyses.stimulation.parameters import CycleParameters
from ephyslake.store.errors import InputError

_SIGMA_HZ = 0.6
_LOWEST_HZ = 40.0
_ORIGINAL_MAINS_HZ = 60.0


def harmonics(pulse_hz: float, sfreq: float, mains_hz: float | None) -> NDArray[np.float64]:
    """The harmonics that are clear of the heartbeat and of the mains."""
    lines = multiples(pulse_hz, sfreq / 2)
    return lines[(lines >= _LOWEST_HZ) & (lines % mains_hz != 0 if mains_hz else True)]


@dataclass(frozen=True)
class Lines:
    """Reads the amplitudes (channel, line, time) at some frequencies."""

    frames: Frames
    frequencies: tuple[float, ...]

    def __call__(self, rows: slice, span: slice) -> Samples:
        bank = Gaussians(tuple((line, _SIGMA_HZ) for line in self.frequencies), Notches())
        return self.frames.apply(bank.magnitudes, len(self.frequencies), rows, span)


def pulse_lines(frames: Frames, parameters: CycleParameters) -> Lines:
    lead, mains_hz = frames.signal, _ORIGINAL_MAINS_HZ if parameters.compat else parameters.mains_hz
    lines = harmonics(parameters.pulse_hz, lead.sfreq, mains_hz)
    if len(lines) == 0:
        raise InputError(
            f"{lead.names[0]} at {lead.sfreq:g} Hz holds no harmonic of {parameters.pulse_hz:g} Hz above "
            f"{_LOWEST_HZ:g} Hz and off the mains; check --pulse-hz and --mains-hz, or give --onsets-s"
        )
    return Lines(frames, tuple(lines.tolist()))


def intensity(on_lines: Lines, pulse_hz: float, context: Context) -> tuple[Samples, Samples]:
    """The mean z-scored amplitude at the harmonics, and on the same scale that halfway between them.

    A pulse train raises only the first; muscle or movement raises both.
    """
    between = replace(on_lines, frequencies=tuple(line - pulse_hz / 2 for line in on_lines.frequencies))
    clock, blocks = on_lines.frames.clock, {"channel": 1, "time": on_lines.frames.blocks["time"]}
    means, sds = stretch_moments(on_lines, 1, clock, blocks, context)
    standardise = partial(_standardised, on_lines, between, means[:, 0], sds[:, 0])
    both = np.concatenate(list(context.map(standardise, spans(clock.n_samples, blocks["time"]))), axis=1)
    return both[0], both[1]


def _standardised(on_lines: Lines, between: Lines, means: Floats, sds: Floats, span: slice) -> Samples:
    amplitudes = np.concatenate([lines(slice(0, 1), span) for lines in (on_lines, between)])
    parts = []
    for stretch, part in pieces(on_lines.frames.clock, span):
        values = amplitudes[..., part.start - span.start : part.stop - span.start]
        parts.append(ratio(values - means[stretch, :, None], sds[stretch, :, None]).mean(axis=1))
    return np.concatenate(parts, axis=1, dtype=np.float32)
