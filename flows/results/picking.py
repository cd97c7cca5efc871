"""Picking one of an analysis's sets of results by its parameters, and saying how to pick each."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ephyslake.flows.analysis import templates
from ephyslake.flows.results.flags import ChoiceError, as_text
from ephyslake.store.catalog.documents import to_json
from ephyslake.store.errors import UsageError, counted, listing, unknown_name

if TYPE_CHECKING:
    from ephyslake.analyses.core.declaration import Analysis
    from ephyslake.flows.results.stored import ResultSet


def as_stored(
    name: str, parameters: Mapping[str, Any], steps: Sequence[Analysis], sets: Sequence[ResultSet]
) -> dict[str, Any]:
    """The parameters in the form that entries hold, so that the two can be compared."""
    known = [
        *(key for step in steps for key in step.parameters.model_fields),
        *(key for one in sets for key in one.parameters),
    ]
    stored = {}
    for key, value in parameters.items():
        if key not in known:
            raise UsageError(f"{name}: {unknown_name('parameter', key, known)}")
        step = next((step for step in steps if key in step.parameters.model_fields), None)
        if step and not templates.columns_in(value):
            stored[key] = step.parameters.read_one(key, value)
        else:
            stored[key] = json.loads(to_json(value))
    return stored


def fitting(sets: Sequence[ResultSet], wanted: Mapping[str, Any], where: str | None) -> list[ResultSet]:
    """The sets that have the wanted parameters. Of several, those that the request describes best."""

    def is_written_alike(one: ResultSet, key: str) -> bool:
        return as_text(one.value_of(key)) == as_text(wanted[key])

    found = [
        one
        for one in sets
        if all(one.value_of(key) == value or is_written_alike(one, key) for key, value in wanted.items())
    ]
    if wanted:
        # The order of a dict, such as that of the bands, makes a set of its own.
        found = [one for one in found if all(is_written_alike(one, key) for key in wanted)] or found
        # The parameters that were not named are meant at their defaults.
        found = [one for one in found if one.changed.keys() <= wanted.keys()] or found
    if where is not None:
        found = [one for one in found if one.where == where.strip()] or found
    return found


def choose(name: str, sets: Sequence[ResultSet], wanted: Mapping[str, Any], where: str | None) -> ResultSet:
    """The one set that fits. Several, or none, is an error that lists the choices."""
    found = fitting(sets, wanted, where)
    if len(found) == 1:
        return found[0]
    if found:
        problem = f"{name} has {len(found)} sets of results; pick one by adding"
    else:
        asked = listing(f"{key}={as_text(value)}" for key, value in wanted.items())
        problem = f"{name} has no result with {asked}; compute it, or pick one by giving instead"
    choices = []
    for one in found or sets:
        keywords = _keywords(one, sets, wanted if found else {})
        choices.append((keywords, counted(len(one.recordings), "recording")))
    raise ChoiceError(problem, choices)


def _keywords(one: ResultSet, sets: Sequence[ResultSet], given: Mapping[str, Any]) -> dict[str, Any]:
    """What must be added to the `given` parameters to pick this set and no other."""
    if one.imported and one.group:
        return {"recording": one.recordings[0]}

    def differs(other: ResultSet, key: str) -> bool:
        return as_text(other.value_of(key)) != as_text(one.value_of(key))

    rivals = [other for other in sets if other is not one and not any(differs(other, key) for key in given)]
    # A command has the flags of an earlier step only once that step is chosen, as by `--of`.
    choosing = [needed.chosen_by for step in one.steps[:1] for needed in step.inputs]
    keys = [key for key in one.changed if key in choosing or any(differs(other, key) for other in rivals)]
    by_selection = False
    for other in rivals:
        if any(differs(other, key) for key in keys):
            continue
        if key := next((key for key in other.changed if differs(other, key)), None):
            keys.append(key)
        else:
            by_selection = True
    keywords = {key: one.value_of(key) for key in keys if key not in given}
    if by_selection:
        keywords["where"] = one.where
    if not (keywords or rivals):  # it is the only set
        return one.changed
    return keywords
