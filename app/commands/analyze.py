"""`ephyslake analyze`."""

import argparse
from collections.abc import Sequence

from ephyslake.commands import _flags

HELP = "Run an analysis on the recordings of a lake, reusing what is stored."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from ephyslake.analyses import registry

    _flags.add_lake(parser)
    names = ", ".join(sorted(registry.table("STEPS")))
    parser.add_argument(
        "name", metavar="NAME", help=f"{names}, or your own; NAME --help lists its parameters"
    )
    _flags.add_where(parser)
    parser.add_argument(
        "--recording", action="append", metavar="ID", help="only this recording; may be repeated"
    )
    _flags.add_plugin(parser)
    _flags.add_cluster(parser)


def add_late_arguments(parser: argparse.ArgumentParser, words: Sequence[str]) -> None:
    """The analysis that the words name brings its own flags."""
    from ephyslake.flows.analyses import available, chain_parameters, find

    early = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    _flags.add_plugin(early)
    for valued in ("--where", "--recording", "--workers", "--scheduler"):
        early.add_argument(valued, nargs="?")
    known, rest = early.parse_known_args(words)
    _flags.load_plugins(known.plugin)
    bare = [word for word in rest if not word.startswith("-")]
    if name := next(
        (word for word in [*bare[1:], *bare[:1]] if word in available()), bare[1] if bare[1:] else None
    ):
        parser.description = find(name).description
        _flags.add_parameters(parser, f"parameters of {name}", chain_parameters(name))


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._working import carry_out
    from ephyslake.flows.analyses import chain_parameters
    from ephyslake.flows.analyze import run_analysis
    from ephyslake.store.lake import LakeStore

    parameters = _flags.parameters_of(arguments, chain_parameters(arguments.name))
    name, where, ids = arguments.name, arguments.where, arguments.recording
    return carry_out(
        arguments,
        LakeStore.open(arguments.lake),
        f"analyze {name}",
        _flags.cluster_of(arguments),
        lambda run: [run_analysis(run, name, parameters, where=where, recordings=ids)],
    )
