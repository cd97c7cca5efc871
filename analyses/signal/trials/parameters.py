"""The parameters that choose trials. Planning imports this module, so it loads no array library."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import BeforeValidator, PositiveFloat, model_validator

from ephyslake.analyses.core.cleaning import SignalParameters
from ephyslake.analyses.core.parameters import from_text

if TYPE_CHECKING:
    from ephyslake.analyses.core.recording import Recording


def _conditions_as_text(value: object) -> object:
    """Turn a dict from each name to its labels into texts of the form `name=a+b`."""
    if not isinstance(value, Mapping):
        return value or None
    texts = []
    for name, labels in value.items():
        several = labels if isinstance(labels, list | tuple) else [labels]
        texts.append(f"{name}={'+'.join(map(str, several))}")
    return texts


def _open_ends(value: object) -> object:
    if not isinstance(value, list | tuple):
        return value
    return [None if str(end).lower() == "none" else end for end in value]


def _named_windows(value: object) -> object:
    """Turn windows into a dict by name. One without a name is named after its ends."""
    if isinstance(value, list | tuple):
        pairs = value if all(isinstance(item, list | tuple | str) for item in value) else [value]
        value = dict.fromkeys(pair if isinstance(pair, str) else "-".join(map(str, pair)) for pair in pairs)
    if not isinstance(value, Mapping):
        return value
    named = {name: from_text(ends or name, tuple[float, float]) for name, ends in value.items()}
    return named or None


Windows = Annotated[dict[str, tuple[float, float]] | None, BeforeValidator(_named_windows)]


def split_condition(text: str) -> tuple[str, list[str]]:
    """A condition's name, and its labels or globs.

    >>> split_condition("fist=T1+T2"), split_condition("CS+")
    (('fist', ['T1', 'T2']), ('CS+', ['CS+']))
    """
    name, equals, labels = text.partition("=")
    if not equals:
        return text, [text]
    # A plus at the end, or before another, belongs to a label such as CS+.
    return name.strip(), [label.strip() for label in re.split(r"\+(?=[^+])", labels)]


class TrialParameters(SignalParameters):
    conditions: Annotated[tuple[str, ...] | None, BeforeValidator(_conditions_as_text)] = None
    """Each is an event label, a glob, or name=label+label. By default, every label is a condition."""
    tmin: float = -0.2
    """The epoch's start, in seconds from the event."""
    tmax: float = 0.8
    """The epoch's end, in seconds from the event."""
    baseline: Annotated[tuple[float | None, float | None] | None, BeforeValidator(_open_ends)] = (None, 0.0)
    """The baseline's start and end in seconds, or none. By default, from the epoch's start to 0."""
    reject_uv: PositiveFloat | None = None
    """Drop a trial in which a good channel spans more than this many µV, peak to peak."""
    channels: tuple[str, ...] | None = None
    """Channels of one rate; by default, the good brain channels."""
    windows: Windows = None
    """Measurement windows, with their start and end in seconds, as in N1=0.08-0.14,P3=0.3-0.6."""

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.tmax <= self.tmin:
            raise ValueError(f"tmax ({self.tmax:g}) must be above tmin ({self.tmin:g})")
        for name, (start, end) in (self.windows or {}).items():
            self._check_within(f"window {name}", start, end, "change it or the epoch")
        if self.baseline:
            start = self.tmin if self.baseline[0] is None else self.baseline[0]
            end = self.tmax if self.baseline[1] is None else self.baseline[1]
            self._check_within("the baseline", start, end, "change it, or use --baseline none")
        return self

    def _check_within(self, what: str, start: float, end: float, way_out: str) -> None:
        if not self.tmin <= start < end <= self.tmax:
            raise ValueError(
                f"{what} runs from {start:g} to {end:g} s, which is no stretch of the epoch from "
                f"{self.tmin:g} to {self.tmax:g} s; {way_out} (times are in seconds)"
            )

    def condition_labels(self) -> Collection[str]:
        return [label for text in self.conditions or () for label in split_condition(text)[1]]

    def check_recording(self, recording: Recording) -> None:
        from ephyslake.analyses.signal.trials.conditions import find_conditions

        find_conditions(recording, self.conditions)
