"""From what people type to channels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ephyslake.store.errors import InputError, unknown_name

if TYPE_CHECKING:
    from ephyslake.store.model.recording import Recording

# A channel that does not say what it is may be the brain's.
BRAIN_TYPES = ("eeg", "ecog", "seeg", "dbs", "lfp", "unknown")

_NUMBERS = re.compile(r"(\d{1,6})(?:\.0)?(?:\s*[-–:]\s*(\d{1,6}))?")


def positions(text: str) -> range:
    """`7` or `1-5`; empty for anything else."""
    found = _NUMBERS.fullmatch(text.strip())
    return range(int(found[1]), int(found[2] or found[1]) + 1) if found and int(found[1]) else range(0)


def match_names(
    wanted: Iterable[str], names: Sequence[str], *, by_position: bool = False, flag: str = ""
) -> list[str]:
    """Each wanted channel as `names` spells it: padding is ignored, and so is case unless it tells two apart.

    With `by_position`, a number or a range such as `1-5` that is no name counts channels from 1.
    """
    found: list[str] = []
    for item in wanted:
        matches = _named(item, names) or (_counted(item, names) if by_position else [])
        if not matches:
            count = f" ({len(names)} in all)" if by_position else ""
            raise InputError(f"{flag}{': ' * bool(flag)}{unknown_name('channel', item, names)}{count}")
        found += matches
    return list(dict.fromkeys(found))


def find_channels(recording: Recording, wanted: Iterable[str], flag: str) -> list[str]:
    """For methods whose labs count their electrodes: names, labels as written, or positions from 1."""
    names = recording.source.names()
    by_label = {channel.label: name for channel, name in zip(recording.source.channels, names, strict=True)}
    spelled = (item if item in names else by_label.get(item, item) for item in wanted)
    return match_names(spelled, names, by_position=True, flag=flag)


def _named(item: str, names: Sequence[str]) -> list[str]:
    if item in names:
        return [item]
    alike = [name for name in names if name.casefold() in (item.casefold(), item.rstrip(". ").casefold())]
    return alike if len(alike) == 1 else []


def _counted(item: str, names: Sequence[str]) -> list[str]:
    found = []
    for number in positions(item):
        if str(number) in names:
            found.append(str(number))
        elif number <= len(names) and not names[number - 1].isdecimal():
            found.append(names[number - 1])
        else:  # where channels are called 1, 2 and 4, "3" must not become the third
            return []
    return found
