"""The parameters and the declaration of `event-regression`.

Planning imports this module, so it loads no array library.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from ephyslake.analyses.core.declaration import Input, analysis
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.registry import late
from ephyslake.analyses.workflows.event_regression.align_clocks.step import (
    LAB_ATTACHMENTS,
    PRESS,
    TAP,
    Switch,
    are_touches,
)
from ephyslake.store.errors import InputError, unknown_name
from ephyslake.store.labs.event_regression.model import ATTACHMENT

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording

INTERVALS = "intervals"


def require_labels(wanted: Iterable[str], labels: Iterable[str]) -> None:
    known = sorted(set(labels))
    for label in wanted:
        if label not in known:
            raise InputError(f"{unknown_name('event label', label, known)}; choose with --events")


def require_predictors(wanted: Iterable[str], columns: Iterable[object]) -> None:
    known = [INTERVALS, "none", *map(str, columns)]
    for name in wanted:
        if name not in known:
            raise InputError(unknown_name("predictor", name, known))


class ModelParameters(Parameters):
    events: tuple[str, ...] = Field((TAP,), min_length=1)
    """The labels of the events to analyse, pooled: Tap, FS_event (presses), or any of the recording's own."""
    predictors: tuple[str, ...] | None = (INTERVALS,)
    """intervals (to neighbouring events), any columns of the events, or none for the mean response."""
    tmin: float = -3.0
    """The epoch's start in seconds from the event."""
    tmax: float = 0.5
    """The epoch's end, which is left out."""
    baseline: Literal["auto"] | tuple[float, float] | None = "auto"
    """Start and end in seconds, both included, or none. auto: the epoch's first 0.5 s, but not past 0."""
    reject_uv: Literal["auto"] | PositiveFloat | None = "auto"
    """Drop epochs in which the scalp leaves ± this many µV. auto: 80 for taps and presses, else none."""
    min_trials: int | None = Field(None, ge=1)
    """Skip recordings with fewer trials. By default 20; 5 for the mean response to other than touches."""
    interval_steps: tuple[int, ...] = Field((-1, 1), min_length=1)
    """The neighbours to which intervals are measured: -1 is the previous event, 1 the next."""
    max_interval_s: PositiveFloat | None = 60.0
    """Drop events with an interval this long or longer, or none."""
    log_intervals: bool = True
    """Regress on log₁₀ of the intervals in ms, and not on the intervals."""
    standardize: bool = True
    """Z-score numeric predictors over the kept trials, so that the intercept is the mean response."""
    interpolate: bool = True
    """Rebuild deleted and bad channels by spherical splines."""
    overlap: bool = False
    """Fit all events at once to the continuous EEG, which separates responses that overlap."""
    keep_epochs: bool = False
    """Also store every trial, as `epochs`."""
    compat: bool = False
    """The original MATLAB arithmetic."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.tmin >= self.tmax:
            raise ValueError(f"--tmin {self.tmin:g} must be before --tmax {self.tmax:g}")
        if (span := self.baseline_s) and not self.tmin <= span[0] <= span[1] <= self.tmax:
            raise ValueError(f"--baseline must lie within the epoch, {self.tmin:g} to {self.tmax:g} s")
        if 0 in self.interval_steps:
            raise ValueError("--interval-steps cannot hold 0, the event itself")
        return self

    @property
    def baseline_s(self) -> tuple[float, float] | None:
        if self.baseline != "auto":
            return self.baseline
        return (self.tmin, min(self.tmin + 0.5, self.tmax, 0.0)) if self.tmin < 0 else None

    @property
    def limit_uv(self) -> float | None:
        if self.reject_uv != "auto":
            return self.reject_uv
        return 80.0 if are_touches(self.events) else None

    @property
    def terms(self) -> list[str]:
        return [name for name in dict.fromkeys(self.predictors or ()) if name.casefold() != "none"]

    @property
    def fewest_trials(self) -> int:
        return self.min_trials or (20 if self.terms or are_touches(self.events) else 5)


class RegressionParameters(ModelParameters):
    align: Switch = "auto"
    """Take taps and presses from `align-clocks`. auto: where there are sensor data and taps are analysed."""
    ica: Switch = "auto"
    """Rebuild the EEG from chosen components. auto: for taps and presses, and where --components is given."""
    components: Literal["auto", "chosen", "suggested", "all"] | tuple[int, ...] = "auto"
    """Numbers from 1, chosen (by a person), suggested or all. auto: chosen, else suggested."""
    component_lists: Literal["both", "brain", "preparation"] = "both"
    """Which of a person's two lists of components to keep."""

    def check_recording(self, recording: Recording) -> None:
        """Refuse labels and predictors that the recording lacks.

        Where there may be sensors, only the alignment can tell whether there are taps and presses.
        """
        labels = set(recording.events["label"])
        if self.align is not False and (
            TAP in labels
            or "bend" in map(str.casefold, recording.source.names())
            or not set(recording.source.attachments).isdisjoint(LAB_ATTACHMENTS)
        ):
            labels |= {TAP, PRESS}
        require_labels(self.events, labels)
        require_predictors(self.terms, [*recording.events.columns, "stretch"])  # `preprocess` adds that one


def _wants_ica(parameters: RegressionParameters) -> bool:
    if parameters.ica != "auto":
        return parameters.ica
    return are_touches(parameters.events) or parameters.components != "auto"


def _alignment(parameters: RegressionParameters, attachments: Collection[str]) -> Mapping[str, Any]:
    """Turn the alignment off for a tap study's other events.

    They must not be cropped away, nor lost with a rejected alignment.
    """
    needless = not are_touches(parameters.events) and any(name in attachments for name in LAB_ATTACHMENTS)
    return {"align": False} if parameters.align == "auto" and needless else {}


def _reads(parameters: RegressionParameters) -> list[str]:
    chosen = parameters.ica is not False and parameters.components in ("auto", "chosen")
    return [*LAB_ATTACHMENTS, ATTACHMENT] if chosen else list(LAB_ATTACHMENTS)


@analysis(
    "event-regression",
    version=3,
    inputs=[Input("preprocess", fixed=_alignment), Input("ica", when=_wants_ica, fixed=_alignment)],
    reads=_reads,
    tables=("trial",),
    summary=late("workflows.event_regression.recorded:summary"),
)
def event_regression_step(
    recording: Recording, parameters: RegressionParameters, context: Context
) -> xr.Dataset:
    """Regress event-locked EEG on each event's predictors, at every channel and time; or give its mean."""
    from ephyslake.analyses.workflows.event_regression.recorded import fit_recording

    return fit_recording(recording, parameters, context)
