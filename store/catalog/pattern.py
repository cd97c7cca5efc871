"""Metadata from file names: `S{subject}R{run}.edf`, or with folders, `{group}/{subject}_*.set`."""

import re
from pathlib import PurePath

from ephyslake.store.catalog.columns import as_text
from ephyslake.store.errors import UsageError

MAX_LENGTH = 1000
_PART = re.compile(r"\{([^\W\d]\w*)\}|([*?])|([^{}*?]+)")


class NamePattern:
    """A pattern that takes metadata from a file's path.

    A field matches as few characters as it can, and at least one. `*` and `?` are as in a shell.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise UsageError(f"the pattern has {len(text)} characters; the limit is {MAX_LENGTH}")
        self.text = text
        self._levels = [self._parse(level) for level in text.replace("\\", "/").split("/") if level]
        fields = [value for level in self._levels for kind, value in level if kind == "field"]
        if not fields:
            raise UsageError(f"the pattern {text!r} has no field; write it like 'S{{subject}}R{{run}}.edf'")
        as_text(dict.fromkeys(fields))  # refuses a name that no column may have

    def _parse(self, level: str) -> list[tuple[str, str]]:
        """One level of the pattern as parts: ("field", name), ("text", text), ("*", "") or ("?", "")."""
        matches = list(_PART.finditer(level))
        if sum(len(match[0]) for match in matches) != len(level):
            raise UsageError(f"the pattern {self.text!r} has a stray brace; a field looks like {{subject}}")
        parts = []
        for field, wildcard, text in (match.groups() for match in matches):
            if field:
                parts.append(("field", field))
            elif wildcard:
                parts.append((wildcard, ""))
            else:
                parts.append(("text", text))
        return parts

    def match(self, path: PurePath) -> dict[str, str] | None:
        """The fields of a path whose end fits. The extension may be left out, and its letter case is free."""
        names = list(path.parts[-len(self._levels) :])
        if len(names) < len(self._levels):
            return None
        last = self._levels[-1][-1]
        spellings = [path.name, path.stem + path.suffix.lower(), path.stem + path.suffix.upper(), path.stem]
        if last[0] == "field":  # which would swallow the extension
            spellings.insert(0, path.stem)
        for spelling in spellings:
            levels = [
                _fit(level, name) for level, name in zip(self._levels, [*names[:-1], spelling], strict=True)
            ]
            pairs = [pair for level in levels for pair in level or ()]
            if None not in levels and len(set(pairs)) == len(dict(pairs)):  # a repeated field must agree
                return dict(pairs)
        return None


def _fit(parts: list[tuple[str, str]], name: str) -> list[tuple[str, str]] | None:
    """The fields and their values if `name` matches the parts, or None.

    It uses dynamic programming, since a regular expression can take exponential time on a row of fields.
    """
    # fits[i] holds the positions from which parts[i:] can take the rest of the name.
    fits: list[set[int]] = [*(set() for _ in parts), {len(name)}]
    for i in reversed(range(len(parts))):
        kind, text = parts[i]
        last_end = max(fits[i + 1], default=-1)
        if kind == "field":
            fits[i] = set(range(last_end))
        elif kind == "*":  # which may also match nothing
            fits[i] = set(range(last_end + 1))
        else:
            starts = (end - (len(text) or 1) for end in fits[i + 1])
            fits[i] = {start for start in starts if start >= 0 and name.startswith(text, start)}
    if 0 not in fits[0]:
        return None
    fields, position = [], 0
    for (kind, text), following in zip(parts, fits[1:], strict=True):
        least = {"field": 1, "?": 1, "*": 0}.get(kind, len(text))
        end = min(place for place in following if place >= position + least)
        if kind == "field":
            fields.append((text, name[position:end]))
        position = end
    return fields
