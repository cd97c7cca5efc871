"""The named values of a MAT or HDF5 file, and which of them is the signal."""

import fnmatch
import math
import re
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.files.ondisk import Array, is_array, whole
from ephyslake.store.files.tables import fold
from ephyslake.store.readers.labels import decode

ATTRIBUTE = "@"
RATES = frozenset(
    fold(name) + ending
    for name in [
        "fs",
        "sf",
        "sr",
        "sfreq",
        "srate",
        "sfrequency",
        "fsample",
        "fsamp",
        "rate",
        "samplerate",
        "samplingrate",
        "samprate",
        "sampfreq",
        "samplefreq",
        "samplingfreq",
        "samplefrequency",
        "samplingfrequency",
        "samplespersecond",
    ]
    for ending in ("", "hz")
)
LABELS = frozenset(
    [
        "colheaders",
        "label",
        "labels",
        "channels",
        "channel",
        "channelnames",
        "channellabels",
        "chans",
        "clab",
        "chnames",
        "chlabels",
        "channames",
        "chanlabels",
        "electrodenames",
        "electrodelabels",
        "electrodes",
        "names",
    ]
)
UNITS = frozenset({"unit", "units", "physicalunit", "physicalunits", "dataunit", "dataunits"})
_TIME_NAME = re.compile(
    r"(?:ts|t|tt|tvec|taxis|times?|time(?:vec|vector|axis|base|points)|timestamps?(?:vector)?|elapsedtime|)"
    r"(?:in)?(?P<unit>s|sec|secs|seconds|ms|msec|milliseconds|us|μs|microseconds|ns|min|minutes|hours|)"
)
_TIME_UNITS = {
    f"({prefix})(s|secs?|seconds?)": seconds
    for prefix, seconds in {"": 1.0, "m|milli": 1e-3, "u|μ|micro": 1e-6, "n|nano": 1e-9}.items()
} | {"min(ute)?s?": 60.0, "h|hours?": 3600.0}
_NEVER_SIGNALS = RATES | LABELS | UNITS | {"epochscore", "channelindices", "samplestampvector"}
# Structs whose `rate`, `unit`, `label` and `time` are not the signal's.
_OTHER_SUBJECT = re.compile(
    r"(?i)(?<![a-z])(stim|event|marker|mrk|trig|annot|video|camera|screen|display|audio|sound|filter|behav)"
)
_FEWEST_TIMES = 10
_MINOR_SHARE, _MINOR_LENGTH = 0.05, 1000
_NOTABLE_LENGTH = 100
_MOST_DESCRIBING = 1 << 17


def time_unit(name: str) -> float | None:
    """Seconds in the unit that a time vector's name states, 0 if it states none; None for other names."""
    bare = fold(name)
    found = _TIME_NAME.fullmatch(bare)
    if not found or bare in ("", "in", "s", "ms", "us", "ns", "min", "ins"):
        return None
    # In `times`, the s is a plural; in `time_s` and `time (s)`, a unit.
    if re.search(r"[\W_]s\W*$", name, re.IGNORECASE):
        return 1.0
    return seconds_in(found["unit"]) or 0.0


def seconds_in(unit: str) -> float | None:
    """The unit that a text such as `ms` or `seconds since 1970` begins with; None for `samples`."""
    word = fold(next(iter(unit.split()), ""))
    return next((seconds for form, seconds in _TIME_UNITS.items() if re.fullmatch(form, word)), None)


def long_axes(array: Array) -> tuple[int, ...]:
    return tuple(length for length in array.shape if length != 1)


def texts(value: Any) -> list[str] | None:
    """Text, or a list of it, however the file nests or encodes it."""
    if isinstance(value, str | bytes):
        return [decode(value).rstrip("\0") if isinstance(value, bytes) else value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "SUO":
        value = value.ravel().tolist()
    if not isinstance(value, list) or not value:
        return None
    parts = [texts(item) for item in value]
    return None if None in parts else [text for part in parts for text in part or ()]


def number(value: Any) -> float | None:
    """One finite number: a scalar, text such as `256 Hz`, or an array that repeats one value."""
    if (words := texts(value)) is not None:
        found = re.fullmatch(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(?:hz)?\s*", words[0], re.IGNORECASE)
        value = found[1] if found and len(set(words)) == 1 else None
    elif is_array(value) and value.shape:
        distinct = np.unique(whole(value)).tolist() if math.prod(value.shape) <= _MOST_DESCRIBING else []
        value = distinct[0] if len(distinct) == 1 else None
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return None


class Variables:
    """Values by path: `group/name` or `struct/field`, and `group/name@attribute`."""

    def __init__(self, values: Mapping[str, Any], separator: str = "/") -> None:
        self.values, self.separator = values, separator
        self._owned: dict[str, dict[str, list[str]]] = {}
        for path in values:
            self._owned.setdefault(_owner(path), {}).setdefault(fold(leaf(path)), []).append(path)
        self.arrays = [
            path
            for path, value in values.items()
            if ATTRIBUTE not in path
            and is_array(value)
            and value.dtype.kind in "iufb"
            and 0 not in value.shape
            and 1 <= len(long_axes(value)) <= 3
        ]
        self._times = [
            path
            for path in self.arrays
            if len(long_axes(values[path])) == 1 and time_unit(leaf(path)) is not None
        ]
        # A header struct may describe any signal, but what lies beside one says nothing about another.
        signals = self.candidates()
        others = self._owned.keys() - {*map(_owner, signals), *self.arrays}
        self._headers = sorted(owner for owner in others if not _OTHER_SUBJECT.search(owner))

    def shown(self, path: str) -> str:
        return path.replace("/", self.separator)

    def describe(self, paths: Sequence[str]) -> str:
        def one(path: str) -> str:
            shape = self.values[path].shape if is_array(self.values[path]) else None
            return self.shown(path) + (f" ({'×'.join(map(str, shape))})" if shape else "")

        return listing(map(one, paths), 20)

    def near(self, path: str, names: Set[str]) -> Iterator[list[str]]:
        """Paths with one of these names, in groups from the nearest to `path` to the farthest."""
        yield self._named(path, names)
        own, owner = fold(leaf(path)), path
        yield self._named(
            _owner(path), {own + name for name in names} | {name + own for name in names}
        )  # fs_lfp
        while owner:
            owner = _owner(owner)
            yield self._named(owner, names)
        yield [other for header in self._headers for other in self._named(header, names)]

    def _named(self, owner: str, names: Set[str]) -> list[str]:
        owned = self._owned.get(owner, {})
        return [path for name in sorted(owned.keys() & names) for path in owned[name]]

    def time_vectors(self, path: str) -> list[str]:
        """The vectors named like times that are as long as an axis of `path`, the nearest first."""
        shape = long_axes(self.values[path])
        # A few times are those of events, even if there are as many as channels.
        lengths = {length for length in shape if length >= _FEWEST_TIMES or length == max(shape)}
        fitting = [
            other
            for other in self._times
            if other != path
            and long_axes(self.values[other])[0] in lengths
            and (path.startswith(f"{_owner(other)}/") or not _OTHER_SUBJECT.search(_owner(other)))
        ]
        return sorted(fitting, key=lambda other: _owner(other) != _owner(path))

    def candidates(self, excluded: Sequence[str] = ()) -> list[str]:
        """The arrays that could be the signal: none that describes one, or is short beside another."""
        lengths = self._lengths(excluded)
        least = min(_MINOR_LENGTH, _MINOR_SHARE * max(lengths.values(), default=0))
        return [path for path, length in lengths.items() if length >= least or self._has_own_rate(path)]

    def warn_of_others(self, read: Sequence[str]) -> None:
        if others := [path for path, length in self._lengths(read).items() if length >= _NOTABLE_LENGTH]:
            warn(f"left out {self.describe(others)}; to read other variables, give --variable")

    def _lengths(self, excluded: Sequence[str]) -> dict[str, int]:
        others = {*self._times, *excluded}
        paths = [
            path for path in self.arrays if fold(leaf(path)) not in _NEVER_SIGNALS and path not in others
        ]
        return {path: max(self.values[path].shape) for path in sorted(paths, key=natural)}

    def _has_own_rate(self, path: str) -> bool:
        is_alone = _owner(path) != "" and fold(leaf(path)) in ("data", "signal", "samples", "values")
        return bool(self._named(path, RATES) or (is_alone and self._named(_owner(path), RATES)))

    def chosen(self, wanted: Sequence[str]) -> list[str]:
        """What `--variable` names: a path, a bare name, a group, or a pattern with `*`."""
        paths = []
        for word in wanted:
            name = word.replace(self.separator, "/").strip("/")
            tests = (
                [path for path in self.arrays if path == name],
                [path for path in self.candidates() if path.startswith(f"{name}/")],
                [path for path in self.arrays if name.lower() in (path.lower(), leaf(path).lower())],
                [path for path in self.candidates() if fnmatch.fnmatchcase(path, name)],
            )
            found = next(filter(None, tests), [])
            if not found:
                raise InputError(
                    f"has no array of real numbers named {word!r}; "
                    f"--variable can be {self.describe(self.arrays)}"
                )
            paths += found
        return list(dict.fromkeys(paths))


def leaf(path: str) -> str:
    return path.rpartition("/")[2].rpartition(ATTRIBUTE)[2]


def _owner(path: str) -> str:
    return path[: max(0, len(path) - len(leaf(path)) - 1)]


def natural(name: str) -> list[tuple[str, int]]:
    """A key that sorts `Ch2` before `Ch10`."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d{0,18})", name.lower())]
