"""Text in headers, and what a channel's label says about its type."""

import re
from functools import lru_cache

_TYPES = {
    "stim": r"(status|trig(ger)?s?( ?\d+)?|sti ?\d+|stim)$",
    "eog": r"[hvlr]?eog|(loc|roc)\b|e[12][-:][am][12]$",
    "ecg": r"e[ck]g",
    # With a number, LAT and RAT are also depth contacts.
    "emg": r"emg|chin|submental|(left|right|[lr])?[-_ ]?(legs?|tib(ialis)?)[lr]?(?![a-z])|[lr]at$",
    "ecog": r"ecog",
    "seeg": r"seeg",
    "eeg": r"eeg|(fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i)(z|10|[1-9])h?($|[-:_ ])",
    "resp": r"resp|(air|c)?[-_ ]?flow|(nasal|cannula|therm(istor)?|thor(ax)?|chest|abdo?(men)?)(?![a-z])",
    "temperature": r"temp\b",
    "gsr": r"(gsr|eda)\d?\b",
    "misc": r"(snore|snoring|s[ap]o2|pleth|pulse|(body ?)?position|light)(?![a-z])",
}
_OTHER_WORDS = {"heog": "eog", "veog": "eog", "ekg": "ecg", "trig": "stim", "temp": "temperature"}
_OTHER_WORDS |= dict.fromkeys(["audio", "eyegaze", "pupil", "ppg", "sysclock", "adc", "dac", "other"], "misc")
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _TYPES.items()}
_SCALP_ONLY = re.compile(r"(eeg )?(fpz|fz|cz|pz|oz|fp[12])\b", re.IGNORECASE)


def decode(raw: bytes) -> str:
    """Text from a format that asks for ASCII or UTF-8, and gets Windows code pages too."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.replace(b"\x83\xca", b"\xb5").decode("cp1252", "replace")  # the first is Shift JIS µ


def channel_types(labels: list[str]) -> list[str]:
    """MNE's word for each label, or `unknown`. `C3` is EEG only in a montage, as grids use such names too."""
    on_scalp = any(_SCALP_ONLY.match(label) for label in labels)
    return [
        kind if kind != "eeg" or on_scalp or label.lower().startswith("eeg") else "unknown"
        for label, kind in zip(labels, map(_type, labels), strict=True)
    ]


@lru_cache(maxsize=4096)
def _type(label: str) -> str:
    bare = label.lower().strip(" .")
    # Clinical systems put EEG or POL before every label, as in `EEG EKG1-REF`.
    if (rest := re.sub(r"^(eeg|pol) +", "", bare)) != bare and _type(rest) in ("eog", "ecg", "emg"):
        return _type(rest)
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.match(bare)), "unknown")


def standard_type(word: str) -> str | None:
    """MNE's word for a type as EEGLAB or BIDS states it."""
    bare = word.strip().lower()
    return bare if bare in (*_TYPES, "dbs") else _OTHER_WORDS.get(bare)
