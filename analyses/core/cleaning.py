"""The parameter `clean`: a recipe for cleaning, which is applied as samples are read.

This module holds the value, and loads no array library. `signal/cleaning` does the work.
"""

import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PlainSerializer, PositiveFloat, field_validator, model_validator

from ephyslake.analyses.core.parameters import AddedLater, Parameters
from ephyslake.store.errors import UsageError, unknown_name

# The steps whose results a cleaning can use. The code calls those results its decisions.
QUALITY, EYE_COMPONENTS = "quality", "eye-components"

PRESETS = {
    "rest": "highpass=1,notch=auto,reference=average,bad_channels=auto,bad_spans=auto,interpolate=true",
    "erp": "highpass=0.1,lowpass=30,reference=average,bad_channels=auto,bad_spans=auto,interpolate=true",
    "sleep": "highpass=0.3,notch=auto,bad_channels=auto,bad_spans=auto",
    "ieeg": "highpass=0.5,notch=auto,reference=bipolar,bad_channels=auto",
}

Marks = Literal["marked", "auto", "ignore"]


class Cleaning(Parameters):
    """A recipe for cleaning a recording. Give it as `clean` to an analysis, to `signal` or to `to_mne`.

    The same can be written as a dict, or as text such as `"highpass=1,reference=average"`. The text may start
    with a preset (`rest`, `erp`, `sleep` or `ieeg`), and the rest then changes it.

    Examples
    --------
    >>> import ephyslake
    >>> print(ephyslake.Cleaning(highpass=1, reference=["M1", "M2"]))
    highpass=1,reference=M1+M2
    """

    highpass: PositiveFloat | None = None
    """The lower edge of the pass band, in Hz."""
    lowpass: PositiveFloat | None = None
    """The upper edge of the pass band, in Hz."""
    notch: Literal[50, 60, "auto"] | None = None
    """The mains frequency, which is removed with its harmonics. `auto` looks for it."""
    resample_hz: PositiveFloat | None = None
    """A new sampling rate."""
    reference: str | tuple[str, ...] | None = None
    """`average`, `bipolar`, channels whose mean is subtracted (`M1+M2`), or pairs (`Fp1-F7+F7-T7`)."""
    bad_channels: Marks = "marked"
    """`auto` adds the channels that `quality` finds to the marked ones; `ignore` uses all."""
    bad_spans: Marks = "marked"
    """`auto` adds the spans that `quality` finds to the marked ones; `ignore` uses all the time."""
    interpolate: bool = False
    """Rebuild bad scalp channels by spherical splines."""
    ica: Literal["auto"] | None = None
    """`auto` removes the independent components that come from the eyes."""

    @field_validator("highpass", "lowpass", mode="before")
    @classmethod
    def _zero_is_none(cls, value: object) -> object:
        return None if value in (0, "0") else value

    @field_validator("notch", mode="before")
    @classmethod
    def _as_number(cls, value: object) -> object:
        return int(float(str(value))) if str(value) in ("50", "60", "50.0", "60.0") else value

    @field_validator("reference", mode="before")
    @classmethod
    def _as_items(cls, value: object) -> object:
        if not isinstance(value, str | list | tuple):
            return value
        items = re.split(r"[+,;]", value) if isinstance(value, str) else value
        texts = ["-".join(item) if isinstance(item, list | tuple) else str(item).strip() for item in items]
        if [text.casefold() for text in texts] in (["average"], ["bipolar"]):
            return (texts[0].casefold(),)
        return tuple(filter(None, texts)) or None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise ValueError(f"highpass={self.highpass:g} must be below lowpass={self.lowpass:g}")
        for name, edge in (("highpass", self.highpass), ("lowpass", self.lowpass)):
            if edge and self.resample_hz and edge >= self.resample_hz / 2:
                raise ValueError(f"{name}={edge:g} must be below half of resample_hz={self.resample_hz:g}")
        return self

    def __str__(self) -> str:
        """The fields that are off their defaults, as text that reads back as the same recipe."""
        parts = []
        for name, value in self:
            if self.is_default(name):
                continue
            if isinstance(value, tuple):
                value = "+".join(value)
            elif isinstance(value, float):
                value = repr(value).removesuffix(".0")
            parts.append(f"{name}={'true' if value is True else value}")
        return ",".join(parts) or "none"

    @property
    def uses_quality(self) -> bool:
        return "auto" in (self.bad_channels, self.bad_spans)

    @property
    def marks_only(self) -> "Cleaning":
        """The same choice of bad channels and spans, with nothing done to the samples."""
        return Cleaning(bad_channels=self.bad_channels, bad_spans=self.bad_spans)


CleaningLike = Cleaning | Mapping[str, Any] | str | None


def read_cleaning(value: object) -> Cleaning | None:
    """A recipe from any of its spellings; None if it changes nothing."""
    if value is None or isinstance(value, Cleaning):
        cleaning = value
    elif isinstance(value, str):
        cleaning = Cleaning.read(_fields_in(value))
    elif isinstance(value, Mapping):
        fields = {str(name).replace("-", "_"): item for name, item in value.items()}
        cleaning = Cleaning.read(_fields_in(str(fields.pop("preset", ""))) | fields)
    else:
        raise UsageError(f"clean is a {type(value).__name__}; give a preset such as 'rest', text or a dict")
    return None if cleaning == Cleaning() else cleaning


def _fields_in(text: str) -> dict[str, str]:
    """The fields in text such as `erp,reference=M1+M2`. A preset gives only those that are not written."""
    fields: dict[str, str] = {}
    last = ""
    for item in filter(None, map(str.strip, text.split(","))):
        name, equals, value = item.partition("=")
        if equals:
            last = name.strip().replace("-", "_")
            fields[last] = value.strip()
        elif item.casefold() in PRESETS:
            fields = _fields_in(PRESETS[item.casefold()]) | fields
        elif last == "reference":  # as in reference=M1,M2
            fields[last] += f"+{item}"
        elif item.casefold() != "none":
            raise UsageError(
                f"{unknown_name('preset', item, PRESETS)}; or write FIELD=VALUE, as in highpass=1"
            )
    return fields


def describe(text: str | None) -> str:
    """A recipe's text for people, with the name of its preset if it is one."""
    for name, preset in PRESETS.items():
        if text == preset:
            return f"{name} ({text.replace(',', ', ')})"
    return text.replace(",", ", ") if text else "none"


class SignalParameters(Parameters):
    """The base of the parameters of a step that reads samples. The step gets its recording cleaned."""

    clean: Annotated[
        Cleaning | None,
        BeforeValidator(read_cleaning),
        PlainSerializer(str, when_used="json-unless-none"),
        AddedLater,
    ] = None
    """How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
    highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks."""

    def condition_labels(self) -> Collection[str]:
        """The event labels that the request names as conditions, and which are therefore no marks."""
        return ()
