"""Parameters in words, for the names of result sets and for the methods of a report."""

import re
from collections.abc import Mapping

from ephyslake.store.errors import listing

_UNITS = {"s": "s", "ms": "ms", "hz": "Hz", "uv": "µV", "deg": "°", "sd": "SD", "ppm": "ppm", "min": "min"}
_ENDS = ("start", "end")
_NAME_UNITS = {"tmin": "s", "tmax": "s", "fmin": "Hz", "fmax": "Hz", "highpass": "Hz", "lowpass": "Hz"}


def parameter_words(name: str, value: object, most: int = 4) -> str:
    """A parameter in words: `window_s` and 4.0 give `window 4 s`. A list is cut after `most` items."""
    stem, _, ending = name.rpartition("_")
    words, unit = (stem, _UNITS[ending]) if stem and ending in _UNITS else (name, _NAME_UNITS.get(name, ""))
    words = words.replace("_", " ")
    if isinstance(value, bool):
        return words if value else f"no {words}"
    if name == "clean" and isinstance(value, str):
        return "cleaning: " + value.replace("=", " ").replace(",", ", ").replace("_", " ")
    text = value_words(value, most)
    return f"{words} {text} {unit}" if unit and re.search(r"[\d}]$", text) else f"{words} {text}"


def value_words(value: object, most: int = 4) -> str:
    """A value in words, without brackets and quotes. Two rising numbers are written as a range."""
    if isinstance(value, Mapping):
        return listing((f"{key} {value_words(item, 2)}" for key, item in value.items()), most)
    if isinstance(value, list | tuple):
        if len(value) == 2 and None in value:  # an open end of a baseline
            ends = (word if end is None else value_words(end) for end, word in zip(value, _ENDS, strict=True))
            return " to ".join(ends)
        if len(value) == 2 and all(isinstance(end, int | float) for end in value) and value[0] < value[1]:
            return (" to " if value[0] < 0 else "–").join(map(value_words, value))
        return listing((value_words(item, 2) for item in value), most)
    if isinstance(value, float):
        return f"{value:.10g}"
    return "none" if value is None else str(value)
