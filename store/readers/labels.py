"""Text in headers, and the words by which files state a channel's type."""

from ephyslake.store.model.channel_types import TYPES

_OTHER_WORDS = {"heog": "eog", "veog": "eog", "ekg": "ecg", "trig": "stim", "temp": "temperature"}
_OTHER_WORDS |= dict.fromkeys(["audio", "eyegaze", "pupil", "ppg", "sysclock", "adc", "dac", "other"], "misc")


def decode(raw: bytes) -> str:
    """Decode text from a format that asks for ASCII or UTF-8, but is often written in a Windows code page."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.replace(b"\x83\xca", b"\xb5").decode("cp1252", "replace")  # the first is Shift JIS µ


def standard_type(word: str) -> str | None:
    """MNE's word for a type as EEGLAB or BIDS states it."""
    bare = word.strip().lower()
    return bare if bare in TYPES and bare != "unknown" else _OTHER_WORDS.get(bare)
