"""How the recordings of a cohort line up along a dimension, and which channels are the same."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.store.errors import listing, warn
from ephyslake.store.model.channel_types import numbered_contacts

Positions = NDArray[np.intp]
Labels = NDArray[Any]
# A key in the `encoding` of a padded stack. It tells padding from a recording's own NaN: for each padded
# dimension, it holds each recording's `Axis.sources` by id.
OWN_POSITIONS = "ephyslake_held"
UNKNOWN_TYPE = "unknown"
_INTRACRANIAL = frozenset({"ecog", "seeg", "dbs", "lfp", "contact"})


@dataclass(frozen=True)
class Axis:
    """A joined dimension. For each recording, `sources` gives its own position at each place, or -1.

    Recordings with equal labels share one array in `sources`.
    """

    size: int
    labels: Labels | None
    sources: Sequence[Positions | range]
    complete: bool


def join(dim: str, own: Sequence[Labels | None], sizes: Sequence[int]) -> Axis:
    """Join by label where each recording that has the dimension has unique labels, and else by position."""
    keys = [None if labels is None else _fingerprint(labels) for labels in own]
    distinct = {key: labels for key, labels in zip(keys, own, strict=True) if labels is not None}
    if any(labels is None and size for labels, size in zip(own, sizes, strict=True)):
        return _by_position(sizes, None)
    if len(distinct) == 1:
        return _by_position(sizes, *distinct.values())
    if not distinct or not all(pd.Index(labels).is_unique for labels in distinct.values()):
        return _by_position(sizes, None)
    return _by_label(dim, distinct, keys, sizes)


def _by_position(sizes: Sequence[int], labels: Labels | None) -> Axis:
    places = np.arange(max(sizes))
    by_size = {size: np.where(places < size, places, -1) for size in set(sizes)}
    return Axis(len(places), labels, [by_size[size] for size in sizes], complete=len(by_size) == 1)


def _by_label(
    dim: str, distinct: Mapping[Hashable, Labels], keys: Sequence[Hashable], sizes: Sequence[int]
) -> Axis:
    """Join by label. Text keeps the order in which it first appears, and numbers are sorted."""
    every = np.concatenate(list(distinct.values()))
    first = ~pd.Index(_comparable(every)).duplicated()
    labels = every[first] if every.dtype == object else np.sort(every[first])
    wanted = pd.Index(_comparable(labels))
    found = {key: pd.Index(_comparable(values)).get_indexer(wanted) for key, values in distinct.items()}
    if dim in ("time", "frequency") and len(labels) > max(sizes) and any(map(_has_holes, found.values())):
        warn(
            f"the recordings differ in their {dim} steps, so each is NaN at the others' values; "
            "select those of one rate before averaging"
        )
    found[None] = np.full(len(labels), -1)
    return Axis(len(labels), labels, [found[key] for key in keys], complete=min(sizes) == len(labels))


def _has_holes(sources: Positions) -> bool:
    return bool((np.diff(np.flatnonzero(sources >= 0)) > 1).any())


def _fingerprint(labels: Labels) -> Hashable:
    return tuple(labels.tolist()) if labels.dtype == object else labels.tobytes()


def _comparable(labels: Labels) -> Labels:
    """Labels with floats rounded, since the same frequency by other arithmetic differs in its last bits."""
    return np.round(labels, 9) if labels.dtype.kind == "f" else labels


def names_channels(name: str) -> bool:
    """Whether a dimension or a table's column holds channel names: `channel`, `other_channel` and so on."""
    return name == "channel" or name.endswith("_channel")


def intracranial_labels(types: Sequence[Mapping[str, str]]) -> list[dict[str, str]]:
    """For each recording, new labels for the contacts whose name is a scalp channel's in another.

    `types` gives each recording's channel types by name. A grid's C1 to C6 are not the 10-10 system's.
    """
    pairs: set[tuple[str, str]] = set()
    types = [_with_contacts(own) for own in types]
    for own in types:
        pairs.update(own.items())
    clashes = sorted((name, kind) for name, kind in pairs if kind in _INTRACRANIAL and (name, "eeg") in pairs)
    if clashes:
        warn(
            f"{listing(dict.fromkeys(name for name, _ in clashes), 6)}: on the scalp in some recordings and "
            f'intracranial in others, so they are kept apart, as in "{clashes[0][0]} ({clashes[0][1]})"'
        )
    return [{name: f"{name} ({kind})" for name, kind in clashes if own.get(name) == kind} for own in types]


def _with_contacts(types: Mapping[str, str]) -> Mapping[str, str]:
    """The types, with `contact` for the untyped, numbered contacts of a grid or shaft."""
    if UNKNOWN_TYPE not in types.values():
        return types
    contacts = numbered_contacts(tuple(name for name, kind in types.items() if kind == UNKNOWN_TYPE))
    return {**types, **dict.fromkeys(contacts, "contact")}


def relabelled(names: Labels, new: Mapping[str, str]) -> Labels:
    if not new:
        return names
    return np.array([new.get(name, name) for name in names.flat], object).reshape(names.shape)


def agreed_type(kinds: Iterable[str]) -> str | None:
    """The one type that the recordings give a channel, or None if they differ. Unknown agrees with any."""
    known = set(kinds) - {UNKNOWN_TYPE, ""}
    return None if len(known) > 1 else next(iter(known), UNKNOWN_TYPE)
