"""Reading a folder of entries quickly, through the catalog.

The catalog is a copy of the folder's entries in one file. It is checked against the folder at every use.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from ephyslake.store.catalog.documents import from_checked_json, to_checked_json
from ephyslake.store.errors import DamageError
from ephyslake.store.storage import Storage

# Reading this many entries one by one costs less than writing the catalog again.
_SAVE_FROM = 16


class Listing(NamedTuple):
    """The entries of a folder by file name, and the names of those that fail their checksum."""

    documents: dict[str, Any]
    damaged: list[str]
    stamped: dict[str, Any]  # by file name, [the file's stamp, its document], as the catalog holds them


def read_entries(
    storage: Storage,
    folder: str,
    *,
    choose: Callable[[Iterable[str]], Iterable[str]] = sorted,
    trust: bool = True,
    save: bool = True,
    trust_tags: bool = False,
    earlier: Listing | None = None,
) -> Listing:
    """Read the JSON files of a folder that `choose` picks by name.

    With `trust=False` the catalog is not used, unless `trust_tags` allows it on a storage that tags each file
    by its content, as S3 does. Files that have not changed since an `earlier` listing are not read again.
    `save` allows the catalog to be written anew.
    """
    path = f"catalog/{folder.removeprefix('entries/').replace('/', '.')}.json"
    known = earlier.stamped if earlier else {}
    if trust:
        known = _catalog(storage, path)
    stats = storage.files(folder)
    if trust_tags and not known and stats and all(stat.tag for stat in stats.values()):
        known = _catalog(storage, path)
    stamps = {name: [*stat] if stat.tag else [stat.size, stat.modified] for name, stat in stats.items()}
    names = list(choose(name for name in stats if name.endswith(".json") and not name.startswith(".")))
    new = [name for name in names if name not in known or known[name][0] != stamps[name]]
    contents = storage.each(partial(read_if_there, storage), [f"{folder}/{name}" for name in new])
    read = dict(zip(new, contents, strict=True))
    stamped, damaged = {}, []
    for name in names:
        if name not in read:
            stamped[name] = known[name]
        elif (data := read.pop(name)) is not None:  # else it was collected since the listing
            try:
                stamped[name] = [stamps[name], from_checked_json(data, name)]
            except DamageError:
                damaged.append(name)
    if save and trust and len(new) >= _SAVE_FROM:
        with suppress(OSError):  # a read-only lake works without
            storage.replace(path, to_checked_json(stamped))
    return Listing({name: document for name, (_, document) in stamped.items()}, damaged, stamped)


def _catalog(storage: Storage, path: str) -> dict[str, Any]:
    with suppress(OSError, DamageError):
        return dict(from_checked_json(storage.read(path), path))
    return {}


def read_if_there(storage: Storage, path: str) -> bytes | None:
    try:
        return storage.read(path)
    except FileNotFoundError:
        return None
