"""Writes the files from which editors and type checkers learn the keywords. `--check` only compares.

- `analyses/__init__.py` and `__init__.pyi`: every function that is marked `@plain_function`.
- `src/ephyslake/keywords.py`: the flags of `ingest` and `annotate`, for the `Lake` methods of those names.
"""

import argparse
import ast
import importlib
import inspect
import re
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ephyslake
from ephyslake import cli

ROOT = Path(__file__).resolve().parents[1]
NOTICE = "Written by `make update`; do not edit."
# ruff takes out those that a file does not use.
IMPORTS = """
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Annotated, Any, Literal, TypedDict
import pandas as pd
import xarray as xr
"""
LOADER = f'''"""The science, as plain functions on xarray objects. Each is imported when it is first used."""

# {NOTICE}

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submod_attrs={{modules}},)
'''
# The commands' arguments that the methods name themselves, or do not have.
NOT_KEYWORDS = {"help", "debug", "workers", "scheduler", "where", "recording"}


def plain_functions() -> Iterator[tuple[str, ast.FunctionDef]]:
    """Each marked function, with its module's name within `ephyslake.analyses`."""
    for path in sorted((ROOT / "analyses").rglob("*.py")):
        source = path.read_text("utf-8")
        if "@plain_function(" in source:
            module = ".".join(path.relative_to(ROOT / "analyses").with_suffix("").parts)
            for node in ast.parse(source).body:
                marks = map(ast.unparse, getattr(node, "decorator_list", ()))
                if any(mark.startswith("plain_function(") for mark in marks):
                    yield module, node


def loader(functions: list[tuple[str, ast.FunctionDef]]) -> str:
    modules: dict[str, list[str]] = {}
    for module, node in functions:
        modules.setdefault(module, []).append(node.name)
    return LOADER.format(modules=modules)


def stub(functions: list[tuple[str, ast.FunctionDef]]) -> str:
    imports, definitions = set(), []
    for name, node in sorted(functions, key=lambda pair: pair[1].name):
        module = importlib.import_module(f"ephyslake.analyses.{name}")
        function = getattr(module, node.name)
        written = {argument.arg: argument.annotation for argument in node.args.args + node.args.kwonlyargs}
        arguments, annotations = [], [ast.unparse(node.returns)]
        for parameter in inspect.signature(function).parameters.values():
            if parameter.kind is parameter.KEYWORD_ONLY and "*" not in arguments:
                arguments.append("*")
            own = written.get(parameter.name)
            annotations.append(ast.unparse(own) if own else parameter.annotation)
            default = "" if parameter.default is parameter.empty else f" = {literal(parameter.default)}"
            arguments.append(f"{parameter.name}: {annotations[-1]}{default}")
        imports |= {line for annotation in annotations for line in imports_for(annotation, module)}
        docstring = textwrap.indent(f'r"""{inspect.getdoc(function)}\n"""', "    ")
        definitions.append(f"def {node.name}({', '.join(arguments)}) -> {annotations[0]}:\n{docstring}")
    return "\n".join([f"# {NOTICE}", IMPORTS, *sorted(imports), *definitions])


def literal(value: Any) -> str:
    """A default as source, or `...` for one that has no plain spelling."""
    try:
        ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        return "..."
    return repr(value)


def imports_for(annotation: str, module: Any) -> Iterator[str]:
    """Import each name in an annotation from where the function's module has it."""
    origins = dict.fromkeys(ephyslake.__all__, "ephyslake")  # a field's class must be a public one
    origins |= dict.fromkeys(vars(module), module.__name__)
    for node in ast.walk(ast.parse(inspect.getsource(module))):  # also under TYPE_CHECKING
        if isinstance(node, ast.ImportFrom):
            origins |= {alias.name: node.module for alias in node.names}
    for node in ast.walk(ast.parse(annotation)):
        if isinstance(node, ast.Name) and node.id in origins and node.id not in re.findall(r"\w+", IMPORTS):
            yield f"from {origins[node.id]} import {node.id}"


def lake_keywords() -> str:
    ingest, annotate = flag_lines("ingest"), flag_lines("annotate")
    return "\n".join(
        [
            '"""The keywords of `Lake.ingest` and `Lake.annotate`: the type and the help of each flag."""',
            f"\n# {NOTICE}",
            IMPORTS,
            "class _IngestOnlyFlags(TypedDict, total=False):",
            *(line for line in ingest if line not in annotate),
            "class _SharedFlags(TypedDict, total=False):",
            *(line for line in ingest if line in annotate),
            "class IngestFlags(_IngestOnlyFlags, _SharedFlags, total=False): ...",
            "class AnnotateFlags(_SharedFlags, total=False):",
            *(line for line in annotate if line not in ingest),
        ]
    )


def flag_lines(command: str) -> list[str]:
    """A command's flags as the entries of a TypedDict."""
    (commands,) = (a for a in cli.build_parser(command)._actions if isinstance(a.choices, dict))
    lines = []
    for action in commands.choices[command]._actions:
        if action.option_strings and action.dest not in NOT_KEYWORDS:
            name = action.dest.removeprefix("choice.").replace("-", "_")
            help = "metadata, by column" if name == "set" else action.help.replace("%%", "%")
            lines.append(f"    {name}: Annotated[{flag_type(action)} | None, {help!r}]")
    return lines


def flag_type(action: argparse.Action) -> str:
    """The Python values that stand for a flag's words."""
    if action.nargs == 0:
        return "bool"
    if action.dest == "set":
        return "Mapping[str, Any]"
    kind = {float: "float", int: "int", Path: "str | PathLike[str]"}.get(action.type, "str")
    if isinstance(action, argparse._AppendAction):
        # These take names, numbers or files.
        kind = "str | PathLike[str] | Iterable[str | int | PathLike[str]]"
    if kind != "float" and re.search(r"\w=\w", f"{action.metavar} {action.help}"):
        kind += " | Mapping[Any, Any]"
    return kind


def tidied(source: str, suffix: str) -> str:
    for words in (["check", "--fix-only", "--select", "I,F401"], ["format"]):
        command = [sys.executable, "-m", "ruff", *words, "--quiet", "--stdin-filename", f"made{suffix}"]
        source = subprocess.check_output(command, input=source, cwd=ROOT, encoding="utf-8")
    return source


def main() -> None:
    functions = list(plain_functions())
    files = {
        "analyses/__init__.py": loader(functions),
        "analyses/__init__.pyi": stub(functions),
        "src/ephyslake/keywords.py": lake_keywords(),
    }
    for name, source in files.items():
        path = ROOT / name
        text = tidied(source, path.suffix)
        if "--check" not in sys.argv:
            path.write_text(text, "utf-8", newline="\n")
        elif path.read_text("utf-8") != text:
            sys.exit(f"{name} is out of date; run `make update`")


if __name__ == "__main__":
    main()
