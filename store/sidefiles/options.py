"""Which side files to read, and how. Each field is a flag of `ingest` and `annotate`."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from ephyslake.store.errors import UsageError, unknown_name
from ephyslake.store.files.tables.decoding import ENCODING_HELP, check_encoding
from ephyslake.store.model.channel_types import TYPES

METRES_PER = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_FIRST_FIELDS = (
    "stages",
    "epoch_s",
    "stage_codes",
    "events",
    "electrodes",
    "electrode_unit",
    "mesh",
    "transform",
    "bad",
)
ELAPSED, CLOCK = "elapsed", "clock"


@dataclass(frozen=True, kw_only=True)
class SideFiles:
    stages: Path | None = field(
        default=None,
        metadata={"help": "a hypnogram: a table, EDF+, a sleep program's export, or OFFAD's epoch lists"},
    )
    epoch_s: float | None = field(
        default=None,
        metadata={"help": "seconds a scored epoch (30, or 4 for OFFAD's lists, if nothing says it)"},
    )
    stage_codes: str | None = field(
        default=None, metadata={"help": "what the hypnogram's codes mean, as in 0=W,1=N1,2=N2,3=N3,4=REM"}
    )
    events: Path | None = field(
        default=None, metadata={"help": "a table of events, added to the recording's own"}
    )
    times: str | None = field(
        default=None,
        metadata={"help": "whether the times of stages and events are `elapsed` or by the `clock`"},
    )
    shift_s: float | None = field(
        default=None, metadata={"help": "seconds to add to the times of --stages and --events"}
    )
    encoding: str | None = field(default=None, metadata={"help": ENCODING_HELP})
    electrodes: Path | None = field(default=None, metadata={"help": "electrode positions and anatomy"})
    electrode_unit: str | None = field(
        default=None, metadata={"help": "the unit of the electrode positions: m, cm or mm"}
    )
    mesh: tuple[Path, ...] = field(default=(), metadata={"help": "cortical surfaces, a file a hemisphere"})
    transform: Path | None = field(
        default=None, metadata={"help": "a 4 x 4 matrix that takes electrode millimetres to mesh millimetres"}
    )
    bad: tuple[str, ...] = field(
        default=(), metadata={"help": "the bad channels, or a file that lists them; `none` clears them"}
    )
    good: tuple[str, ...] = field(
        default=(), metadata={"help": "channels that are good whatever `quality` finds; `none` clears them"}
    )
    channel_types: str | None = field(
        default=None, metadata={"help": "channels' true types, as in EXG1=eog,LA*=seeg,65-68=misc"}
    )
    rename_channels: str | None = field(
        default=None, metadata={"help": "new names for channels, as in T3=T7,EXG1=M1"}
    )

    def __post_init__(self) -> None:
        """Take what Python callers write, and refuse what no recording could use."""
        values: dict[str, Any] = dict(vars(self))
        for name in ("stages", "events", "electrodes", "transform"):
            values[name] = None if values[name] is None else Path(values[name])
        for name, convert in (("mesh", Path), ("bad", str), ("good", str)):
            several = [values[name]] if isinstance(values[name], str | int | os.PathLike) else values[name]
            values[name] = () if several is None else tuple(map(convert, several))
        codes = values["stage_codes"]
        if isinstance(codes, Mapping):
            values["stage_codes"] = ",".join(f"{code}={stage}" for code, stage in codes.items())
        for name in ("channel_types", "rename_channels"):
            if isinstance(values[name], Mapping):
                values[name] = ",".join(f"{channel}={value}" for channel, value in values[name].items())
        for name, value in values.items():
            object.__setattr__(self, name, value)
        pairs_of(self.rename_channels, "--rename-channels")
        for _, kind in pairs_of(self.channel_types, "--channel-types"):
            if kind.lower() not in TYPES:
                raise UsageError(f"--channel-types: {unknown_name('type', kind, TYPES)}")
        if self.epoch_s is not None and not 0 < self.epoch_s < math.inf:
            raise UsageError(f"--epoch-s is {self.epoch_s}; give a positive number of seconds")
        if self.times not in (None, ELAPSED, CLOCK):
            raise UsageError(unknown_name("--times", str(self.times), (ELAPSED, CLOCK)))
        if self.shift_s is not None and not (isinstance(self.shift_s, Real) and math.isfinite(self.shift_s)):
            raise UsageError(f"--shift-s is {self.shift_s!r}; give a number of seconds")
        check_encoding(self.encoding)
        if self.electrode_unit not in (None, *METRES_PER):
            raise UsageError(unknown_name("--electrode-unit", str(self.electrode_unit), METRES_PER))
        if self.stage_codes is not None:
            from ephyslake.store.sidefiles.codes import parse_codes

            parse_codes(self.stage_codes)

    def identity(self) -> list[tuple[str, Any]]:
        """What is asked for. A field added later counts only if set, so that an upgrade changes nothing."""
        return sorted((name, value) for name, value in vars(self).items() if value or name in _FIRST_FIELDS)

    def says_anything(self) -> bool:
        return bool(self.paths() or self.bad or self.good or self.channel_types or self.rename_channels)

    def paths(self) -> list[Path]:
        """Every file that will be read."""
        named = (self.stages, self.events, self.electrodes, *self.mesh, self.transform, self.bad_file())
        return [path for path in named if path is not None]

    def bad_file(self) -> Path | None:
        """The file that `bad` names, if it names one instead of channels."""
        is_file = len(self.bad) == 1 and self.bad[0].lower().endswith((".txt", ".csv", ".tsv", ".xlsx"))
        return Path(self.bad[0]) if is_file else None


@dataclass(frozen=True, kw_only=True)
class FoundSideFiles(SideFiles):
    """Side files of which some were found by their names.

    `found` lists the fields that a convention filled. Nobody asked for those, so they fail softly.
    """

    found: tuple[str, ...] = ()


def pairs_of(text: str | None, flag: str) -> list[tuple[str, str]]:
    """Read `a=x,b=y` as pairs. In `a,b=x`, both get x."""
    pairs: list[tuple[str, str]] = []
    waiting = []
    for item in filter(str.strip, (text or "").split(",")):
        channel, equals, value = (part.strip() for part in item.rpartition("="))
        waiting.append(channel if equals else value)
        if equals and channel and value:
            pairs += [(name, value) for name in waiting]
            waiting = []
    if waiting:
        raise UsageError(f"{flag} {text}: write each as CHANNEL=VALUE, with commas between")
    return pairs
