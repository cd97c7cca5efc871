"""The one grammar in which people name channels.

Each item of a list is tried as these, and the first that fits wins:

1. a channel's name, or its label as the file wrote it (`Cz..`);
2. the same in another letter case, or without padding;
3. a position from 1, or a range of them (`7`, `1-5`);
4. a type (`eeg`, `ecg`), `brain` for all brain channels, or `vertex` for the channel nearest to Cz;
5. a glob (`O*`, `LA[1-4]`);
6. an electrode's site, if one channel has it: `C3` finds `EEG C3-A2`.

`all` on its own asks for the default. Planning imports this module, so it loads no array library.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase

from ephyslake.store.errors import InputError, listing, unknown_name

_NUMBERS = re.compile(r"(\d{1,6})(?:\.0)?(?:\s*[-–:]\s*(\d{1,6}))?")


def positions(text: str) -> range:
    """The numbers that `7` or `1-5` stands for; empty for any other text."""
    found = _NUMBERS.fullmatch(text.strip())
    if not found or int(found[1]) == 0:
        return range(0)
    return range(int(found[1]), int(found[2] or found[1]) + 1)


def site_name(name: str) -> str:
    """The electrode that a channel is named after: `c3` for `EEG C3-A2`."""
    text = re.sub(r"^eeg[\s_:.-]*(?=[a-z])", "", name.strip().casefold())
    site = re.split(r"[\s_:/.(-]", text)[0]
    joined = re.fullmatch(r"([a-z]+(?:\d+|z))(?:[am][12]|ref|avg)", site)
    return joined[1] if joined else site


def _unpadded(name: str) -> str:
    return name.strip(" .").casefold()


def _compact(name: str) -> str:
    return "".join(_unpadded(name).removeprefix("eeg").split())


def _by_spelling(names: Sequence[str], spell: Callable[[str], str]) -> dict[str, list[str]]:
    index = defaultdict(list)
    for name in names:
        index[spell(name)].append(name)
    return dict(index)


class ChannelNames:
    """Finds channels among `names`. Labels, types and the brain channels are optional."""

    def __init__(
        self,
        names: Sequence[str],
        labels: Sequence[str] = (),
        types: Sequence[str] = (),
        brain: Callable[[], Sequence[str]] = tuple,
    ) -> None:
        self._names, self._types, self._brain = list(names), types, brain
        self._known = set(names)
        self._by_label = dict(zip(labels, names, strict=False))

    def choose(self, wanted: str | Iterable[str] | None, flag: str = "") -> list[str] | None:
        """The channels that a request names, or None if it leaves the choice to the default."""
        items = _as_items(wanted)
        if not items or (len(items) == 1 and items[0].casefold() == "all" and not self.named(items[0])):
            return None
        return self.find(items, flag)

    def find(self, wanted: str | Iterable[str] | None, flag: str = "") -> list[str]:
        """The channels that the items name, in their order and each once. An unknown item is an error."""
        found: list[str] = []
        for item in _as_items(wanted):
            fits = self.matches(item)
            if not fits:
                raise InputError(f"{flag}: {self._why_not(item)}" if flag else self._why_not(item))
            found += fits
        return list(dict.fromkeys(found))

    def matches(self, item: str) -> list[str]:
        """The channels that one item names; empty if it names none."""
        for rule in (self.named, self._counted, self._of_kind, self._globbed, self._at_site):
            if found := rule(item):
                return found
        return []

    def closest(self, written: Sequence[str]) -> list[list[str]]:
        """For each name in a side file, the channels that fit it best. It is never read as a pattern."""
        # Only the channels lose their reference: a written `C3-A1` is not `C3-A2`.
        spellings: list[tuple[Callable[[str], str], ...]] = [
            (str, str),
            (_unpadded, _unpadded),
            (_compact, _compact),
            (_compact, site_name),
        ]
        indexes = [(spell, _by_spelling(self._names, own)) for spell, own in spellings]
        return [
            next((index[spell(name)] for spell, index in indexes if spell(name) in index), [])
            for name in written
        ]

    def named(self, item: str) -> list[str]:
        """The one channel that has this name or label, if there is one."""
        if item in self._known:
            return [item]
        if item in self._by_label:
            return [self._by_label[item]]
        alike = [name for name in self._names if _unpadded(name) == _unpadded(item)]
        return alike if len(alike) == 1 else []

    def _counted(self, item: str) -> list[str]:
        """The channels that a position or a range of positions names."""
        found = []
        for number in positions(item):
            if str(number) in self._known:
                found.append(str(number))
            elif number <= len(self._names) and not self._names[number - 1].isdecimal():
                found.append(self._names[number - 1])
            else:  # where channels are called 1, 2 and 4, "3" must not become the third
                return []
        return found

    def _of_kind(self, item: str) -> list[str]:
        """The channels that a type, `brain` or `vertex` names."""
        word = item.casefold()
        if word == "brain":
            return list(self._brain())
        if word == "vertex":
            from ephyslake.store.model.positions import nearest_to_vertex

            return [nearest_to_vertex(self._brain() or self._names)]
        return [name for name, kind in zip(self._names, self._types, strict=False) if kind == word]

    def _globbed(self, item: str) -> list[str]:
        if not any(sign in item for sign in "*?["):
            return []
        return [name for name in self._names if fnmatchcase(name.casefold(), item.casefold())]

    def _at_site(self, item: str) -> list[str]:
        (fits,) = self.closest([item])
        return fits if len(fits) == 1 else []

    def _why_not(self, item: str) -> str:
        """The error message for an item that names no channel."""
        (fits,) = self.closest([item])
        if len(fits) > 1:
            return f"unknown channel {item!r}: it may be {listing(fits)}; write it in full"
        count = f" ({len(self._names)} in all)" if positions(item) else ""
        return unknown_name("channel", item, self._names) + count


def _as_items(wanted: str | Iterable[str] | None) -> list[str]:
    if wanted is None:
        return []
    return [wanted] if isinstance(wanted, str) else [str(item) for item in wanted]
