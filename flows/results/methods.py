"""A result's methods as a paragraph for a paper, written from its provenance."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ephyslake.analyses.core.cleaning import read_cleaning
from ephyslake.flows.analysis.lookup import find_if_known
from ephyslake.flows.results.sentences import CLEANING, STEPS
from ephyslake.flows.results.stored import ResultSet
from ephyslake.flows.results.wording import parameter_words, value_words
from ephyslake.store.errors import counted, listing

_CONDITION = re.compile(r"\[(\w+)(?:=([^\]]+))?\] ?")
_PARAMETER = re.compile(r"\{(\w+)\}")
_NOT_SET: tuple[object, ...] = (None, False, "", "auto", [], (), {})
_EVERY_ITEM = 100
_SHARES = ("overlap", "trim")  # written as percentages


def methods_paragraph(found: ResultSet) -> str:
    """Who was analysed, each step with its settings, and the software.

    Every parameter that is off its default is named, either in its step's sentences or at the end.
    `references.cited_in` lists the papers that it cites.
    """
    made = [result for result in found.results if result.versions]
    if not made:
        return f"The {found.name} results were imported from another program's files, and not computed here."
    parameters, said = found.parameters, {"clean", "compat"}
    sentences = [_cohort(found)]
    if cleaning := read_cleaning(parameters.get("clean")):
        sentences += _filled(CLEANING, dict(cleaning), set())
    if any(part["bad_s"] > 0 for result in made for part in result.left_out.values()):
        sentences.append("Data that touched a bad stretch were left out.")
    ran = dict.fromkeys(step for result in made for step in reversed(list(result.versions)))
    # A step without sentences of its own is a lab's, and reads the built-in ones.
    for step in [*(step for step in STEPS if step in ran), *(step for step in ran if step not in STEPS)]:
        if step in STEPS:
            sentences += _filled(STEPS[step][: 1 if parameters.get("compat") else None], parameters, said)
        else:
            sentences.append(_described(step))
    if parameters.get("compat"):
        sentences.append("The arithmetic was that of the original program (the option compat).")
    if rest := [
        name for name in dict.fromkeys(n for result in made for n in result.changed) if name not in said
    ]:
        settings = "; ".join(parameter_words(name, parameters.get(name), _EVERY_ITEM) for name in rest)
        sentences.append(f"Further settings were: {settings}.")
    return " ".join([*sentences, _software([result.software for result in made])])


def _cohort(found: ResultSet) -> str:
    entries = [found.current[id] for id in dict.fromkeys(found.recordings)]
    subjects = [entry.text.get("subject") for entry in entries]
    people = len(set(subjects))
    whose = f" of {people} {'participant' if people == 1 else 'participants'}" if all(subjects) else ""
    rates = sorted({rate for entry in entries if (rate := entry.summary.get("sfreq"))})
    sampled = f", sampled at {listing(f'{rate:g}' for rate in rates)} Hz" if rates else ""
    return f"We analysed {counted(len(entries), 'recording')}{whose}{sampled}."


def _filled(templates: Sequence[str], parameters: Mapping[str, Any], said: set[str]) -> list[str]:
    """The sentences that hold for these parameters. Those that they mention are added to `said`."""
    sentences = []
    for template in templates:
        shown, conditions = _PARAMETER.findall(template), _CONDITION.findall(template)
        needed = [*((name, "") for name in shown), *conditions]
        values = [(parameters.get(name), wanted) for name, wanted in needed]
        if all(value_words(value) == wanted if wanted else _is_set(value) for value, wanted in values):
            said.update(name for name, _ in needed)
            text = _CONDITION.sub("", template)
            sentences.append(_PARAMETER.sub(lambda name: _value(name[1], parameters), text))
    return sentences


def _value(name: str, parameters: Mapping[str, Any]) -> str:
    if name in _SHARES and isinstance(parameters[name], int | float):
        return f"{100 * parameters[name]:g} %"
    return value_words(parameters[name], _EVERY_ITEM)


def _is_set(value: Any) -> bool:
    return not any(type(value) is type(empty) and value == empty for empty in _NOT_SET)


def _described(step: str) -> str:
    declared = find_if_known(step)
    about = " ".join(declared.description.split("\n\n")[0].split()).rstrip(".") if declared else ""
    return f"The analysis {step} was applied" + (f" ({about})." if about else ".")


def _software(records: Sequence[Mapping[str, str]]) -> str:
    def versions(name: str) -> str:
        return " and ".join(sorted({record[name] for record in records if name in record}))

    return (
        f"Analyses used ephyslake {versions('ephyslake')}, with Python {versions('python')}, "
        f"NumPy {versions('numpy')} and SciPy {versions('scipy')}."
    )
