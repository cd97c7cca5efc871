"""A result's methods as a paragraph for a paper, written from its provenance."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ephyslake.analyses.core.cleaning import EYE_COMPONENTS, QUALITY, read_cleaning
from ephyslake.flows.analysis.lookup import find_if_known
from ephyslake.flows.results.facts import facts_of
from ephyslake.flows.results.sentences import CLEANING, STEPS
from ephyslake.flows.results.stored import ResultSet
from ephyslake.flows.results.wording import parameter_words, value_words
from ephyslake.store.errors import counted, listing

_CONDITION = re.compile(r"\[(\w+)(!?=)?([^\]]*)\] ?")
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
    parameters, said = {**found.parameters, **facts_of(found)}, {"clean", "compat"}
    sentences = [_cohort(found)]
    if cleaning := read_cleaning(parameters.get("clean")):
        sentences += _filled(CLEANING, dict(cleaning), set())
    sentences += _left_out([part for result in made for part in result.left_out.values()])
    for step in _steps_in_order(found):
        if step not in STEPS:
            sentences.append(_described(step))
        elif parameters.get("compat"):
            sentences += _filled(STEPS[step][:1], parameters, said)
        else:
            sentences += _filled(STEPS[step], parameters, said)
    sentences = list(dict.fromkeys(sentences))  # two steps may share one
    if parameters.get("compat"):
        sentences.append("The arithmetic was that of the original program (the option compat).")
    changed = dict.fromkeys(name for result in made for name in result.changed)
    if rest := [name for name in changed if name not in said]:
        settings = "; ".join(parameter_words(name, parameters.get(name), _EVERY_ITEM) for name in rest)
        sentences.append(f"Further settings were: {settings}.")
    return " ".join([*sentences, _software([result.software for result in made])])


def _steps_in_order(found: ResultSet) -> list[str]:
    """The built-in steps, then a lab's own, which read them, and last the analysis itself."""
    ran = dict.fromkeys(step for result in found.results for step in reversed(list(result.versions)))
    ordered = [*(step for step in STEPS if step in ran), *(step for step in ran if step not in STEPS)]
    return [*(step for step in ordered if step not in (QUALITY, EYE_COMPONENTS, found.name)), found.name]


def _left_out(parts: Sequence[Mapping[str, Any]]) -> list[str]:
    sentences = []
    if any(part["bad_channels"] for part in parts):
        sentences.append("Bad channels were left out.")
    if any(part["bad_s"] > 0 for part in parts):
        sentences.append("Data that touched a bad stretch were left out.")
    return sentences


def _cohort(found: ResultSet) -> str:
    entries = [found.current[id] for id in dict.fromkeys(found.recordings)]
    subjects = [entry.text.get("subject") for entry in entries]
    whose = f" of {counted(len(set(subjects)), 'participant')}" if all(subjects) else ""
    rates = sorted({rate for entry in entries if (rate := entry.summary.get("sfreq"))})
    sampled = f", sampled at {listing(f'{rate:g}' for rate in rates)} Hz" if rates else ""
    return f"We analysed {counted(len(entries), 'recording')}{whose}{sampled}."


def _filled(templates: Sequence[str], parameters: Mapping[str, Any], said: set[str]) -> list[str]:
    """The sentences that hold for these parameters. Those that they mention are added to `said`."""
    sentences = []
    for template in templates:
        conditions = [
            *_CONDITION.findall(template),
            *((name, "", "") for name in _PARAMETER.findall(template)),
        ]
        if all(_holds(parameters.get(name), sign, wanted) for name, sign, wanted in conditions):
            said.update(name for name, sign, _ in conditions if sign != "!=")
            text = _CONDITION.sub("", template)
            sentences.append(_PARAMETER.sub(lambda name: _value(name[1], parameters), text))
    return sentences


def _holds(value: object, sign: str, wanted: str) -> bool:
    if not sign:
        return _is_set(value)
    if wanted == "none":
        return not _is_set(value)
    items = value if isinstance(value, list | tuple) else [value]
    if sign == "=":
        return any(value_words(item) == wanted for item in items)
    return any(value_words(item) != wanted for item in items)


def _value(name: str, parameters: Mapping[str, Any]) -> str:
    value = parameters[name]
    if name == "baseline" and isinstance(value, list | tuple) and None in value:  # as far as the epoch goes
        ends = zip(value, (parameters["tmin"], parameters["tmax"]), strict=True)
        return value_words([epoch_end if end is None else end for end, epoch_end in ends])
    if name in _SHARES and isinstance(value, int | float):
        return f"{100 * value:g} %"
    return value_words(value, _EVERY_ITEM)


def _is_set(value: object) -> bool:
    """Whether a parameter has a value to speak of. Types are compared too, since 0 equals False."""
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
