"""Metadata columns. Values are stored as text, and a column that holds only numbers is read as numbers."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ephyslake.store.errors import UsageError

ALWAYS_TEXT = ("subject", "session")
BUILT_IN = ("id", "format", "n_channels", "sfreq", "duration_s", "n_segments", "source", "version")
DERIVED = ("derived_by", "derived_from")
# Beyond 15 digits a float would change the value.
_NUMBER = re.compile(r"[+-]?(\d{1,15}(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_MAX_LENGTH = 10_000


def to_number(text: str) -> int | float | None:
    if not _NUMBER.fullmatch(text):
        return None
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def numeric_columns(rows: Iterable[Mapping[str, str]]) -> set[str]:
    """The columns in which every value is a number."""
    values: dict[str, set[str]] = {}
    for row in rows:
        for column, text in row.items():
            values.setdefault(column, set()).add(text)
    return {
        column
        for column, texts in values.items()
        if column not in ALWAYS_TEXT and None not in map(to_number, texts)
    }


def typed(row: Mapping[str, str], numeric: Collection[str]) -> dict[str, Any]:
    """A row with the values of its `numeric` columns as numbers."""
    return {column: to_number(text) if column in numeric else text for column, text in row.items()}


def as_text(metadata: Mapping[str, Any]) -> dict[str, str]:
    """Metadata as the text that is stored, with its names checked. None and NaN become empty text."""
    texts = {}
    for column, value in metadata.items():
        is_missing = value is None or value != value  # only NaN differs from itself
        name, text = str(column).strip(), "" if is_missing else str(value).strip()
        if not name or name in ("id", "recording", *DERIVED):
            raise UsageError(f"{name!r} cannot name a metadata column; choose another name")
        if max(len(name), len(text)) > _MAX_LENGTH:
            raise UsageError(f"metadata column {name[:40]!r} holds over {_MAX_LENGTH} characters; shorten it")
        texts[name] = text
    return texts


def merged(old: Mapping[str, str], new: Mapping[str, str]) -> dict[str, str]:
    """The old metadata updated by the new. An empty value clears its column."""
    return {column: text for column, text in {**old, **new}.items() if text}
