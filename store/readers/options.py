"""What a person can say about files that do not say it themselves, or say it wrongly."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from ephyslake.store.errors import UsageError
from ephyslake.store.files.tables.decoding import ENCODING_HELP, check_encoding

_AXES = ("channel", "time", "trial")
_OVERRULE_FORMS = "unit=uV, C3,C4:unit=mV, scale=-1, sfreq=256 or start=2021-03-14T22:00:00"


def _option(help: str, default: Any = None) -> Any:
    return field(default=default, metadata={"help": help})


class Ruling(NamedTuple):
    """One value of `--overrule`. `channels` are names, globs or types, and empty for all."""

    key: str
    value: Any
    channels: tuple[str, ...]


def _ruling(text: str) -> Ruling:
    left, _, word = (part.strip() for part in text.partition("="))
    names, _, key = (part.strip() for part in left.rpartition(":"))
    channels = tuple(name.strip() for name in names.split(",") if name.strip())
    try:
        if key == "unit" and word:
            return Ruling(key, word, channels)
        if key == "scale" and 0 < abs(float(word)) < math.inf:
            return Ruling(key, float(word), channels)
        if key == "sfreq" and 0 < float(word) < math.inf:
            return Ruling(key, float(word), channels)
        if key == "start" and not channels:
            return Ruling(key, datetime.fromisoformat(word).isoformat(), ())
    except ValueError:
        pass
    raise UsageError(f"--overrule: cannot read {text!r}; write it like {_OVERRULE_FORMS}")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file.

    Each field is a flag of `ingest`. What a file states wins over all but `overrule`, with a warning.
    """

    sfreq: float | None = _option("sampling rate in Hz, for files that do not state one")
    unit: str | None = _option(
        "unit of the samples (after gain and offset), such as uV, where none is stated"
    )
    variable: tuple[str, ...] = _option(
        "the variable, dataset or column with the signal; may be repeated", ()
    )
    gain: float | None = _option("value = stored number * gain + offset, for files that state no scale")
    offset: float | None = _option("see --gain")
    channel_names: tuple[str, ...] = _option("names of the channels in file order, where none are stated", ())
    axes: tuple[str, ...] = _option("a bare matrix's axes in order, such as time,channel or trial,time", ())
    follow_links: bool = _option("also read files that a header or HDF5 link names outside its folder", False)
    encoding: str | None = _option(ENCODING_HELP)
    overrule: tuple[str, ...] = _option(
        f"replace what a file states, as in {_OVERRULE_FORMS}; may be repeated; `none` ends it", ()
    )

    def __post_init__(self) -> None:
        pairs = vars(self)["overrule"]
        if isinstance(pairs, Mapping):
            object.__setattr__(self, "overrule", [f"{key}={value}" for key, value in pairs.items()])
        for name in ("variable", "channel_names", "axes", "overrule"):
            user_value = getattr(self, name) or ()
            words = [user_value] if isinstance(user_value, str) else [str(word) for word in user_value]
            if name in ("channel_names", "axes") and len(words) == 1:
                words = [word.strip() for word in words[0].split(",")]
            object.__setattr__(self, name, tuple(words))
        self._check_numbers()
        self._check_axes()
        check_encoding(self.encoding)
        self.rulings()

    def rulings(self) -> list[Ruling]:
        """The values of `overrule`, parsed."""
        return [_ruling(text) for text in self.overrule if text.strip().lower() != "none"]

    def _check_numbers(self) -> None:
        for name in ("sfreq", "gain", "offset"):
            if (number := getattr(self, name)) is not None:
                try:
                    object.__setattr__(self, name, float(number))
                except (TypeError, ValueError):
                    raise UsageError(f"--{name} must be a number, not {number!r}") from None
        infinity = float("inf")
        if self.sfreq is not None and not 0 < self.sfreq < infinity:
            raise UsageError(f"--sfreq must be a rate above 0 Hz, not {self.sfreq}")
        if self.gain is not None and not 0 < abs(self.gain) < infinity:
            raise UsageError(f"--gain must be a finite number other than 0, not {self.gain}")
        if self.offset is not None and not abs(self.offset) < infinity:
            raise UsageError(f"--offset must be a finite number, not {self.offset}")

    def _check_axes(self) -> None:
        axes = set(self.axes)
        if axes and (len(axes) < len(self.axes) or "time" not in axes or not axes <= set(_AXES)):
            raise UsageError(
                f"--axes takes time and any of channel and trial, each once, not {','.join(self.axes)}"
            )
