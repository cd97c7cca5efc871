"""Metadata values as the levels of a factor. Planning imports this module, so it needs no array library."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from ephyslake.store.errors import UsageError, unknown_name


def text(value: Any) -> str:
    """A metadata value as a label; empty if it is missing."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        return "" if math.isnan(value) else f"{value:.15g}"
    return "" if value is None or str(value) == "<NA>" else str(value).strip()


def natural(label: str) -> list[Any]:
    """A sort key that puts 2 before 10."""
    return [(int(part), part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", label))]


def level_of(metadata: Mapping[str, Any], factors: Sequence[str]) -> str:
    """A recording's level, with the factors' values joined by `+`. It is empty if a factor has no value."""
    parts = [text(metadata.get(column)) for column in factors]
    return "+".join(parts) if all(parts) else ""


def find_level(name: str, levels: Collection[str], factor: str) -> str:
    found = [name] if name in levels else [known for known in levels if _same_number(known, name)]
    if len(found) != 1:
        raise UsageError(unknown_name(f"{factor} level", name, levels))
    return found[0]


def _same_number(a: str, b: str) -> bool:
    try:
        return float(a) == float(b)
    except ValueError:
        return False
