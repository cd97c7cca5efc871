"""Which events belong to which condition."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import takewhile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.analyses.signal.trials.parameters import split_condition
from ephyslake.store.errors import InputError, UsageError, listing, unknown_name, warn
from ephyslake.store.model.marks import is_bad, is_good
from ephyslake.store.model.recording import Recording

_MOST_BY_DEFAULT = 24
# How MNE names an average of several event types, and a difference of two averages.
_WEIGHTED = re.compile(r"[\d.]+ [×*] (.+)")
_DIFFERENCE = re.compile(r"\((.+)\) - \((.+)\)|(\S+) - (\S+)")


def find_conditions(
    recording: Recording, conditions: Sequence[str] | None
) -> tuple[pd.DataFrame, dict[str, NDArray[np.bool_]]]:
    """The events in order of time, and for each condition by name, which of them are its trials."""
    events = _events(recording)
    if conditions is None:
        return events, _every_label(recording, events)
    found = {}
    for text in conditions:
        name, patterns = (text, [text]) if (events["label"] == text).any() else split_condition(text)
        if name in found:
            raise UsageError(f"two conditions are named {name!r}; pool labels as in {name}=a+b")
        matches = [_matching(recording, events, pattern) for pattern in patterns]
        absent = [pattern for pattern, rows in zip(patterns, matches, strict=True) if not rows.any()]
        if len(absent) == len(patterns):
            known = sorted(set(events["name"]))
            raise InputError(f"{unknown_name('event label', absent[0], known)}; change --conditions")
        if absent:
            warn(f"no event is labelled {listing(absent)}, so condition {name} has only its other labels")
        found[name] = np.logical_or.reduce(matches)
    return events, found


def holds_averages(recording: Recording) -> bool:
    return "n_averaged" in recording.attrs


def is_stored_difference(recording: Recording, label: str) -> bool:
    return holds_averages(recording) and bool(_DIFFERENCE.fullmatch(label))


def time_zeros(recording: Recording) -> NDArray[np.float64]:
    """In a file of epochs or averages, the time of each one's event. Empty for any other recording."""
    starts = recording.attrs.get("trial_tmin_s", recording.attrs.get("tmin_s"))
    return np.empty(0) if starts is None else np.subtract(recording.source.segment_onsets, starts)


def _events(recording: Recording) -> pd.DataFrame:
    """The events, with a column `name` that holds each label in its short form."""
    events = recording.events
    if events.empty:  # epochs that nobody has labelled
        events = pd.DataFrame({"onset": time_zeros(recording), "label": "all"})
    if events.empty:
        raise InputError("it has no events; attach a table of them with `ephyslake annotate --events`")
    names = events["label"].map(short_name) if holds_averages(recording) else events["label"]
    return events.assign(name=names).sort_values("onset", kind="stable", ignore_index=True)


def short_name(label: str) -> str:
    """The name of one of MNE's averages without its weights, which differ from person to person.

    >>> short_name("(0.4 × tone/high/1 + 0.6 × tone/high/2) - (0.5 × click + 0.5 × beep)")
    'tone/high - beep+click'
    """
    if parts := _DIFFERENCE.fullmatch(label):
        return " - ".join(short_name(part) for part in parts.groups() if part)
    terms = [_WEIGHTED.fullmatch(term) for term in label.split(" + ")]
    names = sorted(term[1] for term in terms if term)
    if len(names) < len(terms):
        return label
    levels = zip(*(name.split("/") for name in names), strict=False)
    shared = [tags[0] for tags in takewhile(lambda tags: len(set(tags)) == 1, levels)]
    return "/".join(shared) or "+".join(names)


def _matching(recording: Recording, events: pd.DataFrame, pattern: str) -> NDArray[np.bool_]:
    """Which events a label or glob names.

    An exact label wins. A glob matches no stored difference wave, and no mark unless it is one itself.
    """
    exact = (events["label"] == pattern) | (events["name"] == pattern)
    if exact.any():
        return np.asarray(exact)
    labels = []
    for label, name in set(zip(events["label"], events["name"], strict=True)):
        if (_is_mark(label) and not _is_mark(pattern)) or is_stored_difference(recording, label):
            continue
        if fnmatchcase(label, pattern) or fnmatchcase(name, pattern):
            labels.append(label)
    return np.asarray(events["label"].isin(labels))


def _is_mark(label: str) -> bool:
    return is_bad(label) or is_good(label)


def _every_label(recording: Recording, events: pd.DataFrame) -> dict[str, NDArray[np.bool_]]:
    """The default conditions: one for each label that is no mark."""
    wanted = ~events["label"].map(_is_mark).to_numpy(bool)
    zeros = time_zeros(recording)
    if len(zeros):  # a file of epochs: only the events at their time 0 are conditions
        clock = recording.select(recording.source.names()[:1]).clock
        at_zero = wanted & np.isin(clock.nearest(events["onset"]), clock.nearest(zeros))
        wanted = at_zero if at_zero.any() else wanted
    names = events["name"][wanted].unique().tolist()
    if not names:
        raise InputError("all its events are marks; attach the task's with `ephyslake annotate --events`")
    if len(names) > _MOST_BY_DEFAULT:
        raise InputError(f"it has {len(names)} event labels ({listing(names)}); choose with --conditions")
    ordered = names if holds_averages(recording) else sorted(names)
    return {name: wanted & np.asarray(events["name"] == name) for name in ordered}
