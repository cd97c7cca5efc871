"""What a person can say about files that do not say it themselves."""

from dataclasses import dataclass, field
from typing import Any

from ephyslake.store.errors import UsageError

_AXES = ("channel", "time", "trial")


def _option(help: str, default: Any = None) -> Any:
    return field(default=default, metadata={"help": help})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is a flag of `ingest`. What a file states wins over them, with a warning."""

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

    def __post_init__(self) -> None:
        for name in ("variable", "channel_names", "axes"):
            given = getattr(self, name) or ()
            words = [given] if isinstance(given, str) else [str(word) for word in given]
            if name != "variable" and len(words) == 1:
                words = [word.strip() for word in words[0].split(",")]
            object.__setattr__(self, name, tuple(words))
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
        axes = set(self.axes)
        if axes and (len(axes) < len(self.axes) or "time" not in axes or not axes <= set(_AXES)):
            raise UsageError(
                f"--axes takes time and any of channel and trial, each once, not {','.join(self.axes)}"
            )
