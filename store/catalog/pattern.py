"""Metadata from file names: `S{subject}R{run}.edf`, or with folders, `{group}/{subject}_*.set`."""

import re
from pathlib import PurePath

from ephyslake.store.catalog.columns import as_text
from ephyslake.store.errors import UsageError

MAX_LENGTH = 1000
_PART = re.compile(r"\{([^\W\d]\w*)\}|([*?])|([^{}*?]+)")


class NamePattern:
    """A field takes as few characters as it can, and at least one. `*` and `?` are as in a shell."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise UsageError(f"the pattern has {len(text)} characters; the limit is {MAX_LENGTH}")
        self.text = text
        self._levels = [self._parse(level) for level in text.replace("\\", "/").split("/") if level]
        fields = [value for level in self._levels for kind, value in level if kind == "field"]
        if not fields:
            raise UsageError(f"the pattern {text!r} has no field; write it like 'S{{subject}}R{{run}}.edf'")
        as_text(dict.fromkeys(fields))

    def _parse(self, level: str) -> list[tuple[str, str]]:
        matches = list(_PART.finditer(level))
        if sum(len(match[0]) for match in matches) != len(level):
            raise UsageError(f"the pattern {self.text!r} has a stray brace; a field looks like {{subject}}")
        return [("field", m[1]) if m[1] else (m[2], "") if m[2] else ("text", m[3]) for m in matches]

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
    """By a table, not a regular expression, which could take for ever on a row of fields."""
    # fits[i] holds the positions from which parts[i:] can take the rest of the name.
    fits: list[set[int]] = [*(set() for _ in parts), {len(name)}]
    for i in reversed(range(len(parts))):
        kind, text = parts[i]
        if kind in ("field", "*"):
            fits[i] = set(range(max(fits[i + 1], default=-1) + (kind == "*")))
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
