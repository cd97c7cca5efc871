"""Physical units as files spell them."""

from functools import lru_cache

UNKNOWN = "unknown"

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_WORDS = {"kilo": "k", "milli": "m", "micro": "u", "nano": "n", "pico": "p", "µ": "u", "μ": "u", "mu": "u"}


@lru_cache(maxsize=256)  # it is asked for every channel, again and again
def volts_per_unit(unit: str | None) -> float | None:
    """The factor to volts, or None for a unit that is no voltage. No body gives megavolts: `MV` is mV."""
    text = (unit or "").strip().lower().replace(" ", "")
    if text == "uv*1000000":  # as older OFFAD studies store their amplitudes
        return 1e-12
    for ending in ("volts", "volt", "v"):
        if text.endswith(ending):
            prefix = text.removesuffix(ending)
            return _PREFIXES.get(_WORDS.get(prefix, prefix))
    return None


def standard_unit(unit: str | None) -> tuple[str, float]:
    """The unit in which a channel is read, and the factor to it: volts for any voltage, else its own."""
    factor = volts_per_unit(unit)
    if factor is not None:
        return "V", factor
    return (unit or "").strip() or UNKNOWN, 1.0
