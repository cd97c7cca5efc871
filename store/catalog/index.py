"""The catalog: a copy of a folder's entries in one file, checked against the folder at every use."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from ephyslake.store.catalog.documents import seal, unseal
from ephyslake.store.errors import DamageError
from ephyslake.store.storage import Storage

# Reading this many entries one by one costs less than writing the catalog again.
_SAVE_FROM = 16


class Listing(NamedTuple):
    documents: dict[str, Any]
    damaged: list[str]


def read_entries(
    storage: Storage,
    folder: str,
    *,
    choose: Callable[[Iterable[str]], Iterable[str]] = sorted,
    trust: bool = True,
    save: bool = True,
) -> Listing:
    """The chosen JSON files of a folder, by name. With `trust=False` the catalog is not used."""
    path = f"catalog/{folder.removeprefix('entries/').replace('/', '.')}.json"
    known: dict[str, Any] = {}
    if trust:
        with suppress(OSError, DamageError):
            known = unseal(storage.read(path), path)
    stats = storage.files(folder)
    fresh, damaged, misses = {}, [], 0
    for name in choose(name for name in stats if name.endswith(".json") and not name.startswith(".")):
        stamp = list(stats[name])
        if name in known and known[name][0] == stamp:
            fresh[name] = known[name]
            continue
        misses += 1
        try:
            fresh[name] = [stamp, unseal(storage.read(f"{folder}/{name}"), name)]
        except FileNotFoundError:  # collected since the listing
            pass
        except DamageError:
            damaged.append(name)
    if save and trust and misses >= _SAVE_FROM:
        with suppress(OSError):  # a read-only lake works without
            storage.replace(path, seal(fresh))
    return Listing({name: document for name, (_, document) in fresh.items()}, damaged)
