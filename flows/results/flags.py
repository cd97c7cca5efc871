"""Stored parameters as flags to paste into a command, and as keywords for Python."""

import re
import shlex
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from ephyslake.analyses.core.cleaning import PRESETS
from ephyslake.store.errors import UsageError


class ChoiceError(UsageError):
    """A request fits several sets of results, or none.

    Each of the `choices` is the keywords that pick a set, and a few words on that set. The error's text has
    them as Python, and `with_flags` as a command takes them.
    """

    def __init__(self, problem: str, choices: Sequence[tuple[Mapping[str, Any], str]]) -> None:
        super().__init__(problem, choices)
        self.problem, self.choices = problem, choices

    def __str__(self) -> str:
        return f"{self.problem}: " + "; ".join(f"`{as_keywords(v)}` ({about})" for v, about in self.choices)

    def with_flags(self) -> UsageError:
        choices = "; ".join(f"`{as_flags(values)}` ({about})" for values, about in self.choices)
        return UsageError(f"{self.problem}: {choices}")


def as_keywords(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={_shortest(name, value)!r}" for name, value in values.items())


def as_flags(values: Mapping[str, Any]) -> str:
    words = []
    for name, value in values.items():
        flag, text = f"--{name.replace('_', '-')}", as_text(_shortest(name, value))
        looks_like_flag = re.match(r"-(?!\.?\d)", text)
        words.append(f"{flag}{'=' if looks_like_flag else ' '}{shlex.quote(text)}")
    return " ".join(words)


def analyze_command(name: str, values: Mapping[str, Any]) -> str:
    """The command that computes an analysis with these parameters, in backticks."""
    return f"`{f'ephyslake analyze LAKE {name} {as_flags(values)}'.rstrip()}`"


def as_text(value: object, between: str = ",") -> str:
    """A value as the text from which `Parameters` reads it back. `between` separates a list's items."""
    if isinstance(value, Mapping):
        return ",".join(f"{key}={as_text(item, '-')}" for key, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        if any(isinstance(item, list | tuple) for item in value):
            between = ";"
        return between.join(map(as_text, value)) or "none"
    if isinstance(value, float):  # a range cannot have an exponent
        return f"{Decimal(repr(value)):f}".removesuffix(".0")
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _shortest(name: str, value: Any) -> Any:
    """A cleaning as a preset and the changes to it, if it has all the fields of one."""
    if name != "clean" or not isinstance(value, str):
        return value
    items, spellings = value.split(","), [value]
    fields = {item.partition("=")[0] for item in items}
    for preset, recipe in PRESETS.items():
        own = recipe.split(",")
        if all(item.partition("=")[0] in fields for item in own):
            spellings.append(",".join([preset, *(item for item in items if item not in own)]))
    return min(spellings, key=len)
