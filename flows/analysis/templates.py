"""Parameters that come from metadata: `ekg = "{ekg}"`."""

import re
from collections.abc import Mapping
from typing import Any

from ephyslake.store.errors import InputError

_FIELD = re.compile(r"\{(\w[\w .-]*)\}")


def columns_in(value: object) -> list[str]:
    """The columns that the templates in a value name, at any depth."""
    if isinstance(value, str):
        return _FIELD.findall(value)
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [column for item in value for column in columns_in(item)]
    return []


def fill(value: Any, text: Mapping[str, str]) -> Any:
    """The value with each `{column}` replaced by a recording's metadata `text`."""
    for column in columns_in(value):
        if column not in text:
            raise InputError(
                f"has no value in the metadata column {column}; add it with `ephyslake annotate`"
            )
    if isinstance(value, str):
        return _FIELD.sub(lambda match: text[match[1]], value)
    if isinstance(value, Mapping):
        return {key: fill(item, text) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [fill(item, text) for item in value]
    return value
