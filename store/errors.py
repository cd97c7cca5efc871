"""Errors and warnings. A message names the item, the cause and the way out, on one line."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class EphyslakeError(Exception):
    """The base of every error that ephyslake raises on purpose."""


class UsageError(EphyslakeError, ValueError):
    """The request is wrong, whatever the data: a bad flag, parameter, query or lake."""


class EmptySelectionError(UsageError):
    """No recording was selected."""


class UndeclaredError(UsageError):
    """An analysis reads something that is not part of its key, so that its result could go stale."""


class InputError(EphyslakeError, ValueError):
    """One file or recording cannot be used as it is. Trying again will not help."""


class DamageError(EphyslakeError):
    """Stored data are missing or do not match their checksums."""


class StorageError(EphyslakeError, OSError):
    """The disk or the object store failed. Trying again may help."""


class Skip(InputError):
    """An analysis does not apply to a recording. The run records `code` and counts no failure."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"


class EphyslakeWarning(UserWarning):
    """The work was done, but there is something that its user should know."""


# `warnings.catch_warnings` is shared by all threads, so it cannot tell one item's warnings from another's.
_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


def warn(message: str) -> None:
    """Warn the user: through the current item's record inside a run, else as a Python warning."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, EphyslakeWarning, stacklevel=3)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather the messages given to `warn` in this thread."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short where there are many."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return (", ".join(texts[:most]) or "none") + more


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones, with the nearest of them."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    hint = f" (did you mean {by_folded[nearest[0]]!r}?)" if nearest else ""
    return f"unknown {kind} {name!r}{hint}; known: {listing(by_folded.values(), 40)}"
