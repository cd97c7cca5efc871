"""The frozen, typed parameters of an analysis, and how they are read from text."""

import re
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError, model_validator

from ephyslake.store.errors import UsageError, listing, unknown_name

if typing.TYPE_CHECKING:
    from pydantic_core import ErrorDetails

    from ephyslake.analyses.core.recording import Recording

_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)"
_RANGE = re.compile(rf"\s*({_NUMBER})\s*[-–:]\s*({_NUMBER})\s*")


class AddedLater:
    """Marks a parameter that came after its step was released: `Annotated[int, AddedLater]`.

    It enters a result's key only when it is off its default, so stored results stay valid. Its default must
    therefore give the numbers that the step gave without it.
    """


class Parameters(BaseModel):
    """The base of an analysis's parameters: one field for each, with the docstring under it as its help.

    Any value may come as text, from a flag, a form or a metadata column: `C3,C4` for a tuple, `8-13` for a
    pair of numbers, `alpha=8-13,beta=13-30` for a dict, `a,b;c,d` for a tuple of tuples, `none` for None.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        validate_default=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _read_text(cls, values: object) -> object:
        if not isinstance(values, Mapping):
            return values
        fields = cls.model_fields
        return {k: from_text(v, fields[k].annotation) if k in fields else v for k, v in values.items()}

    @classmethod
    def read(cls, values: Mapping[str, Any]) -> Self:
        """Validate the values. What is wrong is raised as a UsageError of one readable line."""
        for name in values:
            if name not in cls.model_fields:
                raise UsageError(unknown_name("parameter", name, cls.model_fields))
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise UsageError("; ".join(dict.fromkeys(map(cls._explain, error.errors())))) from None

    @classmethod
    def read_one(cls, name: str, value: object) -> object:
        """Validate one value by its field alone, and give it as JSON."""
        field = cls.model_fields[name]
        kind = typing.Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
        adapter: TypeAdapter[Any] = TypeAdapter(tuple[kind], config=cls.model_config)  # type: ignore[valid-type]
        try:
            valid = adapter.validate_python((from_text(value, field.annotation),))
        except ValidationError as error:
            problem = error.errors()[0]
            problem["loc"] = (name,)
            raise UsageError(cls._explain(problem)) from None
        return adapter.dump_python(valid, mode="json")[0]

    @classmethod
    def _explain(cls, problem: "ErrorDetails") -> str:
        cause = problem["msg"].removeprefix("Value error, ")
        if not problem["loc"]:
            return cause
        name = str(problem["loc"][0])
        if problem["type"] == "missing" and len(problem["loc"]) == 1 and name in cls.model_fields:
            kind = cls.model_fields[name].annotation
            choices = typing.get_args(kind) if typing.get_origin(kind) is typing.Literal else ()
            way_out = f"set it to one of {listing(choices)}" if choices else "give it a value"
            return f"parameter {name} is required; {way_out}"
        return f"parameter {name} = {problem['input']!r}: {cause[0].lower()}{cause[1:]}"

    def required_columns(self) -> list[str]:
        """The metadata columns without which a group step is refused, before any work is done."""
        return []

    def check_metadata(self, rows: Sequence[Mapping[str, Any]]) -> None:
        """Refuse, before any work, a group step whose options do not fit its recordings' metadata."""

    def check_recording(self, recording: "Recording") -> None:
        """Refuse a recording that the step cannot use, before any work is spent on its earlier steps."""

    def is_default(self, name: str) -> bool:
        field = type(self).model_fields[name]
        return not field.is_required() and getattr(self, name) == field.get_default(call_default_factory=True)

    def names_in_key(self) -> list[str]:
        """The parameters that a result's key hashes, sorted."""
        fields = type(self).model_fields
        return sorted(n for n in fields if not (AddedLater in fields[n].metadata and self.is_default(n)))


def check_bands(bands: Mapping[str, tuple[float, float]]) -> None:
    """Refuse bands whose edges are negative or do not rise. It raises ValueError, for use in a validator."""
    for name, (low, high) in bands.items():
        if not 0 <= low < high:
            raise ValueError(f"band {name} runs from {low:g} to {high:g} Hz; give it rising edges from 0 up")


def alternatives(annotation: object) -> list[Any]:
    """The plain types that an annotation allows."""
    origin = typing.get_origin(annotation)
    if origin is typing.Annotated:
        return alternatives(typing.get_args(annotation)[0])
    if origin in (typing.Union, types.UnionType):
        return [kind for argument in typing.get_args(annotation) for kind in alternatives(argument)]
    return [annotation]


def is_sequence(annotation: object) -> bool:
    return any(typing.get_origin(kind) in (tuple, list) for kind in alternatives(annotation))


def from_text(value: Any, annotation: object) -> Any:
    """Split text into the list or dict that the annotation asks for. pydantic then converts the items."""
    kinds = alternatives(annotation)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str):
        if any(value in typing.get_args(k) for k in kinds if typing.get_origin(k) is typing.Literal):
            return value
        if types.NoneType in kinds and value.strip().lower() in ("", "none"):
            return None
    for kind in kinds:
        origin, arguments = typing.get_origin(kind), typing.get_args(kind)
        if origin is dict and (value is None or str(value).strip().lower() in ("none", "{}")):
            return None if value is None and types.NoneType in kinds else {}
        if origin is dict and isinstance(value, str):
            pairs = (re.split(r"[=:]", item, maxsplit=1) for item in _split(value, ","))
            value = {pair[0].strip(): pair[-1] if len(pair) == 2 else None for pair in pairs}
        if origin is dict and isinstance(value, Mapping):
            return {key: from_text(item, arguments[1]) for key, item in value.items()}
        if value is None and types.NoneType not in kinds and Ellipsis in arguments:
            return []
        if origin in (tuple, list) and value is not None and type(value) not in kinds:
            items = _items(value, arguments)
            return [from_text(item, arguments[0]) for item in items] if is_sequence(arguments[0]) else items
    return value


def _items(value: Any, arguments: tuple[Any, ...]) -> Any:
    """The items of a value for a tuple or list, whose type has these `arguments`."""
    if isinstance(value, int | float):
        return [value]
    if not isinstance(value, str):
        return value
    if value.strip().lower() == "none":
        return []
    if is_sequence(arguments[0]):
        return _split(value, ";")
    if len(arguments) == 2 and arguments[1] is not Ellipsis and (ends := _RANGE.fullmatch(value)):
        return list(ends.groups())
    return _split(value, ",")


def _split(text: str, separator: str) -> list[str]:
    return [item.strip() for item in text.split(separator) if item.strip()]
