"""Chains of steps: which earlier steps an analysis reads, and which parameters each step gets.

A lake's planner and the plain functions both resolve a request with these.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from ephyslake.analyses.core import registry
from ephyslake.analyses.core.cleaning import Cleaning, SignalParameters
from ephyslake.analyses.core.declaration import Analysis, Input, call_with
from ephyslake.analyses.core.parameters import Parameters

if TYPE_CHECKING:
    from ephyslake.analyses.core.recording import Recording


class ActiveInput(NamedTuple):
    """An input that is switched on, and the parameters that the reading step fixes for it."""

    input: Input
    fixed: Mapping[str, Any]


def steps_of(
    name: str, find: Callable[[str], Analysis], request: Mapping[str, Any] | None = None
) -> list[Analysis]:
    """An analysis and every step that it may read, itself first. The `request` may choose some of them."""
    steps = {name: find(name)}
    waiting = [name]
    while waiting:
        for declared in steps[waiting.pop(0)].inputs:
            needed = declared.resolved(request or {})
            if needed.step and needed.step not in steps:
                steps[needed.step] = find(needed.step)
                waiting.append(needed.step)
    return list(steps.values())


def own_values(step: Analysis, request: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the step's own parameters. What a later step has `fixed` wins over the request."""
    return {
        name: value for name, value in {**request, **fixed}.items() if name in step.parameters.model_fields
    }


def active_inputs(step: Analysis, parameters: Parameters, attachments: Collection[str]) -> list[ActiveInput]:
    """The inputs that the step reads with these parameters, on a recording that has these attachments."""
    active = []
    for needed in step.inputs:
        if needed.when is None or call_with(needed.when, parameters, attachments):
            fixed = call_with(needed.fixed, parameters, attachments) if needed.fixed else {}
            active.append(ActiveInput(needed.resolved(vars(parameters)), fixed))
    return active


def cleaning_of(step: Analysis, parameters: Parameters) -> Cleaning | None:
    return parameters.clean if isinstance(parameters, SignalParameters) and step.cleans else None


def ignores_marks(step: Analysis, parameters: Parameters) -> bool:
    """Whether the step must see no bad span: because its `clean` says so, or else because of `compat`."""
    if cleaning := cleaning_of(step, parameters):
        return cleaning.bad_spans == "ignore"
    return step.cleans and step.is_built_in and getattr(parameters, "compat", False)


def read_by_cleaning(step: Analysis, parameters: Parameters) -> list[str]:
    """The attachments that the step's cleaning reads, whatever the step itself declares."""
    cleaning = cleaning_of(step, parameters)
    if cleaning is None:
        return []
    uses_positions = cleaning.interpolate or cleaning.ica or cleaning.reference
    return ["bad_channels", "electrodes"] if uses_positions else ["bad_channels"]


def as_cleaned(
    step: Analysis, parameters: Parameters, recording: Recording, inputs: Mapping[str, Any]
) -> Recording:
    """The recording as the step must see it. `inputs` holds the results that its cleaning needs."""
    if cleaning := cleaning_of(step, parameters):
        recording = registry.load("signal.cleaning.recipe:cleaned")(recording, cleaning, inputs)
    elif ignores_marks(step, parameters):
        recording = registry.load("signal.cleaning.recipe:without_marks")(recording)
    return recording
