"""Shows a function's `**options` as real keywords, with the types, defaults and help that are declared once.

`help()` and notebooks read what is set here. Editors and type checkers read `analyses/__init__.pyi`, which
`make update` writes from the same signatures. No array library is loaded, so a step's module may use this.
"""

import inspect
import re
import textwrap
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel

from ephyslake.analyses.core import registry
from ephyslake.analyses.core.chains import steps_of
from ephyslake.analyses.core.parameters import Parameters, alternatives

Function = TypeVar("Function", bound=Callable[..., Any])

_SECTION_AFTER_PARAMETERS = re.compile(r"\n\n(?!Parameters\n)[A-Z][\w ]+\n-{3,}\n|\Z")


class Keyword(NamedTuple):
    """One keyword of a function.

    `type` is Python source. `default` is `inspect.Parameter.empty` if the keyword is required.
    """

    name: str
    type: str
    default: object
    help: str


def plain_function(*sources: str | type[Parameters]) -> Callable[[Function], Function]:
    """Make a function public in `ephyslake.analyses`, with the parameters of `sources` as its keywords.

    A source is a parameter class, or the name of an analysis, which brings those of its earlier steps too.
    The function takes `**options` and validates them itself, so it gets only those that the caller gave.
    Where a name occurs twice, the function's own argument comes first, and then the earlier source.
    """
    classes = []
    for source in sources:
        if isinstance(source, str):
            classes += [step.parameters for step in steps_of(source, registry.step)]
        else:
            classes.append(source)
    return with_keywords(keyword for kind in classes for keyword in _keywords_of(kind))


def with_keywords(keywords: Iterable[Keyword]) -> Callable[[Function], Function]:
    """Put `keywords` in the place of `**options`, in a function's signature and its NumPy-style docstring."""

    def decorate(function: Function) -> Function:
        written = inspect.signature(function)
        arguments = {name: p for name, p in written.parameters.items() if p.kind is not p.VAR_KEYWORD}
        entries = ""
        for keyword in keywords:
            if keyword.name not in arguments:
                arguments[keyword.name] = inspect.Parameter(
                    keyword.name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=keyword.default,
                    annotation=keyword.type,
                )
                entries += _docstring_entry(keyword)
        function.__signature__ = written.replace(parameters=list(arguments.values()))  # type: ignore[attr-defined]
        docstring = inspect.getdoc(function) or ""
        function.__doc__ = _SECTION_AFTER_PARAMETERS.sub(lambda end: entries + end[0], docstring, count=1)
        return function

    return decorate


def keywords_in(flags: type) -> Iterator[Keyword]:
    """The entries of a TypedDict, each written as `Annotated[type, help]`."""
    for name, entry in flags.__annotations__.items():
        kind, help = typing.get_args(entry)
        yield Keyword(name, re.sub(r"\w+\.", "", str(kind)), None, help)


def _docstring_entry(keyword: Keyword) -> str:
    text = " ".join(keyword.help.split())
    body = textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
    return f"\n{keyword.name} : {keyword.type}\n{body}"


def _keywords_of(kind: type[Parameters]) -> Iterator[Keyword]:
    validators = kind.__pydantic_decorators__.field_validators.values()
    converted = {name for item in validators if item.info.mode == "before" for name in item.info.fields}
    for name, field in kind.model_fields.items():
        accepted = _accepted_types(field.annotation)
        if name in converted and str in alternatives(field.annotation):
            accepted.insert(0, "Mapping[Any, Any]")  # the validator turns it into text
        required = field.is_required()
        default = inspect.Parameter.empty if required else field.get_default(call_default_factory=True)
        yield Keyword(name, _union(accepted), default, field.description or "")


def _accepted_types(annotation: object) -> list[str]:
    """What a caller may give for a field: any collection for a tuple, and text for whatever has parts."""
    accepted = []
    for kind in alternatives(annotation):
        origin, arguments = typing.get_origin(kind), typing.get_args(kind)
        if origin is typing.Literal:
            accepted.append(f"Literal[{', '.join(map(repr, arguments))}]")
        elif origin in (dict, Mapping):
            accepted += [f"Mapping[str, {_union(_accepted_types(arguments[1]))}]", "str"]
        elif origin in (tuple, list, Sequence):
            items = [text for item in arguments if item is not Ellipsis for text in _accepted_types(item)]
            accepted += [f"Iterable[{_union(items)}]", "str"]
        elif issubclass(kind, BaseModel):
            accepted += [kind.__name__, "Mapping[str, Any]", "str"]
        else:
            accepted.append("None" if kind is types.NoneType else kind.__name__)
    return accepted


def _union(names: list[str]) -> str:
    """The types as the text of a union, each once, with None last."""
    return " | ".join(sorted(dict.fromkeys(names), key=lambda name: name == "None"))
