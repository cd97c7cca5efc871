"""Flags made from an analysis's parameters."""

from __future__ import annotations

import argparse
import typing
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ephyslake.commands._flags import add_plugin, flag, load_plugins

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo


def look_ahead(words: Sequence[str], *valued: str) -> tuple[argparse.Namespace, list[str]]:
    """Load the plugins that the words name. Gives the `valued` flags, and the words that are no flags."""
    early = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    add_plugin(early)
    for name in valued:
        early.add_argument(name, nargs="?")
    known, rest = early.parse_known_args(words)
    load_plugins(known.plugin)
    return known, [word for word in rest if not word.startswith("-")]


def fields_of(name: str, words: Sequence[str]) -> dict[str, FieldInfo]:
    """The parameters of an analysis and its earlier steps, also of a step that the words choose (`--of`)."""
    from ephyslake.flows.analysis.lookup import chain_parameters

    return chain_parameters(name, chosen_steps(name, words))


def chosen_steps(name: str, words: Sequence[str]) -> dict[str, Any]:
    """The values that the words give to those parameters that choose an earlier step, such as `of`."""
    from ephyslake.flows.analysis.lookup import choosing_parameters

    early = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    for parameter in choosing_parameters(name):
        early.add_argument(flag(parameter), nargs="?")
    return vars(early.parse_known_args(words)[0])


def add_parameters(parser: argparse.ArgumentParser, title: str, fields: Mapping[str, FieldInfo]) -> None:
    """A flag for each parameter. Values stay text: the parameter class reads them, templates included."""
    from ephyslake.analyses.core.parameters import alternatives, is_sequence

    group = parser.add_argument_group(title)
    for name, field in fields.items():
        kinds = alternatives(field.annotation)
        common: dict[str, Any] = {"dest": f"parameter.{name}", "default": argparse.SUPPRESS}
        help = " ".join((field.description or "").split()).replace("%", "%%")
        help += "" if field.default is None else f" ({default_text(field)})".replace("%", "%%")
        if bool in kinds:
            # `--compat`, and also `--compat false` or `--compat {column}`.
            group.add_argument(flag(name), nargs="?", const=True, metavar="BOOL", help=help, **common)
            if f"no_{name}" not in fields:
                group.add_argument(flag(f"no_{name}"), action="store_false", help=argparse.SUPPRESS, **common)
        elif is_sequence(field.annotation) or any(typing.get_origin(kind) is dict for kind in kinds):
            group.add_argument(flag(name), nargs="+", action="append", metavar="VALUE", help=help, **common)
        else:
            choices = [
                str(c)
                for kind in kinds
                if typing.get_origin(kind) is typing.Literal
                for c in typing.get_args(kind)
            ]
            group.add_argument(
                flag(name),
                metavar="|".join(choices) if len(kinds) == 1 and choices else "VALUE",
                help=help,
                **common,
            )


def default_text(field: FieldInfo) -> str:
    def show(value: object) -> str:
        if isinstance(value, Mapping):
            return ",".join(f"{key}={show(item).replace(',', '-')}" for key, item in value.items())
        if isinstance(value, tuple | list):
            return ",".join(map(show, value)) or "none"
        if isinstance(value, float):
            return f"{value:g}"
        return value if isinstance(value, str) else str(value).lower()

    if field.is_required():
        return "required"
    return f"default: {show(field.get_default(call_default_factory=True))}"


def parameters_of(arguments: argparse.Namespace, fields: Mapping[str, FieldInfo]) -> dict[str, Any]:
    from ephyslake.analyses.core.parameters import alternatives, is_sequence

    values = {}
    for name, field in fields.items():
        value = getattr(arguments, f"parameter.{name}", None)
        if isinstance(value, list):
            sequences = [kind for kind in alternatives(field.annotation) if is_sequence(kind)]
            if sequences and is_sequence(typing.get_args(sequences[0])[0]):
                value = ";".join(",".join(words) for words in value)
            else:
                value = ",".join(word for words in value for word in words)
        if value is not None:
            values[name] = value
    return values
