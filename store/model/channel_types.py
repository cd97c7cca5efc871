"""What channels are: the type that a label suggests, which record the brain, and which are bipolar."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

from ephyslake.store.model.channel_names import site_name
from ephyslake.store.model.units import UNKNOWN, standard_unit

if TYPE_CHECKING:
    from ephyslake.store.model.source import Channel

BRAIN_TYPES = ("eeg", "ecog", "seeg", "dbs", "lfp")
TYPES = (*BRAIN_TYPES, "eog", "ecg", "emg", "resp", "temperature", "gsr", "stim", "misc", "unknown")

# The rows of the 10-05 system, and Neuroscan's cerebellar sites.
_ROWS = "fp|afp|aff|af|ffc|fft|fcc|fc|ftt|ft|f|ccp|cpp|cp|cb|c|ttp|tpp|tp|t|ppo|poo|po|p|oi|o|i"
_SITE = rf"(?:{_ROWS})(?:z|10|[1-9])h?"
_EAR = "[am][12]"
_PATTERNS = {
    "stim": r"(status|trig(ger)?s?( ?\d+)?|sti ?\d+|stim)$",
    "eog": rf"[hvlr]?eog|(loc|roc)\b|e[12][-:]{_EAR}$",
    "ecg": r"e[ck]g",
    # With a number, LAT and RAT are also depth contacts.
    "emg": r"emg|chin|submental|(left|right|[lr])?[-_ ]?(legs?|tib(ialis)?)[lr]?(?![a-z])|[lr]at$",
    "ecog": r"ecog",
    "seeg": r"seeg",
    "eeg": rf"eeg|{_SITE}({_EAR})?($|[-:_/ ])",
    "resp": r"resp|(air|c)?[-_ ]?flow|(nasal|cannula|therm(istor)?|thor(ax)?|chest|abdo?(men)?)(?![a-z])",
    "temperature": r"temp\b",
    "gsr": r"(gsr|eda)\d?\b",
    "misc": r"(snore|snoring|s[ap]o2|pleth|pulse|(body ?)?position|light|photic)(?![a-z])",
}
_IMPEDANCE = re.compile(r"\bimp(\b|[eé]d)")
_MIDLINE = re.compile(r"fpz|fz|cz|pz|oz|fp[12]")
_AGAINST_EAR = re.compile(rf"(eeg )?{_SITE}[-:_/ ]?{_EAR}$")
_NUMBERED = re.compile(r"(.*?)[-_ ]?(\d{1,6})")
_AUXILIARY = re.compile(r"(exg|ex|dc|aux|x|pg|adc|ain|bip|erg|ana(log)?|in|bp|mark(er)?|event)[-_ ]?\d*\b")
_FEWEST_CONTACTS, _FEWEST_IN_CAP = 8, 2


def channel_types(labels: Sequence[str]) -> list[str]:
    """MNE's word for each label, or `unknown`.

    `C3` is EEG only in a scalp montage, since grids and depth electrodes number their contacts so too.
    """
    bare = [label.lower().strip(" .") for label in labels]
    sites = [site_name(label) for label in bare]
    numbers = _numbers_by_prefix(sites)
    on_scalp = _is_scalp_montage(bare, sites, numbers)
    types = []
    for label, site in zip(bare, sites, strict=True):
        kind = _type(label)
        if kind == "eeg" and not label.startswith("eeg"):
            # No row of a cap goes beyond 10.
            if not on_scalp or max(numbers.get(site.rstrip("0123456789"), {0})) > 10:
                kind = "unknown"
        elif kind == "unknown" and on_scalp and label in ("e1", "e2") and numbers["e"] <= {1, 2}:
            kind = "eog"
        types.append(kind)
    return types


@lru_cache(maxsize=4096)
def _type(label: str) -> str:
    if _IMPEDANCE.search(label):
        return "misc"
    # Clinical systems put EEG or POL before every label, as in `EEG EKG1-REF`.
    rest = re.sub(r"^(eeg|pol) +", "", label)
    if rest != label and _type(rest) not in ("eeg", "ecog", "seeg", "unknown"):
        return _type(rest)
    return next((kind for kind, pattern in _PATTERNS.items() if re.match(pattern, label)), "unknown")


def _numbers_by_prefix(sites: Sequence[str]) -> dict[str, set[int]]:
    numbers = defaultdict(set)
    for site in sites:
        if found := _NUMBERED.fullmatch(site):
            numbers[found[1]].add(int(found[2]))
    return numbers


def _is_scalp_montage(labels: Sequence[str], sites: Sequence[str], numbers: dict[str, set[int]]) -> bool:
    if any(_MIDLINE.fullmatch(site) for site in sites) or any(map(_AGAINST_EAR.match, labels)):
        return True
    # Contacts count from 1, so a lone pair such as C3 and C4 lies on the two sides of a head.
    pairs = ({3, 4}, {7, 8}, {9, 10}, {3, 4, 7, 8})
    return any(numbers.get(row) in pairs for row in ("af", "f", "c", "tp", "p"))


def brain_positions(channels: Sequence[Channel]) -> list[int]:
    """The positions of the channels that record the brain.

    A channel of unknown type counts if it is one of many numbered contacts, or if there is no cap beside it.
    """
    typed = [n for n, channel in enumerate(channels) if channel.type in BRAIN_TYPES and _in_volts(channel)]
    untyped = {
        n: re.sub(r"^pol +|[-_ ]+(ref|org|avg)$", "", channel.label.lower().strip(" ."))
        for n, channel in enumerate(channels)
        if channel.type == "unknown" and _in_volts(channel)
    }
    possible = [n for n, label in untyped.items() if not _AUXILIARY.match(label)]
    contacts = [n for n in possible if _NUMBERED.fullmatch(untyped[n])]
    if len(contacts) >= _FEWEST_CONTACTS:
        return sorted(typed + contacts)
    if len(typed) >= _FEWEST_IN_CAP:
        return typed
    return sorted(typed + possible) or list(untyped)


def _in_volts(channel: Channel) -> bool:
    return standard_unit(channel.unit)[0] in ("V", UNKNOWN)


@lru_cache(maxsize=64)
def numbered_contacts(names: tuple[str, ...]) -> list[str]:
    """The names in series that count 1, 2, 3 and on, as the contacts of a grid or shaft do."""
    numbers = _numbers_by_prefix(names)
    series = ((name, _NUMBERED.fullmatch(name)) for name in names)
    return [name for name, found in series if found and numbers[found[1]] >= {1, 2, 3}]


def is_ear(name: str) -> bool:
    """Whether a channel is a mastoid or an ear lobe."""
    return bool(re.fullmatch(_EAR, site_name(name)))


def bipolar_sites(names: Sequence[str]) -> dict[str, tuple[str, str]]:
    """The two sites of each channel that is a difference of two electrodes, such as `Fp1-F7` or `C3-M2`.

    Three or more channels that are all against the same electrode share a reference, and are not bipolar.
    """
    pairs = {name: pair for name in names if (pair := _two_sites(name))}
    if len(pairs) >= 3 and len({second for _, second in pairs.values()}) == 1:
        return {}
    return pairs


def _two_sites(name: str) -> tuple[str, str] | None:
    text = re.sub(r"^(s?eeg|ecog|pol)[\s_:.-]+", "", name.strip().casefold())
    if found := re.fullmatch(rf"({_SITE}|{_EAR}) ?[-:_/ ] ?({_SITE}|{_EAR})(-\d)?", text):
        return found[1], found[2]
    if found := re.fullmatch(rf"({_SITE})({_EAR})", text):
        return found[1], found[2]
    if found := re.fullmatch(r"([a-z][a-z'_ ]*)(\d+) ?- ?(\1)?(\d+)", text):
        prefix, first, repeated, second = found.groups()
        # A second channel with the label LA5 is named LA5-2, so the short form must count on by one.
        if repeated or int(second) == int(first) + 1:
            return prefix + first, prefix + second
    return None
