"""Flags that several commands share."""

from __future__ import annotations

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ephyslake.store.errors import UsageError, unknown_name

if TYPE_CHECKING:
    from ephyslake.flows.execution.executors import Cluster


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_lake(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("lake", metavar="LAKE", help="the lake's folder, or its s3:// address")


def add_where(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--where", metavar="EXPR", help="select recordings, as in 'run == 2 and id like \"S*\"'"
    )


def add_cluster(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers", type=int, metavar="N", help="parallel workers here (default: every core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="compute on this Dask scheduler instead")


def cluster_of(arguments: argparse.Namespace, otherwise: Cluster | None = None) -> Cluster:
    from ephyslake.flows.execution.executors import Cluster

    cluster = (otherwise or Cluster()).overruled(arguments.workers, arguments.scheduler)
    return dataclasses.replace(cluster, may_spawn=True)


def add_plugin(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plugin",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a Python file with a lab's own analyses, or a study file that names some",
    )


def load_plugins(paths: Sequence[Path]) -> None:
    for path in paths:
        if path.suffix == ".toml":
            from ephyslake.flows.study import load_study

            load_study(path)
        else:
            from ephyslake.flows.analysis.lookup import load_plugin

            load_plugin(path)


def add_metadata(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--metadata", type=Path, metavar="TABLE", help="a table joined on file name, id or subject"
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="metadata; may be repeated"
    )


def pairs(words: Sequence[str]) -> dict[str, str]:
    for word in words:
        if "=" not in word:
            raise UsageError(f"--set {word}: write it as KEY=VALUE")
    return dict(word.split("=", 1) for word in words)


def add_fields(parser: argparse.ArgumentParser, title: str, options: Any) -> None:
    """A flag for each field of a dataclass."""
    group = parser.add_argument_group(title)
    for field in dataclasses.fields(options):
        kind, help = str(field.type), field.metadata["help"].replace("%", "%%")
        if flag(field.name) in parser._option_string_actions:
            continue  # --encoding serves recordings and side files alike
        if "bool" in kind:
            group.add_argument(flag(field.name), action="store_true", default=None, help=help)
        elif field.name in ("bad", "good", "mesh"):
            group.add_argument(flag(field.name), nargs="+", action="extend", help=help)
        elif "tuple" in kind:
            group.add_argument(
                flag(field.name), action="append", type=Path if "Path" in kind else str, help=help
            )
        elif "float" in kind:
            group.add_argument(flag(field.name), type=float, help=help)
        else:
            group.add_argument(flag(field.name), type=Path if "Path" in kind else str, help=help)


def unknown_flag(word: str, parser: argparse.ArgumentParser, command: str | None) -> str:
    for action in parser._actions:
        if command and isinstance(action.choices, dict):
            parser = action.choices[command]
            break
    if not word.startswith("-"):
        return f"unexpected argument {word!r}; put text with spaces in quotes, or see `{parser.prog} --help`"
    known = [
        name
        for action in parser._actions
        if action.help != argparse.SUPPRESS
        for name in action.option_strings
    ]
    return unknown_name("flag", word.partition("=")[0], known)
