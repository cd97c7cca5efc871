"""People's choice of independent components: the attachment `components`.

It maps a decomposition's fingerprint to a choice, since the numbers mean nothing for any other. The key
`stored` stands for the ICA that came in the recording's own file.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ephyslake.store.errors import InputError

ATTACHMENT, STORED = "components", "stored"


@dataclass(frozen=True)
class Choice:
    """The lab's two lists of 1-based component numbers, and whether the recording is worth analysing."""

    brain: tuple[int, ...] = ()
    preparation: tuple[int, ...] = ()
    usable: bool = True
    notes: str = ""

    @classmethod
    def find(cls, attachment: Mapping[str, Any] | None, fingerprint: str, solver: str) -> "Choice | None":
        saved = (attachment or {}).get(STORED if solver == STORED else fingerprint)
        if saved is None:
            return None
        return cls(tuple(saved["brain"]), tuple(saved["preparation"]), saved["usable"], saved["notes"])

    def saver(self, fingerprint: str, solver: str) -> Callable[[Mapping[str, Any] | None], dict[str, Any]]:
        """A function for `annotate` that adds this choice to those made for other decompositions."""
        lists = {"brain": sorted(set(self.brain)), "preparation": sorted(set(self.preparation))}
        saved = {
            STORED if solver == STORED else fingerprint: {**lists, "usable": self.usable, "notes": self.notes}
        }
        return lambda earlier: {**(earlier or {}), **saved}

    @property
    def both(self) -> tuple[int, ...]:
        return tuple(sorted({*self.brain, *self.preparation}))


def parse_numbers(text: str) -> tuple[int, ...]:
    """Read a list of component numbers: `1, 4 ,7,` gives (1, 4, 7)."""
    words = [word for word in re.split(r"[\s,;]+", text) if word]
    for word in words:
        if not re.fullmatch(r"-?\d{1,9}(\.0*)?", word):
            raise InputError(f"{word!r} is no component number; write whole numbers with commas between")
    return tuple(int(float(word)) for word in words)


def check_numbers(numbers: Iterable[int], count: int) -> None:
    for number in numbers:
        if not 1 <= number <= count:
            raise InputError(f"component {number} is out of range; this decomposition has 1 to {count}")
