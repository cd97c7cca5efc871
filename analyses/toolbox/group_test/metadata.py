"""Reading people, levels and numbers from the recordings' metadata. `predict` uses this too."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ephyslake.store.errors import InputError, counted, listing, unknown_name

Rows = Mapping[str, Mapping[str, Any]]  # each recording's metadata, by its id; a missing value has no key


def number_in(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def text_of(value: Any) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def level_among(wanted: str, levels: Sequence[str]) -> str | None:
    """The level that is meant: 1 finds 01, unless there is a 1."""
    if wanted in levels:
        return wanted
    number = number_in(wanted)
    return next((level for level in levels if number is not None and number_in(level) == number), None)


def levels_of(rows: Rows, column: str) -> list[str]:
    """A column's different values; numbers by size, and then text."""
    found = {text_of(row[column]) for row in rows.values() if column in row}
    return sorted(found, key=lambda text: (number_in(text) is None, number_in(text) or 0, text))


def chosen_levels(name: str, wanted: Sequence[str], levels: Sequence[str]) -> list[str]:
    chosen = []
    for text in wanted:
        level = level_among(text, levels)
        if level is None:
            raise InputError(unknown_name(f"level of {name}", text, levels))
        if level in chosen:
            raise InputError(f"--levels names {level} twice; give different levels of {name}")
        chosen.append(level)
    return chosen


def is_numeric(rows: Rows, column: str) -> bool:
    """Whether a column holds numbers. A stray word among them must not turn ages into categories."""
    words = {id: row[column] for id, row in rows.items() if number_in(row[column]) is None}
    numbers = {number_in(row[column]) for row in rows.values()} - {None}
    if words and len(numbers) > max(len(set(words.values())), 2):
        strays = listing((f"{id} has {word!r}" for id, word in words.items()), 4)
        raise InputError(
            f"{column} holds numbers, but {strays}; correct or clear it with `ephyslake annotate`"
        )
    return not words


def with_values(rows: Rows, columns: Iterable[str], notes: list[str]) -> Rows:
    """The recordings that have a value in every column. `notes` gains who is left out."""
    for column in columns:
        lacking = [id for id, row in rows.items() if column not in row]
        if len(lacking) == len(rows):
            raise InputError(f"no recording has a value of {column}; set it with `ephyslake annotate`")
        if lacking:
            notes.append(
                f"left out {counted(len(lacking), 'recording')} with no {column}: {listing(lacking, 6)}"
            )
        rows = {id: row for id, row in rows.items() if column in row}
    return rows


def by_person(rows: Rows, notes: list[str]) -> dict[str, list[str]]:
    """Each person's recordings. One without a `subject` counts as a person, and `notes` says so."""
    people: dict[str, list[str]] = {}
    subjects = {text_of(row["subject"]) for row in rows.values() if "subject" in row}
    for id, row in rows.items():
        alone = f"{id} (recording)" if id in subjects else id
        people.setdefault(text_of(row.get("subject", alone)), []).append(id)
    if unnamed := [id for id, row in rows.items() if "subject" not in row]:
        notes.append(
            f"no subject is set for {listing(unnamed, 3)}, so each counts as a different person; "
            "if they are not, this result is wrong: set `subject` with `ephyslake annotate`"
        )
    return dict(sorted(people.items()))


def people_text(count: int, rows: Rows) -> str:
    if not any("subject" in row for row in rows.values()):
        return counted(count, "recording")
    return "1 person" if count == 1 else f"{count} people"
